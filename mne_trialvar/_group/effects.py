"""``compare_conditions`` for a group: each person's effects, and then those across people."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm
from sklearn.utils import Bunch

from .._boundary.messages import warn
from .._boundary.windows import event_times
from .._boundary.words import count_people
from .._estimators.export import NO_RESPONSE
from .._numerics.arrays import Array
from .._statistics.agreement import warn_if_at_odds
from .._statistics.cells import cell_trials
from .._statistics.conventional import CONVENTIONAL, Traces
from .._statistics.design import Design
from .._statistics.effects import UNKNOWN, Effect
from .._statistics.evidence import Evidence
from .._statistics.recording import DEFAULT, MIN_TRIALS, OF_SHAPE, QUANTITIES, measurable
from .._statistics.regression import Regression, estimable
from .._statistics.tables import (
    Row,
    cell_name,
    effects_table,
    unit_of,
    warn_of_unknown,
    with_interval,
)
from .averages import Average, average_of, grand_averages, standard_error
from .checks import flags_in_words, warn_of_far
from .conventional import jackknifed_effects
from .designs import MIN_PER_GROUP, StudyDesign, make_study_design, read_columns
from .estimator import GroupEstimator
from .fitting import Recipe, Templates
from .measures import OTHER_UNITS, Measures, Verdict, measure, site_of
from .people import examine
from .pooling import as_jitter, jitter_effect, pooled, pooled_variance
from .study import Subject, for_each, listed
from .template import Template

_LEVEL, _LEAST_P = 0.05, 0.001
_EVENT = "event"  # a passing column: the mean time of the event that a component is locked to


@dataclass(frozen=True)
class _Plan:
    """What is asked of one person."""

    design: Design | None
    rows: Array  # of that design: each column, and then each cell
    members: Array  # (cell, trial)
    widths: bool  # whether the width follows the design


@dataclass
class _Answer:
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


def compare_in_group(
    group: GroupEstimator,
    X: Any,
    by: Any,
    quantities: list[str],
    participants: Any,
    details: bool,
    n_jobs: int | None,
) -> Any:
    """The table, or with ``details`` all that goes with it."""
    study, n_jobs = group._study(X), group.n_jobs if n_jobs is None else n_jobs
    recipe, widths = group._recipe(), any(one in OF_SHAPE for one in quantities)
    design = make_study_design(for_each(read_columns, study, n_jobs), by, participants)
    index, rows, members = design.whole.cells()
    own = design.own_columns
    rows = np.vstack([np.eye(len(own)), rows[:, own]])
    plans = _suited(
        {
            s: _Plan(design.within(s), rows, members[:, at], widths)
            for s, at in design.trials.items()
        }
    )
    if not (templates := group._templates_for(study, n_jobs)):
        raise ValueError(
            "No response stands out from the noise in anyone, so there is nothing to compare. "
            "Check the window and picks."
        )
    asked = {subject: study[subject] for subject in plans}
    answers = for_each(_ask, asked, n_jobs, recipe, templates, details, own=plans)
    moves = next(iter(answers.values())).moves
    _warn_of_people(answers, moves)
    found = [
        _effects(design, answers, name, moves[name], templates.get(name), quantities)
        for name in moves
    ]
    table = _table([row for rows in found for row in rows if row[0].quantity in quantities])
    if not details:
        return table
    cells = {}
    for name, own_rows in zip(moves, found, strict=True):
        if name in templates:
            listed_cells = [
                _cell(answers, name, templates[name], k, len(own) + k) for k in range(len(index))
            ]
            effects = [row for row, _ in own_rows]
            cells[name] = _in_line(
                pd.DataFrame(listed_cells, index), design, effects, templates[name]
            )
    plain, corrected, errors = {}, {}, {}
    among = [one.plain for answer in answers.values() for one in answer.averages.values()]
    for k, cell in enumerate(map(cell_name, index)):
        if averages := [one.averages[k] for one in answers.values() if k in one.averages]:
            plain[cell], corrected[cell] = grand_averages(averages, among, cell)
            errors[cell] = standard_error(averages, among, plain[cell])
    return Bunch(
        effects=table,
        conventional=_table([r for rows in found for r in rows if r[0].quantity in CONVENTIONAL]),
        cells=pd.concat(cells, names=["component"]),
        waves={},
        plain=plain,
        corrected=corrected,
        errors=errors,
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
            f"The formula suits the trials of only {count_people(len(plans) - len(refusals))}. A "
            f"column that varies within anyone must do so in all. In {subject}: {reason}"
        )
    _warn_of_refusals(refusals)
    return {subject: plan for subject, plan in plans.items() if subject not in refusals}


def _ask(
    subject: Subject,
    epochs: Any,
    plan: _Plan,
    recipe: Recipe,
    templates: Templates,
    details: bool,
) -> _Answer:
    evidence, verdicts = examine(subject, epochs, recipe, templates)
    trials, specs, contrast = evidence.trials, evidence.fitted.specs, evidence.fitted.contrast
    answer = _Answer({spec.name: evidence.moves(k) for k, spec in enumerate(specs)}, verdicts)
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
        answer.measures[name] = measure(subject, evidence, index, *asked)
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


def _effects(
    design: StudyDesign,
    answers: dict[Subject, _Answer],
    name: str,
    moves: bool,
    template: Template | None,
    quantities: list[str],
) -> list[tuple[Row, int]]:
    """One component's rows, each with its number of people; the usual measures in any case."""
    measures = {s: one.measures[name] for s, one in answers.items() if name in one.measures}
    contrasts, unit = (
        list(enumerate(design.whole.contrasts, start=1)),
        template.unit if template else "",
    )
    shapes = {term: _shape_p_value(measures, term) for term, _ in design.whole.contrasts}
    names = [
        one for one in QUANTITIES if one in (*DEFAULT, *quantities) and one not in CONVENTIONAL
    ]
    effects, counts, for_want = {}, {}, set()
    for quantity in measurable(names, moves):
        people = {s: one for s, one in measures.items() if quantity in one.effects}
        effects[quantity], counts[quantity] = [UNKNOWN] * (len(contrasts) + 1), len(people)
        try:
            for column, _ in contrasts:
                effects[quantity][column] = _effect(design, people, quantity, column)
        except ValueError as error:
            for_want.add(quantity)
            if quantity in quantities:
                warn(f"Effects on the {quantity} of {name!r} are NaN for want of people. {error}")
    waves = {s: one.waves[name] for s, one in answers.items() if name in one.waves}
    counts |= dict.fromkeys(CONVENTIONAL, len(waves))
    effects |= dict.fromkeys(CONVENTIONAL, [UNKNOWN] * (len(contrasts) + 1))
    selections = next(iter(answers.values())).selections
    is_circular = selections and np.isnan([one.value for one in effects["amplitude"][1:]]).any()
    if template is not None and not is_circular:
        with suppress(ValueError):  # too few people, of which the other rows tell
            effects |= jackknifed_effects(design, waves, template.window_times(), template.polarity)
    implying = {s: one.implied for s, one in measures.items() if one.implied}
    for column, (_, label) in contrasts:
        implied = UNKNOWN
        with suppress(ValueError):
            position, *across = design.across(column, list(implying))
            if position:  # between people, it is not their gains that differ
                implied = pooled([one[position] for one in implying.values()], *across)
        warn_if_at_odds(
            name, repr(label), {q: one[column] for q, one in effects.items()}, implied, unit
        )
    if odd := [term for term, p_value in shapes.items() if p_value < _LEVEL]:
        warn(
            f"{' and '.join(map(repr, odd))} also changes the response around {name!r} in a "
            "way that delay and gain do not explain (see shape_p_value). With few trials "
            "a person, part of such a wave can pass for an effect on the component."
        )
    rows = [
        Row(
            name,
            quantity,
            listed[column],
            label,
            term,
            shapes[term],
            unit_of(quantity, unit, False),
        )
        for quantity, listed in effects.items()
        for column, (term, label) in contrasts
    ]
    warn_of_unknown([row for row in rows if row.quantity in {*quantities} - for_want], selections)
    return [(row, counts[row.quantity]) for row in rows]


