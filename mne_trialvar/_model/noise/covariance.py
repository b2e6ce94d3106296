"""Noise with its own spatial covariance in each frequency band."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy.ndimage import median_filter

from ..._numerics.arrays import Array
from ..linalg import invert
from .space import SLOW, Space, rows

_PRECISION_LIMIT = 1e-7  # noise is taken as no weaker than this share of the data's variance
_FLAT_UP_TO = 8  # times a frequency: three octaves, within which a filter's slope lies
MANY = 2**20  # values, from which on single precision saves time
_MANY_DIRECTIONS = 100  # the same for their covariance, whose errors then far exceed the rounding
# A filter leaves a frequency without noise, but also bends the response there in ways that no few
# atoms follow. So no frequency counts as quieter than this share of the typical power.
_NOISE_FLOOR = 0.04
_SAMPLES_PER_DIRECTION = 8  # that a band should hold, before it borrows from its neighbours


@dataclass(frozen=True)
class Noise:
    """The precision of coefficient ``f`` is ``precisions[band[f]] / spectrum[f]``."""

    bands: list[slice]
    precisions: Array  # (band, direction, direction)
    spectrum: Array  # (coefficient,)
    pooled: Array  # (direction, direction) covariance over all bands, at unit spectrum
    total: Array  # (direction, direction) covariance summed over coefficients
    log_determinant: float  # of the whole precision

    @cached_property
    def band(self) -> Array:
        """The band of each coefficient."""
        return np.repeat(np.arange(len(self.bands)), [b.stop - b.start for b in self.bands])

    def apply_precision(self, data: Array, dtype: DTypeLike = float) -> Array:
        """Multiply (trial, coefficient, direction) data by the precision."""
        out = np.empty((data.shape[1], len(data), data.shape[2]), dtype)
        for band, precision in zip(self.bands, self.precisions, strict=True):
            flat = out[band].reshape(-1, len(precision))
            np.matmul(rows(data[:, band]), precision, out=flat, dtype=dtype)
            out[band] /= self.spectrum[band, None, None].astype(dtype)
        return out.swapaxes(0, 1)

    def filters(self, patterns: Array) -> Array:
        """Multiply patterns by each band's precision, into (pattern, band, direction)."""
        return np.ascontiguousarray((patterns @ self.precisions).swapaxes(0, 1))

    @cached_property
    def to_bands(self) -> Array:
        """(coefficient, band) one over the spectrum, in each coefficient's band."""
        return np.eye(len(self.bands))[self.band] / self.spectrum[:, None]

    def couple(self, left: Array, right: Array) -> Array:
        """Return a' P b for two sets of patterns a and b, as (left, right, coefficient)."""
        per_band = left @ (right @ self.precisions).swapaxes(1, 2)
        return per_band.transpose(1, 2, 0) @ self.to_bands.T

    def energies(self, courses: Array, patterns: Array) -> Array:
        """Return w' P w at each coefficient, for the wave w with these courses and patterns."""
        return np.einsum("af,bf,abf->f", courses, courses, self.couple(patterns, patterns))

    def combine(self, power: Array) -> Array:
        """Sum the coefficients' (direction, direction) precisions with (coefficient,) weights."""
        flat = power @ self.to_bands @ self.precisions.reshape(len(self.bands), -1)
        return flat.reshape(self.precisions.shape[1:])


