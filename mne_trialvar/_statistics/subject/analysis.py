"""The effects of a design on one component of one subject."""

from functools import cached_property

import numpy as np

from ..._decomposition.specs import in_samples
from ..._input.conditions import label_of, table_of
from ..._numerics.arrays import Array
from ..likelihood.condition_waves import ConditionWave, find_condition_waves, with_condition_waves
from ..likelihood.surfaces import Sharpening, make_surfaces
from .design import Column, Design
from .effects import Effect, unknown
from .fit import Readout
from .population import DELAY, GAIN, JITTER, SHARPNESS, Population
from .quantities import timing_quantities
from .regression import Regression
from .shapes import regress_shape

Effects = dict[str, dict[Column, Effect]]  # by quantity and column

_PARAMETERS = {  # of which each quantity is the sum, apart from the sharpness
    "latency": {DELAY: 1.0},
    "jitter": {JITTER: 1.0},
    "gain": {GAIN: 1.0},
    "onset": {DELAY: 1.0},
    "width": {},
}
# A condition-specific wave is in the model from this p-value down: to miss one biases the effects,
# while a needless one only widens their intervals.
_WAVE_ALPHA = 0.1
_UNNAMED_WAVE_ALPHA = 0.01  # where nobody has named the conditions, it must be plain
# Such conditions are the first few columns that have a few levels, each of enough trials.
_MAX_UNNAMED_COLUMNS, _MAX_UNNAMED_LEVELS, _MIN_UNNAMED_TRIALS = 4, 4, 10
# What these four buy is in docs/benchmarks/error_terms.rst.
_WAVE_ERROR = 0.4  # share of what the waves, which are only near Gaussians, take off an effect
_MERGED_WAVE_ERROR = 0.08  # share of a jitter, for the part of such a wave that all trials have
_BLUR_ERROR = 1.3  # relative error of taking a change of width for a blur, over its relative SD
_ZERO_BIAS = 0.7  # errors by which an unbiased variance lies below zero, if the likeliest is zero


class Distribution:
    """A component's latency, jitter and gain in the marked trials, beside condition-specific waves.

    They follow a (marked trial, column) design matrix, and with ``widths`` so do onset and width.
    """

    def __init__(
        self,
        readout: Readout,
        counted: Array,
        matrix: Array,
        waves: list[ConditionWave],
        widths: bool = False,
        overlaps: Array | None = None,
    ) -> None:
        self.readout, self.counted, self.matrix, self.waves = readout, counted, matrix, waves
        self.widths = widths and readout.moves
        model = readout.model
        if waves and readout.moves:
            model = with_condition_waves(model, waves)
        surfaces = make_surfaces(model, waves).of(counted)
        self.population = Population(surfaces, matrix, self.widths, overlaps)
        # The fit's waveform may hold some of such a wave, and is then not quite of gain one.
        mean = self.population.effect({GAIN: 1.0}, matrix.mean(axis=0), 1)
        self._mean_gain = mean.value if mean.value > 5 * mean.error else 1.0
        self._by_sharpness: dict[str, tuple[float, float]] = {}  # offset and slope
        if self.widths:
            layout, component = readout.layout, readout.component
            weights = component.sign(layout) * component.site(layout)[layout.picks]
            wave, sharpness = Sharpening.of(model, weights), self.population.fitted[:, SHARPNESS]
            peak = float(in_samples(np.array(component.peak), layout)) - wave.samples[0]
            slopes, (onset, width, height) = regress_shape(wave, peak, sharpness)
            slopes[2] *= self._mean_gain / height
            offsets = [onset, width, 0.0] - slopes * sharpness.mean()
            self._by_sharpness = dict(
                zip(["onset", "width", "gain"], np.c_[offsets, slopes], strict=True)
            )
            self._width_sd = sharpness.std() * slopes[1] / (width + 1e-300)  # relative

    def effect(self, quantity: str, weights: Array, df: float) -> Effect:
        """Estimate a weighted sum of the coefficients, in seconds or shares of the mean gain.

        With a first weight of one it is a level, and a latency or onset counts from the event.
        """
        factors, is_level = _PARAMETERS[quantity], bool(weights[0])
        if quantity in self._by_sharpness:
            offset, slope = self._by_sharpness[quantity]
            effect = self.population.effect(factors | {SHARPNESS: slope}, weights, df)
            if is_level:
                effect = effect.shifted(offset)
            else:
                blur = self.population.effect({SHARPNESS: slope}, weights, df).value
                effect = effect.widened(_BLUR_ERROR * self._width_sd * blur)
        else:
            effect = self.population.effect(factors, weights, df)
        unit = self._mean_gain if quantity == "gain" else self.readout.layout.sfreq
        effect = effect.scaled(1 / unit)
        if is_level and DELAY in factors:
            return effect.shifted(self.readout.component.peak)
        return effect

    def variance(self, row: Array, count: int, n_means: int = 1) -> Effect:
        """Estimate the squared jitter at a row of the design, from ``count`` trials."""
        variance = self.population.variance(row, max(count - n_means, 2))
        variance = variance.scaled(self.readout.layout.sfreq**-2)
        error = 2 * _MERGED_WAVE_ERROR * variance.value if self.waves else 0.0
        return unbiased(variance, count, n_means).widened(error)


