"""Bring the trials into the model's coordinates, screen them, and fit them as noise alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from ..._numerics.arrays import Array
from ..._numerics.memory import require_memory
from ..batch import Batch, place_all
from ..em.state import State, noise_alone
from ..frame import Frame, make_frame
from ..noise.artifacts import Screen
from ..noise.covariance import estimate_noise
from ..noise.ends import damping_of_ends
from ..noise.space import SLOW, make_space, rows
from ..noise.trends import without_shared_trend
from ..problem import Recording, Request

_SAMPLED_CHANNELS = 8  # enough to tell the shape of the spectrum


def prepare(
    recording: Recording,
    requests: Sequence[Request],
    onsets: Array,
    spacing: float,
    rank: int | None,
    screened: bool = True,
) -> State:
    """Return the state of the trials as noise alone."""
    data, scale = recording.data, recording.scale
    frame = make_frame(requests, onsets, data.shape[2], spacing)
    sample = frame.encode(data[:, :: -(-data.shape[1] // _SAMPLED_CHANNELS)])
    sample /= np.sqrt(np.mean(sample[:, SLOW:] ** 2, axis=(0, 1))) + 1e-300
    passed = _count_passed(np.einsum("jfc,jfc->f", sample, sample))
    if passed < sample.shape[1]:
        frame = make_frame(requests, onsets, data.shape[2], spacing, passed)
    n_trials, n_channels = data.shape[:2]
    per_trial = 5 * passed * n_channels + 30_000
    require_memory(
        8 * (n_trials * per_trial + 100 * n_channels**2 + 20 * passed**2),
        f"Fitting {n_trials} trials of {n_channels} channels and {passed} frequencies",
        "Pick fewer channels, resample, or narrow the window and max_shift.",
    )
    channels = frame.encode(data)
    repeats = recording.timeline.repeats(len(frame.cosines)) if recording.timeline else 1.0
    space, weights = make_space(channels, rank, repeats)
    encoded = (rows(channels) @ space.whitener.filters.T).reshape(passed, len(data), -1)
    encoded = encoded.swapaxes(0, 1)
    del channels
    if (damping := damping_of_ends(encoded, weights)) is not None:
        frame = replace(frame, render=damping @ frame.render, blind=damping)
        encoded = np.tensordot(damping, encoded, (1, 1)).swapaxes(0, 1)
    placements = place_all(requests, onsets, frame)
    sensors = space.whitener.patterns / scale[:, None]
    sides = recording.sides
    first = np.ones(n_trials, bool) if sides is None else sides > 0
    reach = _reach(frame, requests, onsets)
    screen = Screen.of(encoded, sensors, recording.at_eyes, reach, recording.kinds)
    clean = screen.passes(encoded)
    needed = [place.present & first for place in placements] + [sides is None or sides < 0]
    if not screened or min((which & clean).sum() for which in needed) < 3:
        screen, clean = Screen(np.eye(1)), np.ones_like(clean)
    own = clean * first * weights
    frame = without_shared_trend(frame, requests, placements, encoded, own, recording)
    for _ in range(2):
        noise = estimate_noise(encoded, clean * weights, space)
        batch = Batch.of(frame, noise, encoded, placements).overlapping(recording.timeline)
        empty = noise_alone(
            batch,
            clean,
            sides,
            requests=requests,
            space=space,
            sensors=sensors,
            at_eyes=recording.at_eyes,
            screen=screen,
        )
        if np.log(empty.precisions / weights)[clean].std() < 0.05:
            break
        weights = empty.precisions
    if recording.reference is not None:
        reference = frame.encode(recording.reference[None])[0] @ space.whitener.filters.T
        empty = replace(empty, reference=reference)
    if any(request.is_named for request in requests):
        average = np.tensordot(empty.usable / empty.usable.sum(), data, 1)
        return replace(empty, average=average[:, frame.segment] / scale[:, None])
    return empty


def _reach(frame: Frame, requests: Sequence[Request], onsets: Array) -> Array:
    """Return a (point, coefficient) map to a trial's values wherever a component may lie."""
    samples = np.arange(frame.segment.start, frame.segment.stop)
    inside = np.zeros(len(samples), bool)
    for request, onset in zip(requests, onsets.T, strict=True):
        first = request.start + np.nanmin(onset) - request.max_shift
        last = request.start + np.nanmax(onset) + request.max_shift + request.length
        inside |= (samples >= first) & (samples < last)
    return np.sqrt(frame.spacing) * frame.cosines[inside][:: int(frame.spacing)]


def _count_passed(power: Array) -> int:
    """Count the coefficients below a low-pass filter's edge.

    Beyond it there is only leakage, which whitening would blow up. An edge is a lasting fall
    steeper than that of any brain noise; a gentler fall will do where little power is left. What
    remains of the mains may rise beyond it, past a gap that is wider than a notch.
    """
    fast = power[SLOW:]
    index = np.arange(len(fast))
    later = np.maximum.accumulate(fast[::-1])[::-1]
    fall = later / (median_filter(fast, 3)[2 * index // 3] + 1e-300)
    # Set against a whole octave, so that the flank of a rhythm is no gap.
    octave = np.array([fast[k // 3 : 2 * k // 3 + 1].min() for k in index])
    gap = np.array([fast[k : k + k // 4 + 1].max() for k in index]) < 0.02 * octave
    stopped = ((fall < 0.02) | ((fall < 0.15) & (later < 1e-3 * later[0])) | gap) & (index > 6)
    return SLOW + int(stopped.argmax()) if stopped.any() else len(power)