def _table(rows: list[tuple[Row, int]]) -> pd.DataFrame:
    if not rows:
        raise ValueError("Every max_shift is zero, so there is no timing to compare. Raise one.")
    table = effects_table([row for row, _ in rows])
    table.insert(len(table.columns) - 1, "n_subjects", [count for _, count in rows])
    return table


def _effect(
    design: StudyDesign, people: dict[Subject, Measures], quantity: str, column: int
) -> Effect:
    position = design.across(column, list(people))[0]
    # With a contrast, a term may not vary among the trials that have the component.
    known = {
        s: one for s, one in people.items() if np.isfinite(one.effects[quantity][position].value)
    }
    if not known:
        return UNKNOWN
    _, matrix, weights = design.across(column, list(known))
    if quantity == "jitter" and not position:
        return jitter_effect([one.variances[0] for one in known.values()], matrix, weights)
    return pooled([one.effects[quantity][position] for one in known.values()], matrix, weights)


def _shape_p_value(measures: dict[Subject, Measures], term: str) -> float:
    """The people's own tests, combined as Stouffer does. A term between people has none."""
    found = [one.shape_p_values.get(term, np.nan) for one in measures.values()]
    if not (found := [p_value for p_value in found if np.isfinite(p_value)]):
        return np.nan
    scores = norm.isf(np.clip(found, _LEAST_P, 1 - _LEAST_P))
    return max(float(norm.sf(scores.sum() / np.sqrt(len(found)))), _LEAST_P)


