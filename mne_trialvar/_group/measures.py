"""One person's latency, jitter and amplitude, with errors, in units that compare across people.

They come from each trial's whole likelihood, under no prior from the group. So a noisy person's
values are uncertain, but are not pulled toward those of the others.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._inference.design import Design
from .._inference.evidence import Evidence
from .._inference.population import Effect
from .._inference.recording import OF_SHAPE, Analysis, analyse, analyse_jitter, size_effects
from .._numerics.arrays import Array
from .template import Template
from .verdicts import OTHER_UNITS, Verdict, site_of


@dataclass(frozen=True)
class Measures:
    """One component in one person. What cannot be measured is missing from ``effects``."""

    effects: dict[str, list[Effect]]  # by quantity, at each row of the design that was asked for
    variances: list[Effect]  # the squared jitter there, which averages over people without bias
    shape_p_values: dict[str, float]  # by term


def measure(
    evidence: Evidence,
    index: int,
    template: Template,
    verdict: Verdict,
    design: Design | None,
    rows: Array,
    widths: bool = False,
) -> Measures:
    """A component at (row, column) weights of a design: levels if the first is one, else contrasts.

    Latencies count from the event that it is locked to. Amplitudes are in SI units, and positive
    for the group's polarity.
    """
    if verdict.fault == OTHER_UNITS:
        return Measures({}, [], {})
    analysis = analyse(evidence, index, design, widths)
    counted, kept, component = analysis.counted, analysis.kept, analysis.component
    whole = np.ones((counted.sum(), 1)) if design is None else design.matrix[counted]
    matrix = whole[:, kept]
    freedom = len(matrix) - matrix.shape[1]
    timing = ["latency", "jitter", *(OF_SHAPE if widths else ())] * evidence.moves(index)
    effects = {}
    for quantity in *timing, "gain":
        start = component.peak * (quantity in ("latency", "onset"))
        effects[quantity] = [
            analysis.effect(quantity, row, freedom).scaled(1.0, row[0] * start) for row in rows
        ]
    variances = []
    if timing:
        variances = [_variance(analysis, matrix, row[kept], not k) for k, row in enumerate(rows)]
    if verdict.outcome:
        # The fit may follow noise, so the peak may be anywhere in the window, in each condition.
        anywhere = (component.window.tmax - component.window.tmin) / np.sqrt(12)
        spans = [1.0 if row[0] else 2 * np.std(whole @ row) + 1e-300 for row in rows]
        for quantity, listed in effects.items():
            doubt = 1.0 if quantity == "gain" else anywhere
            effects[quantity] = [
                _widened(one, doubt / span) for one, span in zip(listed, spans, strict=True)
            ]
        variances = [_widened(one, component.window.max_shift**2) for one in variances]
    if (site := site_of(evidence, index, template)) is not None:
        sizes = template.polarity * evidence.sizes(index, site, not verdict.outcome)
        effects["amplitude"] = size_effects(evidence, index, sizes, design, rows)
    return Measures(effects, variances, {} if verdict.outcome else analysis.shape_p_values)


def squared_jitter(evidence: Evidence, index: int, verdict: Verdict) -> Effect:
    """Over all of a person's trials, for ``jitter_test``."""
    analysis = analyse_jitter(evidence, index)
    variance = _variance(analysis, np.ones((analysis.counted.sum(), 1)), np.ones(1), True)
    return _widened(variance, bool(verdict.outcome) * analysis.component.window.max_shift**2)


def _widened(effect: Effect, doubt: float) -> Effect:
    return replace(effect, error=float(np.hypot(effect.error, doubt)))


def _variance(analysis: Analysis, matrix: Array, row: Array, whole: bool) -> Effect:
    """The squared jitter at a row of the design, or with ``whole`` over all conditions.

    Maximum likelihood understates a variance by the parameters that it fits, and cannot go below
    zero, where an unbiased estimate would lie 0.7 errors further down on average.
    """
    count, n_columns = matrix.shape
    freedom = count - n_columns
    slopes = [
        analysis.effect("jitter", one, freedom).value
        for one in np.eye(len(analysis.kept))[analysis.kept]
    ]
    error = analysis.population.error_of_variance(row) / analysis.sfreq**2
    value = max(float(row @ slopes), 0.0) ** 2 + whole * np.var(matrix @ slopes)
    value += n_columns * error / np.sqrt(2 * count) if value > 1e-3 * error else -0.7 * error
    return Effect(float(value), float(error), freedom)
