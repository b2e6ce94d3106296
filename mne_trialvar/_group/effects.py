"""``compare_conditions`` for a group: each person's effects, and then those across people."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm
from sklearn.utils import Bunch

from .._boundary.messages import warn
from .._boundary.windows import event_times
from .._estimators.latency import LatencyEstimator
from .._numerics.arrays import Array
from .._statistics.design import Design
from .._statistics.effects import Effect
from .._statistics.recording import MIN_TRIALS, QUANTITIES
from .._statistics.tables import cell_name, effects_table, with_interval
from .averages import Average, average_of, grand_averages
from .checks import check_estimator, flags_in_words, warn_of_far
from .designs import MIN_PER_GROUP, StudyDesign, make_study_design, read_columns
from .estimator import GroupEstimator
from .fitting import Templates
from .measures import NO_RESPONSE, Measures, Verdict, measure
from .people import examine
from .pooling import as_jitter, jitter_effect, pooled, pooled_variance
from .study import Subject, for_each, listed, read_study

_UNKNOWN = Effect(np.nan, np.nan, 1.0)
_LEVEL, _LEAST_P = 0.05, 0.001


@dataclass(frozen=True)
class _Plan:
    """What is asked of one person."""

    design: Design | None
    rows: Array  # of that design: each column, and then each cell
    members: Array  # (cell, trial)


@dataclass
class _Answer:
    """What one person gives."""

    moves: dict[str, bool]  # whether each component's delay is estimated
    verdicts: dict[str, Verdict]
    measures: dict[str, Measures] = field(default_factory=dict)  # of the components that count
    events: dict[str, Array] = field(default_factory=dict)  # (cell,) mean time of each one's event
    counts: dict[str, Array] = field(default_factory=dict)  # (cell,) of its trials
    averages: dict[int, Average] = field(default_factory=dict)  # by cell
    refusal: str = ""  # why the design does not suit their trials


def compare_in_group(
    group: GroupEstimator, X: Any, by: Any, participants: Any, details: bool, n_jobs: int | None
) -> Any:
    """The table, or with ``details`` all that goes with it."""
    study, n_jobs = read_study(X), group.n_jobs if n_jobs is None else n_jobs
    check_estimator(group.estimator)
    design = make_study_design(for_each(read_columns, study, n_jobs), by, participants)
    index, rows, members = design.whole.cells()
    own = design.own_columns
    rows = np.vstack([np.eye(len(own)), rows[:, own]])
    plans = _suited(
        {s: _Plan(design.within(s), rows, members[:, at]) for s, at in design.trials.items()}
    )
    if not (templates := group._templates_for(study, n_jobs)):
        raise ValueError(
            "No response stands out from the noise in anyone, so there is nothing to compare. "
            "Check the window and picks."
        )
    asked = {subject: study[subject] for subject in plans}
    answers = for_each(_ask, asked, n_jobs, group.estimator, templates, details, own=plans)
    moves = next(iter(answers.values())).moves
    _warn_of_people(answers, moves)
    table = _table(design, answers, moves)
    units = {name: one.units[one.channels.index(one.channel)] for name, one in templates.items()}
    table["unit"] = [units.get(n, "") if kind == "amplitude" else "s" for n, kind in table.index]
    if not details:
        return table
    cells = {
        name: pd.DataFrame(
            [_cell(answers, name, templates, k, len(own) + k) for k in range(len(index))], index
        )
        for name in templates
    }
    plain, corrected = {}, {}
    among = [one.plain for answer in answers.values() for one in answer.averages.values()]
    for k, cell in enumerate(map(cell_name, index)):
        if averages := [one.averages[k] for one in answers.values() if k in one.averages]:
            plain[cell], corrected[cell] = grand_averages(averages, among, cell)
    return Bunch(
        effects=table,
        cells=pd.concat(cells, names=["component"]),
        waves={},
        plain=plain,
        corrected=corrected,
    )


def _suited(plans: dict[Subject, _Plan]) -> dict[Subject, _Plan]:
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
            f"The formula suits the trials of only {len(plans) - len(refusals)} people. A column "
            f"that varies within anyone must do so in all. In {subject}: {reason}"
        )
    _warn_of_refusals(refusals)
    return {subject: plan for subject, plan in plans.items() if subject not in refusals}


def _ask(
    subject: Subject,
    epochs: Any,
    plan: _Plan,
    estimator: LatencyEstimator,
    templates: Templates,
    details: bool,
) -> _Answer:
    estimator, evidence, verdicts = examine(subject, epochs, estimator, templates)
    trials, specs, live = estimator._read(epochs), evidence.fitted.specs, evidence.live
    answer = _Answer({spec.name: evidence.moves(k) for k, spec in enumerate(specs)}, verdicts)
    for index, spec in enumerate(specs):
        name, counted = spec.name, live.counted(index)
        if verdicts[name].flag not in ("", NO_RESPONSE):
            continue
        try:
            if plan.design is not None:
                unit = f"trials that hold {name!r} and no large artifact"
                plan.design.check(counted & plan.design.known, MIN_TRIALS, unit)
        except ValueError as error:
            answer.refusal = str(error)
            continue
        asked = templates.get(name), verdicts[name].flag, plan.design, plan.rows
        answer.measures[name] = measure(subject, evidence, index, *asked)
        times = np.zeros(len(trials)) if spec.column is None else event_times(trials, spec.column)
        answer.counts[name] = (members := plan.members & counted).sum(axis=1)
        answer.events[name] = members @ np.nan_to_num(times) / answer.counts[name].clip(1)
    if details and len(answer.measures) == len(specs):
        sound = [name for name, verdict in verdicts.items() if not verdict.flag]
        for k, which in enumerate(plan.members & live.usable):
            if which.any():
                answer.averages[k] = average_of(evidence.fitted, trials, sound, which)
    return answer


def _table(
    design: StudyDesign, answers: dict[Subject, _Answer], moves: dict[str, bool]
) -> pd.DataFrame:
    rows, counts = [], []
    for name in moves:
        measures = {s: one.measures[name] for s, one in answers.items() if name in one.measures}
        shapes = {term: _shape_p_value(measures, term) for term, _ in design.whole.contrasts}
        for quantity in QUANTITIES if moves[name] else ["amplitude"]:
            people = {s: one for s, one in measures.items() if quantity in one.effects}
            reasons = []
            for column, (term, contrast) in enumerate(design.whole.contrasts, start=1):
                try:
                    across = design.across(column, list(people))
                except ValueError as error:
                    effect, reasons = _UNKNOWN, [str(error)]
                else:
                    effect = _effect(list(people.values()), quantity, *across)
                rows.append((name, quantity, effect, contrast, term, shapes[term]))
                counts.append(len(people))
            for reason in reasons:
                warn(f"Effects on the {quantity} of {name!r} are NaN for want of people. {reason}")
        if odd := [term for term, p_value in shapes.items() if p_value < _LEVEL]:
            warn(
                f"{' and '.join(map(repr, odd))} also changes the response around {name!r} in a "
                "way that delay and gain do not explain (see shape_p_value). With few trials "
                "a person, part of such a wave can pass for an effect on the component."
            )
    return effects_table(rows).assign(n_subjects=counts)


def _effect(
    people: list[Measures], quantity: str, position: int, design: Array, weights: Array
) -> Effect:
    if quantity == "jitter" and not position:
        return jitter_effect([one.variances[0] for one in people], design, weights)
    return pooled([one.effects[quantity][position] for one in people], design, weights)


def _shape_p_value(measures: dict[Subject, Measures], term: str) -> float:
    """The people's own tests, combined as Stouffer does. A term between people has none."""
    found = [one.shape_p_values[term] for one in measures.values() if term in one.shape_p_values]
    if not found:
        return np.nan
    scores = norm.isf(np.clip(found, _LEAST_P, 1 - _LEAST_P))
    return max(float(norm.sf(scores.sum() / np.sqrt(len(found)))), _LEAST_P)


