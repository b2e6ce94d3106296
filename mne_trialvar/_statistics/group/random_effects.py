"""A regression over people, each of whom brings an estimate and its standard error.

People's true values scatter normally around the design. That variance is found by restricted
maximum likelihood, and a person's weight is one over its sum with their own squared error.
"""

import numpy as np
from scipy.optimize import minimize_scalar

from ..._numerics.arrays import Array
from ..subject.effects import Effect

_TRIED = np.geomspace(1e-4, 1e2, 25)  # variances between people, over that of the estimates


class RandomEffects:
    """The fit to (person,) values and errors, for a (person, column) design of full rank."""

    def __init__(self, values: Array, errors: Array, design: Array) -> None:
        self._unit = float(np.sqrt(values.var() + np.median(errors) ** 2)) + 1e-300
        self._values, self._design = values / self._unit, design
        self._variances = (errors / self._unit) ** 2 + 1e-12
        best = int(np.argmin([self._cost(one) for one in _TRIED]))
        bounds = _TRIED[best - 1] * (best > 0), _TRIED[min(best + 1, len(_TRIED) - 1)]
        self._between = minimize_scalar(self._cost, bounds=bounds, options={"xatol": 1e-10}).x

    @property
    def between(self) -> float:
        """The SD of people's true values around the design."""
        return float(np.sqrt(self._between)) * self._unit

    def effect(self, weights: Array) -> Effect:
        """A weighted sum of the design's coefficients.

        Its error is the larger of the model's and of what the residuals show (the HC2 sandwich),
        which also holds if one group varies more than another. The degrees of freedom are Bell and
        McCaffrey's: one less than the number of people for a plain mean, and fewer where few of
        them carry the weight.
        """
        values, design = self._whitened(self._between)
        inverse = np.linalg.pinv(design)
        shares, leftover = weights @ inverse, np.eye(len(values)) - design @ inverse
        loads = shares**2 / np.maximum(np.diag(leftover), 1e-6)
        parts = np.array([shares, np.sign(shares) * np.sqrt(loads) * (leftover @ values)])
        freedom = float((loads @ np.diag(leftover)) ** 2 / (loads @ leftover**2 @ loads))
        return Effect.of(shares @ values, parts, freedom).scaled(self._unit)

    def _whitened(self, between: float) -> tuple[Array, Array]:
        root = np.sqrt(self._variances + between)
        return self._values / root, self._design / root[:, None]

    def _cost(self, between: float) -> float:
        """Minus twice the restricted log-likelihood."""
        values, design = self._whitened(between)
        basis, triangle = np.linalg.qr(design)
        determinants = np.log(np.r_[self._variances + between, np.diag(triangle) ** 2]).sum()
        return float(determinants + np.sum((values - basis @ (basis.T @ values)) ** 2))
