"""The second stage of a group's comparison: one component's effects across subjects."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.stats import combine_pvalues

from ..._group.study import MIN_SUBJECTS, Subject
from ..._group.template import Template
from ..comparison import CHOSEN_BY_CONTRAST
from ..subject.analysis import Effects
from ..subject.design import INTERCEPT, Column, Term
from ..subject.effects import Effect, unknown
from ..subject.fit import TOO_FEW, VARIANCE
from ..subject.quantities import CONVENTIONAL, OF_SHAPE
from ..subject.scores import Scores
from .designs import StudyDesign
from .jackknife import jackknifed_effects
from .pooling import averaged, pooled, pooled_jitter, pooled_variance
from .subjects import SubjectEffects

_MIN_SHAPE_P_VALUE = 0.001  # that a subject's permutations can give
_POOLING = {"amplitude": averaged, VARIANCE: pooled_variance}  # where it is not by precision


def pool_effects(
    design: StudyDesign,
    template: Template,
    subjects: dict[Subject, SubjectEffects],
    quantities: Iterable[str],
) -> Effects:
    """Estimate each column of the whole design, from all subjects who have its levels."""
    is_circular = not template.roi and any(one.compares_selections for one in subjects.values())

    @cache
    def jackknifed(*who: Subject) -> Effects:
        return jackknifed_effects(design, {s: subjects[s].waves for s in who}, template)

    def combine(quantity: str, column: Column, own: dict[Subject, Effect]) -> Effect:
        is_between = design.within_parts[column] == INTERCEPT
        known = {subject: one for subject, one in own.items() if np.isfinite(one.value)}
        if is_circular and quantity in ("amplitude", *CONVENTIONAL):
            return CHOSEN_BY_CONTRAST
        if own and not known:  # the term does not vary in a contrast's first selection
            return next(iter(own.values()))
        if quantity == "gain" and is_between:
            return unknown(
                "a gain is relative to each subject's own mean. Compare subjects' amplitude."
            )
        pool: Callable[..., Effect] = _POOLING.get(quantity, pooled)
        if quantity == "jitter" and is_between:
            pool = pooled_jitter
        try:
            if quantity in CONVENTIONAL:
                effect = jackknifed(*known)[quantity][column]
            else:
                effect = pool(known.values(), *design.across(column, known))
        except ValueError as error:
            return unknown(f"for want of subjects in {column.label!r}. {error}")
        return effect.among([subject in known for subject in subjects])

    def estimate(quantity: str, column: Column) -> Effect:
        source = "amplitude" if quantity in CONVENTIONAL else quantity  # says who has the levels
        part = design.within_parts[column]
        own = {
            subject: one.effects[source][part]
            for subject, one in subjects.items()
            if part in one.effects.get(source, ())
        }
        return replace(combine(quantity, column, own), n_subjects=len(own))

    columns = design.whole.columns[1:]
    return {name: {column: estimate(name, column) for column in columns} for name in quantities}


def pool_shape_p_values(subjects: Iterable[SubjectEffects]) -> dict[Term, float]:
    """Combine the subjects' tests of each term within subjects, by Stouffer's method."""
    by_term: dict[Term, list[float]] = {}
    for one in subjects:
        for term, p_value in one.shape_p_values.items():
            by_term.setdefault(term, []).append(min(p_value, 1 - _MIN_SHAPE_P_VALUE))
    return {
        term: max(combine_pvalues(p_values, "stouffer").pvalue, _MIN_SHAPE_P_VALUE)
        for term, p_values in by_term.items()
    }


def pool_cell(scores: Iterable[Scores]) -> Scores:
    """Average one cell over the subjects who have enough trials of it."""
    scores, effects = [one for one in scores if one.flag != TOO_FEW], {}
    for name in "latency", VARIANCE, *OF_SHAPE, "amplitude":
        if len(own := [one.effects[name] for one in scores if name in one.effects]) >= MIN_SUBJECTS:
            effects[name] = _POOLING.get(name, pooled)(own)
    return Scores(sum(one.n_trials for one in scores), "", effects, len(scores))
