"""How the true delays and gains differ between groups of trials, or along a covariate.

Each trial enters with its whole likelihood over lag and gain, not with a shrunken estimate. The
mean delay, the jitter, the mean gain and the gains' SD are each a weighted sum of values at a few
*anchors*: the groups, or the two ends of the covariate's range.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq, minimize
from scipy.stats import t as student

from .._numerics.arrays import Array

DELAY, JITTER, GAIN, GAIN_SD = range(4)
_PER_SIDE = 64  # lags, at least: the grid must be finer than any jitter worth reporting
_GAIN_LIMIT = 20.0


@dataclass(frozen=True)
class Effect:
    """An estimate with its 95 % interval, and the p-value against zero."""

    value: float
    low: float
    high: float
    p_value: float


class Population:
    """The likeliest distribution of delays and gains, given (trial, lag) likelihood surfaces.

    ``design`` is (trial, anchor), with rows that are not negative and sum to one. ``support`` is
    the (trial, lag) log-likelihood that terms which follow this one add.
    """

    def __init__(
        self, match: Array, energy: Array, lags: Array, design: Array, support: Array | None = None
    ) -> None:
        self._unit = float(lags[-1]) or 1.0
        support = np.zeros(match.shape) if support is None else support
        if 1 < len(lags) < 2 * _PER_SIDE + 1:
            finer = np.linspace(lags[0], lags[-1], 2 * _PER_SIDE + 1)
            match, energy, support = CubicSpline(lags, [match, energy, support], axis=2)(finer)
            lags = finer
        self._match, self._energy, self._lags = match, energy.clip(0), lags / self._unit
        self._design, self._support = design, support
        # A narrower prior would fall between the lags.
        self._least = (0.6 * np.ptp(self._lags) / max(1, len(lags) - 1)) ** 2 or 1.0
        count = design.shape[1]
        self._lower = np.repeat([-3.0, 0.0, -_GAIN_LIMIT, 0.0], count)
        self._upper = np.repeat([3.0, 1.0, _GAIN_LIMIT, _GAIN_LIMIT], count)
        start = np.repeat([0.0, 0.3, 1.0, 0.25], count)
        self._best, self._top = self._maximise(start, np.eye(len(start)), np.zeros(len(start)))

    def effect(self, quantity: int, anchor: int, against: int | None = None) -> Effect:
        """A quantity at one anchor, or its difference from that at another, in samples or as gain.

        The interval and p-value are the profile likelihood's, with Student's t for the number of
        trials. Where trials scatter more than the model expects, both are widened to match.
        """
        count = self._design.shape[1]
        own = quantity * count + anchor
        other = None if against is None else quantity * count + against
        contrast = np.eye(len(self._best))[own]
        lowest, highest = self._lower[own], self._upper[own]
        if other is not None:
            contrast[other] = -1
            lowest, highest = lowest - highest, highest - lowest
        value = float(contrast @ self._best)
        error, widening, path = self._sandwich(contrast)
        sizes = self._design.sum(axis=0)
        freedom = max(sizes[anchor] if against is None else sizes[[anchor, against]].min(), 2) - 1
        critical = student.ppf(0.975, freedom)

        @cache
        def score(at: float) -> float:
            lost = self._top - self._profile(own, other, at, self._best + (at - value) * path)
            return float(np.sqrt(2 * max(lost, 0) / widening))

        def end(limit: float) -> float:
            near, far = value, value + np.sign(limit - value) * 1.1 * critical * error
            for _ in range(30):
                far = float(np.clip(far, lowest, highest))
                if score(far) > critical:
                    return brentq(lambda at: score(at) - critical, near, far, xtol=0.03 * error)
                if far == limit:
                    break
                near, far = far, value + 2 * (far - value)
            return limit

        unit = self._unit if quantity in (DELAY, JITTER) else 1.0
        p_value = float(2 * student.sf(score(0.0), freedom))
        return Effect(unit * value, unit * end(lowest), unit * end(highest), p_value)

    def _trials(self, flat: Array) -> tuple[Array, Array]:
        """Each trial's log-likelihood, and its (trial, parameter) gradient."""
        delay, jitter, gain, gain_sd = (flat.reshape(4, -1) @ self._design.T)[:, :, None]
        variance, distance = jitter**2 + self._least, self._lags - delay
        damping = 1 / (1 + gain_sd**2 * self._energy)
        surplus = self._match - gain * self._energy
        pull = surplus * damping
        log_joint = gain * (self._match + surplus) + gain_sd**2 * surplus * pull + np.log(damping)
        if len(self._lags) > 1:
            log_joint += 2 * self._support
            log_joint -= distance**2 / variance + np.log(variance)
        top = log_joint.max(axis=1, keepdims=True)
        posterior = np.exp(np.maximum(log_joint - top, -200) / 2)
        total = posterior.sum(axis=1, keepdims=True)
        posterior /= total

        def mean(values: Array) -> Array:
            return np.einsum("jl,jl->j", posterior, values)[:, None]

        moving = len(self._lags) > 1
        slopes = (
            moving * mean(distance) / variance,
            moving * jitter * (mean(distance**2) / variance - 1) / variance,
            mean(pull),
            gain_sd * mean(pull**2 - self._energy * damping),
        )
        return (top / 2 + np.log(total))[:, 0], np.hstack([s * self._design for s in slopes])

    def _maximise(self, start: Array, mapping: Array, offset: Array) -> tuple[Array, float]:
        """Maximise over parameters ``mapping @ free + offset``, within their bounds."""

        def cost(free: Array) -> tuple[float, Array]:
            values, gradients = self._trials(mapping @ (scale * free) + offset)
            return -values.sum(), -scale * (gradients.sum(axis=0) @ mapping)

        tied = mapping > 0
        lower = np.where(tied, (self._lower - offset)[:, None], -np.inf).max(axis=0)
        upper = np.where(tied, (self._upper - offset)[:, None], np.inf).min(axis=0)
        # An SD of exactly zero is a stationary point, which the search could never leave.
        spreads = tied[self._lower == 0].any(axis=0)
        start = np.clip(np.where(spreads, np.maximum(start, lower + 0.02), start), lower, upper)
        lower = np.where(spreads, np.minimum(lower + 1e-4, upper), lower)
        # In units of its standard error, every parameter is equally easy to find.
        scale = 1 / np.sqrt(
            ((self._trials(mapping @ start + offset)[1] @ mapping) ** 2).sum(0) + 25
        )
        found = minimize(
            cost,
            start / scale,
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([lower, upper]) / scale[:, None],
            options={"ftol": 1e-13, "gtol": 5e-3, "maxiter": 200},
        )
        best = mapping @ (scale * found.x) + offset
        return np.where((self._lower == 0) & (best < 2e-4), 0.0, best), -float(found.fun)

    def _profile(self, own: int, other: int | None, at: float, start: Array) -> float:
        """The log-likelihood's maximum with one parameter held at, or that far from another."""
        mapping, offset = np.eye(len(self._best)), at * np.eye(len(self._best))[own]
        if other is not None:
            mapping[own, other] = 1
        return self._maximise(np.delete(start, own), np.delete(mapping, own, axis=1), offset)[1]

    def _sandwich(self, contrast: Array) -> tuple[float, float, Array]:
        """A contrast's standard error, its robust variance over the model's, and how all the
        parameters move with it."""
        gradients = self._trials(self._best)[1]
        curvature = np.array(
            [
                (gradients - self._trials(self._best + 1e-5 * step)[1]).sum(axis=0) / 1e-5
                for step in np.eye(len(self._best))
            ]
        )
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        direction = vectors @ (contrast @ vectors / np.maximum(values, 1.0))
        by_model = float(direction @ contrast)
        widening = max(1.0, float(np.sum((gradients @ direction) ** 2)) / by_model)
        return np.sqrt(by_model * widening), widening, direction / by_model
