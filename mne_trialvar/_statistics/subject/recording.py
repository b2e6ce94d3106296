"""The effects of a design on the components of one recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from ..._decomposition.base import FittedComponent
from ..._decomposition.specs import in_samples
from ..._input.channels import pick_info
from ..._input.conditions import table_of
from ..._input.outputs import start_at
from ..._model.results.fitted import ComponentFit
from ..._numerics.arrays import Array
from ..likelihood.condition_waves import ConditionWave, find_condition_waves, with_condition_waves
from ..likelihood.surfaces import Sharpening, make_surfaces
from .conventional import CONVENTIONAL
from .design import Design, kinds_of_trials
from .effects import UNKNOWN, Effect
from .evidence import Evidence, Readout
from .population import DELAY, GAIN, JITTER, SHARPNESS, Population
from .regression import Regression, estimable
from .shapes import Shape

DEFAULT = "latency", "jitter", "amplitude"
OF_SHAPE = "onset", "width"
QUANTITIES = *DEFAULT, "gain", *OF_SHAPE, *CONVENTIONAL
_TIMES = "latency", "onset"
_CLIPPED = 0.7  # errors by which an unbiased variance lies below zero, if the likeliest is zero
MIN_TRIALS = 5  # of each condition
_APPROXIMATE = 1.3  # relative error of taking a change of width for a blur, over its relative SD
# An own wave is in the model from this p-value down: to miss one biases the effects, to admit one
# in vain only widens them. Where nobody has named the conditions, it must be plain.
_ADMITTED, _UNASKED = 0.1, 0.01
_CORRECTION = (
    0.4  # relative error of what own waves, which are only near Gaussians, take off an effect
)
_MERGED = 0.08  # relative error of a jitter, for the part of an own wave that all trials have


def read_quantities(given: Any) -> list[str]:
    """The user's ``quantities``, in the order of the table."""
    names = DEFAULT if given is None else [given] if isinstance(given, str) else given
    if not isinstance(names, Sequence | np.ndarray | set) or not len(names):
        raise TypeError(f"quantities must list some of {list(QUANTITIES)}, but is {given!r}.")
    if unknown := [name for name in names if name not in QUANTITIES]:
        raise ValueError(f"quantities has {unknown[0]!r}, which is none of {list(QUANTITIES)}.")
    return [name for name in QUANTITIES if name in names]


def timing(moves: bool, widths: bool) -> list[str]:
    """The quantities that need an estimated delay."""
    return ["latency", "jitter", *OF_SHAPE * widths] * moves


def check_trials(design: Design, evidence: Evidence, index: int) -> None:
    """Refuse a design that a component's clean trials cannot estimate."""
    unit = f"trials that hold {evidence.fitted.specs[index].name!r} and no large artifact"
    design.check(evidence.compared(index) & design.known, MIN_TRIALS, unit)