def _cell(
    answers: dict[Subject, _Answer], name: str, template: Template, cell: int, row: int
) -> dict[str, Any]:
    """One component in the people who have trials of one cell, at that row of their designs."""
    people = [one for one in answers.values() if name in one.counts and one.counts[name][cell]]
    timed = [one for one in people if one.measures[name].variances and one.held[name][cell]]
    sized = [one.measures[name] for one in people if "amplitude" in one.measures[name].effects]
    found: dict[str, Any] = {
        "n_subjects": len(people),
        "n_trials": sum(int(one.counts[name][cell]) for one in people),
    }
    latency = variance = peak = UNKNOWN
    event = 0.0
    if len(timed) >= MIN_PER_GROUP:
        latency = pooled([one.measures[name].effects["latency"][row] for one in timed])
        event = float(np.mean([one.events[name][cell] for one in timed]))
        variance = pooled_variance([one.measures[name].variances[row] for one in timed])
    if next(iter(answers.values())).moves[name]:
        found |= with_interval("latency", latency.value, *latency.interval) | {_EVENT: event}
        found |= with_interval("jitter", *as_jitter(variance))
    if len(sized) >= MIN_PER_GROUP:
        peak = pooled([one.effects["amplitude"][row] for one in sized])
        peak = peak.scaled(template.polarity)
    found |= with_interval("peak", peak.value, *peak.interval) | {"channel": template.channel}
    return found | ({} if template.roi is None else {"roi": ", ".join(template.roi)})


def _in_line(
    cells: pd.DataFrame, design: StudyDesign, effects: list[Row], template: Template
) -> pd.DataFrame:
    """Move the cells so that they differ by the table's effects, around the same mean.

    Pooled one by one, each would weigh the people in its own way.
    """
    rows = design.whole.cells()[1][:, 1:]
    for quantity, column, sign in (
        ("latency", "latency", 1),
        ("jitter", "jitter", 1),
        ("amplitude", "peak", template.polarity),
    ):
        values = [row.effect.value for row in effects if row.quantity == quantity]
        if column in cells:
            wanted = sign * rows @ values
            change = wanted - wanted.mean() - (cells[column] - cells[column].mean())
            ends = [column, f"{column}_ci_low", f"{column}_ci_high"]
            if np.isfinite(change).all():
                moved = cells[ends].add(change, axis=0)
                cells[ends] = moved.clip(0) if quantity == "jitter" else moved
    if _EVENT in cells:
        ends = ["latency", "latency_ci_low", "latency_ci_high"]
        cells[ends] = cells[ends].add(cells.pop(_EVENT), axis=0)
    return cells


def _warn_of_people(answers: dict[Subject, _Answer], moves: dict[str, bool]) -> None:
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
