"""A temporal basis placed at each whole-sample delay, in epochs that have lost their trend."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.linalg import null_space, orth

from .._numerics.arrays import Array, blocks

# A waveform that keeps less of its energy than this once its trend is gone passes for a drift.
_DRIFT_LIKE = 0.05


def trend_basis(n_times: int) -> Array:
    """Orthonormal (time, 2) columns: an offset and a linear drift."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, n_times), 2, increasing=True))[0]


def detrend(data: Array) -> Array:
    """Remove offset and linear drift along the last axis."""
    trend = trend_basis(data.shape[-1])
    return data - (data @ trend) @ trend.T


def detrended_precision(cov: Array) -> Array:
    """The inverse of a (time, time) covariance to which any offset and drift may be added."""
    inverse, trend = np.linalg.inv(cov), trend_basis(len(cov))
    weighted = inverse @ trend
    return inverse - weighted @ np.linalg.solve(trend.T @ weighted, weighted.T)


def identifiable_basis(basis: Array, start: int, n_times: int) -> Array:
    """Orthonormalise a (sample, function) basis that begins at sample ``start`` of the epoch.

    In a window that fills most of the epoch, the waveform's own offset or slope cannot be told
    from a drift. They are then fixed by making the waveform vanish at the window's ends.
    """
    basis = orth(basis / np.linalg.norm(basis, axis=0))
    lines, shares, _ = np.linalg.svd(
        basis.T @ trend_basis(n_times)[start : start + len(basis)], full_matrices=False
    )
    n_weak = int((1 - shares**2 < _DRIFT_LIKE).sum())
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

    @cached_property
    def _in_epoch(self) -> Array:
        """(placement, sample) positions in the epoch."""
        return sliding_window_view(self._span, len(self.basis))

    @property
    def _span(self) -> Array:
        return np.arange(-self.reach, len(self.basis) + self.reach) + self.start

    @cached_property
    def overlaps(self) -> Array:
        """(placement, function, function) inner products of the placed functions.

        In white noise they are the identity, but for what falls outside the epoch or the trend.
        """
        basis = self.basis
        if self.precision is not None:
            on_span = self._on_span(self._on_span(self.precision).T)
            places = (slice(k, k + len(basis)) for k in range(2 * self.reach + 1))
            return np.array([basis.T @ on_span[place, place] @ basis for place in places])
        running = np.zeros((len(basis) + 1, basis.shape[1], basis.shape[1]))
        np.cumsum(basis[:, :, None] * basis[:, None], axis=0, out=running[1:])
        begins = self._in_epoch[:, 0]
        first, last = (np.clip(edge - begins, 0, len(basis)) for edge in (0, self.n_times))
        trend = sliding_window_view(self._on_span(trend_basis(self.n_times).T), len(basis), axis=1)
        shared = (trend @ basis).transpose(1, 2, 0)
        return running[last] - running[first] - shared @ shared.transpose(0, 2, 1)

    def _on_span(self, data: Array) -> Array:
        span = self._span
        return np.take(data, span, axis=-1, mode="clip") * ((span >= 0) & (span < self.n_times))

    def weigh(self, data: Array) -> Array:
        """Multiply (..., time) data by the precision, which in white noise detrends them."""
        return detrend(data) if self.precision is None else data @ self.precision

    def cut(self, data: Array, filters: Array | None = None) -> Array:
        """Weigh and filter (trial, channel, time) data, and give (direction, trial, span)."""
        n_rows = data.shape[1] if filters is None else len(filters)
        out = np.empty((n_rows, len(data), len(self._span)))
        for block in blocks(data):
            part = self._on_span(self.weigh(data[block]))
            out[:, block] = (part if filters is None else filters @ part).transpose(1, 0, 2)
        return out

    def match(self, data: Array, coef: Array) -> Array:
        """Inner product of each trial with a waveform at each placement.

        ``data`` (..., pattern, trial, span) and ``coef`` (..., pattern, function) give
        (..., trial, placement).
        """
        size = fft.next_fast_len(data.shape[-1], real=True)
        kernel = fft.rfft(coef @ self.basis.T, size).conj()
        product = (fft.rfft(data, size) * kernel[..., None, :]).sum(axis=-3)
        return fft.irfft(product, size)[..., : 2 * self.reach + 1]

    def gather(self, data: Array, place: Array, weights: Array) -> Array:
        """Sum over trials of their weighted coefficients, each at its own placement.

        ``data`` (fit, row, trial, span), with ``place`` and ``weights`` (fit, trial), give
        (fit, row, function).
        """
        windows = sliding_window_view(data, len(self.basis), axis=-1)
        taken = windows[np.arange(len(place))[:, None], :, np.arange(place.shape[1]), place]
        return np.einsum("kj,kjrt->krt", weights, taken) @ self.basis

    def spread(self, coef: Array, place: Array, weights: Array) -> Array:
        """The transpose of ``gather``: each trial's waveform, as (fit, row, trial, span)."""
        padded = np.pad(coef @ self.basis.T, ((0, 0), (0, 0), (2 * self.reach,) * 2))
        windows = sliding_window_view(padded, len(self._span), axis=-1)
        taken = windows[np.arange(len(place))[:, None], :, 2 * self.reach - place]
        return np.multiply(taken.transpose(0, 2, 1, 3), weights[:, None, :, None], order="C")

    def energy(self, place: Array, weights: Array) -> Array:
        """Sum over trials of their weighted overlaps, as (fit, function, function)."""
        totals = np.zeros((len(place), len(self.overlaps)))
        np.add.at(totals, (np.arange(len(place))[:, None], place), weights)
        return np.tensordot(totals, self.overlaps, 1)
