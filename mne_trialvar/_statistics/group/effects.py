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
from ..agreement import warn_if_latencies_differ
from .asking import Answer, Plan, ask, refusals_of, warn_of_refusals
from .cells import describe_cells
from .conventional import jackknifed_effects
from .designs import StudyDesign, make_study_design
from .pooling import averaged, jitter_effect, pooled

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
    plans = {
        s: Plan(design.within(s), rows, members[:, at], widths) for s, at in design.trials.items()
    }
    refusals, templates = refusals_of(plans), cohort.templates
    answers = cohort.ask(ask, {s: one for s, one in plans.items() if s not in refusals}, details)
    refusals |= {subject: one.refusal for subject, one in answers.items() if one.refusal}
    warn_of_refusals(refusals)
    moves = next(iter(answers.values())).moves
    found = [
        _effects(design, answers, name, moves[name], templates[name], quantities) for name in moves
    ]
    table = _table([row for rows in found for row in rows if row[0].quantity in quantities])
    table.attrs["not_compared"] = list(refusals)
    if not details:
        return table
    every = [pair for rows in found for pair in rows]
    return Bunch(
        effects=table,
        conventional=_table([pair for pair in every if pair[0].quantity in CONVENTIONAL]),
        **describe_cells(design, answers, templates),
    )


def _effects(
    design: StudyDesign,
    answers: dict[Subject, Answer],
    name: str,
    moves: bool,
    template: Template,
    quantities: list[str],
) -> list[tuple[Row, int]]:
    """One component's rows, each with its number of people; the usual measures in any case."""
    measures = {s: one.measures[name] for s, one in answers.items() if name in one.measures}
    contrasts = list(enumerate(design.whole.contrasts, start=1))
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
    with suppress(ValueError):  # too few people, of which the other rows tell
        effects |= jackknifed_effects(design, waves, template.window_times(), template.polarity)
    selections = next(iter(answers.values())).selections
    if template.roi is None and any(one.compares_selections for one in answers.values()):
        # The contrast has chosen the channel.
        effects |= dict.fromkeys(["amplitude", *CONVENTIONAL], [UNKNOWN] * (len(contrasts) + 1))
    for column, (_, label) in contrasts:
        warn_if_latencies_differ(name, repr(label), {q: one[column] for q, one in effects.items()})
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
            unit_of(quantity, template.unit),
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
    if quantity == "gain" and not position:  # everyone's mean gain is one
        return UNKNOWN
    if quantity == "jitter" and not position:
        return jitter_effect([one.variances[0] for one in known.values()], matrix, weights)
    combine = averaged if quantity == "amplitude" else pooled
    return combine([one.effects[quantity][position] for one in known.values()], matrix, weights)


def _shape_p_value(measures: dict[Subject, Measures], term: str) -> float:
    """The people's own tests, combined as Stouffer does. A term between people has none."""
    p_values = [one.shape_p_values.get(term, np.nan) for one in measures.values()]
    if not (p_values := [p_value for p_value in p_values if np.isfinite(p_value)]):
        return np.nan
    scores = norm.isf(np.clip(p_values, _LEAST_P, 1 - _LEAST_P))
    return max(float(norm.sf(scores.sum() / np.sqrt(len(p_values)))), _LEAST_P)
