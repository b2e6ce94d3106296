"""The state of a fit in progress."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._numerics.arrays import Array, product
from ..batch import Batch
from ..noise.artifacts import Screen
from ..noise.levels import Levels
from ..noise.space import Space, along
from ..problem import Request
from ..waves import Variations, Wave, patterns_of
from .dictionary import Dictionary
from .metric import Metric, coupled, project
from .moments import Moments, spread_rows
from .posterior import Posterior, bayes


@dataclass(frozen=True)
class State:
    """The trials, the parameters, and the posterior of each wave in each trial.

    The waves are those of the components in their order, and then the background.
    """

    batch: Batch
    requests: Sequence[Request]
    space: Space
    sensors: Array  # (channel, direction) field of each direction, with channel types side by side
    at_eyes: Array  # (channel,)
    screen: Screen
    clean: Array  # (trial,) whether it passed the screen
    sides: Array | None  # see ``Recording``
    usable: Array  # (trial,) whether the waves are fitted to it: clean, and of the first selection
    levels: Levels
    precisions: Array  # (trial,) of each trial's noise overall
    weights: Array  # (trial,) the same, lowered where the noise resembles a component; or zero
    log_likelihood: Array  # (trial,), each under the waveforms of the other trials
    variations: Variations
    sizes: Array  # (trial, variation) as expected in each trial
    waves: list[Wave] = field(default_factory=list)
    posteriors: list[Posterior] = field(default_factory=list)
    dictionaries: list[Dictionary | None] = field(default_factory=list)  # None if a wave is given
    left_out: Array | None = None  # (trial, pattern, direction) change of the patterns without it
    pattern_errors: Array | None = None  # (pattern, coefficient) as whitened power
    # (channel, sample of the segment) of the usable trials as they came, if a component is named
    average: Array | None = None
    # With a contrast: the (coefficient, direction) mean of the second selection, each component's
    # gain in that, and what has been taken off the data since so that they hold all of it
    reference: Array | None = None
    second_gains: Array | float = 0.0
    offset: Array | None = None
    tempering: float = 1.0  # a factor that is in all ``weights``
    fixed_noise: bool = False  # so that different models compare in the same noise
    n_iter: int = 0
    converged: bool = False

    @property
    def score(self) -> float:
        """The mean log-likelihood of a usable trial."""
        return float(self.log_likelihood[self.usable].mean())

    @property
    def in_second(self) -> Array:
        """Which trials are clean ones of a contrast's second selection, and show only noise."""
        return self.clean & (self.sides is not None and self.sides < 0)

    @property
    def second_weights(self) -> Array:
        """The (trial,) precisions of those trials, and zero for all others."""
        return self.in_second * self.levels.precisions(self.batch.power)

    @property
    def precision_share(self) -> float:
        """The precision of a contrast's difference wave, over that of the first average."""
        count = self.in_second.sum()
        return float(count / (count + self.usable.sum())) if count else 1.0

    def view(self, request: Request) -> Array:
        """Return the rows of ``sensors`` on which a component is seen: all, or its roi's mean."""
        return self.sensors if request.roi is None else request.roi[None] @ self.sensors

    @cached_property
    def patterns(self) -> Array:
        """(pattern, direction) of all waves, and then of the variations."""
        return np.vstack([*(wave.patterns for wave in self.waves), self.variations.patterns])

    @cached_property
    def means(self) -> Array:
        """The (pattern, trial, coefficient) posterior mean time courses along ``patterns``."""
        ramps = [one.ramps for one in self.moments]
        return np.concatenate([*self._delayed(ramps), self._varied(self.sizes)])

    @cached_property
    def metric(self) -> Metric:
        """The inner product along the patterns of the waves."""
        return Metric.of(self.batch, patterns_of(self.waves), self.variations)

    @cached_property
    def projected(self) -> tuple[Array, Array]:
        """The trials along the patterns of the waves; see ``project``."""
        return project(self.batch, patterns_of(self.waves), self.variations)

    @cached_property
    def moments(self) -> list[Moments]:
        """The posterior moments of each wave."""
        pairs = zip(self.waves, self.posteriors, strict=True)
        return [Moments.of(self.batch, *pair, self.weights) for pair in pairs]

    @cached_property
    def spread(self) -> Array:
        """A (pattern, row, coefficient) factor of the time courses' posterior covariance.

        Its rows' outer products sum to the covariance around ``means``, summed over the trials. The
        variations make up for a wave's error as far as they can.
        """
        of_waves = np.concatenate(self._delayed(spread_rows(self.moments)))
        return np.concatenate([of_waves, self._varied(self.metric.sizes(0.0, of_waves))])

    def counted(self, index: int) -> Array:
        """Return which trials are usable, and have the event that a wave is locked to."""
        return self.usable & self.batch.place(self.waves[index]).present

    def with_wave(self, index: int, wave: Wave, dictionary: Dictionary | None = None) -> "State":
        """Replace one wave, and its dictionary if one is given."""
        waves, dictionaries = list(self.waves), list(self.dictionaries)
        waves[index], dictionaries[index] = wave, dictionary or dictionaries[index]
        return replace(self, waves=waves, dictionaries=dictionaries)

    def with_variations(self, variations: Variations) -> "State":
        """Replace the variations, with sizes of zero in all trials."""
        sizes = np.zeros((len(self.usable), len(variations.peaks)))
        return replace(self, variations=variations, sizes=sizes)

    def tempered_to(self, tempering: float) -> "State":
        """Raise the likelihood to another power, and update the posteriors."""
        factor = tempering / self.tempering
        posteriors = [
            one if w.component is None else bayes(factor * one.match, factor * one.energy, w.prior)
            for w, one in zip(self.waves, self.posteriors, strict=True)
        ]
        weights = factor * self.weights
        return replace(self, weights=weights, posteriors=posteriors, tempering=tempering)

    def restarted(self, **changes: Any) -> "State":
        """Return it for a further fit, without the corrections that belong to its patterns."""
        return replace(self, left_out=None, pattern_errors=None, **changes)

    def without(self, index: int) -> "State":
        """Set one wave to zero."""
        return self.with_wave(index, self.waves[index].scaled(0.0))

    def residuals(self, trials: slice | Array = np.s_[:], band: slice = np.s_[:]) -> Array:
        """Return the (trial, coefficient, direction) data less the posterior means."""
        model = np.tensordot(self.means[:, trials, band], self.patterns, (0, 0))
        return self.batch.data[trials, band] - model

    def residuals_along(self, patterns: Array) -> Array:
        """Project those, times the precision, into (pattern, trial, coefficient)."""
        coupling = self.batch.noise.couple(patterns, self.patterns)
        return along(self.batch.times_precision, patterns) - coupled(coupling, self.means)

    def residual_sum(self) -> Array:
        """Sum the weighted residuals, times the precision, into (coefficient, direction)."""
        model = (self.weights @ self.means).T @ self.patterns
        total = product(self.weights, self.batch.times_precision.swapaxes(0, 1))
        return total - self.batch.noise.apply_precision(model[None])[0]

    def mean_residual(self, index: int | None = None) -> Array:
        """Sum the residuals at a wave's delays, or at time zero, into (frequency, direction).

        ``Re(spectrum @ result)`` is the gradient of the expected log-likelihood in a further
        waveform that has those delays and gains.
        """
        batch, noise, render = self.batch, self.batch.noise, self.batch.frame.render
        if index is None or self.waves[index].component is None:
            return render.T @ self.residual_sum()
        filters = noise.filters(self.patterns)[:, noise.band] / noise.spectrum[:, None]
        ramps = np.ascontiguousarray(self.moments[index].ramps * self.weights[:, None])
        overlap = self.means.swapaxes(1, 2) @ ramps
        overlap += self.spread.swapaxes(1, 2) @ spread_rows(self.moments)[index]
        total = -np.tensordot(filters, overlap * render, ((0, 1), (0, 1)))
        for f, rendering in enumerate(render):
            total += (
                product(batch.times_precision[:, f].T, ramps.view(float)).view(complex) * rendering
            )
        return total.T

    def as_noise(self) -> Array:
        """Return each trial's log-likelihood without any wave, under the present noise."""
        batch = self.batch
        return self.usable * self.levels.log_likelihood(batch.power, batch.noise, self.precisions)

    def _delayed(self, ramps: Sequence[Array] | Array) -> list[Array]:
        pairs = zip(self.waves, ramps, strict=True)
        return [self.batch.frame.delayed(wave.spectra, own) for wave, own in pairs]

    def _varied(self, sizes: Array) -> Array:
        return self.variations.summed(sizes, self.batch.frame.coefficients(self.variations.spectra))


def noise_alone(batch: Batch, clean: Array, sides: Array | None, **fields: Any) -> State:
    """Return the state without any wave. ``fields`` are those that describe the channels."""
    usable = clean if sides is None else clean & (sides > 0)
    levels = Levels.of(batch.power[usable])
    precisions = levels.precisions(batch.power)
    return State(
        batch=batch,
        clean=clean,
        sides=sides,
        usable=usable,
        levels=levels,
        precisions=precisions,
        weights=usable * precisions,
        log_likelihood=usable * levels.log_likelihood(batch.power, batch.noise, precisions),
        variations=Variations.none(batch.data.shape[2], len(batch.frame.omega)),
        sizes=np.empty((len(usable), 0)),
        **fields,
    )
