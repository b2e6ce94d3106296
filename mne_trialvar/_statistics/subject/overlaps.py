"""How all that overlaps a component may follow a design."""

import numpy as np

from ..._numerics.arrays import Array
from ..likelihood.surfaces import Overlap, Surfaces

_MIN_OVERLAP = 1e-5  # share of the component's energy below which an overlap is left out


class DesignedOverlap:
    """The directions of ``Surfaces.overlap``, whose sizes go with a design's centred columns.

    The parameters are *shifts*: those mixtures that can change the effects, orthonormal when summed
    over the trials. Each is made of *parts*, which are one column times one mixture of directions.
    """

    def __init__(self, surfaces: Surfaces, design: Array) -> None:
        """Take a (trial, column) design whose first column is one."""
        count, n_lags = surfaces.energy[0].shape
        overlap, centred = surfaces.overlap, (design - design.mean(axis=0))[:, 1:]
        if overlap is None or not centred.size:
            cross, pull = np.zeros((2, count, 0, n_lags)), np.zeros((count, 0))
            overlap = Overlap(cross, pull, np.zeros((count, 0, 0)), [])
        self.cross, self.pull, self.gram = overlap.cross, overlap.pull, overlap.gram
        directions = np.eye(len(overlap.columns))
        crossed = self.cross[0] @ self.cross[0].swapaxes(1, 2)
        mixtures = [directions[:, :0]]  # for each column of the design; none for the first
        for position, values in enumerate(centred.T, start=1):
            axes = directions[:, [position in some or not some for some in overlap.columns]]
            weights = values**2 / (values @ values)
            axes = axes @ _whitening(axes.T @ np.tensordot(weights, self.gram, 1) @ axes)
            sizes, vectors = np.linalg.eigh(axes.T @ np.tensordot(weights, crossed, 1) @ axes)
            energy = np.sum(weights @ surfaces.energy[0])
            mixtures.append(axes @ vectors[:, sizes > _MIN_OVERLAP * energy])
        self._mixtures = np.hstack(mixtures)  # (direction, part)
        self._columns = centred.repeat([one.shape[1] for one in mixtures[1:]], 1)  # (trial, part)
        self._parts = _whitening(self._sum_in_parts(self.gram))  # (part, shift)

    @property
    def units(self) -> Array:
        """(direction,) a size of each that a trial can just show."""
        return self.gram.mean(axis=0).diagonal().clip(1e-200) ** -0.5

    def sizes(self, shifts: Array) -> Array:
        """Return the (trial, direction) sizes at those (shift,) parameters."""
        return self._columns * (self._parts @ shifts) @ self._mixtures.T

    def in_shifts(self, slopes: Array) -> Array:
        """Turn (trial, direction) first derivatives into (trial, shift) ones."""
        return (slopes @ self._mixtures * self._columns) @ self._parts

    def summed(self, grams: Array) -> Array:
        """Sum (trial, direction, direction) second derivatives into (shift, shift) ones."""
        return self._parts.T @ self._sum_in_parts(grams) @ self._parts

    def _sum_in_parts(self, grams: Array) -> Array:
        columns, mixtures = self._columns, self._mixtures
        each = (
            (columns * mixture).T @ (grams[:, k] @ mixtures * columns)
            for k, mixture in enumerate(mixtures)
        )
        return sum(each, np.zeros(2 * [columns.shape[1]]))


def _whitening(gram: Array) -> Array:
    """Return columns that are orthonormal under a Gram matrix, and span its range."""
    scale = np.sqrt(np.diag(gram).clip(0)) + 1e-150
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    kept = values > 1e-8
    return vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
