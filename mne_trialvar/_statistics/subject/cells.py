"""Each condition's own values and averages, in one recording."""

import mne
import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from ..._decomposition.unsmearing import corrected_average
from ..._numerics.arrays import Array
from .conditions import Selections, cells_of
from .design import Design
from .evidence import Evidence, Readout
from .recording import Analysis, timing, wave_as_evoked
from .scores import score
from .tables import cell_name


def describe_cells(design: Design, evidence: Evidence, analyses: list[Analysis]) -> Bunch:
    """All the ``details`` of ``compare_conditions`` but its tables of effects."""
    (index, members), layout, cells, waves = cells_of(design), evidence.fitted.layout, {}, {}
    contrasts = [contrast for _, contrast in design.contrasts]
    for m, analysis in enumerate(analyses):
        component, widths = analysis.component, analysis.shape is not None
        found = [
            {"n_trials": one.n_trials} | one.with_intervals(timing(evidence.moves(m), widths))
            for one in score(Readout.alone(evidence, m), members, analysis)
        ]
        cells[component.name] = table = pd.DataFrame(found, index)
        table["channel"] = layout.info.ch_names[component.channel(layout)]
        if component.roi is not None:
            table["roi"] = component.site_name(layout)
        for k, (term, contrast) in enumerate(design.contrasts, start=1):
            if own := [wave.of_column(k) for wave in analysis.waves if k in wave.columns]:
                label = contrast if contrasts.count(contrast) == 1 else f"{term}: {contrast}"
                waves[component.name, label] = wave_as_evoked(evidence, own, label)
    plain, corrected, errors = {}, {}, {}
    for k, trials in averaged_trials(evidence, members).items():
        cell = cell_name(index[k])
        plain[cell], corrected[cell] = averages_of(evidence, *trials, cell)
        errors[cell] = _standard_error(evidence, trials, plain[cell])
    cells_table = pd.concat(cells, names=["component"])
    return Bunch(cells=cells_table, waves=waves, plain=plain, corrected=corrected, errors=errors)


def averaged_trials(evidence: Evidence, members: Array) -> dict[int, tuple[Array, Array]]:
    """For each cell that has clean trials: those, and any whose average is taken off theirs."""
    selections = Selections.of(evidence, members)
    each = enumerate(selections.split(one, evidence.model_fit.clean) for one in members)
    return {k: (which, less) for k, (which, less) in each if which.any()}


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


def _standard_error(evidence: Evidence, sets: tuple[Array, Array], plain: mne.Evoked) -> mne.Evoked:
    error, trials = plain.copy(), evidence.signal
    rows = [trials.info.ch_names.index(channel) for channel in error.ch_names]
    parts = [
        trials.data[one].var(axis=0)[rows] / max(one.sum() - 1, 1) for one in sets if one.any()
    ]
    error.data, error.kind = np.sqrt(sum(parts)), "standard_error"
    return error
