"""Each condition's own values and averages, in one recording."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._boundary.windows import event_times
from .._estimators.decomposition import find_peak
from .._estimators.unsmearing import corrected_average
from .._numerics.arrays import Array
from .design import Design
from .evidence import Evidence
from .population import UNKNOWN, Effect
from .recording import MIN_TRIALS, Analysis, size_effects, wave_as_evoked
from .regression import estimable
from .tables import cell_name, with_interval


def describe_cells(design: Design, evidence: Evidence, analyses: list[Analysis]) -> Bunch:
    """All the ``details`` of ``compare_conditions`` but its tables of effects."""
    (index, rows, members), cells, waves = design.cells(), {}, {}
    contrasts = [contrast for _, contrast in design.contrasts]
    for m, analysis in enumerate(analyses):
        name = analysis.component.name
        sizes = evidence.sizes(m, analysis.component.site(evidence.fitted.layout))
        peaks = size_effects(evidence, m, sizes, design, rows)
        found = [
            _cell(evidence, m, analysis, *cell) for cell in zip(rows, members, peaks, strict=True)
        ]
        cells[name] = pd.DataFrame(found, index)
        for k, (term, contrast) in enumerate(design.contrasts, start=1):
            if own := [wave.of_column(k) for wave in analysis.waves if k in wave.columns]:
                label = contrast if contrasts.count(contrast) == 1 else f"{term}: {contrast}"
                waves[name, label] = wave_as_evoked(evidence, own, label)
    plain, corrected, errors = {}, {}, {}
    for cell, which in zip(map(cell_name, index), members, strict=True):
        if averages := cell_averages(evidence, design, which, cell):
            plain[cell], corrected[cell], errors[cell] = averages
    cells_table = pd.concat(cells, names=["component"])
    return Bunch(cells=cells_table, waves=waves, plain=plain, corrected=corrected, errors=errors)


def cell_trials(evidence: Evidence, design: Design | None, members: Array) -> tuple[Array, Array]:
    """(trial,) the clean ones of a cell's average, and those whose average is taken off it.

    The latter are of a contrast's second selection, unless the design itself tells the two apart.
    """
    live, contrast = evidence.live, evidence.fitted.contrast
    if contrast is None or (design and not estimable(design, live.usable & design.known).all()):
        return members & live.clean, np.zeros_like(members)
    second = live.clean & (contrast.sides < 0)
    return members & live.usable, second & members if (second & members).any() else second


def averages_of(
    evidence: Evidence, which: Array, less: Array, name: str | None = None
) -> list[mne.Evoked]:
    """The plain and the corrected average of some trials, ``less`` those of any others."""
    fitted, trials = evidence.fitted, evidence.trials
    averages = corrected_average(fitted, trials, fitted.estimates, which, name)
    if less.any():
        others = corrected_average(fitted, trials, fitted.estimates, less)
        for one, other in zip(averages, others, strict=True):
            one.data -= other.data
    for one in averages:
        one.data = fitted.layout.without_offsets(one.data, one.times)
    return list(averages)


def cell_averages(
    evidence: Evidence, design: Design, members: Array, name: str
) -> list[mne.Evoked]:
    """A cell's plain and corrected average and their error; none if it has no clean trial."""
    which, less = cell_trials(evidence, design, members)
    if not which.any():
        return []
    averages = averages_of(evidence, which, less, name)
    error, trials = averages[0].copy(), evidence.signal
    rows = [trials.info.ch_names.index(channel) for channel in error.ch_names]
    parts = [
        trials.data[one].var(axis=0)[rows] / max(one.sum() - 1, 1)
        for one in (which, less)
        if one.any()
    ]
    error.data, error.kind = np.sqrt(sum(parts)), "standard_error"
    return [*averages, error]


def _cell(
    evidence: Evidence, index: int, analysis: Analysis, row: Array, members: Array, peak: Effect
) -> dict[str, Any]:
    """One component in the trials that have one row of the design."""
    component, layout = analysis.component, evidence.fitted.layout
    which = members & analysis.counted
    found: dict[str, Any] = {"n_trials": int((members & evidence.compared(index)).sum())}
    freedom = max(which.sum(), MIN_TRIALS) - 1
    lacks_it = not (which.any() or analysis.kept.all())
    if component.window.max_shift:
        latency, jitter = UNKNOWN, np.full(3, np.nan)
        if not lacks_it:
            latency = _latency(evidence, analysis, row, which, freedom)
            jitter = analysis.jitter(row, freedom)
        found |= with_interval("latency", latency.value, *latency.interval)
        found |= with_interval("jitter", *jitter)
    for quantity in ("onset", "width") if analysis.shape else ():
        effect = UNKNOWN if lacks_it else analysis.effect(quantity, row, freedom)
        effect = effect.scaled(1.0, component.peak * (quantity == "onset"))
        found |= with_interval(quantity, effect.value, *effect.interval)
    found |= with_interval("peak", peak.value, *peak.interval)
    found["channel"] = layout.info.ch_names[component.channel(layout)]
    return found | ({} if component.roi is None else {"roi": component.site_name(layout)})


def _latency(
    evidence: Evidence, analysis: Analysis, row: Array, which: Array, freedom: float
) -> Effect:
    component, event = analysis.component, 0.0
    if component.column is not None:
        times = event_times(evidence.trials, component.column)
        event = times[which if which.any() else analysis.counted].mean()
    latency = analysis.effect("latency", row, freedom).scaled(1.0, component.peak + event)
    if component.is_named or component.moving is None:
        return latency
    # What overlaps the component displaces its peak, and either time could be the one meant.
    displaced = find_peak(component.moving, component.window, evidence.fitted.layout)
    return replace(latency, error=float(np.hypot(latency.error, displaced - component.peak)))
