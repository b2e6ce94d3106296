"""One person's latency, jitter and amplitude, with errors, in units that compare across people.

They come from each trial's whole likelihood, under no prior from the group. So a noisy person's
values are uncertain, but are not pulled toward those of the others.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from .._estimators.export import ARTIFACT, NO_RESPONSE, OUTSIDE, REVERSED, flag_of
from .._estimators.specs import in_samples
from .._inference.design import Design
from .._inference.evidence import Evidence
from .._inference.population import GAIN, Effect
from .._inference.recording import (
    OF_SHAPE,
    Analysis,
    analyse,
    analyse_jitter,
    contrast_amplitudes,
    implied_mean,
)
from .._numerics.arrays import Array
from .outlines import Outline
from .study import Subject
from .template import Template, on_channels

UNLIKE, OTHER_UNITS, EXCLUDED = "unlike", "other units", "excluded"
REASONS = {
    NO_RESPONSE: "no response stands out from the noise",
    ARTIFACT: "the fit follows an artifact or an ongoing rhythm",
    UNLIKE: "the response is unlike the others'",
    OUTSIDE: "the response does not peak within the window",
    REVERSED: "the response's sign varies between trials",
    OTHER_UNITS: "the data are so far from the others' in size that their units seem to differ",
}
_UNITS = 30.0  # ratio of two people's noise that no head or amplifier explains
_LEAST_GAIN = 0.3  # mean gain below which a waveform says nothing of the response's size


@dataclass(frozen=True)
class Verdict:
    """How one person's component compares with the others'."""

    flag: str  # a key of ``REASONS``, or empty
    resemblance: float
    is_far: bool = False  # from the others' latencies, though it has no flag


@dataclass(frozen=True)
class Measures:
    """One component in one person. What cannot be measured is missing from ``effects``."""

    effects: dict[str, list[Effect]]  # by quantity, at each row of the design that was asked for
    variances: list[Effect]  # the squared jitter there, which averages over people without bias
    shape_p_values: dict[str, float]  # by term
    implied: list[Effect] | None = None  # what the effects would make of the window's mean


def judge(
    subject: Subject, evidence: Evidence, name: str, outline: Outline, template: Template | None
) -> Verdict:
    """Whether a person has the response that the others have."""
    resemblance, flag, is_far = np.nan, "", False
    component = next(one for one in evidence.fitted.components if one.name == name)
    if template is not None:
        others = template.without(subject)
        resemblance = others.resemblance(outline)
        ratios = outline.scale / on_channels(template.scale, template.channels, outline.channels)
        if (np.abs(np.log(ratios)) > np.log(_UNITS)).any():
            return Verdict(OTHER_UNITS, resemblance)
        # Where the user has said which deflection is meant, the others' do not decide it.
        flag = UNLIKE if resemblance <= template.least and not component.is_named else ""
        is_far = others.is_far(component.peak)
    own = flag_of(evidence.fitted, component)
    flag = flag if own == OUTSIDE and flag else own or flag
    return Verdict(flag, resemblance, is_far and not flag)


def measure(
    subject: Subject,
    evidence: Evidence,
    index: int,
    template: Template | None,
    flag: str,
    design: Design | None,
    rows: Array,
    widths: bool = False,
) -> Measures:
    """A component at (row, column) weights of a design: levels if the first is one, else contrasts.

    Latencies count from the event that it is locked to. Amplitudes are in SI units at the group's
    channel, and positive for the group's polarity.
    """
    sizes = contrast_amplitudes(evidence, index, design, rows)
    if sizes and flag:
        return Measures({"amplitude": sizes}, [], {})
    if flag == NO_RESPONSE:
        return _of_absent(subject, evidence, index, template, design, rows)
    analysis = analyse(evidence, index, design, widths)
    counted, kept = analysis.counted, analysis.kept
    matrix = np.ones((counted.sum(), 1)) if design is None else design.matrix[counted][:, kept]
    freedom = len(matrix) - matrix.shape[1]

    def at_rows(quantity: str) -> list[Effect]:
        return [analysis.effect(quantity, row, freedom) for row in rows]

    effects, shapes, implied = {}, analysis.shape_p_values, None
    layout = evidence.fitted.layout
    if template is not None and evidence.fitted.contrast is None:
        site = np.isin(layout.info.ch_names, site_of(evidence, index, template))
        if site.any():
            implied = [implied_mean(analysis, site / site.sum(), row, freedom) for row in rows]
    if sizes:
        effects["amplitude"] = sizes
    elif template is not None and np.isfinite((size := _height(evidence, index, template))[0]):
        mean = analysis.population.effect(GAIN, matrix.mean(axis=0), freedom).value
        factor = size[0] * analysis.mean_gain / max(mean, _LEAST_GAIN)
        shares = [one.scaled(factor) for one in at_rows("amplitude")]
        effects["amplitude"] = [
            replace(one, error=float(np.hypot(one.error, row[0] * size[1])))
            for one, row in zip(shares, rows, strict=True)
        ]
    if not evidence.moves(index):
        return Measures(effects, [], shapes, implied)
    peak = analysis.component.peak
    for quantity in "latency", "jitter", *(OF_SHAPE if widths else ()):
        start = peak * (quantity in ("latency", "onset"))
        pairs = zip(at_rows(quantity), rows, strict=True)
        effects[quantity] = [one.scaled(1.0, row[0] * start) for one, row in pairs]
    variances = [_variance(analysis, matrix, row[kept], whole=not k) for k, row in enumerate(rows)]
    return Measures(effects, variances, shapes, implied)


def squared_jitter(evidence: Evidence, index: int) -> Effect:
    """Over all of a person's trials, for ``jitter_test``."""
    analysis = analyse_jitter(evidence, index)
    return _variance(analysis, np.ones((analysis.counted.sum(), 1)), np.ones(1), True)