def _cell(
    answers: dict[Subject, _Answer], name: str, templates: Templates, cell: int, row: int
) -> dict[str, Any]:
    """One component in the people who have trials of one cell, at that row of their designs."""
    people = [one for one in answers.values() if name in one.counts and one.counts[name][cell]]
    timed = [one for one in people if one.measures[name].variances]
    sized = [one.measures[name] for one in people if "amplitude" in one.measures[name].effects]
    found: dict[str, Any] = {
        "n_subjects": len(people),
        "n_trials": sum(int(one.counts[name][cell]) for one in people),
    }
    latency = variance = peak = _UNKNOWN
    if len(timed) >= MIN_PER_GROUP:
        latency = pooled(
            [
                a.measures[name].effects["latency"][row].scaled(1, a.events[name][cell])
                for a in timed
            ]
        )
        variance = pooled_variance([one.measures[name].variances[row] for one in timed])
    if next(iter(answers.values())).moves[name]:
        found |= with_interval("latency", latency.value, *latency.interval)
        found |= with_interval("jitter", *as_jitter(variance))
    if len(sized) >= MIN_PER_GROUP:
        peak = pooled([one.effects["amplitude"][row] for one in sized])
        peak = peak.scaled(templates[name].polarity)
    channel = templates[name].channel
    return found | with_interval("peak", peak.value, *peak.interval) | {"channel": channel}


def _warn_of_people(answers: dict[Subject, _Answer], moves: dict[str, bool]) -> None:
    _warn_of_refusals({subject: one.refusal for subject, one in answers.items() if one.refusal})
    for name in moves:
        counted = [subject for subject, one in answers.items() if name in one.measures]
        warn_of_far(name, [s for s in counted if answers[s].verdicts[name].is_far])
        flags = {subject: one.verdicts[name].flag for subject, one in answers.items()}
        if text := flags_in_words({s: flag for s, flag in flags.items() if flag != NO_RESPONSE}):
            warn(f"Not counted for {name!r}: {text}.")
        if moves[name] and (
            text := flags_in_words({s: f for s, f in flags.items() if f == NO_RESPONSE})
        ):
            warn(f"Counted for the amplitude of {name!r}, but not its latency or jitter: {text}.")


def _warn_of_refusals(refusals: dict[Subject, str]) -> None:
    for reason in dict.fromkeys(refusals.values()):
        warn(f"Not compared: {listed(s for s in refusals if refusals[s] == reason)}. {reason}")
