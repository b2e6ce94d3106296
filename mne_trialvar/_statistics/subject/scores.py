"""One subject's measures in each condition, with their standard errors.

Tables of conditions, the ``cells`` of a comparison and a group's ``subjects_`` all come from here.
Ours come from each trial's whole likelihood, under no prior from a group. So a noisy subject's
values are uncertain, but are not pulled toward those of the others.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.stats import chi2

from ..._decomposition.flags import NO_RESPONSE, SECOND_SELECTION
from ..._decomposition.peaks import find_peak
from ..._input.windows import event_times
from ..._numerics.arrays import Array
from .analysis import Analysis
from .conditions import Selections
from .conventional import conventional_scores, mean_of
from .design import Design
from .effects import Effect, unknown
from .fit import OTHER_UNITS, TOO_FEW, VARIANCE, Readout
from .quantities import MEASURES, OF_SHAPE


@dataclass
class Scores:
    """One component in one condition. What cannot be measured is missing from ``effects``."""

    n_trials: int
    flag: str
    effects: dict[str, Effect]
    n_subjects: int | None = None  # if these are means over subjects

    def with_errors(self) -> dict[str, float]:
        """List each of the measures, and its standard error as ``<measure>_se``."""
        columns: dict[str, float] = {}
        for name in MEASURES:
            effect = self.effects.get(name, unknown())
            columns |= {name: effect.value, f"{name}_se": effect.error}
        if variance := self.effects.get(VARIANCE):
            # The root's slope is infinite at zero, so it is taken over one error either way.
            around = max(variance.value, 0) + variance.error * np.array([-1, 0, 1])
            low, value, high = np.sqrt(around.clip(0))
            columns |= {"jitter": value, "jitter_se": (high - low) / 2}
        return columns

    def with_intervals(self, timing: tuple[str, ...]) -> dict[str, float]:
        """List those quantities of timing and the ``peak``, each with its 95 % interval."""
        columns: dict[str, float] = {}
        for name in *timing, "peak":
            key = {"jitter": VARIANCE, "peak": "amplitude"}.get(name, name)
            effect = self.effects.get(key, unknown())
            values = effect.value, *effect.interval
            if name == "jitter":
                values = as_jitter(effect, self.n_subjects is not None)
            columns |= zip([name, f"{name}_ci_low", f"{name}_ci_high"], values, strict=True)
        return columns


def as_jitter(variance: Effect, is_pooled: bool = False) -> tuple[float, float, float]:
    """Take the root of a variance, and of both ends of its 95 % interval.

    In one subject, jitter and estimation noise together are as uncertain as any sample's variance,
    so the interval leans up. That of a mean over subjects does not.
    """
    values, df = np.array([variance.value, *variance.interval]), variance.df
    if not is_pooled:
        ends = variance.error * np.sqrt(df / 2) * (df / chi2.ppf([0.975, 0.025], df) - 1)
        values = max(variance.value, 0.0) + np.r_[0, ends]
    return tuple(np.sqrt(values.clip(0)))


def score(readout: Readout, members: Array, earlier: Analysis | None = None) -> list[Scores]:
    """Measure a component in each set of (cell, trial) trials. Amplitudes have the signal's sign.

    Onset and width are measured if an ``earlier`` analysis had them, whose work may be used again.
    """
    if readout.verdict.fault == OTHER_UNITS:
        return [Scores(0, OTHER_UNITS, {})] * len(members)
    selections = Selections(readout.fit.sides, readout.clean, members)
    times, sign = readout.window.inside, readout.component.polarity or readout.sign
    traces = None if readout.weights is None else readout.traces(times)
    counted = members & readout.model.counted
    scores, timed = [], {}
    for k, cell in enumerate(members):
        scores.append(found := Scores((cell & readout.clean).sum(), TOO_FEW, {}))
        if not selections.suffice(cell):
            continue
        found.flag = readout.verdict.flag
        if traces is not None:
            sets = selections.split(cell)
            found.effects = conventional_scores(traces, times, sign, *sets)
            found.effects["amplitude"] = mean_of(readout.amplitudes, *sets)
        if counted[k].any():
            timed[k] = found
        else:
            found.flag = found.flag or SECOND_SELECTION
    if timed and readout.moves:
        analysis = _analyse_cells(readout, counted[list(timed)], earlier)
        for k, found in timed.items():
            found.effects |= _timing(analysis, counted[k])
            # Where the gain may be zero, only a prior bounds the latency.
            if found.effects["latency"].error > readout.window.max_shift:
                found.flag = found.flag or NO_RESPONSE
    return scores


def _analyse_cells(readout: Readout, members: Array, earlier: Analysis | None) -> Analysis:
    """Give each set of trials a mean delay and a jitter of its own. They share the waveform."""
    codes = np.where(members.any(axis=0), members.argmax(axis=0), -1)
    cells = pd.DataFrame({"cell": pd.Categorical.from_codes(codes, range(len(members)))})
    design = Design.of(cells, [("cell",)])
    if (
        earlier
        and np.array_equal(earlier.counted, design.known)
        and np.array_equal(earlier.matrix, design.matrix[design.known])
    ):
        return earlier
    return Analysis(readout, design, bool(earlier and earlier.widths))


def _timing(analysis: Analysis, cell: Array) -> dict[str, Effect]:
    """Estimate one cell's latency in the epoch, its squared jitter, and any onset and width."""
    readout, component = analysis.readout, analysis.readout.component
    row, count = analysis.design.matrix[cell.argmax()], cell.sum()
    df = max(count - 1, 2)
    latency = analysis.effect("latency", row, df)
    if np.array_equal(cell, readout.model.counted):
        # The fit has estimated this mean already, with the waveform free to follow it.
        delays = readout.fit.decomposition.estimates[readout.name].delay
        latency = replace(latency, value=component.peak + delays[cell].mean())
    elif component.column is not None:
        latency = latency.shifted(event_times(readout.fit.trials, component.column)[cell].mean())
    effects = {
        "latency": latency.widened(_displacement(readout)),
        VARIANCE: analysis.variance(row, count),
    }
    if analysis.widths:
        effects |= {name: analysis.effect(name, row, df) for name in OF_SHAPE}
    return {name: readout.widened_if_flagged(name, effect) for name, effect in effects.items()}


def _displacement(readout: Readout) -> float:
    """Return how far overlapping waves move an unnamed peak, of which either time may be meant."""
    component = readout.component
    if component.is_named or component.moving is None:
        return 0.0
    return find_peak(component.moving, readout.window, readout.layout) - component.peak
