"""One person's measures in each condition, with their errors.

Tables of conditions, the ``cells`` of a comparison and a group's ``subjects_`` all come from here.
Ours come from each trial's whole likelihood, under no prior from a group. So a noisy person's
values are uncertain, but are not pulled toward those of the others.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.stats import chi2

from .._boundary.windows import event_times
from .._estimators.decomposition import find_peak
from .._estimators.flags import NO_RESPONSE, SECOND_SELECTION
from .._numerics.arrays import Array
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
            effect = self.effects.get(
                {"jitter": VARIANCE, "peak": "amplitude"}.get(name, name), UNKNOWN
            )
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
    scores = [
        Scores(
            int((one & clean).sum()), readout.outcome if selections.suffice(one, clean) else TOO_FEW
        )
        for one in members
    ]
    cells = [
        (found, one) for found, one in zip(scores, members, strict=True) if found.flag != TOO_FEW
    ]
    if readout.site is not None:
        times, sign = component.window.inside, component.polarity or readout.sign
        sizes, traces = readout.sizes(), readout.traces(times)
        for found, one in cells:
            which, less = selections.split(one, clean)
            found.effects["amplitude"] = mean_of(sizes, which, less)
            found.effects |= usual_scores(traces, times, sign, which, less)
    counted = evidence.live.counted(index)
    timed = [(found, one) for found, one in cells if (one & counted).any()]
    for found, one in cells:
        if not (one & counted).any():
            found.flag = found.flag or SECOND_SELECTION
    if timed and evidence.moves(index):
        timings = _timings(readout, np.array([one & counted for _, one in timed]), earlier)
        for (found, _), effects in zip(timed, timings, strict=True):
            found.effects |= effects
            if effects["latency"].error > component.window.max_shift:
                found.flag = found.flag or NO_RESPONSE
    return scores


def _timings(readout: Readout, members: Array, earlier: Analysis | None) -> list[dict[str, Effect]]:
    """Each set of trials has a mean delay and a jitter of its own, and they share the waveform."""
    evidence, component = readout.evidence, readout.component
    design, widths = Design.of_cells(members), bool(earlier and earlier.shape)
    if (
        earlier is not None
        and earlier.kept.all()
        and np.array_equal(earlier.counted, design.known)
        and np.array_equal(earlier.matrix, design.matrix[design.known])
    ):
        analysis = earlier
    else:
        analysis = analyse(evidence, readout.index, design, widths)
    events = np.zeros(members.shape[1])
    if component.column is not None:
        events = event_times(evidence.trials, component.column)
    found = []
    for which in members:
        row, count = design.matrix[which.argmax()], int(which.sum())
        effects = {}
        for name in "latency", *OF_SHAPE * widths:
            effect = analysis.effect(name, row, max(count - 1, 2))
            effects[name] = effect.scaled(1.0, events[which].mean() * (name == "latency"))
        if _DISPLACED and not (component.is_named or component.moving is None):
            displaced = find_peak(component.moving, component.window, evidence.fitted.layout)
            effects["latency"] = effects["latency"].widened(displaced - component.peak)
        effects[VARIANCE] = analysis.variance(row, count)
        found.append({name: readout.doubted(name, effect) for name, effect in effects.items()})
    return found


_DISPLACED = 1
