"""Choosing the bandwidth, and bringing the data into the model's space."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dct
from scipy.ndimage import median_filter, uniform_filter1d

from .._numerics.arrays import Array
from .._numerics.memory import require_memory
from .batch import Batch, place_all
from .frame import Request, make_frame
from .noise.artifacts import Screen
from .noise.covariance import estimate_noise
from .noise.ends import without_kinks, without_leaks
from .noise.space import SLOW, make_space, rows
from .noise.trends import without_shared_trend
from .recording import Recording
from .state import State, noise_alone

_FIRST_MODES = 32  # across the shortest window, unless the data ask for more
_FIRST_COEFFICIENTS = 80
MAX_COEFFICIENTS = 1024
_SAMPLED_CHANNELS = 16  # enough to tell the shape of the spectrum


def prepare(
    recording: Recording,
    requests: Sequence[Request],
    onsets: Array,
    spacing: float,
    rank: int | None,
    screened: bool = True,
) -> State:
    """Fit the trials as noise alone."""
    data, scale = recording.data, recording.scale
    frame = make_frame(requests, onsets, data.shape[2], spacing)
    sample = frame.encode(data[:, :: -(-data.shape[1] // _SAMPLED_CHANNELS)])
    sample /= np.sqrt(np.mean(sample[:, SLOW:] ** 2, axis=(0, 1))) + 1e-300
    power = np.tensordot(sample, sample, ((0, 2), (0, 2)))
    mapping = without_kinks(frame, power)
    passed = _count_passed(np.einsum("fg,fg->f", mapping @ power, mapping))
    if passed < len(power):
        frame = make_frame(requests, onsets, data.shape[2], spacing, passed)
    frame = frame.blinded(without_kinks(frame, power[:passed, :passed]))
    n_trials, n_channels = data.shape[:2]
    require_memory(
        8 * (5 * n_trials * passed * n_channels + 100 * n_channels**2 + 30_000 * n_trials),
        f"Fitting {n_trials} trials of {n_channels} channels and {passed} frequencies",
        "Pick fewer channels, resample, or narrow the window and max_shift.",
    )
    channels = frame.encode(data)
    repeats = recording.timeline.repeats(len(frame.cosines)) if recording.timeline else 1.0
    space, weights = make_space(channels, rank, repeats)
    encoded = (rows(channels) @ space.whitener.filters.T).reshape(passed, len(data), -1)
    encoded = encoded.swapaxes(0, 1)
    del channels
    if (leakless := without_leaks(encoded, weights)) is not None:
        frame = frame.blinded(leakless)
        encoded = np.tensordot(leakless, encoded, (1, 1)).swapaxes(0, 1)
    placements, sensors = (
        place_all(requests, onsets, frame),
        space.whitener.patterns / scale[:, None],
    )
    screen = Screen.of(encoded, sensors, recording.at_eyes, screened)
    usable = screen.passes(encoded)
    if min((place.present & usable).sum() for place in placements) < 3:
        screen, usable = (
            Screen.of(encoded, sensors, recording.at_eyes, False),
            np.ones(n_trials, bool),
        )
    frame = without_shared_trend(frame, requests, placements, encoded, usable * weights, recording)
    for _ in range(2):
        batch = Batch.of(
            frame, estimate_noise(encoded, usable * weights, space), encoded, placements
        ).overlapping(recording.timeline)
        empty = noise_alone(batch, requests, space, sensors, recording.at_eyes, screen, usable)
        if np.log(empty.precisions / weights)[usable].std() < 0.05:
            break
        weights = empty.precisions
    return empty


def _count_passed(power: Array) -> int:
    """How many coefficients lie below a low-pass filter's edge.

    Beyond it there is only leakage, which whitening would blow up. An edge is a fall steeper than
    that of any brain noise, for good; a gentler fall will do where little power is left.
    """
    fast = power[SLOW:]
    index = np.arange(len(fast))
    later = np.maximum.accumulate(fast[::-1])[::-1]
    fall = later / (median_filter(fast, 3)[2 * index // 3] + 1e-300)
    stopped = ((fall < 0.02) | ((fall < 0.15) & (later < 1e-3 * later[0]))) & (index > 6)
    return SLOW + int(stopped.argmax()) if stopped.any() else len(power)


def first_spacing(data: Array, requests: Sequence[Request], onsets: Array) -> float:
    """Samples per coefficient: coarse, unless the average or a given shape has faster content."""
    spacing = max(1.0, min(request.length for request in requests) / _FIRST_MODES)
    if spacing == 1:
        return spacing
    segment = make_frame(requests, onsets, data.shape[2], data.shape[2]).segment
    # Averages with random signs show what noise alone leaves.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (5, len(data)))
    signs -= signs.mean(axis=1, keepdims=True)
    signs[0] = 1
    averages = np.tensordot(signs, data, 1)[..., segment]
    length = averages.shape[2]
    power = dct(np.diff(averages, prepend=averages[..., :1])) ** 2
    power = uniform_filter1d(power, max(16, length // 40), axis=2)
    signal, noise = power[0], power[1:].mean(axis=0)
    ratio = (signal / (noise + 0.01 * noise.mean(axis=1, keepdims=True) + 1e-300)).mean(axis=0)
    needed = [np.flatnonzero(ratio > 4).max(initial=0) / length]
    for request in requests:
        for shape in request.basis, None if request.waveform is None else request.waveform.T:
            if shape is not None:
                slopes = np.diff(shape, axis=0)
                share = np.cumsum((dct(slopes, axis=0) ** 2).sum(axis=1))
                needed.append(np.searchsorted(share, 0.95 * share[-1]) / len(shape))
    spacing = min(spacing, length / _FIRST_COEFFICIENTS, 1 / max(1.25 * max(needed), 1e-9))
    return max(spacing, 1.0, length / MAX_COEFFICIENTS)


def finer_spacing(state: State, spacing: float) -> float:
    """Half the spacing, if the frame's fastest quarter holds a notable part of some component."""
    frame, noise = state.batch.frame, state.batch.noise
    if frame.cosines.shape[1] < round(len(frame.cosines) / spacing):  # it ends at a low-pass filter
        return spacing
    for k, term in enumerate(state.terms):
        spectra = term.spectra * state.batch.place(term).typical(frame)
        energy = noise.energies(frame.coefficients(spectra), term.patterns)
        fastest = energy[3 * len(energy) // 4 :].sum()
        if term.component is not None and fastest > max(
            50 / state.moments(k).total, energy.sum() / 100
        ):
            return min(spacing, max(spacing / 2, 1.0, len(frame.cosines) / MAX_COEFFICIENTS))
    return spacing
