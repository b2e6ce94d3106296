"""What ``compare_conditions`` asks of each person of a group."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..._group.averages import Average, average_of
from ..._group.people import Examined
from ..._group.study import Subject, listed
from ..._input.definitions import MIN_SELECTED
from ..._input.messages import warn
from ..._input.words import count_subjects
from ..._numerics.arrays import Array
from ..subject.cells import averaged_trials
from ..subject.conditions import Selections, cells_of
from ..subject.design import Design
from ..subject.effects import UNKNOWN, Effect
from ..subject.evidence import VARIANCE, Readout
from ..subject.recording import MIN_TRIALS, Analysis, analyse, check_trials, effects_of
from ..subject.regression import Regression
from ..subject.scores import Scores
from .designs import MIN_PER_GROUP

_FEW_SELECTED = (
    f"A condition has fewer than {MIN_SELECTED} trials of the contrast's first selection."
)


@dataclass(frozen=True)
class Plan:
    """What is asked of one person."""

    design: Design | None  # the terms that vary within people
    members: Array  # (cell, trial)


@dataclass(frozen=True)
class Measures:
    """One component in one person, at each column of their design."""

    effects: dict[str, list[Effect]]  # by quantity; NaN for a contrast whose levels they lack
    variance: Effect  # the squared jitter, over all conditions
    shape_p_values: dict[str, float]  # by term
    waves: Array | None  # (column, time) coefficients of the plain averages
    estimated: Array  # (column,) whether they have its levels
    compares_selections: bool  # whether the design tells those of a contrast apart


@dataclass
class Answer:
    """What one person gives."""

    moves: dict[str, bool]  # whether each component's delay is estimated
    selections: list[str] | None  # of a contrast
    measures: dict[str, Measures] = field(default_factory=dict)  # of the components that count
    scores: dict[str, list[Scores]] = field(default_factory=dict)  # of those, by cell
    averages: dict[int, Average] = field(default_factory=dict)  # by cell
    shortfall: str = ""  # why their trials do not estimate all of the design


def refusals_of(plans: dict[Subject, Plan]) -> dict[Subject, str]:
    """Those of the people whose trials estimate nothing of their part of the design, and why."""
    refusals = {}
    for subject, plan in plans.items():
        if not plan.members.any():
            refusals[subject] = "No trial has a value for every column of the formula."
        elif design := plan.design:
            estimated = design.reduced(lambda which: which.sum() >= MIN_TRIALS, design.known)[1]
            if not estimated[1:].any():
                refusals[subject] = _objection(
                    partial(design.check, design.known, MIN_TRIALS, "trials")
                )
    if len(plans) - len(refusals) < MIN_PER_GROUP:
        subject, reason = next(iter(refusals.items()))
        raise ValueError(
            f"The formula suits the trials of only {count_subjects(len(plans) - len(refusals))}. A "
            f"column that varies within anyone must do so in several. In {subject}: {reason}"
        )
    return refusals


def ask(person: Examined, plan: Plan, widths: bool, details: bool) -> Answer:
    """A person's effects, and with ``details`` their values and averages in each cell."""
    evidence, verdicts = person.evidence, person.verdicts
    answer = Answer(
        {name: evidence.moves(k) for k, name in enumerate(verdicts)}, evidence.selections
    )
    analyses = {}
    for name, readout in person.readouts.items():
        design, estimated = plan.design, np.ones(1, bool)
        if plan.design is not None:
            design, estimated = _within_reach(plan.design, readout)
            if not estimated.all():
                objection = _objection(partial(check_trials, plan.design, evidence, readout.index))
                answer.shortfall = objection or _FEW_SELECTED
            if not estimated[1:].any():
                continue
        times = person.templates[name].window_times()
        analyses[name] = analyse(evidence, readout.index, design, widths)
        answer.measures[name] = _measure(readout, analyses[name], design, estimated, times)
    if details:
        scores = person.scores(plan.members, analyses)
        answer.scores = {name: scores[name] for name in answer.measures}
    if details and len(answer.measures) == len(verdicts):
        sound = [name for name, verdict in verdicts.items() if not verdict.outcome]
        for k, trials in averaged_trials(evidence, plan.members).items():
            answer.averages[k] = average_of(evidence, sound, *trials)
    return answer


def warn_of_shortfalls(start: str, shortfalls: Mapping[Subject, str]) -> None:
    """Say who is not compared, or not in all, and why."""
    reasons = dict.fromkeys(shortfalls.values())
    each = [f"{listed(s for s in shortfalls if shortfalls[s] == one)}. {one}" for one in reasons]
    if each:
        warn(f"{start}: " + " Nor ".join(each))


def _objection(check: Callable[[], None]) -> str:
    try:
        check()
    except ValueError as error:
        return str(error)
    return ""


def _within_reach(design: Design, readout: Readout) -> tuple[Design, Array]:
    """See ``Design.reduced``: the conditions in which a component has enough clean trials."""
    clean = readout.evidence.compared(readout.index)
    selections = Selections.of(readout.evidence, cells_of(design)[1])
    return design.reduced(partial(selections.suffice, clean=clean), clean)


def _measure(
    readout: Readout, analysis: Analysis, design: Design | None, estimated: Array, times: Array
) -> Measures:
    """Latencies count from the event that a component is locked to."""
    evidence, index = readout.evidence, readout.index
    spans = np.ones(len(analysis.kept))
    spans[np.flatnonzero(analysis.kept)[1:]] = 2 * analysis.matrix[:, 1:].std(axis=0)
    present = np.delete(np.arange(len(estimated)), design.lacking if design else [])
    effects = {}
    for quantity, found in effects_of(readout, analysis, design).items():
        effects[quantity] = [UNKNOWN] * len(estimated)
        for column, effect, span in zip(present, found, spans, strict=True):
            if estimated[column]:
                effects[quantity][column] = readout.doubted(quantity, effect, span)
    waves, variance = None, UNKNOWN
    if readout.site is not None:
        waves = np.zeros((len(estimated), len(times)))
        regression = Regression.of(design, evidence.compared(index), evidence.sides)
        waves[present] = regression.coefficients(readout.traces(times))
    if evidence.moves(index):
        variance = readout.doubted(VARIANCE, _mean_variance(analysis))
    shapes = {} if readout.outcome else analysis.shape_p_values
    return Measures(effects, variance, shapes, waves, estimated, not analysis.kept.all())


def _mean_variance(analysis: Analysis) -> Effect:
    """The squared jitter over all conditions."""
    columns = np.eye(len(analysis.kept))[analysis.kept]
    slopes = [analysis.effect("jitter", one, 1).value for one in columns]
    at_centre = analysis.variance(columns[0], *analysis.matrix.shape)
    return at_centre.scaled(1.0, float(np.var(analysis.matrix @ slopes)))
