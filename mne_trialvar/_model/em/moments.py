"""The posterior moments that the M-steps need, as sums over a few rows.

A wave enters a trial through its ramp, gain * exp(-i omega (onset + delay)). All that an M-step
needs is quadratic in the ramps. So any rows with the same sum of outer products can replace the
posteriors of all trials, and a pivoted Cholesky factor has few.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import hankel, lapack, toeplitz

from ..._numerics.arrays import Array
from ..batch import Batch
from ..linalg import real_times_complex
from ..waves import Wave
from .posterior import Posterior

_ROUNDING = 1e-7  # of a sum, relative to its largest element


class Moments:
    """The mean and covariance of one wave's ramps, over trials of given weights."""

    @classmethod
    def of(cls, batch: Batch, wave: Wave, posterior: Posterior, weights: Array) -> "Moments":
        """Return them from the posterior's cache, which outlasts changes of waves and noise."""
        used, moments = posterior.cache.get("moments", (None, None))
        if used is not weights:
            moments = cls(batch, wave, posterior, weights)
            posterior.cache["moments"] = weights, moments
        return moments

    def __init__(self, batch: Batch, wave: Wave, posterior: Posterior, weights: Array) -> None:
        frame, place = batch.frame, batch.place(wave)
        weights = weights * place.present
        by_lag, self.weights = weights @ posterior.second, weights
        self.total = float(by_lag.sum()) + 1e-300
        self.mean_delay = float(by_lag @ posterior.lags) / self.total
        self.shares = weights * posterior.second.sum(axis=1) / self.total
        self.ramps = expected_ramps(batch, wave, posterior)
        self.spread = np.empty((0, len(frame.omega)), complex)
        if wave.component is not None:
            doubled = frame.grid_ramps(posterior.lags, double=True)
            if place.ramps is None:
                series = by_lag @ doubled
            else:
                series = weights @ place.move(real_times_complex(posterior.second, doubled))
            means = np.sqrt(weights)[:, None] * self.ramps.view(float)
            self.spread = _factor(_outer_sum(series) - means.T @ means, self.total)


def expected_ramps(batch: Batch, wave: Wave, posterior: Posterior) -> Array:
    """Return the (trial, frequency) posterior mean of a wave's ramp."""
    ramps = real_times_complex(posterior.first, batch.frame.grid_ramps(posterior.lags))
    return batch.place(wave).move(ramps)


def spread_rows(moments: Sequence[Moments]) -> Array:
    """Return a (wave, row, frequency) factor of the ramps' posterior covariance."""
    ends = np.cumsum([len(one.spread) for one in moments])
    rows = np.zeros((len(moments), ends[-1], moments[0].ramps.shape[1]), complex)
    for own, one, end in zip(rows, moments, ends, strict=True):
        own[end - len(one.spread) : end] = one.spread
    return rows


def joint_rows(moments: Sequence[Moments]) -> list[Array]:
    """Return each wave's (row, frequency) part of a factor of the ramps' second moment.

    A last wave that is the same in all trials needs only the first row; its others are zero.
    """
    means = np.hstack([np.sqrt(one.weights)[:, None] * one.ramps for one in moments])
    rows = np.vstack([means, np.hstack(list(spread_rows(moments)))]).view(float)
    rows = _factor(rows.T @ rows, max(one.total for one in moments))
    if is_still := (moments[-1].ramps == 1).all():
        rows = np.linalg.qr(rows[:, -1:].real, "complete")[0].T @ rows
    *others, last = np.split(rows, len(moments), axis=1)
    return [*others, last[:1] if is_still else last]


def _outer_sum(series: Array) -> Array:
    """Sum outer products of ramps' real and imaginary parts, from their sums to twice the band.

    The product of two ramps is the ramp at the sum of their frequencies, or at the difference.
    """
    count = (len(series) + 1) // 2
    mixed, plain = toeplitz(series[:count]), hankel(series[:count], series[count - 1 :])
    total = np.empty((count, 2, count, 2))
    total[:, 0, :, 0], total[:, 1, :, 1] = (mixed + plain).real, (mixed - plain).real
    total[:, 1, :, 0], total[:, 0, :, 1] = (plain + mixed).imag, (plain - mixed).imag
    return total.reshape(2 * count, -1) / 2


def _factor(matrix: Array, size: float) -> Array:
    """Factor a sum of outer products of real and imaginary parts into the fewest complex rows."""
    factor, order, rank, _ = lapack.dpstrf(matrix, _ROUNDING * size)
    rank *= matrix.diagonal().max() > _ROUNDING * size
    rows = np.empty((rank, len(matrix)))
    rows[:, order - 1] = np.triu(factor[:rank])
    return rows.view(complex)
