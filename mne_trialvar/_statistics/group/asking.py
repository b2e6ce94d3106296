"""What ``compare_conditions`` asks of each person of a group."""

from dataclasses import dataclass, field

import numpy as np

from ..._boundary.messages import warn
from ..._boundary.windows import event_times
from ..._boundary.words import count_people
from ..._group.averages import Average, average_of
from ..._group.measures import Measures, measure
from ..._group.people import Examined
from ..._group.study import Subject, listed
from ..._group.verdicts import OTHER_UNITS, site_of
from ..._inference.cells import cell_trials
from ..._inference.conventional import Traces
from ..._inference.design import Design
from ..._inference.recording import MIN_TRIALS
from ..._inference.regression import Regression, estimable
from ..._numerics.arrays import Array
from .designs import MIN_PER_GROUP


@dataclass(frozen=True)
class Plan:
    """What is asked of one person."""

    design: Design | None
    rows: Array  # of that design: each column, and then each cell if those are wanted
    members: Array  # (cell, trial)
    widths: bool  # whether the width follows the design


@dataclass
class Answer:
    """What one person gives."""

    moves: dict[str, bool]  # whether each component's delay is estimated
    measures: dict[str, Measures] = field(default_factory=dict)  # of the components that count
    events: dict[str, Array] = field(default_factory=dict)  # (cell,) mean time of each one's event
    counts: dict[str, Array] = field(default_factory=dict)  # (cell,) of its trials
    averages: dict[int, Average] = field(default_factory=dict)  # by cell
    held: dict[str, Array] = field(default_factory=dict)  # (cell,) of those that have a latency
    waves: dict[str, Array] = field(default_factory=dict)  # (own column, time) of plain averages
    selections: list[str] | None = None  # of a contrast
    compares_selections: bool = False  # whether the design tells those apart
    refusal: str = ""  # why the design does not suit their trials


def refusals_of(plans: dict[Subject, Plan]) -> dict[Subject, str]:
    """Those of the people whose trials cannot estimate their part of the design, and why."""
    refusals = {}
    for subject, plan in plans.items():
        try:
            if not plan.members.any():
                raise ValueError("No trial has a value for every column of the formula.")
            if plan.design is not None:
                plan.design.check(plan.design.known, MIN_TRIALS, "trials")
        except ValueError as error:
            refusals[subject] = str(error)
    if len(plans) - len(refusals) < MIN_PER_GROUP:
        subject, reason = next(iter(refusals.items()))
        raise ValueError(
            f"The formula suits the trials of only {count_people(len(plans) - len(refusals))}. A "
            f"column that varies within anyone must do so in all. In {subject}: {reason}"
        )
    return refusals


def ask(person: Examined, plan: Plan, details: bool) -> Answer:
    """A person's effects, and with ``details`` their averages."""
    evidence, verdicts, templates = person.evidence, person.verdicts, person.templates
    trials, specs = evidence.trials, evidence.fitted.specs
    answer = Answer({spec.name: evidence.moves(k) for k, spec in enumerate(specs)})
    answer.selections = evidence.selections
    if evidence.selections and plan.design is not None:
        first = evidence.live.usable & plan.design.known
        answer.compares_selections = not estimable(plan.design, first).all()
    for index, spec in enumerate(specs):
        name, compared, template = spec.name, evidence.compared(index), templates[spec.name]
        if verdicts[name].fault == OTHER_UNITS:
            continue
        try:
            if plan.design is not None:
                unit = f"trials that hold {name!r} and no large artifact"
                plan.design.check(compared & plan.design.known, MIN_TRIALS, unit)
        except ValueError as error:
            answer.refusal = str(error)
            continue
        asked = verdicts[name], plan.design, plan.rows, plan.widths
        answer.measures[name] = measure(evidence, index, template, *asked)
        if (site := site_of(evidence, index, template)) is not None:
            traces = Traces.of(evidence, index, site, template.window_times(), 1.0)
            regression = Regression.of(plan.design, compared, evidence.sides)
            answer.waves[name] = regression.coefficients(traces.values)
        times = np.zeros(len(trials)) if spec.column is None else event_times(trials, spec.column)
        answer.counts[name] = (plan.members & compared).sum(axis=1)
        answer.held[name] = (members := plan.members & evidence.live.counted(index)).sum(axis=1)
        answer.events[name] = members @ np.nan_to_num(times) / answer.held[name].clip(1)
    if details and len(answer.measures) == len(specs):
        sound = [name for name, verdict in verdicts.items() if not verdict.outcome]
        for k, members in enumerate(plan.members):
            which, less = cell_trials(evidence, plan.design, members)
            if which.any():
                answer.averages[k] = average_of(evidence, sound, which, less)
    return answer


def warn_of_refusals(refusals: dict[Subject, str]) -> None:
    """Say who is not compared, and why."""
    if refusals:
        reasons = dict.fromkeys(refusals.values())
        each = (f"{listed(s for s in refusals if refusals[s] == one)}. {one}" for one in reasons)
        warn("Not compared: " + " Nor ".join(each))
