"""The first stage of a group's comparison: each subject's own effects."""

from dataclasses import dataclass, field

import numpy as np

from ..._group.averages import Average, average_of
from ..._input.definitions import MIN_SELECTED
from ..._numerics.arrays import Array
from ..subject.analysis import Analysis, Effects
from ..subject.averages import averaged_trials
from ..subject.conditions import Selections, cells_of
from ..subject.design import INTERCEPT, Column, Design, Term
from ..subject.fit import OTHER_UNITS, VARIANCE, Readout
from ..subject.scores import Scores, score


@dataclass(frozen=True)
class SubjectEffects:
    """One component in one subject. Latencies count from the event that it is locked to."""

    effects: Effects  # of the columns whose levels they have; the jitter's intercept is squared
    waves: dict[Column, Array]  # (time,) coefficients of the plain averages
    shape_p_values: dict[Term, float]
    compares_selections: bool  # whether the design tells those of a contrast apart
    scores: list[Scores]  # of each cell


@dataclass
class Answer:
    """What one subject gives to a comparison."""

    components: dict[str, SubjectEffects] = field(default_factory=dict)  # those that count
    averages: dict[int, Average] = field(default_factory=dict)  # by cell
    shortfall: str = ""  # why their trials do not estimate all of the design


def analyse_subject(
    design: Design, members: Array, widths: bool, readouts: list[Readout]
) -> Answer:
    """Estimate a subject's effects, and their values and averages in any (cell, trial) cells."""
    answer = Answer()
    for readout in readouts:
        if readout.verdict.fault == OTHER_UNITS:
            continue
        reduced, columns = design, design.columns
        if design.terms:
            selections = Selections(readout.fit.sides, readout.clean, cells_of(design)[1])
            reduced, columns = design.reduced(selections.suffice, readout.clean)
        if columns != design.columns:
            answer.shortfall = design.objection(readout.clean, readout.clean_in_words) or (
                f"A condition has fewer than {MIN_SELECTED} trials of the contrast's first "
                "selection."
            )
            if set(columns) <= {INTERCEPT}:
                continue
        analysis, waves = Analysis(readout, reduced, widths), {}
        if readout.weights is not None:
            traces = readout.traces(readout.template.window_times)
            waves = dict(
                zip(reduced.columns, analysis.regression.coefficients(traces), strict=True)
            )
        answer.components[readout.name] = SubjectEffects(
            _effects(analysis, columns),
            waves,
            {} if readout.verdict.outcome else analysis.shape_p_values,
            bool(analysis.inestimable),
            score(readout, members, analysis),
        )
    if len(answer.components) == len(readouts):
        for cell, sets in averaged_trials(readouts[0].fit, members).items():
            answer.averages[cell] = average_of(readouts, *sets)
    return answer


def _effects(analysis: Analysis, columns: list[Column]) -> Effects:
    """Return the effects of those columns, with errors that allow for a flagged fit."""
    readout, effects = analysis.readout, analysis.effects()
    spans = dict(zip(analysis.design.columns, 2 * analysis.matrix.std(axis=0), strict=True))
    for quantity, own in effects.items():
        effects[quantity] = {
            column: readout.widened_if_flagged(quantity, own[column], spans.get(column) or 1.0)
            for column in columns
        }
    if readout.moves and INTERCEPT in columns:
        # The squared jitter over all conditions is that at their centre, and what they add to it.
        rows = np.eye(len(spans))
        slopes = [analysis.effect("jitter", row, 1).value for row in rows]
        variance = analysis.variance(rows[0], *analysis.matrix.shape)
        variance = variance.shifted(float(np.var(analysis.matrix @ slopes)))
        effects["jitter"][INTERCEPT] = readout.widened_if_flagged(VARIANCE, variance)
    return effects
