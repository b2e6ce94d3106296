"""What ``compare_conditions`` asks of each person of a group."""

from dataclasses import dataclass, field

import numpy as np

from ..._boundary.messages import warn
from ..._boundary.windows import event_times
from ..._boundary.words import count_people
from ..._estimators.export import NO_RESPONSE
from ..._group.averages import Average, average_of
from ..._group.checks import flags_in_words, warn_of_far
from ..._group.measures import OTHER_UNITS, Measures, Verdict, measure, site_of
from ..._group.people import Examined
from ..._group.study import Subject, listed
from ..._group.template import Template
from ..._inference.cells import cell_trials
from ..._inference.conventional import Traces
from ..._inference.design import Design
from ..._inference.evidence import Evidence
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
    verdicts: dict[str, Verdict]
    measures: dict[str, Measures] = field(default_factory=dict)  # of the components that count
    events: dict[str, Array] = field(default_factory=dict)  # (cell,) mean time of each one's event
    counts: dict[str, Array] = field(default_factory=dict)  # (cell,) of its trials
    averages: dict[int, Average] = field(default_factory=dict)  # by cell
    held: dict[str, Array] = field(default_factory=dict)  # (cell,) of those that have a latency
    waves: dict[str, Array] = field(default_factory=dict)  # (own column, time) of plain averages
    selections: list[str] | None = None  # of a contrast
    refusal: str = ""  # why the design does not suit their trials


def suited(plans: dict[Subject, Plan]) -> dict[Subject, Plan]:
    """Those of the people whose trials can estimate their part of the design."""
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
    _warn_of_refusals(refusals)
    return {subject: plan for subject, plan in plans.items() if subject not in refusals}


def ask(person: Examined, plan: Plan, details: bool) -> Answer:
    """A person's effects, and with ``details`` their averages."""
    evidence, verdicts, templates = person.evidence, person.verdicts, person.templates
    trials, specs, contrast = evidence.trials, evidence.fitted.specs, evidence.fitted.contrast
    answer = Answer({spec.name: evidence.moves(k) for k, spec in enumerate(specs)}, verdicts)
    answer.selections = evidence.selections
    for index, spec in enumerate(specs):
        name, compared, flag = spec.name, evidence.compared(index), verdicts[spec.name].flag
        if flag != OTHER_UNITS and name in templates:
            answer.waves |= _plain_waves(evidence, index, templates[name], plan.design)
        # A contrast's amplitude does not rest on the fit, so what is wrong with that is no matter.
        if flag not in ("", NO_RESPONSE) and (
            flag == OTHER_UNITS or not contrast or spec.roi is None
        ):
            continue
        try:
            if plan.design is not None:
                unit = f"trials that hold {name!r} and no large artifact"
                plan.design.check(compared & plan.design.known, MIN_TRIALS, unit)
        except ValueError as error:
            answer.refusal = str(error)
            continue
        asked = templates.get(name), flag, plan.design, plan.rows, plan.widths
        answer.measures[name] = measure(person.subject, evidence, index, *asked)
        times = np.zeros(len(trials)) if spec.column is None else event_times(trials, spec.column)
        answer.counts[name] = (plan.members & compared).sum(axis=1)
        answer.held[name] = (members := plan.members & evidence.live.counted(index)).sum(axis=1)
        answer.events[name] = members @ np.nan_to_num(times) / answer.held[name].clip(1)
    if details and len(answer.measures) == len(specs):
        sound = [name for name, verdict in verdicts.items() if not verdict.flag]
        for k, members in enumerate(plan.members):
            which, less = cell_trials(evidence, plan.design, members)
            if which.any():
                answer.averages[k] = average_of(evidence.fitted, trials, sound, which, less)
    return answer


def _plain_waves(
    evidence: Evidence, index: int, template: Template, design: Design | None
) -> dict[str, Array]:
    """By a component's name, the coefficients of its plain average; none if they cannot be had."""
    spec = evidence.fitted.specs[index]
    if not (site := site_of(evidence, index, template)):
        return {}
    traces = Traces.of(evidence.trials, site, template.window_times(), spec.column, 1.0)
    if design is not None and not estimable(design, traces.present & design.known).all():
        return {}
    regression = Regression.of(design, traces.present, evidence.sides)
    return {spec.name: regression.coefficients(traces.values)}


def warn_of_people(answers: dict[Subject, Answer], moves: dict[str, bool]) -> None:
    """Say who does not count, and why."""
    _warn_of_refusals({subject: one.refusal for subject, one in answers.items() if one.refusal})
    for name in moves:
        counted = [subject for subject, one in answers.items() if name in one.measures]
        warn_of_far(name, [s for s in counted if answers[s].verdicts[name].is_far])
        flags = {subject: one.verdicts[name].flag for subject, one in answers.items()}
        if text := flags_in_words({s: flag for s, flag in flags.items() if s not in counted}):
            warn(f"Not counted for {name!r}: {text}.")
        if moves[name] and (text := flags_in_words({s: flags[s] for s in counted})):
            warn(f"Counted for the amplitude of {name!r}, but not its latency or jitter: {text}.")


def _warn_of_refusals(refusals: dict[Subject, str]) -> None:
    for reason in dict.fromkeys(refusals.values()):
        warn(f"Not compared: {listed(s for s in refusals if refusals[s] == reason)}. {reason}")
