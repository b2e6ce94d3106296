"""Moving waveforms in time by fractions of a sample, and finding their peaks."""

from typing import Literal

import numpy as np
from scipy.ndimage import correlate1d
from scipy.signal import find_peaks
from scipy.special import i0

from .arrays import Array

_HALF_WIDTH = 16  # samples of the interpolating kernel on either side
_KAISER_BETA = 8.0


def shift(
    data: Array, lag: float, n_times: int | None = None, fill: Literal["zero", "edge"] = "zero"
) -> Array:
    """Return ``data[..., t - lag]`` for ``t`` in ``range(n_times)``, by sinc interpolation.

    Nothing wraps around: beyond its ends ``data`` is zero or stays at its edge value.
    """
    n_times = data.shape[-1] if n_times is None else n_times
    whole = round(lag)
    index = np.arange(-_HALF_WIDTH, n_times + _HALF_WIDTH) - whole
    padded = np.take(data, index, axis=-1, mode="clip")
    if fill == "zero":
        padded[..., (index < 0) | (index >= data.shape[-1])] = 0
    if abs(lag - whole) > 1e-9:
        distance = np.arange(-_HALF_WIDTH, _HALF_WIDTH + 1) + (lag - whole)
        taper = i0(_KAISER_BETA * np.sqrt(1 - (distance / (_HALF_WIDTH + 1)) ** 2))
        kernel = np.sinc(distance) * taper
        padded = correlate1d(padded, kernel / kernel.sum(), axis=-1)
    return padded[..., _HALF_WIDTH:-_HALF_WIDTH]


def segments(data: Array, starts: Array, length: int) -> Array:
    """So many samples of (trial, channel, time) data from (trial,) starts; the edges go on."""
    index = (starts[:, None, None] + np.arange(length)).clip(0, data.shape[2] - 1)
    return np.take_along_axis(data, index, axis=2)


def phase_ramps(phases: Array, count: int) -> Array:
    """(phase, frequency) factors that delay ``count`` frequencies, the first above zero by that."""
    steps = np.empty((len(phases), count), complex)
    steps[:, 0] = 1
    steps[:, 1:] = np.exp(-1j * phases)[:, None]
    return np.cumprod(steps, axis=1, out=steps)


def peak_position(values: Array) -> Array:
    """Index of the maximum along the last axis, refined by a parabola through its neighbours."""
    last = values.shape[-1] - 1
    top = values.argmax(axis=-1, keepdims=True)
    before, at, after = (
        np.take_along_axis(values, np.clip(top + step, 0, last), axis=-1) for step in (-1, 0, 1)
    )
    bend = before - 2 * at + after
    inside = (top > 0) & (top < last) & (bend < 0)
    return (top + np.where(inside, (before - after) / np.where(inside, 2 * bend, 1), 0))[..., 0]


def nearest_peak(places: Array, course: Array, near: float) -> float:
    """Where, on an even grid of places, a course has its nearest clear peak of either sign."""
    size = np.abs(course)
    peaks = find_peaks(size, height=0.3 * size.max())[0]
    if not len(peaks):
        return float(places[size.argmax()])
    at = peaks[np.abs(places[peaks] - near).argmin()]
    return float(places[at - 1] + (places[1] - places[0]) * peak_position(size[at - 1 : at + 2]))
