"""Least squares of a value that each trial has, such as its amplitude at some channels."""

import numpy as np

from ..._numerics.arrays import Array
from .design import Column, Design
from .effects import Effect, effective_count

_TRIALS_PER_COLUMN = 3  # that a contrast's second selection needs to follow the design by itself


class Regression:
    """A design's coefficients in the marked trials; with a contrast, those of the difference.

    ``sides`` is positive in a contrast's first selection and negative in its second. But a design
    that tells the two apart is itself that comparison, and is fitted to all trials as it stands.
    """

    def __init__(self, design: Design, which: Array, sides: Array) -> None:
        self.columns = design.columns
        matrix, mixing = design.matrix, np.eye(len(self.columns))
        self.which = which & design.known
        first, second = self.which & (sides > 0), self.which & (sides < 0)
        if (sides < 0).any() and design.estimable(first).columns == self.columns:
            count = len(self.columns)  # of the second selection's coefficients
            too_few = second.sum() < _TRIALS_PER_COLUMN * count
            if too_few or design.estimable(second).columns != self.columns:
                second = which & (sides < 0)  # as with a reaction time that only targets have
                count = 1
            matrix = np.c_[matrix * first[:, None], matrix[:, :count] * second[:, None]]
            mixing = np.c_[mixing, -mixing[:, :count]]
            self.which = first | second
        self.matrix = matrix[self.which]  # (marked trial, regressor)
        self._mixing = mixing  # (column, regressor)
        self.weights = mixing @ np.linalg.pinv(self.matrix)  # (column, marked trial)

    def coefficients(self, values: Array, weights: Array | float = 1.0) -> Array:
        """Return the (column, ...) coefficients of (trial, ...) values, in weighted trials."""
        weighted = self.matrix.T * weights
        return self._mixing @ np.linalg.solve(weighted @ self.matrix, weighted @ values[self.which])

    def effects(self, values: Array) -> dict[Column, Effect]:
        """Estimate each coefficient of (trial,) values.

        Its error is the larger of the usual one and that which allows unequal variances (HC2).
        """
        values, (count, size) = values[self.which], self.matrix.shape
        basis = np.linalg.qr(self.matrix)[0]
        residuals = values - basis @ (basis.T @ values)
        leverage = (basis**2).sum(axis=1).clip(max=0.9)
        usual = np.full(count, np.linalg.norm(residuals) / np.sqrt(max(count - size, 1)))
        errors = np.array([usual, residuals / np.sqrt(1 - leverage)])
        return {
            column: Effect(
                weights @ values,
                weights * errors,
                max(effective_count(weights**2) * (1 - size / count), 2.0),
            )
            for column, weights in zip(self.columns, self.weights, strict=True)
        }
