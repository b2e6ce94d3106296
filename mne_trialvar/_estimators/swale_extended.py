"""SWALE's candidates for the extended method, and the naming of what it finds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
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
_FAINT, _CLEAR = 0.02, 0.25  # prominence of a peak, as a share of the largest


def candidates(
    trials: Trials,
    layout: Layout,
    whole: Sought,
    rule: PeakRule,
    sizes: Sequence[int],
    **settings: Any,
) -> Iterator[list[Sought]]:
    """One waveform, and for each larger size windows around the peaks of that one."""
    if 1 in sizes:
        yield [whole]
    if max(sizes) == 1:
        return
    pilot = ExtendedFit(trials, layout, [whole], **settings).responses[0].waveform
    magnitude = np.linalg.norm(pilot[layout.picks] / layout.scale[:, None], axis=0)
    samples = whole.window.samples
    for size in (size for size in sizes if size > 1):
        names = component_names(whole.name, size)
        for anchors in _anchors(magnitude[rule.samples], size):
            # Each window reaches to its neighbours' peaks, so that waveforms may overlap.
            bounds = [samples.start, *(rule.samples.start + anchors), samples.stop - 1]
            yield [_part(whole, names[k], bounds[k], bounds[k + 2] + 1) for k in range(size)]


def _anchors(magnitude: Array, count: int) -> Iterator[Array]:
    """The most prominent peaks; and even steps of energy, unless all those peaks are clear."""
    peaks, about = find_peaks(magnitude, prominence=_FAINT * magnitude.max())
    best = np.argsort(-about["prominences"], kind="stable")[:count]
    if len(best) == count:
        yield np.sort(peaks[best])
    if len(best) < count or about["prominences"][best[-1]] < _CLEAR * magnitude.max():
        energy = np.cumsum(magnitude**2)
        yield np.searchsorted(energy, energy[-1] * (np.arange(count) + 0.5) / count)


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
