"""SWALE's candidates for the extended method, and the naming of what it finds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.signal import find_peaks

from .._boundary.layout import Layout
from .._boundary.trials import Trials
from .._numerics.arrays import Array
from .._numerics.shifting import peak_position
from .extended import ExtendedFit, Sought
from .swale_peaks import Peak, PeakRule, component_names

_MIN_SAMPLES = 3
_MARGIN = 3.0
_FAINT, _CLEAR = 0.02, 0.4  # prominence of a peak, as a share of the largest


def candidates(
    trials: Trials,
    layout: Layout,
    whole: Sought,
    rule: PeakRule,
    sizes: Sequence[int],
    **settings: Any,
) -> Iterator[tuple[list[Sought], float]]:
    """One waveform, and for each larger size windows around the peaks of that one.

    Each comes with the standard errors that it must gain. Between clear peaks that is none: they
    exist, and a split that denies their varying together loses outright if they do.
    """
    if 1 in sizes:
        yield [whole], 0.0
    if max(sizes) == 1:
        return
    pilot = ExtendedFit(trials, layout, [whole], **settings).responses[0].waveform
    magnitude = np.linalg.norm(pilot[layout.picks] / layout.scale[:, None], axis=0)
    samples, offset = whole.window.samples, rule.samples.start
    for size in (size for size in sizes if size > 1):
        names = component_names(whole.name, size)
        for anchors, clear in _anchors(magnitude[rule.samples], size):
            overlaps = [_overlap(magnitude, *pair, clear) for pair in pairwise(offset + anchors)]
            starts = [samples.start, *(first for first, _ in overlaps)]
            stops = [*(last + 1 for _, last in overlaps), samples.stop]
            parts = [_part(whole, *bounds) for bounds in zip(names, starts, stops, strict=True)]
            yield parts, 0.0 if clear else _MARGIN


def _anchors(magnitude: Array, count: int) -> Iterator[tuple[Array, bool]]:
    """The most prominent peaks and whether all are clear; if not, also even steps of energy."""
    peaks, about = find_peaks(magnitude, prominence=_FAINT * magnitude.max())
    best = np.argsort(-about["prominences"], kind="stable")[:count]
    clear = bool((about["prominences"] >= _CLEAR * magnitude.max()).sum() >= count)
    if len(best) == count:
        yield np.sort(peaks[best]), clear
    if not clear:
        energy = np.cumsum(magnitude**2)
        yield np.searchsorted(energy, energy[-1] * (np.arange(count) + 0.5) / count), False


def _overlap(magnitude: Array, earlier: int, later: int, clear: bool) -> tuple[int, int]:
    """The samples that the windows of two neighbouring peaks share.

    Across a deep trough each window stops short of the other's peak, or the first waveform to be
    fitted takes both.
    """
    trough = earlier + int(magnitude[earlier : later + 1].argmin())
    if clear and magnitude[trough] < magnitude[[earlier, later]].min() / 2:
        return (earlier + trough) // 2, (trough + later) // 2
    return earlier, later


def _part(whole: Sought, name: str, start: int, stop: int) -> Sought:
    """The same search between two samples of the epoch."""
    samples, times = whole.window.samples, whole.window.times
    stop = min(max(stop, start + _MIN_SAMPLES), samples.stop)
    start = min(start, stop - _MIN_SAMPLES)
    basis = whole.temporal_basis
    if basis is not None:
        basis = basis[start - samples.start : stop - samples.start]
        if not basis.any():  # a basis with a gap here
            return replace(whole, name=name)
    window = replace(whole.window, tmin=float(times[start]), tmax=float(times[stop - 1]))
    return replace(whole, name=name, window=window, temporal_basis=basis)


def name_peaks(fit: ExtendedFit, rule: PeakRule, in_order: bool) -> dict[str, Peak]:
    """Refer each response's latency to its peak of interest, changing ``fit``.

    With ``in_order``, the names go to the responses in the order of those peaks.
    """
    layout, peaks = fit.layout, []
    for response in fit.responses:
        picked = response.waveform[layout.picks]
        channel, sample = rule.find(picked / layout.scale[:, None], response.name)
        first = max(sample - 1, 0)
        position = first + peak_position(rule.height(picked[channel, first : sample + 2]))
        latency = float(layout.times[0] + position / layout.sfreq)
        peaks.append(Peak(layout.picked_names[channel], latency, picked[channel, sample]))
    names = [response.name for response in fit.responses]
    order = np.argsort([peak.latency for peak in peaks]) if in_order else np.arange(len(names))
    new = {names[k]: name for k, name in zip(order, names, strict=True)}
    fit.sought = [replace(one, name=new[one.name]) for one in fit.sought]
    fit.estimates = {name: fit.estimates[old] for old, name in new.items()}
    fit.unconvincing = [new[old] for old in fit.unconvincing]
    fit.responses = [
        replace(fit.responses[k], name=new[names[k]], peak=peaks[k].latency) for k in order
    ]
    return {new[names[k]]: peaks[k] for k in order}
