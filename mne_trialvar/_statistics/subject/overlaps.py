"""How all that overlaps a component may follow a design."""

from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.arrays import Array
from ..likelihood.surfaces import Surfaces

_IRRELEVANT = 1e-5  # share of the component's energy below which an overlap is left out


@dataclass(frozen=True)
class DesignedOverlap:
    """The directions of ``Surfaces.overlap``, whose sizes go with a design's centred columns.

    The parameters are *shifts*: those mixtures that can change the effects, orthonormal when summed
    over the trials. Each is made of *parts*, which are one column times one mixture of directions.
    """

    cross: Array  # (2, trial, direction, lag)
    pull: Array  # (trial, direction)
    gram: Array  # (trial, direction, direction)
    columns: Array  # (trial, part)
    mixtures: Array  # (direction, part)
    parts: Array  # (part, shift)

    @classmethod
    def of(cls, surfaces: Surfaces, design: Array) -> "DesignedOverlap":
        """For a (trial, column) design whose first column is one."""
        overlap, energy = surfaces.overlap, surfaces.energy[0]
        if overlap is None or design.shape[1] == 1:
            count, n_lags = energy.shape
            shapes = (2, count, 0, n_lags), (count, 0), (count, 0, 0), (count, 0), (0, 0), (0, 0)
            return cls(*map(np.zeros, shapes))
        centred, mixtures = (design - design.mean(axis=0))[:, 1:], []
        crossed = overlap.cross[0] @ overlap.cross[0].swapaxes(1, 2)
        for column, values in enumerate(centred.T, start=1):
            own = np.array([column in some or not some for some in overlap.columns])
            shares = values**2 / (values @ values)
            gram = np.tensordot(shares, overlap.gram, 1)[own][:, own]
            axes = np.eye(len(own))[:, own] @ _whitening(gram)
            sizes, vectors = np.linalg.eigh(axes.T @ np.tensordot(shares, crossed, 1) @ axes)
            mixtures.append(axes @ vectors[:, sizes > _IRRELEVANT * (shares @ energy).sum()])
        columns = np.repeat(centred, [one.shape[1] for one in mixtures], axis=1)
        plain = cls(
            overlap.cross,
            overlap.pull,
            overlap.gram,
            columns,
            np.hstack(mixtures),
            np.eye(columns.shape[1]),
        )
        return replace(plain, parts=_whitening(plain.summed(overlap.gram)))

    @property
    def units(self) -> Array:
        """(direction,) a size of each that a trial can just show."""
        return 1 / np.sqrt(np.einsum("jdd->d", self.gram).clip(1e-200) / len(self.gram))

    def sizes(self, shifts: Array) -> Array:
        """(trial, direction) at those (shift,) parameters."""
        return self.columns * (self.parts @ shifts) @ self.mixtures.T

    def in_shifts(self, slopes: Array) -> Array:
        """(trial, shift) slopes, from the (trial, direction) ones."""
        return (slopes @ self.mixtures * self.columns) @ self.parts

    def summed(self, grams: Array) -> Array:
        """(shift, shift) sum of (trial, direction, direction) second derivatives."""
        total = np.zeros((len(self.parts), len(self.parts)))
        for mixture, rows in zip(self.mixtures, grams.swapaxes(0, 1), strict=True):
            total += (self.columns * mixture).T @ (rows @ self.mixtures * self.columns)
        return self.parts.T @ total @ self.parts


def _whitening(gram: Array) -> Array:
    """Columns that are orthonormal under a Gram matrix, and span all that it does not lose."""
    scale = np.sqrt(np.diag(gram).clip(0)) + 1e-150
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    kept = values > 1e-8
    return vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
