"""The atoms that a wave's time courses are sums of, and the prior over their weights.

The weights of an atom along the wave's patterns are normal around zero, with the atom's variance
times a covariance that all atoms share. Both are learned (automatic relevance determination), so
shrinkage decides what a wave holds.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import eval_hermitenorm

from ..._numerics.arrays import Array
from ..frame import Frame

FWHM = 2.355  # width of a Gaussian at half its height, in SDs
_FINEST = 0.8  # SD of the narrowest Gaussian that a frame resolves, over its spacing
_SCALE_STEP = 2.25  # between the widths of the Gaussians
_DISTANCE = 1.5  # between their centres, in widths


@dataclass(frozen=True)
class Dictionary:
    """The atoms of one wave, on that wave's samples."""

    atoms: Array  # (atom, sample)
    spectra: Array  # (atom, frequency)
    variances: Array  # (atom,)
    floor: Array  # (atom,) variance that it keeps whatever the data say
    spatial: Array  # (pattern, factor): the covariance is ``spatial @ spatial.T``
    subspace: Array | None = None  # (direction, vector), orthonormal, that the patterns lie in
    shared: Array | None = None  # (direction, vector) a group's prior for the first pattern
    max_rank: int = 1
    penalty: float = 0.0  # standard errors of an atom's power, beyond chance, that it needs to stay
    # (filter, coefficient, direction) whose outputs are standard normal
    excluded: Array | None = None

    def plus(self, other: "Dictionary") -> "Dictionary":
        """Append the atoms of another dictionary."""
        names = "atoms", "spectra", "variances", "floor"
        joined: dict[str, Any] = {
            n: np.concatenate([getattr(self, n), getattr(other, n)]) for n in names
        }
        return replace(self, **joined)


def make_dictionary(
    frame: Frame,
    samples: Array,
    atoms: Array,
    variances: Array,
    floor: Array | float = 0.0,
) -> Dictionary:
    """Make a dictionary of (atom, sample) time courses, for one pattern."""
    spectra = frame.spectra(atoms, samples[0])
    return Dictionary(atoms, spectra, variances, np.full(len(atoms), floor), np.eye(1))


def gaussian_grid(frame: Frame, first: float, last: float) -> tuple[Array, Array]:
    """Return centres and widths that cover a stretch at every scale that a frame resolves."""
    centres, widths = [], []
    narrowest, widest = widths_of(frame)
    widest = max(min(widest, (last - first) / 3), narrowest)
    steps = np.arange(np.log(widest / narrowest) / np.log(_SCALE_STEP) + 0.5)
    for width in narrowest * _SCALE_STEP**steps:
        centres.append(np.linspace(first, last, round((last - first) / (_DISTANCE * width)) + 1))
        widths.append(np.full(len(centres[-1]), width))
    return np.concatenate(centres), np.concatenate(widths)


def widths_of(frame: Frame) -> tuple[float, float]:
    """Return the narrowest SD that the frame resolves, and the widest that is still a peak."""
    return _FINEST * frame.spacing, max(len(frame.cosines) / 6, frame.spacing)


def gaussians(samples: Array, centres: Array, widths: Array, order: int = 0) -> Array:
    """Return (Gaussian, sample) values He_order(u) exp(-u² / 2), with u = (t - centre) / width.

    Those of order above zero are the derivatives in the centre, counted in widths.
    """
    position = (samples - centres[:, None]) / widths[:, None]
    bells = np.exp(-np.minimum(position**2, 200) / 2)
    return bells * eval_hermitenorm(order, position) if order else bells


def gaussian_spectra(frame: Frame, centres: Array, widths: Array | float, order: int = 0) -> Array:
    """Return the (Gaussian, frequency) spectra of ``gaussians``."""
    scaled = np.multiply.outer(widths, frame.omega)
    shapes = np.sqrt(2 * np.pi) * np.reshape(widths, (-1, 1)) * np.exp(-(scaled**2) / 2)
    spectra = frame.ramps(centres - frame.segment.start) * shapes
    return spectra * (-1j * scaled) ** order if order else spectra


def smooth_to_rough(basis: Array) -> Array:
    """Return (mode, sample) orthonormal courses that span a (sample, function) basis."""
    left, values, _ = np.linalg.svd(basis, full_matrices=False)
    span = left[:, values > 1e-10 * values[0]]
    slopes = np.diff(span, axis=0, prepend=0, append=0)
    return (span @ np.linalg.eigh(slopes.T @ slopes)[1]).T