@dataclass(frozen=True)
class Analysis:
    """One component's distribution over the trials, as the design has it."""

    component: FittedComponent
    population: Population
    counted: Array  # (trial,)
    kept: Array  # (column,) which the counted trials can estimate; all, unless there is a contrast
    matrix: Array  # (counted trial, kept column)
    sfreq: float
    mean_gain: float
    shape_p_values: dict[str, float]  # by term
    waves: list[ConditionWave]
    shape: Shape | None = None  # if the width may follow the design
    plain: "Analysis | None" = None  # the same without the own waves, if there are any

    def variance(self, row: Array, count: int, n_means: int = 1) -> Effect:
        """The squared jitter at a row of the design, which ``count`` trials estimate.

        Maximum likelihood understates a variance by the means that it fits, and overstates it
        where it cannot go below zero. Corrected for both, it can be averaged over people.
        """
        found = self.population.variance(row[self.kept], max(count - n_means, 2))
        found = found.scaled(self.sfreq**-2)
        bias = -n_means / np.sqrt(2 * count) if found.value > 1e-3 * found.error else _CLIPPED
        doubt = 2 * _MERGED * found.value if self.waves else 0.0
        return found.scaled(1.0, -bias * found.error).widened(doubt)

    def effect(self, quantity: str, weights: Array, freedom: float) -> Effect:
        """A weighted sum of the design's coefficients, in seconds or shares of the mean gain.

        With a first weight of one it is a level, and a latency or onset counts from the event.
        """
        effect = self._effect(quantity, weights, freedom)
        if self.plain is None or weights[0]:
            return effect.scaled(1.0, weights[0] * self.component.peak * (quantity in _TIMES))
        correction = effect.value - self.plain.effect(quantity, weights, freedom).value
        return effect.widened(_CORRECTION * correction)

    def freedom(self, design: Design | None, columns: Array) -> float:
        """Of some columns of the design that was analysed."""
        if design is None or not self.kept[columns].all():
            return max(self.counted.sum() - 1, 2)
        return design.freedom(self.counted, columns, self.kept)

    def _effect(self, quantity: str, weights: Array, freedom: float) -> Effect:
        if not weights[0] and weights[~self.kept].any():
            return UNKNOWN
        weights, unit = (
            weights[self.kept],
            self.mean_gain if quantity == "gain" else self.sfreq,
        )
        parameter = {"jitter": JITTER, "gain": GAIN}.get(quantity, DELAY)
        if self.shape is None or quantity in ("latency", "jitter"):
            return self.population.effect(parameter, weights, freedom).scaled(1 / unit)
        values, slopes = self.shape.values, self.shape.slopes
        if quantity == "gain":
            mixture = {GAIN: 1.0, SHARPNESS: self.mean_gain * slopes["height"] / values["height"]}
        else:
            mixture = {DELAY: float(quantity == "onset"), SHARPNESS: slopes[quantity]}
        level = values.get(quantity, 0.0) - mixture[SHARPNESS] * self.population.sharpness.mean()
        effect = self.population.effect(mixture, weights, freedom)
        if not weights[0]:
            of_width = (
                self.population.effect(SHARPNESS, weights, freedom).value * mixture[SHARPNESS]
            )
            change = self.population.sharpness.std() * slopes["width"] / (values["width"] + 1e-300)
            effect = effect.widened(_APPROXIMATE * change * of_width)
        return effect.scaled(1 / unit, weights[0] * level / unit)


def analyse(
    evidence: Evidence, index: int, design: Design | None, widths: bool = False
) -> Analysis:
    """Find the terms' own waves, and fit the population beside them. No design is one condition.

    With ``widths`` the waveform's width follows the design too.
    """
    own, p_values, waves = evidence.model_fit.components[index], {}, list[ConditionWave]()
    counted, matrix, kept = own.counted, np.ones((len(own.usable), 1)), np.ones(1, bool)
    if design is not None:
        counted = counted & design.known
        kept = estimable(design, counted)
        counted = counted if counted.sum() > kept.sum() else own.counted
        matrix, places = design.matrix[:, kept], np.cumsum(kept) - 1
        for term, columns in design.columns.items():
            p_values[term] = np.nan
            if kept[columns].all():
                p_values[term], found = find_condition_waves(
                    own, matrix[counted], places[columns], counted, _ADMITTED
                )
                waves += found
    widths = widths and evidence.moves(index)
    plain = _beside([], evidence, index, counted, matrix, widths, kept)
    if waves:
        plain = replace(_beside(waves, evidence, index, counted, matrix, widths, kept), plain=plain)
    return replace(plain, shape_p_values=p_values)


def squared_jitter(evidence: Evidence, index: int) -> Effect:
    """Of all trials as one condition, beside any wave that only some kinds of trials have.

    That would pass for jitter, or hide it.
    """
    own, waves = evidence.model_fit.components[index], list[ConditionWave]()
    counted, ones = own.counted, np.ones((len(own.usable), 1))
    kinds = [ones]
    for columns in kinds_of_trials(table_of(evidence.trials), counted):
        design = np.hstack([*kinds, columns])[counted]
        if np.linalg.matrix_rank(design) == design.shape[1]:
            added = np.arange(design.shape[1] - columns.shape[1], design.shape[1])
            if found := find_condition_waves(own, design, added, counted, _UNASKED)[1]:
                waves, kinds = waves + found, [*kinds, columns]
    whole = _beside(
        waves, evidence, index, counted, ones, False, np.ones(1, bool), np.hstack(kinds)
    )
    return whole.variance(np.ones(1), counted.sum())


