"""Choosing the bandwidth, and bringing the data into the model's space."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dct
from scipy.ndimage import median_filter, uniform_filter1d

from ..arrays import Array
from ..memory import require_memory
from .artifacts import Screen
from .background import without_shared_trend
from .ends import without_kinks, without_leaks
from .fitting import Fit, noise_alone
from .frame import Target, make_frame
from .noise import SLOW, estimate_noise, make_space, rows
from .state import Batch, render

_FIRST_MODES = 32  # across the shortest window, unless the data ask for more
_FIRST_COEFFICIENTS = 80
MAX_COEFFICIENTS = 1024
_SAMPLED_CHANNELS = 16  # enough to tell the shape of the spectrum


def prepare(
    data: Array,
    targets: Sequence[Target],
    onsets: Array,
    spacing: float,
    rank: int | None,
    screened: bool = True,
) -> tuple[Fit, bool]:
    """Fit the data as noise alone, and say whether the frame ends at their low-pass filter."""
    frame = make_frame(targets, onsets, data.shape[2], spacing)
    sample = frame.encode(data[:, :: -(-data.shape[1] // _SAMPLED_CHANNELS)])
    sample /= np.sqrt(np.mean(sample[:, SLOW:] ** 2, axis=(0, 1))) + 1e-300
    power = np.tensordot(sample, sample, ((0, 2), (0, 2)))
    mapping = without_kinks(frame, power)
    passed = _count_passed(np.einsum("fg,fg->f", mapping @ power, mapping))
    if exhausted := passed < len(power):
        frame = make_frame(targets, onsets, data.shape[2], len(frame.cosines) / passed)
    frame = frame.blinded(without_kinks(frame, power[:passed, :passed]))
    n_trials, n_channels = data.shape[:2]
    require_memory(
        8 * (5 * n_trials * passed * n_channels + 100 * n_channels**2 + 15_000 * n_trials),
        f"Fitting {n_trials} trials of {n_channels} channels and {passed} frequencies",
        "Pick fewer channels, resample, or narrow the window and max_shift.",
    )
    channels = frame.encode(data)
    space, weights = make_space(channels, rank)
    encoded = (rows(channels) @ space.whitener.filters.T).reshape(passed, len(data), -1)
    encoded = encoded.swapaxes(0, 1)
    del channels
    if (leakless := without_leaks(encoded, weights)) is not None:
        frame = frame.blinded(leakless)
        encoded = np.tensordot(leakless, encoded, (1, 1)).swapaxes(0, 1)
    screen = Screen.of(encoded, screened)
    usable = screen.passes(encoded)
    frame = without_shared_trend(frame, targets, onsets, encoded, usable * weights)
    for _ in range(2):
        noise = estimate_noise(encoded, usable * weights, space)
        empty = noise_alone(Batch.of(frame, noise, encoded), space, screen, usable)
        if np.log(empty.precisions / weights)[usable].std() < 0.05:
            break
        weights = empty.precisions
    return empty, exhausted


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


def first_spacing(data: Array, targets: Sequence[Target], onsets: Array) -> float:
    """Samples per coefficient: coarse, unless the average or a given shape has faster content."""
    spacing = max(1.0, min(target.length for target in targets) / _FIRST_MODES)
    if spacing == 1:
        return spacing
    segment = make_frame(targets, onsets, data.shape[2], data.shape[2]).segment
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
    for target in targets:
        for shape in target.basis, None if target.waveform is None else target.waveform.T:
            if shape is not None:
                slopes = np.diff(shape, axis=0)
                share = np.cumsum((dct(slopes, axis=0) ** 2).sum(axis=1))
                needed.append(np.searchsorted(share, 0.95 * share[-1]) / len(shape))
    spacing = min(spacing, length / _FIRST_COEFFICIENTS, 1 / max(1.25 * max(needed), 1e-9))
    return max(spacing, 1.0, length / MAX_COEFFICIENTS)


def wants_bandwidth(fit: Fit) -> bool:
    """Whether the frame's fastest quarter holds a notable part of some response."""
    frame, noise, moments = fit.batch.frame, fit.batch.noise, fit.moments()
    for part, typical, total in zip(fit.parts, moments.typical, moments.totals, strict=True):
        energy = noise.energies(render(part.spectra * typical, frame), part.patterns)
        fastest = energy[3 * len(energy) // 4 :].sum()
        if total * fastest > 50 and fastest > 0.01 * energy.sum():
            return True
    return False
