"""The functions that a term's time course is a mixture of: around one peak, or over a window."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from .._numerics.arrays import Array
from .frame import Frame, Request
from .shrinkage import smoothness_families

_ORDERS = 8  # Hermite functions, enough for a skewed peak with a trough on either side
_EXTENT = 6.0  # widths, beyond which all of them have died out
# The first three orders scale, move and widen a Gaussian, and are free. The others fall off.
_DECAYS = np.geomspace(0.01, 0.8, 10)[:, None] ** np.maximum(np.arange(_ORDERS) - 2, 0) + 1e-9


@dataclass(frozen=True)
class Basis:
    """Orthonormal time courses, and the priors over their weights that the data choose from."""

    samples: Array  # (sample,) places in the trial, at zero delay and onset
    modes: Array  # (sample, mode)
    spectra: Array  # (frequency, mode)
    families: Array  # (family, mode) prior variances, up to a factor
    peak: tuple[float, float] | None = None  # centre and width, if it is the basis of a peak


def peak_basis(centre: float, width: float, frame: Frame, orders: int = _ORDERS) -> Basis:
    """Hermite functions, of which the first is a Gaussian with that centre and SD."""
    first = max(centre - _EXTENT * width, frame.segment.start - frame.max_shift)
    last = min(centre + _EXTENT * width, frame.segment.stop + frame.max_shift)
    samples = np.arange(np.floor(first), np.ceil(last) + 1)
    position = (samples - centre) / width
    count = min(max(int(4 * width / frame.spacing), 3), orders, len(samples))
    # Powers of the position, made orthonormal in turn, are the Hermite polynomials.
    functions = np.vander(position, count, increasing=True) * np.exp(-(position[:, None] ** 2) / 2)
    modes, triangle = np.linalg.qr(functions)
    modes *= np.sign(triangle.diagonal())
    return Basis(
        samples, modes, frame.spectra(modes, samples[0]), _DECAYS[:, :count], (centre, width)
    )


def recentred(basis: Basis, courses: Array, frame: Frame) -> Basis:
    """The basis of the Gaussian that is nearest to (pattern, mode) courses, by a Newton step."""
    if basis.peak is None:
        return basis
    centre, width = basis.peak
    moved, widened = np.sqrt(2) * courses[:, 0] @ courses[:, 1:3] / (np.sum(courses**2) + 1e-300)
    if max(abs(moved), abs(widened)) < 0.1:
        return basis
    centre = np.clip(centre + width * moved, frame.segment.start, frame.segment.stop)
    return peak_basis(centre, float(np.clip(width * np.exp(widened), *widths_of(frame))), frame)


def widths_of(frame: Frame) -> tuple[float, float]:
    """The narrowest Gaussian that the frame resolves, and the widest that is still a peak."""
    return 0.8 * frame.spacing, max(len(frame.cosines) / 6, frame.spacing)


def window_basis(request: Request, frame: Frame) -> Basis:
    """The user's functions, or cubic B-splines over the window, from smooth to rough."""
    before, after = request.overhang(frame.n_times)
    length = before + request.length + after
    basis = _splines(length, frame.spacing) if request.basis is None else request.basis
    left, values, _ = np.linalg.svd(basis, full_matrices=False)
    span = left[:, values > 1e-10 * values[0]]
    slopes = np.diff(span, axis=0, prepend=0, append=0)
    roughness, rotation = np.linalg.eigh(slopes.T @ slopes)
    modes, samples = span @ rotation, request.start - before + np.arange(length)
    frequencies = 2 * np.arcsin(np.sqrt(roughness.clip(0, 4)) / 2)
    return Basis(samples, modes, frame.spectra(modes, samples[0]), smoothness_families(frequencies))


def _splines(length: int, spacing: float) -> Array:
    count = int(np.clip(round((length + 1) / spacing) - 1, min(3, length), length))
    centres = np.linspace(-1, length, count + 2)[1:-1]
    bump = BSpline.basis_element(np.arange(-2.0, 3.0), extrapolate=False)
    return np.nan_to_num(bump((np.arange(length)[:, None] - centres) * (count + 1) / (length + 1)))
