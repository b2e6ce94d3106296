"""``compare_conditions`` for a group: each person's effects, and then those across people."""

from collections.abc import Callable
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from scipy.stats import norm
from sklearn.utils import Bunch

from ..._group.estimator import GroupEstimator
from ..._group.study import Subject
from ..._group.template import Template
from ..._input.messages import warn
from ..._numerics.arrays import Array
from ..agreement import warn_if_latencies_differ
from ..subject.conditions import cells_of
from ..subject.conventional import CONVENTIONAL
from ..subject.effects import UNKNOWN, Effect
from ..subject.recording import OF_SHAPE, timing
from ..subject.tables import Row, effects_table, rows_of, unit_of, warn_of_unknown
from .asking import Answer, Measures, Plan, ask, refusals_of, warn_of_shortfalls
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
    index, members = cells_of(design.whole)
    plans = {s: Plan(design.within(s), members[:, at]) for s, at in design.trials.items()}
    refusals, templates = refusals_of(plans), cohort.templates
    plans = {subject: plan for subject, plan in plans.items() if subject not in refusals}
    answers = cohort.ask(ask, plans, widths, details)
    shortfalls = {subject: one.shortfall for subject, one in answers.items() if one.shortfall}
    incomplete = {s: reason for s, reason in shortfalls.items() if answers[s].measures}
    refusals |= {s: reason for s, reason in shortfalls.items() if s not in incomplete}
    warn_of_shortfalls("Not compared", refusals)
    warn_of_shortfalls(
        "Not in every contrast, but only in those whose levels they have", incomplete
    )
    rows = [
        row
        for name, moves in next(iter(answers.values())).moves.items()
        for row in _rows(design, answers, name, timing(moves, widths), templates[name], quantities)
    ]
    table = effects_table(rows, quantities)
    table.attrs.update(not_compared=list(refusals), incomplete=list(incomplete))
    if not details:
        return table
    usual = effects_table(rows, CONVENTIONAL)
    return Bunch(
        effects=table, conventional=usual, **describe_cells(index, answers, templates, widths)
    )


def _rows(
    design: StudyDesign,
    answers: dict[Subject, Answer],
    name: str,
    of_timing: list[str],
    template: Template,
    quantities: list[str],
) -> list[Row]:
    """One component's. Each contrast is of everyone who has its levels."""
    measures = {s: one.measures[name] for s, one in answers.items() if name in one.measures}
    contrasts, n_columns = design.whole.contrasts, 1 + len(design.whole.contrasts)
    effects, counts, for_want = {}, {}, set()
    for quantity in *of_timing, "amplitude", *{"gain"}.intersection(quantities):
        people = {s: one for s, one in measures.items() if quantity in one.effects}
        have = _who_has(design, people)
        effects[quantity], counts[quantity] = [UNKNOWN] * n_columns, have.sum(axis=1).tolist()
        for column, (_, label) in enumerate(contrasts, start=1):
            try:
                effects[quantity][column] = _effect(design, people, have[column], quantity, column)
            except ValueError as error:
                has_usual = quantity == "amplitude" and {*CONVENTIONAL} & {*quantities}
                if quantity in quantities or has_usual:
                    for_want.add(label)
                    warn(
                        f"Some effects of {label!r} on {name!r} are NaN for want of people. {error}"
                    )
    waves = {s: one.waves for s, one in measures.items() if one.waves is not None}
    have = _who_has(design, {subject: measures[subject] for subject in waves})
    counts |= dict.fromkeys(CONVENTIONAL, have.sum(axis=1).tolist())
    effects |= jackknifed_effects(design, waves, have, template.window_times(), template.polarity)
    if template.roi is None and any(one.compares_selections for one in measures.values()):
        # The contrast has chosen the channel.
        effects |= dict.fromkeys(["amplitude", *CONVENTIONAL], [UNKNOWN] * n_columns)
    for column, (_, label) in enumerate(contrasts, start=1):
        warn_if_latencies_differ(name, repr(label), {q: one[column] for q, one in effects.items()})
    shapes = {term: _shape_p_value(measures, term) for term in design.whole.columns}
    if odd := [term for term, p_value in shapes.items() if p_value < _LEVEL]:
        warn(
            f"{' and '.join(map(repr, odd))} also changes the response around {name!r} in a "
            "way that delay and gain do not explain (see shape_p_value). With few trials "
            "a person, part of such a wave can pass for an effect on the component."
        )
    units = partial(unit_of, of_channels=template.unit)
    rows = rows_of(name, effects, design.whole, shapes, units, design.test, counts)
    unexplained = [
        row for row in rows if row.quantity in quantities and row.contrast not in for_want
    ]
    warn_of_unknown(unexplained, next(iter(answers.values())).selections)
    return rows


def _who_has(design: StudyDesign, people: dict[Subject, Measures]) -> Array:
    """(column, person) who has the levels of each column of the whole design."""
    positions = map(design.position, range(1 + len(design.whole.contrasts)))
    return np.array([[one.estimated[k] for one in people.values()] for k in positions], bool)


def _effect(
    design: StudyDesign, people: dict[Subject, Measures], have: Array, quantity: str, column: int
) -> Effect:
    design.across(column, list(compress(people, have)))
    position = design.position(column)
    own = [one.effects[quantity][position] for one in people.values()]
    # With a contrast, a term may not vary among the trials that have the component.
    known = np.isfinite([effect.value for effect in own])
    if not known.any() or (quantity == "gain" and not position):  # everyone's mean gain is one
        return UNKNOWN
    combine: Callable[..., Effect] = averaged if quantity == "amplitude" else pooled
    if quantity == "jitter" and not position:
        own, combine = [one.variance for one in people.values()], jitter_effect
    across = design.across(column, list(compress(people, known)))
    return combine(list(compress(own, known)), *across).among(known)


def _shape_p_value(measures: dict[Subject, Measures], term: str) -> float:
    """The people's own tests, combined as Stouffer does. A term between people has none."""
    p_values = [one.shape_p_values.get(term, np.nan) for one in measures.values()]
    if not (p_values := [p_value for p_value in p_values if np.isfinite(p_value)]):
        return np.nan
    scores = norm.isf(np.clip(p_values, _LEAST_P, 1 - _LEAST_P))
    return max(float(norm.sf(scores.sum() / np.sqrt(len(p_values)))), _LEAST_P)
