"""A temporal basis placed at each whole-sample delay, in epochs that have lost their trend."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.linalg import null_space, orth

from .._numerics.arrays import Array, blocks
from .._numerics.shifting import shift
from .linalg import adjoint, detrend, trend_basis

# A waveform that keeps less of its energy than this once its trend is gone passes for a drift.
_MIN_DETRENDED_ENERGY = 0.05


def detrended_precision(cov: Array) -> Array:
    """Invert a (time, time) covariance to which any offset and drift may be added."""
    inverse = np.linalg.inv(cov)
    trend = trend_basis(len(cov))
    weighted = inverse @ trend
    return inverse - weighted @ np.linalg.solve(trend.T @ weighted, weighted.T)


def identifiable_basis(basis: Array, start: int, n_times: int) -> Array:
    """Orthonormalise a (sample, function) basis that begins at sample ``start`` of the epoch.

    In a window that fills most of the epoch, the waveform's own offset or slope cannot be told
    from a drift. They are then fixed by making the waveform vanish at the window's ends.
    """
    basis = orth(basis / np.linalg.norm(basis, axis=0))
    trend = trend_basis(n_times)[start : start + len(basis)]
    lines, cosines, _ = np.linalg.svd(basis.T @ trend, full_matrices=False)
    n_weak = np.sum(1 - cosines**2 < _MIN_DETRENDED_ENERGY)
    if not n_weak:
        return basis
    ends = basis[[0, -1]]
    return basis @ null_space(ends[np.argsort(-np.abs(ends @ lines[:, 0]))[:n_weak]])


@dataclass(frozen=True)
class Placements:
    """The basis at each of ``2 * reach + 1`` delays; placement ``reach`` begins at ``start``.

    The *span* is the stretch of time that any placement covers. It may pass the epoch's ends.
    All inner products over time are under ``precision``, which is the same as prewhitening both
    the data and the placed basis.
    """

    basis: Array  # (sample, function), orthonormal
    start: int
    reach: int
    n_times: int
    precision: Array | None = None  # (time, time), blind to trends; by default white noise's

    @property
    def lags(self) -> Array:
        """The (placement,) delays in samples."""
        return np.arange(-self.reach, self.reach + 1)

    @cached_property
    def overlaps(self) -> Array:
        """The (placement, function, function) inner products of the placed functions.

        In white noise they are the identity, but for what falls outside the epoch or the trend.
        """
        basis = self.basis
        starts = self.start + self.lags
        if self.precision is not None:
            placed = (shift(basis.T, start, self.n_times) for start in starts)
            return np.array([self.weigh(rows) @ rows.T for rows in placed])
        running = np.zeros((len(basis) + 1, basis.shape[1], basis.shape[1]))
        np.cumsum(basis[..., None] * basis[:, None], axis=0, out=running[1:])
        first, last = np.clip([-starts, self.n_times - starts], 0, len(basis))
        lines = self._windows(self._on_span(trend_basis(self.n_times).T)).swapaxes(0, 1) @ basis
        return running[last] - running[first] - adjoint(lines) @ lines

    def weigh(self, data: Array) -> Array:
        """Multiply (..., time) data by the precision, which in white noise detrends them."""
        return detrend(data) if self.precision is None else data @ self.precision

    def cut(self, data: Array, filters: Array) -> Array:
        """Weigh and filter (trial, channel, time) data, and return (direction, trial, span)."""
        parts = [filters @ self._on_span(self.weigh(data[block])) for block in blocks(data)]
        return np.concatenate(parts).swapaxes(0, 1).copy()

    def match(self, data: Array, coef: Array) -> Array:
        """Compute the inner product of each trial with a waveform at each placement.

        ``data`` (..., pattern, trial, span) and ``coef`` (..., pattern, function) give
        (..., trial, placement).
        """
        size = fft.next_fast_len(data.shape[-1], real=True)
        kernel = fft.rfft(coef @ self.basis.T, size).conj()
        product = (fft.rfft(data, size) * kernel[..., None, :]).sum(axis=-3)
        return fft.irfft(product, size)[..., : len(self.lags)]

    def gather(self, data: Array, place: Array, weights: Array) -> Array:
        """Sum the trials' weighted coefficients, each at its own placement.

        ``data`` (fit, row, trial, span), with ``place`` and ``weights`` (fit, trial), give
        (fit, row, function).
        """
        fits, trials = np.indices(place.shape)
        taken = self._windows(data)[fits, :, trials, place]
        return np.einsum("kj,kjrt->krt", weights, taken) @ self.basis

    def spread(self, coef: Array, place: Array, weights: Array) -> Array:
        """Apply the transpose of ``gather``: each trial's waveform, as (fit, row, trial, span)."""
        margin = 2 * self.reach
        padded = shift(coef @ self.basis.T, margin, len(self.basis) + 2 * margin)
        windows = sliding_window_view(padded, len(self.basis) + margin, axis=-1)
        taken = windows[np.indices(place.shape)[0], :, margin - place]
        return np.einsum("kj,kjrt->krjt", weights, taken, order="C")

    def energy(self, place: Array, weights: Array) -> Array:
        """Sum the trials' weighted overlaps, as (fit, function, function)."""
        totals = np.einsum("kj,kjp->kp", weights, place[..., None] == self.lags + self.reach)
        return np.tensordot(totals, self.overlaps, 1)

    def _on_span(self, data: Array) -> Array:
        return shift(data, self.reach - self.start, len(self.basis) + 2 * self.reach)

    def _windows(self, data: Array) -> Array:
        """View (..., span) data as (..., placement, sample)."""
        return sliding_window_view(data, len(self.basis), axis=-1)
