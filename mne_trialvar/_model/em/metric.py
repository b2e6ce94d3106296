"""The trials along a few patterns, in noise that includes the variations of the other peaks.

With the variations as the columns of ``N``, and ``V`` their variances, the noise's precision ``P``
becomes ``P - P N (N' P N + 1 / V)^-1 N' P`` (Woodbury). Signals are (pattern, trial, coefficient).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._numerics.arrays import Array
from ..batch import Batch
from ..linalg import inverse_root
from ..noise.space import along
from ..waves import Variations

_ALL = slice(None)


@dataclass(frozen=True)
class Metric:
    """The inner product x' P y of signals that lie along some patterns."""

    coupling: Array  # (pattern, pattern, coefficient) under the precision
    cross: Array  # (variation, pattern, coefficient) the variations times the precision
    gram: Array  # (variation, variation)
    variances: Array  # (variation,)

    @classmethod
    def of(cls, batch: Batch, patterns: Array, variations: Variations) -> "Metric":
        """Make the metric along (pattern, direction) patterns."""
        both, count = np.vstack([patterns, variations.patterns]), len(patterns)
        coupling, peaks = batch.noise.couple(both, both), count + variations.peaks
        courses = batch.frame.coefficients(variations.spectra)
        times_precision = coupling[peaks] * courses[:, None]
        gram = np.einsum("qpf,pf->qp", times_precision[:, peaks], courses)
        return cls(coupling[:count, :count], times_precision[:, :count], gram, variations.variances)

    @cached_property
    def root(self) -> Array:
        """``root.T @ root`` is the covariance of a trial's sizes of the variations."""
        sds = np.sqrt(self.variances)
        return inverse_root(np.eye(len(sds)) + np.outer(sds, sds) * self.gram) * sds

    @cached_property
    def absorbed(self) -> Array:
        """(variation, pattern, coefficient) whose outer products the precision loses."""
        return np.tensordot(self.root, self.cross, 1)

    @property
    def log_determinant(self) -> float:
        """What the variations add to that of the noise's covariance."""
        return float(np.log(self.variances / self.root.diagonal() ** 2).sum())

    def apply_precision(self, signals: Array, given: slice = _ALL, wanted: slice = _ALL) -> Array:
        """Multiply signals along the ``given`` patterns by P, along the ``wanted`` ones."""
        taken = products(signals, self.absorbed[:, given])
        return coupled(self.coupling[wanted, given], signals) - taken @ self._by_pattern[wanted]

    def discount(self, seen: Array, shown: Array) -> Array:
        """Turn what ``project`` returns into the trials times P, with the variations in it."""
        return seen - (shown @ self.root.T) @ self._by_pattern

    def sizes(self, shown: Array | float, signals: Array) -> Array:
        """Return the (trial, variation) posterior mean sizes in the trials less those signals."""
        return (shown - products(signals, self.cross)) @ self.root.T @ self.root

    @cached_property
    def _by_pattern(self) -> Array:
        return np.ascontiguousarray(self.absorbed.swapaxes(0, 1))


def project(batch: Batch, patterns: Array, variations: Variations) -> tuple[Array, Array]:
    """Project the trials, times the plain precision, on the patterns and on the variations.

    Returns (pattern, trial, coefficient) and (trial, variation).
    """
    seen = np.ascontiguousarray(
        along(batch.times_precision, np.vstack([patterns, variations.patterns]))
    )
    courses = batch.frame.coefficients(variations.spectra)
    shown = np.einsum("qjf,qf->jq", seen[len(patterns) + variations.peaks], courses)
    return seen[: len(patterns)], shown


def coupled(coupling: Array, signals: Array) -> Array:
    """Apply a (pattern, pattern, coefficient) coupling to signals."""
    if coupling.shape[1] <= 2:  # too few for BLAS to make up for the copies
        return np.einsum("abf,bjf->ajf", coupling, signals)
    left, right = (np.ascontiguousarray(one.transpose(2, 0, 1)) for one in (coupling, signals))
    return np.ascontiguousarray((left @ right).transpose(1, 2, 0))


def products(signals: Array, filters: Array) -> Array:
    """Return the (trial, filter) inner products with (filter, pattern, coefficient) filters."""
    return (signals @ filters.transpose(1, 2, 0)).sum(axis=0)
