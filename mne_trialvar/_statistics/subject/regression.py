"""Least squares of a value that each trial has, such as its size at some channels."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Array
from .design import Design
from .effects import Effect

_LEAST = 3  # trials of a contrast's second selection for each column that it estimates


def estimable(design: Design, which: Array) -> Array:
    """(column,) those of the terms that the marked trials can tell from the terms before them."""
    matrix = design.matrix[which]
    matrix = matrix / (np.linalg.norm(matrix, axis=0) + 1e-300)
    kept = np.arange(matrix.shape[1]) == 0
    for columns in design.columns.values():
        tried = kept.copy()
        tried[columns] = True
        if len(matrix) > tried.sum() == np.linalg.matrix_rank(matrix[:, tried], 1e-6):
            kept = tried
    return kept


@dataclass(frozen=True)
class Regression:
    """The design's coefficients are ``picks`` times those of ``matrix``, in the marked trials."""

    matrix: Array  # (marked trial, regressor)
    picks: Array  # (column of the design, regressor)
    which: Array  # (trial,)

    @classmethod
    def of(cls, design: Design | None, which: Array, sides: Array | None = None) -> "Regression":
        """With a contrast's ``sides``, of the first selection less the second.

        But a design that tells the two selections apart is itself that comparison, and is fitted
        to all trials as it stands.
        """
        matrix = np.ones((len(which), 1)) if design is None else design.matrix
        known, every = which & (design is None or design.known), np.eye(matrix.shape[1])
        if sides is None or (design and not estimable(design, known & (sides > 0)).all()):
            return cls(matrix[known], every, known)
        first, second = known & (sides > 0), known & (sides < 0)
        shared = matrix.shape[1]
        if design and (second.sum() < _LEAST * shared or not estimable(design, second).all()):
            second, shared = (
                which & (sides < 0),
                1,
            )  # as with a reaction time that only targets have
        both = np.c_[matrix * first[:, None], matrix[:, :shared] * second[:, None]]
        return cls(both[first | second], np.c_[every, -every[:, :shared]], first | second)

    def coefficients(self, values: Array, weights: Array | float = 1.0) -> Array:
        """(column, ...) of (trial, ...) values; the weights are of the marked trials."""
        weighted = self.matrix.T * weights
        return self.picks @ np.linalg.solve(weighted @ self.matrix, weighted @ values[self.which])

    def effect(self, values: Array, row: Array) -> Effect:
        """A weighted sum of the coefficients of (trial,) values.

        Its error is the larger of the usual one and that which allows unequal variances (HC2).
        """
        values, inverse = values[self.which], np.linalg.pinv(self.matrix)
        count, size = self.matrix.shape
        shares, residuals = row @ self.picks @ inverse, values - self.matrix @ (inverse @ values)
        leverage = np.einsum("jp,pj->j", self.matrix, inverse).clip(max=0.9)
        usual = np.full(count, np.linalg.norm(residuals) / np.sqrt(max(count - size, 1)))
        parts = shares * np.array([usual, residuals / np.sqrt(1 - leverage)])
        freedom = (shares**2).sum() ** 2 / (shares**4).sum() * (1 - size / count)
        return Effect.of(shares @ values, parts, max(freedom, 2.0))
