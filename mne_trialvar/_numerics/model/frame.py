"""The space that the model works in.

Trials are held as slow-to-fast cosine coefficients, between which stationary noise is nearly
uncorrelated. Waveforms are held as spectra over a period longer than the trial, so that a delay of
any size is a phase ramp, and what leaves the trial is cut off instead of wrapping around.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline

from ..arrays import Array, blocks

_MARGIN = 0.1  # of a window's length


@dataclass(frozen=True)
class Target:
    """One response to fit."""

    start: float  # its first sample's place in the trial, at zero delay and zero onset
    length: int
    max_shift: float
    locked: bool = False  # whether it follows an onset that differs between trials
    basis: Array | None = None  # (length, function)
    patterns: Array | None = None  # (channel, pattern) that must span it
    waveform: Array | None = None  # (channel, length), if known up to its size
    rank: int | None = None


@dataclass(frozen=True)
class Frame:
    """A stretch of the trial, and a bandwidth."""

    segment: slice
    cosines: Array  # (segment's sample, coefficient), orthonormal
    omega: Array  # (frequency,) in radians per sample
    render: Array  # (coefficient, frequency): a waveform's coefficients are Re(render @ spectrum)
    blind: Array  # (coefficient, coefficient) projection of data and waveforms alike; see ``ends``

    @property
    def spacing(self) -> float:
        """Samples per coefficient: one if the whole band is kept."""
        return self.cosines.shape[0] / self.cosines.shape[1]

    def encode(self, data: Array) -> Array:
        """Turn (trial, channel, time) data into (trial, coefficient, channel)."""
        out = np.empty((self.cosines.shape[1], len(data), data.shape[1]))
        analysis = self.blind @ self.cosines.T
        for block in blocks(data):
            part = data[block, :, self.segment].reshape(-1, len(self.cosines))
            out[:, block] = (analysis @ part.T).reshape(len(out), -1, data.shape[1])
        return out.swapaxes(0, 1)

    def blinded(self, mapping: Array) -> "Frame":
        """The same with a further (coefficient, coefficient) projection."""
        return replace(self, render=mapping @ self.render, blind=mapping @ self.blind)

    def ramps(self, lags: Array, double: bool = False) -> Array:
        """(lag, frequency) factors that delay a spectrum; ``double`` for products of two."""
        count = 2 * len(self.omega) - 1 if double else len(self.omega)
        steps = np.empty((len(lags), count), complex)
        steps[:, 0] = 1
        steps[:, 1:] = np.exp(-1j * self.omega[1] * lags)[:, None]
        return np.cumprod(steps, axis=1, out=steps)


@dataclass(frozen=True)
class Shapes:
    """The time courses that a response may be made of, from smooth to rough."""

    modes: Array  # (sample, mode), orthonormal, reaching a little past the window
    inside: slice  # the samples of the window
    frequencies: Array  # (mode,) in radians per sample
    spectra: Array  # (frequency, mode)


def make_frame(targets: Sequence[Target], onsets: Array, n_times: int, spacing: float) -> Frame:
    """Keep the responses' reach and room on either side, at ``spacing`` samples apiece."""
    reach = [
        (
            t.start + np.nanmin(onset) - t.max_shift - _overhang(t, n_times)[0],
            t.start + np.nanmax(onset) + t.max_shift + _overhang(t, n_times)[1] + t.length,
        )
        for t, onset in zip(targets, onsets.T, strict=True)
    ]
    first, last = min(r[0] for r in reach), max(r[1] for r in reach)
    margin = max(0.6 * (last - first), 16)
    start, stop = max(0, int(first - margin)), min(n_times, int(last + margin))
    length = stop - start
    beyond = max(
        (1 + 2 * _MARGIN) * t.length + 2 * t.max_shift
        if t.locked
        else max(start - r[0], r[1] - stop, 0)
        for t, r in zip(targets, reach, strict=True)
    )
    period = int(length + beyond + 8 * spacing) | 1  # odd, so that no frequency lies at Nyquist

    count = int(np.clip(round(length / spacing), min(length, 4), length))
    phase = np.pi * (np.arange(length) + 0.5) / length
    cosines = np.cos(np.outer(phase, np.arange(count)))
    cosines[:, 1] = np.pi / 2 - phase  # a drift would otherwise leak into every odd coefficient
    cosines, triangle = np.linalg.qr(cosines)
    cosines *= np.sign(np.diag(triangle))

    n_frequencies = min(period // 2, int(0.55 * period * count / length) + 2) + 1
    render = 2 * np.fft.rfft(cosines.T, period)[:, :n_frequencies].conj() / period
    render[:, 0] /= 2
    omega = 2 * np.pi * np.arange(n_frequencies) / period
    return Frame(slice(start, stop), cosines, omega, render, np.eye(count))


def make_shapes(target: Target, frame: Frame, n_times: int) -> Shapes:
    """Order the target's basis, or cubic B-splines over its window, by roughness."""
    before, after = _overhang(target, n_times)
    length = before + target.length + after
    basis = _splines(length, frame.spacing) if target.basis is None else target.basis
    left, values, _ = np.linalg.svd(basis, full_matrices=False)
    span = left[:, values > 1e-10 * values[0]]
    slopes = np.diff(span, axis=0, prepend=0, append=0)
    roughness, rotation = np.linalg.eigh(slopes.T @ slopes)
    modes = span @ rotation
    places = target.start - before - frame.segment.start + np.arange(length)
    return Shapes(
        modes,
        slice(before, before + target.length),
        2 * np.arcsin(np.sqrt(roughness.clip(0, 4)) / 2),
        frame.ramps(places).T @ modes,
    )


def _overhang(target: Target, n_times: int) -> tuple[int, int]:
    """Samples fitted beyond each end of the window, though not reported.

    A real response seldom ends where the window does, and forcing it to zero there would bend it
    well inside. At the trial's own end, the early trials show even more of it.
    """
    if target.basis is not None:
        return 0, 0
    margin, extra = int(np.ceil(_MARGIN * target.length)), int(np.ceil(target.max_shift))
    if target.locked:
        return margin, margin
    at_start, at_end = target.start < 2, target.start + target.length > n_times - 2
    return margin + extra * at_start, margin + extra * at_end


def _splines(length: int, spacing: float) -> Array:
    count = int(np.clip(round((length + 1) / spacing) - 1, min(3, length), length))
    centres = np.linspace(-1, length, count + 2)[1:-1]
    bump = BSpline.basis_element(np.arange(-2.0, 3.0), extrapolate=False)
    return np.nan_to_num(bump((np.arange(length)[:, None] - centres) * (count + 1) / (length + 1)))
