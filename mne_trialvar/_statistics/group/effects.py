"""The second stage of a group's comparison: the effects across subjects."""

from collections.abc import Mapping
from functools import cache, partial

import numpy as np
from scipy.stats import combine_pvalues

from ..._group.averages import GrandAverager
from ..._group.cohort import Cohort
from ..._group.study import MIN_SUBJECTS, Subject, listed
from ..._group.template import Template
from ..._input.messages import warn
from ..._input.words import count_people
from ..comparison import CHOSEN_BY_CONTRAST, Comparison
from ..subject.analysis import Effects
from ..subject.design import INTERCEPT, MIN_TRIALS, Column
from ..subject.effects import Effect, unknown
from ..subject.fit import TOO_FEW, VARIANCE
from ..subject.quantities import CONVENTIONAL, OF_SHAPE, WINDOW_MEAN, timing_quantities
from ..subject.scores import Scores
from .designs import StudyDesign
from .jackknife import jackknifed_effects
from .pooling import averaged, pooled, pooled_jitter, pooled_variance
from .subjects import SubjectEffects, analyse_subject

_ALPHA = 0.05
_MIN_SHAPE_P_VALUE = 0.001  # that a subject's permutations can give
_POOLING = {"amplitude": averaged, VARIANCE: pooled_variance}  # where it is not by precision


def compare_subjects(cohort: Cohort, design: StudyDesign, comparison: Comparison) -> None:
    """Fill in the comparison from a study. Each contrast is of everyone who has its levels."""
    designs, refused = {}, {}
    for subject in cohort.study:
        own, members = design.within(subject), comparison.members[:, design.subjects == subject]
        if not members.any():
            refused[subject] = "No trial has a value for every column of the formula."
        elif own.terms and not any(
            own.reduced(lambda rows: rows.sum() >= MIN_TRIALS, own.known)[1]
        ):
            refused[subject] = own.objection(own.known, "trials")
        else:
            designs[subject] = own, members if comparison.details else members[:0]
    if len(designs) < MIN_SUBJECTS:
        subject, reason = next(iter(refused.items()))
        raise ValueError(
            f"The formula suits the trials of only {count_people(len(designs))}. A column that "
            f"varies within anyone must do so in several. In {subject}: {reason}"
        )
    shared, incomplete = (comparison.widths, cohort.templates), {}
    answers = cohort.ask({s: partial(analyse_subject, *designs[s], *shared) for s in designs})
    for subject, answer in answers.items():
        if answer.shortfall:
            (incomplete if answer.components else refused)[subject] = answer.shortfall
    _warn_of_shortfalls("Not compared", refused)
    _warn_of_shortfalls(
        "Not in every contrast, but only in those whose levels they have", incomplete
    )
    comparison.attrs = dict(not_compared=list(refused), incomplete=list(incomplete))
    for name, template in cohort.templates.items():
        subjects = {s: one.components[name] for s, one in answers.items() if name in one.components}
        _add_effects(comparison, design, name, template, subjects)
        if comparison.details:
            cells = [
                _pool_cell([one.scores[k] for one in subjects.values()])
                for k in range(len(comparison.cells))
            ]
            comparison.add_cells(name, cells, template)
    if every := [average for one in answers.values() for average in one.averages.values()]:
        averager = GrandAverager(every)
        for k in range(len(comparison.cells)):
            if own_averages := [one.averages[k] for one in answers.values() if k in one.averages]:
                plain, corrected = averager.plain(own_averages), averager.corrected(own_averages)
                comparison.add_averages(k, plain, corrected, averager.standard_error(own_averages))


def _warn_of_shortfalls(start: str, reasons: Mapping[Subject, str]) -> None:
    if sentences := [
        f"{listed(subject for subject in reasons if reasons[subject] == reason)}. {reason}"
        for reason in dict.fromkeys(reasons.values())
    ]:
        warn(f"{start}: " + " Nor ".join(sentences))


def _add_effects(
    comparison: Comparison,
    design: StudyDesign,
    name: str,
    template: Template,
    subjects: dict[Subject, SubjectEffects],
) -> None:
    """Add one component's rows."""

    @cache
    def jackknifed(*who: Subject) -> Effects:
        return jackknifed_effects(design, {s: subjects[s].waves for s in who}, template)

    def combine(quantity: str, column: Column, own: dict[Subject, Effect]) -> Effect:
        is_between = design.within_parts[column] == INTERCEPT
        known = {subject: one for subject, one in own.items() if np.isfinite(one.value)}
        if own and not known:  # the term does not vary in a contrast's first selection
            return next(iter(own.values()))
        if quantity == "gain" and is_between:
            return unknown(
                "a gain is relative to each person's own mean. Compare people's amplitude."
            )
        across = design.across(column, list(known))
        if quantity in CONVENTIONAL:
            effect = jackknifed(*known)[quantity][column]
        elif quantity == "jitter" and is_between:
            effect = pooled_jitter(list(known.values()), *across)
        else:
            effect = _POOLING.get(quantity, pooled)(list(known.values()), *across)
        return effect.among([subject in known for subject in subjects])

    effects: Effects = {}
    counts = {}
    timing = timing_quantities(template.moves, comparison.widths)
    for quantity in *timing, "amplitude", *{"gain"} & {*comparison.quantities}, *CONVENTIONAL:
        effects[quantity] = {}
        source = "amplitude" if quantity in CONVENTIONAL else quantity  # says who has the levels
        for column in design.whole.columns[1:]:
            part = design.within_parts[column]
            own = {
                subject: one.effects[source][part]
                for subject, one in subjects.items()
                if part in one.effects.get(source, ())
            }
            counts[quantity, column] = len(own)
            try:
                effects[quantity][column] = combine(quantity, column, own)
            except ValueError as error:
                reason = f"those of {column.label!r} are for want of people. {error}"
                effects[quantity][column] = unknown(reason)
    if not template.roi and any(one.compares_selections for one in subjects.values()):
        untestable = dict.fromkeys(design.whole.columns, CHOSEN_BY_CONTRAST)
        effects |= dict.fromkeys(["amplitude", *CONVENTIONAL], untestable)
    shape_p_values = {}
    for term in design.whole.terms:  # one that involves a variable between subjects has no test
        if each := [
            one.shape_p_values[term] for one in subjects.values() if term in one.shape_p_values
        ]:
            clipped = np.clip(each, _MIN_SHAPE_P_VALUE, 1 - _MIN_SHAPE_P_VALUE)
            shape_p_values[term] = max(
                combine_pvalues(clipped, "stouffer").pvalue, _MIN_SHAPE_P_VALUE
            )
    if odd := [repr(":".join(term)) for term, p in shape_p_values.items() if p < _ALPHA]:
        warn(
            f"{' and '.join(odd)} also changes the response around {name!r} in a way that delay "
            "and gain do not explain (see shape_p_value). With few trials a person, part of such a "
            "wave can pass for an effect on the component."
        )
    units = {"amplitude": template.unit, WINDOW_MEAN: template.unit}
    comparison.add_effects(name, effects, units, shape_p_values, design.test_term, counts)


def _pool_cell(scores: list[Scores]) -> Scores:
    """Average one cell over the subjects who have enough trials of it."""
    scores, effects = [one for one in scores if one.flag != TOO_FEW], {}
    for name in "latency", VARIANCE, *OF_SHAPE, "amplitude":
        if len(own := [one.effects[name] for one in scores if name in one.effects]) >= MIN_SUBJECTS:
            effects[name] = _POOLING.get(name, pooled)(own)
    return Scores(sum(one.n_trials for one in scores), "", effects, len(scores))