def estimate_noise(
    data: Array,
    weights: Array,
    space: Space,
    model: tuple[Array, Array, Array] | None = None,
) -> Noise:
    """Estimate the noise of (trial, coefficient, direction) data from their expected residual.

    ``model`` holds the waves' (pattern, direction) patterns, their (pattern, trial, coefficient)
    posterior mean time courses, and the (pattern, pattern, coefficient) weighted posterior
    covariance of those, summed over trials.
    """
    n_trials, (n_coefficients, n_directions) = int(np.count_nonzero(weights)), data.shape[1:]
    bands = _bands(n_trials / space.repeats, n_coefficients, n_directions)
    power = np.empty(n_coefficients)
    scatter = np.empty((len(bands), n_directions, n_directions))
    total = np.zeros((n_directions, n_directions))
    dtype = np.float32 if data.size >= MANY and n_directions >= _MANY_DIRECTIONS else float
    for k, band in enumerate(bands):
        if model is None:
            residual = data[:, band].swapaxes(0, 1).copy()
        else:
            patterns, courses, uncertainty = model
            residual = np.tensordot(courses[:, :, band].T, patterns, 1)
            residual -= data[:, band].swapaxes(0, 1)
        own = np.einsum("fjc,fjc->fj", residual, residual) @ weights
        if model is not None:
            own += np.einsum("abf,ab->f", uncertainty[:, :, band], patterns @ patterns.T)
        power[band] = own = own / (n_trials * n_directions) + _PRECISION_LIMIT
        residual *= np.sqrt(weights / own[:, None])[:, :, None]
        flat = residual.reshape(-1, n_directions).astype(dtype, copy=False)
        scatter[k] = flat.T @ flat
        if model is not None:
            scatter[k] += patterns.T @ (uncertainty[:, :, band] @ (1 / own)) @ patterns
        total += scatter[k] * own.mean() / n_trials * (k > 0)

    spectrum = smooth_spectrum(power, n_trials * n_directions)
    spectrum = np.hypot(spectrum, _floor(spectrum))
    counts = n_trials * np.array([band.stop - band.start for band in bands])
    floor = np.diag(space.ridge + _PRECISION_LIMIT)
    fast = slice(min(1, len(bands) - 1), None)
    pooled = scatter[fast].sum(axis=0) / counts[fast].sum() + floor
    pooled_inverse = invert(pooled)[0]

    # Each band borrows from its neighbours, but none from the offsets, which can be of any size.
    borrow = np.eye(len(bands)) + 0.5 * (np.eye(len(bands), k=1) + np.eye(len(bands), k=-1))
    borrow[1:, 0] = 0
    borrow /= (borrow @ counts)[:, None]
    precisions = np.tensordot(borrow, scatter, 1)
    log_determinant = -n_directions * np.log(spectrum).sum()
    for k, n_samples in enumerate(1 / (borrow**2 @ counts)):
        cov = _shrink(precisions[k] + floor, pooled, pooled_inverse, n_samples / space.repeats)
        precisions[k], diagonal = invert(cov)
        log_determinant -= 2 * counts[k] / n_trials * np.log(diagonal).sum()
    return Noise(bands, precisions, spectrum, pooled, total, log_determinant)


def _bands(n_trials: float, n_coefficients: int, n_directions: int) -> list[slice]:
    """Split the coefficients into bands that can each give a covariance, wider toward the top."""
    narrowest = max(2, int(np.ceil(_SAMPLES_PER_DIRECTION * n_directions / n_trials)))
    edges = [0, min(SLOW, n_coefficients)]
    while edges[-1] < n_coefficients:
        width = max(narrowest, edges[-1] // 5)
        fits = edges[-1] + 1.5 * width <= n_coefficients
        edges.append(edges[-1] + width if fits else n_coefficients)
    return [slice(*edges[k : k + 2]) for k in range(len(edges) - 1)]


def smooth_spectrum(power: Array, n_samples: int) -> Array:
    """Average the spectrum over as many neighbours as ``n_samples`` per coefficient calls for."""
    if len(power) <= SLOW:
        return power
    index = np.arange(SLOW, len(power))
    width = np.minimum(index / 4, 100 / n_samples)[:, None]
    kernel = np.exp(-(((index - index[:, None]) / width) ** 2) / 2)
    fast = np.exp(kernel @ np.log(power[SLOW:]) / kernel.sum(axis=1))
    return np.concatenate([power[:SLOW], fast])


def _shrink(cov: Array, pooled: Array, pooled_inverse: Array, n_samples: float) -> Array:
    """Shrink a band's covariance toward a multiple of the pooled one, as Ledoit and Wolf do."""
    ratio = pooled_inverse @ cov
    size, trace, square = len(cov), np.trace(ratio), np.sum(ratio * ratio.T)
    by_chance = (trace**2 + square) / n_samples
    share = by_chance / max(square - trace**2 / size, by_chance)
    share = max(share, size / (size + n_samples))
    return (1 - share) * cov + share * trace / size * pooled


def _floor(spectrum: Array) -> Array | float:
    """Return a share of the typical power at each coefficient, fading no faster than 1 / f²."""
    if len(spectrum) <= SLOW:
        return 0.0
    index, power = np.arange(len(spectrum)), median_filter(spectrum[SLOW:], 5, mode="nearest")
    reach = np.minimum(_FLAT_UP_TO * index[SLOW:] / np.maximum(index, 1)[:, None], 1.0) ** 2
    return _NOISE_FLOOR * reach @ power**2 / power.sum()