def _beside(
    waves: list[ConditionWave],
    evidence: Evidence,
    index: int,
    counted: Array,
    matrix: Array,
    widths: bool,
    kept: Array,
    overlaps: Array | None = None,
) -> Analysis:
    own = evidence.model_fit.components[index]
    if waves and evidence.moves(index):
        own = with_condition_waves(own, waves)
    surfaces = make_surfaces(own, waves).of(counted)
    followed = None if overlaps is None else overlaps[counted]
    population = Population(surfaces, matrix[counted], widths, followed)
    # The fit's waveform may hold some of a condition's own wave, and is then not quite of gain one.
    mean = population.effect(GAIN, matrix[counted].mean(axis=0), 1)
    if overlaps is None:
        waves = [replace(w, columns=tuple(np.flatnonzero(kept)[list(w.columns)])) for w in waves]
    return Analysis(
        evidence.fitted.components[index],
        population,
        counted,
        kept,
        matrix[counted],
        evidence.fitted.layout.sfreq,
        mean.value if mean.value > 5 * mean.error else 1.0,
        {},
        waves,
        _shape_of(evidence, own, index, population.sharpness) if widths else None,
    )


def effects_of(
    readout: Readout, analysis: Analysis, design: Design | None
) -> dict[str, list[Effect]]:
    """By quantity, the coefficient of each column of the design that was analysed.

    Amplitudes are in SI units, and positive for a larger response of either sign.
    """
    evidence, index, columns = readout.evidence, readout.index, np.eye(len(analysis.kept))
    freedoms = [analysis.freedom(design, np.flatnonzero(row)) for row in columns]
    effects = {
        quantity: [analysis.effect(quantity, *pair) for pair in zip(columns, freedoms, strict=True)]
        for quantity in [*timing(evidence.moves(index), analysis.shape is not None), "gain"]
    }
    if readout.site is not None:
        regression = Regression.of(design, evidence.compared(index), evidence.sides)
        sizes = readout.sign * readout.sizes()
        effects["amplitude"] = [regression.effect(sizes, row) for row in columns]
    return effects


def implied_mean(analysis: Analysis, site: Array, row: Array, freedom: float) -> Effect:
    """What the effects at a row of weights would make of the window's mean at some channels."""
    component, window = analysis.component, analysis.component.window
    assert component.moving is not None
    course, step = site @ component.moving, 1 / analysis.sfreq
    gain = analysis.effect("gain", row, freedom)
    if not window.max_shift:
        return gain.scaled(course[window.samples].mean())
    centre = np.eye(len(row))[0]
    jitter = max(analysis.effect("jitter", centre, freedom).value, step / 10)
    smear = np.exp(-(((window.times[:, None] - window.times) / jitter) ** 2) / 2)
    course = smear @ course / smear.sum(axis=1)
    slope = np.gradient(course, step)
    parts = [
        gain.scaled(course[window.samples].mean()),
        analysis.effect("latency", row, freedom).scaled(-slope[window.samples].mean()),
        analysis.effect("jitter", row, freedom).scaled(
            jitter * np.gradient(slope, step)[window.samples].mean()
        ),
    ]
    error = float(np.linalg.norm([one.error for one in parts]))
    return Effect(sum(one.value for one in parts), error, freedom)


def wave_as_evoked(evidence: Evidence, waves: list[ConditionWave], comment: str) -> mne.Evoked:
    """The sum of some own waves, on the picked channels."""
    layout = evidence.fitted.layout
    info, count = pick_info(layout.info, layout.picks), int(evidence.model_fit.usable.sum())
    data = np.sum([one.waveform(np.arange(len(layout.times))) for one in waves], axis=0)
    evoked = mne.EvokedArray(data, info, layout.times[0], comment, count, verbose="error")
    return start_at(evoked, layout.times[0])


def _shape_of(evidence: Evidence, own: ComponentFit, index: int, sharpness: Array) -> Shape:
    layout, component = evidence.fitted.layout, evidence.fitted.components[index]
    wave = Sharpening.of(own, component.sign(layout) * component.site(layout)[layout.picks])
    peak = float(in_samples(np.array(component.peak), layout)) - wave.samples[0]
    return Shape.of(wave, peak, sharpness)
