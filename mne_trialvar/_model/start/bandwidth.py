"""Choose the bandwidth of the frame.

Time grows with the bandwidth, and so do the chances of fitting noise. So a fit starts coarse, and
is made again in a finer frame where that could change its answer.
"""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dct, next_fast_len
from scipy.ndimage import median_filter, uniform_filter1d

from ..._numerics.arrays import Array
from ..._numerics.smoothing import taper
from ..em.state import State
from ..frame import Frame, make_frame
from ..problem import Request
from .seeds import window_modes

_FIRST_MODES = 16  # across the shortest window, unless the data ask for more
_FIRST_COEFFICIENTS, _MAX_COEFFICIENTS = 48, 1024
_SAMPLED_CHANNELS = 32  # channels, enough to tell how fast the average is
_SIGNAL_POWER = 4.0  # power of the average over that of its noise
# Chi-square of a component's fastest part, and its share of all
_CUT_CHI_SQUARE, _MATERIAL = 50.0, 0.005


def first_spacing(data: Array, requests: Sequence[Request], onsets: Array) -> float:
    """Return the samples per coefficient: many, unless the average or a given shape is fast.

    A given waveform gets twice the bandwidth, since it spares the regression that makes that
    costly.
    """
    factor = 2 if all(request.waveform is not None for request in requests) else 1
    spacing = max(1.0, min(request.length for request in requests) / (_FIRST_MODES * factor))
    if spacing == 1:
        return spacing
    segment = make_frame(requests, onsets, data.shape[2], data.shape[2]).segment
    length = segment.stop - segment.start
    spacing = min(spacing, length / (_FIRST_COEFFICIENTS * factor))
    needed = [1 / spacing, 1.25 * _band_of_average(data, requests, onsets, segment)]
    for request in requests:
        for shape in request.basis, None if request.waveform is None else request.waveform.T:
            if shape is not None:
                slopes = np.diff(shape, axis=0)
                share = np.cumsum((dct(slopes, axis=0) ** 2).sum(axis=1))
                needed.append(1.25 * np.searchsorted(share, 0.95 * share[-1]) / len(shape))
    # In steps of half an octave, so that a trial more or less seldom changes the frame
    spacing /= np.sqrt(2) ** np.round(2 * np.log2(max(needed) * spacing))
    return max(spacing, 1.0, length / _MAX_COEFFICIENTS)


def finer_spacing(frame: Frame, spacing: float) -> float:
    """Halve the spacing, as far as the data have anything to show there."""
    if frame.cosines.shape[1] < round(len(frame.cosines) / spacing):  # it ends at a low-pass filter
        return spacing
    return min(spacing, max(spacing / 2, 1.0, len(frame.cosines) / _MAX_COEFFICIENTS))


def is_cut_off(state: State, index: int) -> bool:
    """Test whether a component has so much in the frame's top quarter that more may lie beyond.

    That is read off the aligned trials in its window, since its atoms are smoother than the frame.
    """
    wave, frame = state.waves[index], state.batch.frame
    samples, modes = window_modes(frame, state.requests[index])
    spectra = frame.spectra(modes, samples[0])
    left = frame.adjoint(state.without(index).residuals_along(wave.patterns[:1])[0])
    slopes = (spectra @ (state.weights @ (left * state.moments[index].ramps))).real
    power = frame.coefficients(spectra * state.batch.place(wave).typical(frame)) ** 2
    precision = state.batch.noise.couple(wave.patterns[:1], wave.patterns[:1])[0, 0]
    excess = slopes**2 / (state.moments[index].total * power @ precision + 1e-300) - 1
    is_fast = power[:, 3 * len(precision) // 4 :].sum(axis=1) > power.sum(axis=1) / 2
    return bool(excess[is_fast].sum() > max(_CUT_CHI_SQUARE, _MATERIAL * excess.sum()))


def _band_of_average(
    data: Array, requests: Sequence[Request], onsets: Array, segment: slice
) -> float:
    """Return the share of the band up to which the average in the windows exceeds its noise."""
    samples, inside = np.arange(segment.start, segment.stop), np.zeros(1)
    for request, onset in zip(requests, onsets.T, strict=True):
        margin = request.length / 5
        first, last = request.start + np.nanmin(onset), request.start + np.nanmax(onset)
        own = taper(samples, first + margin, last + request.length - 1 - margin, margin, margin)
        inside = np.maximum(inside, own)
    some = data[:, :: -(-data.shape[1] // _SAMPLED_CHANNELS), segment]
    slopes = np.diff(some, prepend=some[..., :1])
    slopes *= inside / (np.abs(slopes[:, :, ::8]).max(axis=(0, 2), keepdims=True) + 1e-300)
    spectra = dct(slopes.astype(np.float32), n=next_fast_len(len(samples), real=True))
    smoothing = max(16, len(samples) // 40, int(6 * len(samples) / inside.sum()))
    noise = uniform_filter1d(
        spectra.var(axis=0, ddof=1).astype(float) / len(data), smoothing, axis=1
    )
    ratio = spectra.mean(axis=0) ** 2 / (noise + 0.01 * noise.mean(axis=1, keepdims=True) + 1e-300)
    # The median passes over a line, such as that of the mains if the events keep time with it.
    ratio = median_filter(uniform_filter1d(ratio.mean(axis=0), 4), smoothing)
    return float(np.flatnonzero(ratio > _SIGNAL_POWER).max(initial=0) / len(ratio))
