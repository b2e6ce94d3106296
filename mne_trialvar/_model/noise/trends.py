"""An offset or drift that all trials share, which does not average out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Array
from ..batch import Placement
from ..frame import Frame
from ..problem import Recording, Request
from .space import SLOW

_SAMPLED_CHANNELS = 8  # channels, enough to tell whether a baseline was subtracted
_TREND_Z = 4.5  # standard errors, in any direction, of an offset or drift that is left out
# Variance of a baseline over that of a later stretch, if it was subtracted
_BASELINE_VARIANCE = 0.05


def without_shared_trend(
    frame: Frame,
    requests: Sequence[Request],
    placements: Sequence[Placement],
    data: Array,
    weights: Array,
    recording: Recording,
) -> Frame:
    """Leave the trials' offset, or also their drift, out of the fit if all share it.

    It must show outside the windows too, and would be built into the waveforms. But after a
    baseline correction, whatever follows is a slow response. ``data`` is (trial, coefficient,
    direction).
    """
    if baseline_of(recording.data, recording.zero) is not None:
        # The offset now follows from the other coefficients, and would count their noise twice.
        return replace(_without(frame, 1), corrected=True)
    samples = np.arange(frame.segment.start, frame.segment.stop)
    taper = np.ones(len(samples))  # zero within the windows, and one away from them
    for request, place in zip(requests, placements, strict=True):
        early, late = request.start + np.quantile(place.onsets[place.present], [0.1, 0.9])
        distance = np.maximum(early - samples, samples - (late + request.length - 1))
        fade = max(0.1 * request.length, 2 * frame.spacing)
        taper *= np.sin(np.pi / 2 * (distance / fade).clip(0, 1)) ** 2
    if taper.sum() < 2 * frame.spacing:
        return frame
    times, before = samples - np.average(samples, weights=taper), samples < recording.zero + 0.5
    baseline = before if before.sum() >= 2 * frame.spacing else taper
    probes = np.stack([taper, taper * times, baseline])
    trends = probes @ frame.cosines @ data  # (trial, probe, direction)
    share = weights / weights.sum()
    mean = np.tensordot(share, trends, 1)
    error = np.sqrt(np.tensordot(share**2, (trends - mean) ** 2, 1))
    offset, drift, raised = (np.abs(mean) > _TREND_Z * error).any(axis=1)
    count = int(raised) * (SLOW if drift else int(offset))
    return replace(_without(frame, count), n_trends=count)


def _without(frame: Frame, count: int) -> Frame:
    return replace(frame, render=frame.render * (np.arange(len(frame.render)) >= count)[:, None])


def baseline_of(data: Array, zero: float) -> slice | None:
    """Find the stretch up to sample ``zero``, or the whole, whose mean was taken off each trial."""
    some = data[:, :: -(-data.shape[1] // _SAMPLED_CHANNELS)]
    sums = np.cumsum(np.pad(some - some.mean(axis=0), ((0, 0), (0, 0), (1, 0))), axis=2)
    n_times = some.shape[2]
    stop = int(np.clip(round(zero) + 1, 1, n_times))
    spread = np.var(sums[..., stop, None] - sums[..., :stop], axis=0)
    later = np.var(sums[..., -1:] - sums[..., n_times - stop : -1], axis=0)
    whole = np.var(sums[..., -1], axis=0) / (np.var(sums[..., n_times // 2], axis=0) + 1e-300)
    ratios = np.median(np.c_[spread / (later + 1e-300), whole], axis=0)
    if ratios.min() >= _BASELINE_VARIANCE:
        return None
    return slice(0, n_times) if ratios.argmin() == stop else slice(int(ratios.argmin()), stop)
