"""What the posteriors of all trials together say about one term."""

from functools import cached_property

import numpy as np

from .._numerics.arrays import Array
from .batch import Batch
from .delayed import Delayed, expected_ramps
from .frame import real_times_complex
from .parameters import Term
from .posterior import Posterior


class Moments:
    """Weighted sums over trials of a term's posterior first and second moments."""

    def __init__(self, batch: Batch, term: Term, posterior: Posterior, weights: Array) -> None:
        self.batch, self.term, self.posterior = batch, term, posterior
        self._frame, self._place = batch.frame, batch.place(term)
        self._weights = weights * self._place.present
        self._by_lag = self._weights.dot(posterior.second)
        self.total = float(self._by_lag.sum()) + 1e-300
        self.mean_delay = float(self._by_lag.dot(posterior.lags)) / self.total

    @cached_property
    def ramps(self) -> Array:
        """(trial, frequency); see ``expected_ramps``."""
        return expected_ramps(self.batch, self.term, self.posterior)

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        """(frequency, frequency) sums of conj(ramp) * ramp, and of the plain product."""
        ramps = self._frame.grid_ramps(self.posterior.lags, double=True)
        if self._place.ramps is None:
            series = real_times_complex(self._by_lag, ramps)
        else:
            each = self._place.move(real_times_complex(self.posterior.second, ramps))
            series = real_times_complex(self._weights, each)
        count = len(self._frame.omega)
        both = np.concatenate([series[count - 1 : 0 : -1].conj(), series[:count]])
        return _hankel(both, count)[::-1], _hankel(series, count)

    def against(self, spectra: Array) -> Array:
        """(..., frequency) expected products of waveforms' delayed coefficients with the ramps."""
        return (spectra.conj() @ self._sums[0] + spectra @ self._sums[1]) / 2

    def power(self) -> Array:
        """(pattern, pattern, coefficient) expected products of the delayed time courses."""
        if (courses := Delayed(self.batch, self.term, self.posterior.lags).courses) is not None:
            return self._by_lag @ (courses[:, None] * courses)
        rendered = self._frame.render * self.term.spectra[:, None]
        return np.einsum("afk,bfk->abf", self.against(rendered), rendered).real

    def information(self, spectra: Array, precision: Array) -> Array:
        """Expected products of delayed (frequency, mode) spectra, under a (coefficient,) weight."""
        gram = self._frame.gram(precision)
        real, imaginary = gram[::2].view(complex), 1j * gram[1::2].view(complex)
        mixed = (self._sums[0] * (real - imaginary)).dot(spectra)
        plain = (self._sums[1] * (real + imaginary)).dot(spectra)
        return spectra.T.dot(mixed.conj() + plain).real / 2

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        """(trial, 1) each one's share of the information, and one over what the others have."""
        shares = (self._weights / self.total * self.posterior.second.sum(axis=1))[:, None]
        return shares, 1 / np.maximum(1 - shares, 0.2)

    def left_out(self, gradients: Array, explained: Array) -> Array:
        """Each trial's pull on (trial, weight) estimates, less its share of what they explain."""
        shares, scale = self._shares
        return (shares * explained - gradients) * scale


def _hankel(series: Array, count: int) -> Array:
    """A view whose element (j, k) is ``series[j + k]``."""
    return np.ndarray((count, count), series.dtype, series.data, strides=2 * series.strides)
