"""``compare_conditions`` for a group: each person's effects, and then those across people."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm
from sklearn.utils import Bunch

from ..._boundary.messages import warn
from ..._group.estimator import GroupEstimator
from ..._group.measures import Measures
from ..._group.study import Subject
from ..._group.template import Template
from ..._inference.conventional import CONVENTIONAL
from ..._inference.population import UNKNOWN, Effect
from ..._inference.recording import DEFAULT, OF_SHAPE, QUANTITIES, measurable
from ..._inference.tables import (
    Row,
    effects_table,
    unit_of,
    warn_of_unknown,
)
from ..agreement import warn_if_at_odds
from .asking import Answer, Plan, ask, suited, warn_of_people
from .cells import describe_cells
from .conventional import jackknifed_effects
from .designs import StudyDesign, make_study_design
from .pooling import jitter_effect, pooled

_LEVEL, _LEAST_P = 0.05, 0.001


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
    cohort, widths = group._cohort(X, n_jobs), any(one in OF_SHAPE for one in quantities)
    design = make_study_design(cohort.intakes, by, participants)
    _, rows, members = design.whole.cells()
    own = design.own_columns
    rows = np.vstack([np.eye(len(own)), *[rows[:, own]] * details])
    plans = suited(
        {s: Plan(design.within(s), rows, members[:, at], widths) for s, at in design.trials.items()}
    )
    if not (templates := cohort.templates):
        raise ValueError(
            "No response stands out from the noise in anyone, so there is nothing to compare. "
            "Check the window and picks."
        )
    answers = cohort.ask(ask, plans, details)
    moves = next(iter(answers.values())).moves
    warn_of_people(answers, moves)
    found = [
        _effects(design, answers, name, moves[name], templates.get(name), quantities)
        for name in moves
    ]
    table = _table([row for rows in found for row in rows if row[0].quantity in quantities])
    if not details:
        return table
    every = [pair for rows in found for pair in rows]
    return Bunch(
        effects=table,
        conventional=_table([pair for pair in every if pair[0].quantity in CONVENTIONAL]),
        **describe_cells(design, answers, templates, [row for row, _ in every]),
    )


def _effects(
    design: StudyDesign,
    answers: dict[Subject, Answer],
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
    p_values = [one.shape_p_values.get(term, np.nan) for one in measures.values()]
    if not (p_values := [p_value for p_value in p_values if np.isfinite(p_value)]):
        return np.nan
    scores = norm.isf(np.clip(p_values, _LEAST_P, 1 - _LEAST_P))
    return max(float(norm.sf(scores.sum() / np.sqrt(len(p_values)))), _LEAST_P)
