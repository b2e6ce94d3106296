"""One person's measures in each condition, with their errors.

Tables of conditions, the ``cells`` of a comparison and a group's ``subjects_`` all come from here.
Ours come from each trial's whole likelihood, under no prior from a group. So a noisy person's
values are uncertain, but are not pulled toward those of the others.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.stats import chi2

from ..._decomposition.base import FittedComponent
from ..._decomposition.flags import NO_RESPONSE, SECOND_SELECTION
from ..._decomposition.peaks import find_peak
from ..._input.layout import Layout
from ..._input.windows import event_times
from ..._numerics.arrays import Array
from .conditions import Selections
from .conventional import CONVENTIONAL, OF_PEAK, mean_of, usual_scores
from .design import Design
from .effects import UNKNOWN, Effect
from .evidence import VARIANCE, Readout
from .recording import OF_SHAPE, Analysis, analyse

MEASURES = "latency", "jitter", "amplitude", *CONVENTIONAL, *OF_PEAK
TOO_FEW = "too few trials"


@dataclass
class Scores:
    """One component in one condition. What cannot be measured is missing from ``effects``."""

    n_trials: int
    flag: str
    effects: dict[str, Effect] = field(default_factory=dict)

    def with_errors(self) -> dict[str, float]:
        """Each of the measures, and its standard error as ``<measure>_se``."""
        effects, columns = dict(self.effects), dict[str, float]()
        if variance := effects.get(VARIANCE):
            # The root's slope is infinite at zero, so it is taken over one error either way.
            low, value, high = np.sqrt(
                (max(variance.value, 0) + variance.error * np.r_[-1:2]).clip(0)
            )
            effects["jitter"] = Effect(value, (high - low) / 2, variance.freedom)
        for name in MEASURES:
            effect = effects.get(name, UNKNOWN)
            columns |= {name: effect.value, f"{name}_se": effect.error}
        return columns

    def with_intervals(self, timing: list[str], is_pooled: bool = False) -> dict[str, float]:
        """Those quantities of timing and the ``peak``, each with the ends of its 95 % interval."""
        columns: dict[str, float] = {}
        for name in *timing, "peak":
            key = {"jitter": VARIANCE, "peak": "amplitude"}.get(name, name)
            effect = self.effects.get(key, UNKNOWN)
            found = effect.value, *effect.interval
            if name == "jitter":
                found = as_jitter(effect, is_pooled)
            columns |= zip([name, f"{name}_ci_low", f"{name}_ci_high"], found, strict=True)
        return columns


def as_jitter(variance: Effect, is_pooled: bool = False) -> tuple[float, float, float]:
    """The root of a variance, and of both ends of its 95 % interval.

    In one person, jitter and estimation noise together are as uncertain as any sample's variance,
    so the interval leans up. That of a mean over people does not.
    """
    found = np.array([variance.value, *variance.interval])
    if not is_pooled:
        whole = variance.error * np.sqrt(variance.freedom / 2)
        ends = whole * (variance.freedom / chi2.ppf([0.975, 0.025], variance.freedom) - 1)
        found = max(variance.value, 0.0) + np.r_[0, ends]
    value, low, high = np.sqrt(found.clip(0))
    return float(value), float(low), float(high)


def score(readout: Readout, members: Array, earlier: Analysis | None = None) -> list[Scores]:
    """A component in each set of (cell, trial) trials. Sizes have the signal's sign.

    Onset and width are measured if an ``earlier`` analysis had them, whose work may be used again.
    """
    evidence, index, component = readout.evidence, readout.index, readout.component
    selections, clean = Selections.of(evidence, members), evidence.compared(index)
    scores, cells = [], []
    for one in members:
        scores.append(found := Scores(int((one & clean).sum()), TOO_FEW))
        if selections.suffice(one, clean):
            found.flag = readout.outcome
            cells.append((found, one))
    if readout.site is not None:
        times, sign = component.window.inside, component.polarity or readout.sign
        sizes, traces = readout.sizes(), readout.traces(times)
        for found, one in cells:
            which, less = selections.split(one, clean)
            found.effects["amplitude"] = mean_of(sizes, which, less)
            found.effects |= usual_scores(traces, times, sign, which, less)
    counted = evidence.model_fit.components[index].counted
    timed = [(found, one) for found, one in cells if (one & counted).any()]
    for found, one in cells:
        if not (one & counted).any():
            found.flag = found.flag or SECOND_SELECTION
    if timed and evidence.moves(index):
        timings = _timings(readout, np.array([one & counted for _, one in timed]), earlier)
        for (found, _), effects in zip(timed, timings, strict=True):
            found.effects |= effects
            # Where the gain may be zero, only a prior bounds the latency.
            if effects["latency"].error > component.window.max_shift:
                found.flag = found.flag or NO_RESPONSE
    return scores


def _timings(readout: Readout, members: Array, earlier: Analysis | None) -> list[dict[str, Effect]]:
    """Each set of trials has a mean delay and a jitter of its own, and they share the waveform."""
    design, widths = Design.of_cells(members), bool(earlier and earlier.shape)
    if (
        earlier is not None
        and earlier.kept.all()
        and np.array_equal(earlier.counted, design.known)
        and np.array_equal(earlier.matrix, design.matrix[design.known])
    ):
        analysis = earlier
    else:
        analysis = analyse(readout.evidence, readout.index, design, widths)
    found = []
    for which in members:
        row, count = design.matrix[which.argmax()], int(which.sum())
        effects = {
            name: analysis.effect(name, row, max(count - 1, 2))
            for name in ["latency", *OF_SHAPE * widths]
        }
        effects["latency"] = _in_epoch(readout, effects["latency"], which)
        effects[VARIANCE] = analysis.variance(row, count)
        found.append({name: readout.doubted(name, effect) for name, effect in effects.items()})
    return found


def _in_epoch(readout: Readout, latency: Effect, which: Array) -> Effect:
    """The mean latency of some trials, from one that counts from the component's event."""
    evidence, component = readout.evidence, readout.component
    if np.array_equal(which, evidence.model_fit.components[readout.index].counted):
        # The fit has estimated this mean already, with the waveform free to follow it.
        delays = evidence.fitted.estimates[component.name].delay
        latency = replace(latency, value=component.peak + float(delays[which].mean()))
    elif component.column is not None:
        latency = latency.scaled(1.0, event_times(evidence.trials, component.column)[which].mean())
    return latency.widened(_displacement(component, evidence.fitted.layout))


def _displacement(component: FittedComponent, layout: Layout) -> float:
    """By what overlaps it. Unless the user has named the peak, either time could be meant."""
    if component.is_named or component.moving is None:
        return 0.0
    return find_peak(component.moving, component.window, layout) - component.peak