def unbiased(variance: Effect, count: int, n_means: int) -> Effect:
    """Correct the likeliest variance of ``count`` trials, so that it averages over subjects.

    Maximum likelihood understates it by the means that it fits, and overstates it where it cannot
    go below zero.
    """
    if variance.value > 1e-3 * variance.error:
        return variance.shifted(variance.error * n_means / np.sqrt(2 * count))
    return variance.shifted(-_ZERO_BIAS * variance.error)


class Analysis(Distribution):
    """The distribution under a design, beside the condition-specific waves of its terms.

    ``design`` has the terms that the trials of the fit can estimate: all, unless it has a contrast.
    """

    def __init__(self, readout: Readout, design: Design, widths: bool = False) -> None:
        counted = readout.model.counted & design.known
        self.design = design.estimable(counted)
        self.regression = Regression(design, readout.clean, readout.fit.sides)
        # Only a contrast leaves such columns, since the design was checked on the clean trials.
        contrast = readout.fit.decomposition.contrast
        self.inestimable = {
            column: unknown(
                f"only {contrast.names[0]!r} has that component, and {':'.join(column.term)!r} "
                "does not vary enough there. Leave them out with quantities=."
            )
            for column in design.columns
            if contrast and column not in self.design.columns
        }
        if counted.sum() < 2:  # the design has values only in the second selection
            counted = readout.model.counted
        matrix, waves = self.design.matrix[counted], []
        self.shape_p_values = {}
        for term, positions in self.design.terms.items():
            self.shape_p_values[term], found = find_condition_waves(
                readout.model, matrix, np.array(positions), counted, _WAVE_ALPHA
            )
            waves += found
        super().__init__(readout, counted, matrix, waves, widths)

    @cached_property
    def without_waves(self) -> Distribution:
        """The distribution as it would be without the condition-specific waves."""
        return Distribution(self.readout, self.counted, self.matrix, [], self.widths)

    def effects(self) -> Effects:
        """Estimate each column's coefficient for the timing, the gain and the amplitude.

        Amplitudes are in SI units, and positive for a larger response of either sign.
        """
        readout, columns = self.readout, self.design.columns
        quantities = *timing_quantities(readout.moves, self.widths), "gain"
        effects = {quantity: dict(self.inestimable) for quantity in quantities}
        for k, weights in enumerate(np.eye(len(columns))):
            df = self.design.df(self.counted, [k])
            for quantity in quantities:
                effect = self.effect(quantity, weights, df)
                if self.waves and k:
                    without = self.without_waves.effect(quantity, weights, df)
                    effect = effect.widened(_WAVE_ERROR * (effect.value - without.value))
                effects[quantity][columns[k]] = effect
        if readout.weights is not None:
            effects["amplitude"] = self.regression.effects(readout.sign * readout.amplitudes)
        return effects


def squared_jitter(readout: Readout) -> Effect:
    """Estimate the squared jitter of all trials, beside any wave that only some kinds of them have.

    Such a wave would pass for jitter, or hide it. The kinds are the event types, and the levels of
    the first columns of the metadata that look like conditions.
    """
    model, kinds = readout.model, []
    counted = model.counted
    for _, column in table_of(readout.fit.trials)[counted].items():
        labels = np.array([label_of(value) for value in column])
        levels, counts = np.unique(labels, return_counts=True)
        if 1 < len(levels) <= _MAX_UNNAMED_LEVELS and counts.min() >= _MIN_UNNAMED_TRIALS:
            kinds.append(labels[:, None] == levels[1:])
    matrix = ones = np.ones((counted.sum(), 1))
    waves = []
    for indicators in kinds[:_MAX_UNNAMED_COLUMNS]:
        tried = np.c_[matrix, indicators]
        if np.linalg.matrix_rank(tried) == tried.shape[1]:
            added = np.arange(matrix.shape[1], tried.shape[1])
            _, found = find_condition_waves(model, tried, added, counted, _UNNAMED_WAVE_ALPHA)
            if found:
                waves += found
                matrix = tried
    return Distribution(readout, counted, ones, waves, overlaps=matrix).variance(ones[0], len(ones))
