"""``compare_conditions`` for a group, with subjects as the unit."""

from collections.abc import Mapping
from functools import partial

from ..._group.averages import GrandAverager
from ..._group.cohort import Cohort
from ..._group.study import MIN_SUBJECTS, Subject, listed
from ..._input.messages import warn
from ..._input.words import count_subjects
from ..comparison import Comparison
from ..subject.design import INTERCEPT, MIN_TRIALS
from ..subject.quantities import CONVENTIONAL, timing_quantities
from .designs import StudyDesign
from .effects import pool_cell, pool_effects, pool_shape_p_values
from .subjects import Answer, analyse_subject

_ALPHA = 0.05


def compare_subjects(cohort: Cohort, design: StudyDesign, comparison: Comparison) -> None:
    """Fill in the comparison from a study."""
    answers = _ask_subjects(cohort, design, comparison)
    cells = range(len(comparison.cells) if comparison.details else 0)
    for name, template in cohort.templates.items():
        subjects = {s: one.components[name] for s, one in answers.items() if name in one.components}
        timing = timing_quantities(template.moves, comparison.widths)
        quantities = *timing, "amplitude", "gain", *CONVENTIONAL
        effects = pool_effects(design, template, subjects, quantities)
        shape_p_values = pool_shape_p_values(subjects.values())
        comparison.add_effects(name, effects, template.unit, shape_p_values, design.test_term)
        if odd := [repr(":".join(term)) for term, p in shape_p_values.items() if p < _ALPHA]:
            warn(
                f"{' and '.join(odd)} also changes the response around {name!r} in a way that "
                "delay and gain do not explain (see shape_p_value). With few trials, part "
                "of such a wave can pass for an effect on the component."
            )
        if scores := [pool_cell(one.scores[k] for one in subjects.values()) for k in cells]:
            comparison.add_cells(name, scores, template)
    if every := [average for one in answers.values() for average in one.averages.values()]:
        averager = GrandAverager(every)
        for k in cells:
            if own := [one.averages[k] for one in answers.values() if k in one.averages]:
                plain, corrected = averager.plain(own), averager.corrected(own)
                comparison.add_averages(k, plain, corrected, averager.standard_error(own))


def _ask_subjects(
    cohort: Cohort, design: StudyDesign, comparison: Comparison
) -> dict[Subject, Answer]:
    """Analyse each subject whose trials estimate any of the design, and name the others."""
    questions, refused, incomplete = {}, {}, dict[Subject, str]()
    for subject in cohort.study:
        own, members = design.within(subject), comparison.members[:, design.subjects == subject]
        estimable = own.reduced(lambda rows: rows.sum() >= MIN_TRIALS, own.known)[1]
        if not members.any():
            refused[subject] = "No trial has a value for every column of the formula."
        elif own.terms and set(estimable) <= {INTERCEPT}:
            refused[subject] = own.objection(own.known, "trials")
        else:
            cells = members if comparison.details else members[:0]
            questions[subject] = partial(analyse_subject, own, cells, comparison.widths)
    if len(questions) < MIN_SUBJECTS:
        subject, reason = next(iter(refused.items()))
        raise ValueError(
            f"The formula suits the trials of only {count_subjects(len(questions))}. A column that "
            f"varies within anyone must do so in several. In {subject}: {reason}"
        )
    answers = cohort.ask(questions)
    for subject, answer in answers.items():
        if answer.shortfall:
            (incomplete if answer.components else refused)[subject] = answer.shortfall
    _warn_of_shortfalls("Not compared", refused)
    _warn_of_shortfalls(
        "Not in every contrast, but only in those whose levels they have", incomplete
    )
    comparison.attrs.update(not_compared=list(refused), incomplete=list(incomplete))
    return answers


def _warn_of_shortfalls(start: str, reasons: Mapping[Subject, str]) -> None:
    if sentences := [
        f"{listed(subject for subject in reasons if reasons[subject] == reason)}. {reason}"
        for reason in dict.fromkeys(reasons.values())
    ]:
        warn(f"{start}: " + " Nor ".join(sentences))
