"""What a fitted group keeps of each subject: their row of ``subjects_``, averages and traces."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._decomposition.traces import traces_of
from .._estimators.latency import LatencyEstimator
from .._input.conditions import EVENT_TYPE, table_of
from .._input.units import shown_unit
from .._statistics.subject.averages import averaged_trials
from .._statistics.subject.fit import Readout
from .._statistics.subject.quantities import timing_quantities
from .._statistics.subject.scores import score
from .averages import Average, average_of

# In ``subjects_``, <name>_amplitude would be taken for the trials' column of that name, a gain.
AS_SUBJECTS = {"amplitude": "peak", "amplitude_se": "peak_se"}
_MAX_EVENT_TYPES = 4  # that each get a trace


@dataclass(frozen=True)
class Summary:
    """What is left of a subject once their trials are let go."""

    estimator: LatencyEstimator
    row: dict[str, Any]
    averages: dict[str | None, Average]  # of each component alone; and by None, of the trials
    traces: dict[str, pd.DataFrame]  # by component


def summarise(readouts: list[Readout]) -> Summary:
    """Keep a subject's fit, and all that the group's table, averages and report need of it."""
    fit = readouts[0].fit
    all_trials = np.ones((1, len(fit.trials)), bool)
    row = {"n_trials": len(fit.trials), "n_artifacts": np.sum(fit.decomposition.artifacts)}
    averages: dict[str | None, Average] = {
        None: average_of(readouts, *averaged_trials(fit, all_trials)[0])
    }
    traces = {}
    for readout in readouts:
        name, template = readout.name, readout.template
        (scores,) = score(readout, all_trials)
        columns: dict[str, Any] = scores.with_intervals(timing_quantities(readout.moves))
        columns["channel"] = template.channel if "amplitude" in scores.effects else ""
        if columns["channel"] and readout.roi and template.channel not in readout.roi:
            columns["channel"] = readout.channel  # the subject has a roi of their own
        for quantity in ("latency", "amplitude") if readout.moves else ("amplitude",):
            columns[f"{quantity}_reliability"] = fit.estimator.reliability_.loc[name, quantity]
        columns |= {"resemblance": readout.verdict.resemblance, "flag": readout.verdict.flag}
        for key, value in scores.with_errors().items():
            if readout.moves or not key.startswith(("latency", "jitter")):
                columns[AS_SUBJECTS.get(key, key)] = value
        row |= {f"{name}_{key}": value for key, value in columns.items()}
        evoked, parts = fit.estimator.evokeds_[name], {}
        if readout.moves and not readout.verdict.outcome:
            parts[name] = readout.component.peak, evoked.data
        averages[name] = Average(evoked, evoked.data, parts)
        traces[name] = _traces(readout)
    row["warnings"] = " ".join(dict.fromkeys(fit.estimator.warnings_))
    return Summary(fit.estimator, row, averages, traces)


def _traces(readout: Readout) -> pd.DataFrame:
    """Tabulate the plain averages beside the fit, so that a wrong peak is seen at a glance.

    They are those of a contrast's selections and their difference, or else of each event type. The
    unit is the one that MNE shows, and the index of times is named after the channels.
    """
    fit, layout, component = readout.fit, readout.layout, readout.component
    template = readout.template
    contrast, times = fit.decomposition.contrast, readout.window.times
    types = table_of(fit.trials)[EVENT_TYPE].astype(str).to_numpy()
    cells = {name: types == name for name in pd.unique(types)}
    if contrast:
        cells = dict(zip(contrast.names, [contrast.sides > 0, contrast.sides < 0], strict=True))
    elif not 1 < len(cells) <= _MAX_EVENT_TYPES:
        cells = {"average": readout.clean}
    weights = component.site(layout) if readout.weights is None else readout.weights
    traces = traces_of(fit.signal, layout, component, weights, times)
    lines = {
        name: traces[cell & readout.clean].mean(axis=0)
        for name, cell in cells.items()
        if (cell & readout.clean).any()
    }
    if contrast and len(lines) == 2:
        lines[" - ".join(lines)] = np.subtract(*lines.values())
    channels = readout.roi or [readout.channel if template.roi else template.channel]
    table = np.column_stack([*lines.values(), weights @ component.waveform])
    index = pd.Index(times, name=", ".join(channels))
    return pd.DataFrame(shown_unit(template.unit)[0] * table, index, [*lines, "fit"])
