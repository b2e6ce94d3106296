"""Where a component peaks: in its own waveform, and in the average that a reader sees."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

from .._input.layout import Layout
from .._input.windows import Window
from .._numerics.arrays import Array
from .._numerics.shifting import peak_position
from .._numerics.smoothing import smoothed
from .base import FittedComponent, deflections, moving_shares, on_picks

VISUAL_SMOOTHING = 0.05  # SD, as a share of the window, over which the eye smooths an average
# Prominences, as shares of the largest value
_CLEAR_PEAK = 0.1
_ANY_PEAK = 1e-3
_MIN_SHOWN = 0.25  # share of what moves, that the average must show
_PROBABLE_ERROR = 0.67  # standard errors that noise exceeds as often as not


def highest_peak(heights: Array, allowed: Any, prominence: float = 0.0) -> int | None:
    """Find the highest local maximum among the ``allowed`` samples; None if there is none.

    ``prominence`` is the least that counts, as a share of the largest absolute value.
    """
    peaks = find_peaks(heights, prominence=prominence * np.abs(heights).max())[0]
    return max(np.intersect1d(peaks, allowed), key=heights.item, default=None)


def peak_time(heights: Array, sample: int, times: Array) -> float:
    """Refine the time of a maximum by a parabola through its neighbours."""
    near = slice(max(sample - 1, 0), sample + 2)
    return float(times[near][0] + peak_position(heights[near]) * (times[1] - times[0]))


def find_peak(waveform: Array, window: Window, layout: Layout) -> float:
    """Find when, within the window, a (modelled channel, time) waveform peaks over the picks.

    A larger value at the window's very edge is a neighbour's flank, so any clear peak comes first.
    """
    size = np.linalg.norm(on_picks(waveform, layout)[:, window.samples], axis=0)
    top = int(size.argmax())
    if top in (0, len(size) - 1):
        top = highest_peak(size, range(len(size)), _CLEAR_PEAK) or top
    return peak_time(size, top, window.inside)


def find_moving_peak(component: FittedComponent, crest: Array, layout: Layout) -> float:
    """Find when a waveform peaks within the (time,) ``crest``, on the channels where it moves.

    If it only slopes there, the peak is that of its moving part.
    """
    window, moving = component.window, component.moving_part
    at = (np.linalg.norm(on_picks(moving, layout), axis=0) * crest)[window.samples].argmax()
    at += window.samples.start
    shown = component.waveform * moving_shares(component.waveform[:, [at]], moving[:, [at]])
    size = np.linalg.norm(on_picks(shown, layout)[:, window.samples], axis=0)
    if top := highest_peak(size, np.flatnonzero(crest[window.samples])):
        return peak_time(size, top, window.inside)
    if crest[window.samples].any():
        moving = moving * maximum_filter1d(crest, 3)
    return find_peak(moving, window, layout)


def find_named_peak(
    component: FittedComponent, waveform: Array, layout: Layout, crest: Array | None = None
) -> float | None:
    """Find a waveform's highest turning point of a component's polarity, at its roi if it has one.

    Within a (time,) ``crest`` any turning point counts, and without one only a clear one. Returns
    None if the window holds none.
    """
    window = component.window
    traces = on_picks(waveform, layout) if component.roi is None else component.roi[None] @ waveform
    heights = deflections(traces, component.polarity).max(axis=0)
    allowed = np.r_[window.samples]
    if crest is None:
        top = highest_peak(heights, allowed, _CLEAR_PEAK)
    else:
        top = highest_peak(heights, allowed[crest[allowed]], _ANY_PEAK)
    return None if top is None else peak_time(heights, top, window.times)


def as_seen(
    component: FittedComponent,
    layout: Layout,
    crest: Array,
    average: tuple[Array, Array],
    selections: tuple[Array, list[Array]],
) -> FittedComponent:
    """Check a component of the extended method against the jitter-corrected average.

    A named peak is moved toward where that shows it, and one that it does not show is marked.
    ``average`` is the unsmeared component and what all components leave, each (modelled channel,
    time). ``selections`` is the picked data and the (trial,) mask of each selection in the average.
    """
    window = component.window
    if component.is_named:
        peak = find_named_peak(component, component.moving_part, layout, crest)
        component = component if peak is None else replace(component, peak=peak)
    if component.column:
        return component
    sharp, residual = average
    smoothing = VISUAL_SMOOTHING * (window.tmax - window.tmin) * layout.sfreq
    corrected = sharp + smoothed(residual, smoothing)
    seen = find_named_peak(component, corrected, layout, crest) if component.is_named else None
    if seen is not None:
        if not component.is_at_edge(layout.sfreq):
            data, masks = selections
            weights = component.sign(layout) * component.site(layout)
            traces = smoothed(weights[layout.picks] @ data, smoothing)
            path = np.linspace(component.peak, seen, 50)
            seen = _within_noise(path, layout.times, weights @ corrected, traces, masks)
        component = replace(component, peak=seen)
    return _mark_if_unseen(component, layout, corrected) if window.max_shift else component


def _within_noise(
    path: Array, times: Array, average: Array, traces: Array, masks: list[Array]
) -> float:
    """Go from the model's peak toward the average's, until noise explains the rest of the rise.

    The model has all channels to go by, so its time is the more precise, but it may lack some of
    what a reader sees. ``traces`` are the (trial, time) data behind the (time,) average.
    """
    heights = CubicSpline(times, np.vstack([average, traces]), axis=1)(path)
    rises = heights[:, -1:] - heights
    variance = sum(rises[1:][mask].var(axis=0) / max(mask.sum() - 1, 1) for mask in masks)
    return float(path[np.argmax(rises[0] <= _PROBABLE_ERROR * np.sqrt(variance))])


def _mark_if_unseen(
    component: FittedComponent, layout: Layout, corrected: Array
) -> FittedComponent:
    """Mark one that the average does not show, or shows as no more than another peak's flank.

    The latter has its peak at that end of the window toward which the average rises.
    """
    at, samples = component.peak_sample, component.window.samples
    traces = component.site(layout) @ np.array([component.moving_part, corrected])
    own, trace = np.sign(traces[0, at]) * traces
    if trace[at] <= _MIN_SHOWN * own[at]:
        turns = find_peaks(trace, prominence=_MIN_SHOWN * own[at] / 2)[0]
        return replace(component, is_hidden=not (own[turns] > own[at] / 2).any())
    for path in np.arange(at, samples.start - 1, -1), np.arange(at, samples.stop):
        if len(path) > 1 and (np.diff(trace[path]) > 0).all():
            return replace(component, peak=float(layout.times[path[-1]]))
    return component
