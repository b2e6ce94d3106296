"""The temporal basis of the model.

Trials are held as slow-to-fast cosine coefficients, between which stationary noise is nearly
uncorrelated. Waveforms are held as spectra over a period longer than the trial. So a delay d of any
size is the phase ramp exp(-i omega d), and what leaves the trial is cut off instead of wrapping
around.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.fft import next_fast_len, rfft

from .._numerics.arrays import Array, blocks
from .._numerics.shifting import phase_ramps
from .linalg import real_times_complex
from .problem import MARGIN, Request

_WHOLE = 200  # coefficients up to which the frame spans the whole epoch


@dataclass(frozen=True)
class Frame:
    """A cosine basis on a stretch of the trial, up to some bandwidth."""

    segment: slice
    cosines: Array  # (segment's sample, coefficient), orthonormal
    omega: Array  # (frequency,) in radians per sample
    render: Array  # (coefficient, frequency): a waveform's coefficients are Re(render @ spectrum)
    blind: Array  # (coefficient, coefficient) map of data and waveforms alike; see ``ends``
    n_times: int  # of the whole trial
    max_shift: float  # of any wave; also how far a peak may reach beyond the segment
    n_trends: int = 0  # first coefficients that hold an offset or drift of the amplifier
    corrected: bool = False  # whether a baseline was subtracted, so that the offset tells nothing

    @property
    def spacing(self) -> float:
        """Samples per coefficient: one if the whole band is kept."""
        return self.cosines.shape[0] / self.cosines.shape[1]

    @property
    def period(self) -> int:
        """Samples after which a waveform repeats."""
        return round(2 * np.pi / self.omega[1])

    def encode(self, data: Array) -> Array:
        """Turn (trial, channel, time) data into (trial, coefficient, channel)."""
        out = np.empty((self.cosines.shape[1], len(data), data.shape[1]))
        analysis = self.blind @ self.cosines.T
        for block in blocks(data):
            part = data[block, :, self.segment].reshape(-1, len(self.cosines))
            out[:, block] = (analysis @ part.T).reshape(len(out), -1, data.shape[1])
        return out.swapaxes(0, 1)

    def ramps(self, lags: Array, double: bool = False) -> Array:
        """Return (lag, frequency) factors exp(-i omega lag); with ``double``, to twice the band."""
        count = 2 * len(self.omega) - 1 if double else len(self.omega)
        return phase_ramps(self.omega[1] * lags, count)

    def grid_ramps(self, lags: Array, double: bool = False) -> Array:
        """Return cached ``ramps`` of an even grid of lags around zero."""
        count = 2 * len(self.omega) - 1 if double else len(self.omega)
        return _grid_ramps(self.omega[1] * lags[-1], len(lags), count)

    def spectra(self, signals: Array, first: float) -> Array:
        """Return (signal, frequency) spectra of (signal, sample) ones that begin at ``first``."""
        delay = np.exp(-1j * (first - self.segment.start) * self.omega)
        repeats = -(-signals.shape[1] // self.period)
        return rfft(signals, repeats * self.period)[:, ::repeats][:, : len(self.omega)] * delay

    def coefficients(self, spectra: Array) -> Array:
        """Turn (..., frequency) spectra s into (..., coefficient) values Re(render @ s)."""
        return np.ascontiguousarray(spectra).view(float) @ self._real_part

    def delayed(self, spectra: Array, ramps: Array) -> Array:
        """Return (pattern, row, coefficient) of (pattern, frequency) spectra times each ramp."""
        if len(ramps) > 1 and (ramps[-1] == ramps[0]).all() and (ramps == ramps[0]).all():
            return np.repeat(self.delayed(spectra, ramps[:1]), len(ramps), axis=1)
        return self.coefficients(spectra[:, None] * ramps)

    @cached_property
    def _real_part(self) -> Array:
        return np.ascontiguousarray(np.ascontiguousarray(self.render.conj()).view(float).T)

    def adjoint(self, coefficients: Array) -> Array:
        """Apply the transpose of ``coefficients``: Re(result @ s) is the product with s."""
        return real_times_complex(coefficients, self.render)


def make_frame(
    requests: Sequence[Request], onsets: Array, n_times: int, spacing: float, count: int = 0
) -> Frame:
    """Make the basis for the whole epoch, or for what lies around the windows of a long one.

    There is a coefficient for every ``spacing`` samples, unless their ``count`` is given.
    """
    reach = np.array(
        [
            (
                r.start + np.nanmin(onset) - r.max_shift - r.overhang(n_times)[0],
                r.start + np.nanmax(onset) + r.max_shift + r.overhang(n_times)[1] + r.length,
            )
            for r, onset in zip(requests, onsets.T, strict=True)
        ]
    )
    first, last = reach.min(), reach.max()
    margin = n_times if n_times <= _WHOLE * spacing else max(0.6 * (last - first), 16)
    start, stop = max(0, int(first - margin)), min(n_times, int(last + margin))
    length = stop - start
    count = count or int(np.clip(round(length / spacing), min(length, 4), length))
    max_shift = max(length / 10, *(r.max_shift for r in requests))
    beyond = max(
        (1 + 2 * MARGIN) * r.length + 2 * r.max_shift
        if r.locked
        else max(start - ends[0], ends[1] - stop)
        for r, ends in zip(requests, reach, strict=True)
    )
    period = next_fast_len(int(length + max(beyond, 2 * max_shift) + 8 * length / count))
    while period % 2 == 0:  # so that no frequency lies at Nyquist's
        period = next_fast_len(period + 1)

    phase = np.pi * (np.arange(length) + 0.5) / length
    cosines = np.cos(np.outer(phase, np.arange(count)))
    cosines[:, 1] = np.pi / 2 - phase  # a drift would otherwise leak into every odd coefficient
    cosines, triangle = np.linalg.qr(cosines)
    cosines *= np.sign(np.diag(triangle))

    n_frequencies = min(period // 2, int(0.55 * period * count / length) + 2) + 1
    render = 2 * rfft(cosines.T, period)[:, :n_frequencies].conj() / period
    render[:, 0] /= 2
    omega = 2 * np.pi * np.arange(n_frequencies) / period
    return Frame(slice(start, stop), cosines, omega, render, np.eye(count), n_times, max_shift)


@lru_cache(maxsize=32)
def _grid_ramps(largest: float, n_lags: int, count: int) -> Array:
    return phase_ramps(np.linspace(-largest, largest, n_lags), count)