def site_of(evidence: Evidence, index: int, template: Template) -> list[str]:
    """Where a person's component is read: at their roi, or at the group's channel."""
    layout, roi = evidence.fitted.layout, evidence.fitted.components[index].roi
    if roi is not None:
        return list(np.compress(roi, layout.info.ch_names))
    return [name for name in template.site if name in layout.picked_names]


def _height(evidence: Evidence, index: int, template: Template) -> tuple[float, float]:
    """The component's peak at the group's channel, and the error that its topography adds.

    If the person lacks that channel, the group's topography carries it over from their others.
    """
    layout, component = evidence.fitted.layout, evidence.fitted.components[index]
    assert component.moving is not None
    field = CubicSpline(component.window.times, component.moving[layout.picks], 1)(component.peak)
    theirs, height = template.field_on(layout.picked_names), template.height_on(template.site)
    if site := site_of(evidence, index, template):
        sign = component.polarity or template.polarity
        channels = sign * np.isin(layout.picked_names, site) / len(site)
    elif np.isnan(theirs).all():
        return np.nan, np.nan
    else:
        channels = np.nan_to_num(theirs / layout.scale**2)
        channels *= abs(height) / np.nansum(channels * theirs)
    sample = float(in_samples(np.array(component.peak), layout))
    change, error = evidence.live.without_prior(index, channels, sample)
    gain = evidence.fitted.mean_gains[index]
    return float(channels @ field) + gain * change, gain * error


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


def _of_absent(
    subject: Subject,
    evidence: Evidence,
    index: int,
    template: Template | None,
    design: Design | None,
    rows: Array,
) -> Measures:
    """Who shows no response has no latency, but an amplitude: that of the group's response."""
    live = evidence.live
    others = None if template is None else template.without(subject)
    guide = None if others is None else others.guide(evidence.fitted.layout)
    if others is None or guide is None or evidence.fitted.contrast is not None:
        return Measures({}, [], {})
    counted, matrix = live.counted(index), np.ones((len(live.usable), 1))
    if design is not None:
        counted, matrix = counted & design.known, design.matrix
    assert template is not None
    sizes = live.group_gains(index, guide)[counted] * abs(others.height_on(template.site))
    root, freedom = np.sqrt(live.precisions[counted]), counted.sum() - matrix.shape[1]
    inverse = np.linalg.pinv(root[:, None] * matrix[counted])
    fitted = inverse @ (root * sizes)
    scatter = np.sqrt(np.sum((root * (sizes - matrix[counted] @ fitted)) ** 2) / freedom)
    amplitudes = [
        Effect(float(row @ fitted), float(scatter * np.linalg.norm(row @ inverse)), freedom)
        for row in rows
    ]
    return Measures({"amplitude": amplitudes} if np.isfinite(fitted).all() else {}, [], {})
