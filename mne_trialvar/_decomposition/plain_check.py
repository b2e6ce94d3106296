"""Holding each fitted component against the average that a reader sees."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks

from .._input.layout import Layout
from .._input.trials import Trials
from .._numerics.arrays import Array
from .._numerics.smoothing import smoothed
from .base import Decomposition, FittedComponent, find_named_peak
from .unsmearing import in_average

_SMOOTHING = 0.05  # SD, as a share of the window, over which the eye smooths an average
_SHOWN = 0.25  # share of what moves, that the average must show
_PROBABLE_ERROR = 0.67  # standard errors that noise exceeds as often as not
_NEAR = 0.5  # share of its height above which a time is that of a deflection


def components_in_average(fitted: Decomposition, trials: Trials, usable: Array) -> Array:
    """(component, smeared or sharp, modelled channel, time) in the ``usable`` trials' average."""
    parts = []
    for one in fitted.components:
        found = fitted.estimates[one.name]
        if trials.sides is not None and found.holds is not None:  # the usable trials do hold it
            found = replace(found, amplitude=found.amplitude / np.maximum(found.holds, 1e-300))
        parts.append(in_average(one, found, fitted.layout, usable))
    return np.array(parts)


def against_average(
    fitted: Decomposition, trials: Trials, usable: Array, parts: Array, crests: list[Array]
) -> list[FittedComponent]:
    """The components with the named ones' peaks where they are seen, and those marked that are not.

    Each is seen in the corrected average of the ``usable`` trials, less the others' ``parts``.
    """
    layout, checked, clean = fitted.layout, [], ~np.asarray(fitted.artifacts)
    left = -parts[:, 0].sum(axis=0)
    left[layout.picks] += np.tensordot(usable / usable.sum(), layout.picked(trials), 1)
    for one, (_, sharp), crest in zip(fitted.components, parts, crests, strict=True):
        corrected = None
        if one.column is None:
            smoothing = _SMOOTHING * (one.window.tmax - one.window.tmin) * layout.sfreq
            corrected = sharp + smoothed(left, smoothing)
        if one.is_named:
            one = replace(one, peak=_own_peak(one, layout, crest))
        if one.is_named and corrected is not None:
            traces = smoothed(one.site(layout)[layout.picks] @ layout.picked(trials), smoothing)
            sides = [usable] if trials.sides is None else [usable, clean & (trials.sides < 0)]
            seen = find_named_peak(replace(one, waveform=corrected), layout, crest, 1e-3)
            if seen is not None and one.is_at_edge(layout.sfreq):
                one = replace(one, peak=seen)
            elif seen is not None:
                average = one.sign(layout) * one.site(layout) @ corrected
                peak = _toward(one.peak, seen, layout.times, average, [traces[s] for s in sides])
                one = replace(one, peak=peak)
        if corrected is not None and one.window.max_shift:
            one = _as_shown(one, layout, corrected)
        checked.append(one)
    return checked


def _own_peak(component: FittedComponent, layout: Layout, crest: Array) -> float:
    """Where what moves with a named component turns, within its crest."""
    assert component.moving is not None
    peak = find_named_peak(replace(component, waveform=component.moving), layout, crest, 1e-3)
    return component.peak if peak is None else peak


def _toward(own: float, seen: float, times: Array, average: Array, traces: list[Array]) -> float:
    """The model's peak, moved toward the average's until noise would explain what is left.

    The model has all channels to go by, so its time is the more precise, but it may lack some of
    what a reader sees. ``traces`` are the (trial, time) data of each selection in the average.
    """
    path = np.linspace(own, seen, 50)
    heights, *each = (CubicSpline(times, one, axis=-1)(path) for one in (average, *traces))
    variance = sum((one - one[:, -1:]).var(axis=0) / max(len(one) - 1, 1) for one in each)
    return float(path[np.argmax(heights[-1] - heights <= _PROBABLE_ERROR * np.sqrt(variance))])


def _as_shown(component: FittedComponent, layout: Layout, corrected: Array) -> FittedComponent:
    """Mark one that the average does not show, or shows as no more than another peak's flank.

    The latter has its peak at that end of the window toward which the average rises.
    """
    assert component.moving is not None
    site, at = component.site(layout), np.abs(layout.times - component.peak).argmin()
    sign = np.sign(site @ component.moving[:, at])
    own, trace = sign * site @ component.moving, sign * site @ corrected
    if trace[at] <= _SHOWN * own[at]:
        turns = find_peaks(trace, prominence=_SHOWN * own[at] / 2)[0]
        return replace(component, is_hidden=not (own[turns] > _NEAR * own[at]).any())
    inside = component.window.samples
    for end, path in (
        (inside.start, trace[inside.start : at + 1][::-1]),
        (inside.stop - 1, trace[at : inside.stop]),
    ):
        if len(path) > 1 and (np.diff(path) > 0).all():
            return replace(component, peak=float(layout.times[end]))
    return component
