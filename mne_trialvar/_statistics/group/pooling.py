"""A random-effects regression over subjects, each of whom brings an estimate and its error.

Subjects' true values scatter normally around the design. That variance is found by restricted
maximum likelihood, and a subject's weight is one over its sum with their own squared error.

Each function estimates the coefficient at a ``position`` of a (subject, column) design ``matrix``
of full rank, and by default the mean.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ..._numerics.arrays import Array
from ..subject.effects import Effect

MEAN = np.ones((1, 1))  # the design that has only an intercept, for any number of subjects
_VARIANCE_GRID = np.r_[0, np.geomspace(1e-4, 1e2, 25), 1e2]  # over that of the estimates


def pooled(effects: Collection[Effect], matrix: Array = MEAN, position: int = 0) -> Effect:
    """Estimate a coefficient, with each subject weighted by their precision.

    Its error is the larger of the model's and of what the residuals show (the HC2 sandwich), which
    also holds if one group varies more than another. The degrees of freedom are Bell and
    McCaffrey's: one less than the number of subjects for a plain mean, and fewer where few of them
    carry the weight.
    """
    values, errors = np.transpose([(one.value, one.error) for one in effects])
    unit = np.hypot(values.std(), np.median(errors))
    values, variances = values / unit, (errors / unit) ** 2 + 1e-12

    def deviance(between: Array) -> Array:
        """Return minus twice the restricted log-likelihood of each variance between subjects."""
        sds = np.sqrt(np.add.outer(between, variances))[..., None]
        basis, triangle = np.linalg.qr(matrix / sds)
        residuals = values[:, None] / sds
        residuals -= basis @ (basis.swapaxes(-1, -2) @ residuals)
        return np.sum(residuals**2 + 2 * np.log(sds), (-1, -2)) + 2 * np.linalg.slogdet(triangle)[1]

    best = deviance(_VARIANCE_GRID[1:-1]).argmin()
    bounds = _VARIANCE_GRID[[best, best + 2]]
    sds = np.sqrt(variances + minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-10}).x)
    values, design = values / sds, matrix / sds[:, None]
    inverse = np.linalg.pinv(design)
    weights, annihilator = inverse[position], np.eye(len(values)) - design @ inverse
    corrected = weights / np.sqrt(annihilator.diagonal().clip(1e-6))
    spread = corrected[:, None] ** 2 * annihilator
    df = spread.trace() ** 2 / np.sum(spread * spread.T)
    return Effect(weights @ values, [weights, corrected * (annihilator @ values)], df).scaled(unit)


def averaged(effects: Collection[Effect], matrix: Array = MEAN, position: int = 0) -> Effect:
    """Estimate a coefficient with every subject counting alike, as in a grand average."""
    typical = np.sqrt(np.mean([one.error**2 for one in effects]))
    return pooled([replace(one, parts=typical) for one in effects], matrix, position)


def pooled_variance(
    variances: Collection[Effect], matrix: Array = MEAN, position: int = 0
) -> Effect:
    """Estimate a coefficient of squared jitters.

    A variance's error grows with it, so whoever came out low by chance would count too much. The
    errors are taken as they would be at the design's prediction.
    """
    values, errors, df = np.transpose([(one.value, one.error, one.df) for one in variances])
    expected = matrix @ np.linalg.pinv(matrix / errors[:, None]) @ (values / errors)
    change = np.sqrt(2 / df) * (expected.clip(0) - values.clip(0))
    errors = np.maximum(errors + change, errors / 2)
    return pooled(list(map(Effect, values, errors, df)), matrix, position)


def pooled_jitter(variances: Collection[Effect], matrix: Array, position: int) -> Effect:
    """Estimate an effect on the jitter from squared ones; for two groups, between their roots."""
    effect, centre = (
        pooled_variance(variances, matrix, position),
        pooled_variance(variances, matrix),
    )
    half = effect.value * matrix[:, position].std()
    ends = np.sqrt(np.clip([centre.value - half, centre.value + half], 0, None))
    return effect.scaled(1 / max(ends.sum(), np.sqrt(centre.error)))
