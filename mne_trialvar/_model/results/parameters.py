"""The learned parameters, and inference with them on trials that the fit did not see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.timeline import Timeline
from ..batch import Batch, place_all
from ..em.e_step import expect, place_waves
from ..em.loop import total_likelihood, weights_of
from ..em.metric import Metric, project
from ..em.neighbours import (
    varying_patterns,
    whole_courses,
    without_neighbours,
)
from ..em.posterior import Posterior, allow_absence, bayes, uninformed
from ..frame import Frame
from ..noise.artifacts import Screen
from ..noise.covariance import Noise
from ..noise.levels import Levels
from ..noise.space import Space
from ..problem import Request
from ..waves import Variations, Wave, patterns_of
from .links import Link, part_posteriors, with_link
from .marginals import integrate_others

# Components enter new trials gradually, so that the first cannot keep another's place.
# These are the factors of each sweep's weights, in rounds after which the trials are weighed anew.
_SEVERAL = (*np.geomspace(0.01, 1, 12), *[1.0] * 6), *[(1.0, 1.0)] * 3
_ALONE = ((1.0,),) * 4


@dataclass(frozen=True)
class Parameters:
    """All that a fit has learned, and nothing of its single trials."""

    frame: Frame
    space: Space
    screen: Screen
    requests: Sequence[Request]
    waves: Sequence[Wave]  # those of the components in their order, and then the background
    variations: Variations
    noise: Noise
    noise_with_artifacts: Noise  # for the trials that fail the screen
    levels: Levels
    tempering: float
    noise_alone: tuple[Noise, Levels]  # against which trials are scored
    offset: Array | float = 0.0  # (coefficient, direction) signal that is taken off every trial
    mean_courses: Array | float = 0.0  # (pattern, 1, sample) of the fitted trials, if they overlap
    links: Sequence[Link | None] = ()  # of each component that has a peak of its own
    # Only in fits of format version 1: a component, a wave that follows it, and the (its lag, the
    # wave's lag) probabilities
    followers: Sequence[tuple[int, int, Array]] = ()

    def encode(self, data: Array) -> Array:
        """Turn (trial, channel, time) data into (trial, coefficient, direction)."""
        return self.frame.encode(data) @ self.space.whitener.filters.T

    def infer(
        self, encoded: Array, onsets: Array, noise: Noise, timeline: Timeline | None = None
    ) -> tuple[list[Posterior], Array, Array]:
        """Infer each component's posterior in trials that the fit did not see.

        Also returns their log-likelihood over that as noise alone, and their departures from the
        mean response, if they overlap.
        """
        placements, waves = place_all(self.requests, onsets, self.frame), self.waves
        batch = Batch.of(self.frame, noise, encoded - self.offset, placements).overlapping(timeline)
        patterns, variations = patterns_of(waves), self.variations
        metric = Metric.of(batch, patterns, variations)
        projected = project(batch, patterns, variations)
        posteriors = [uninformed(wave, len(encoded)) for wave in waves]
        weights = precisions = self.levels.precisions(batch.power)
        departures = np.zeros(1)
        for sweeps in _SEVERAL if len(waves) > 2 or timeline else _ALONE:
            used = weights
            for factor in sweeps:
                placed = place_waves(batch, waves, posteriors)
                found = expect(batch, metric, projected, placed, factor * used)
                posteriors = found.posteriors
                likelihood = total_likelihood(batch, found, self.levels, precisions)
                if timeline:
                    courses = whole_courses(batch, waves, posteriors, variations, found.sizes)
                    departures = courses - self.mean_courses
                    batch = without_neighbours(
                        batch, varying_patterns(waves, variations), departures
                    )
                    projected = project(batch, patterns, variations)
            precisions = self.levels.precisions(found.misfit)
            weights = self.tempering * weights_of(precisions, found)
        posteriors = reported_posteriors(
            batch, metric, projected, waves, posteriors, used, self.links
        )
        expected = {leader: waves[leader].prior.delays for leader, _, _ in self.followers}
        for leader, follower, transition in self.followers:
            own, message = posteriors[leader], posteriors[follower].likelihood @ transition.T
            delays = expected[leader] = np.maximum(expected[leader] * message, 1e-150)
            prior = replace(waves[leader].prior, delays=delays / delays.sum(axis=1, keepdims=True))
            posteriors[leader] = bayes(own.match, own.energy, prior)
        return posteriors, likelihood - self.as_noise(batch.data + self.offset), departures

    def as_noise(self, encoded: Array) -> Array:
        """Return each trial's log-likelihood under the model of noise alone."""
        noise, levels = self.noise_alone
        power = Batch.of(self.frame, noise, encoded).power
        return levels.log_likelihood(power, noise, levels.precisions(power))

    def fingerprint(self, encoded: Array, onsets: Array) -> Array:
        """Return a few fixed random projections that tell trials apart, and their onsets."""
        scale = 1 / np.sqrt(self.noise_alone[0].spectrum * encoded[0].size)
        probes = (
            np.random.default_rng(0).normal(size=(*encoded.shape[1:], 6)) * scale[:, None, None]
        )
        marks = (encoded.swapaxes(0, 1) @ probes).sum(axis=0)
        return np.column_stack([marks, np.nan_to_num(onsets, nan=-1e9)])


def reported_posteriors(
    batch: Batch,
    metric: Metric,
    projected: tuple[Array, Array],
    waves: Sequence[Wave],
    posteriors: Sequence[Posterior],
    weights: Array,
    links: Sequence[Link | None],
) -> list[Posterior]:
    """Integrate the other components out of each one, and infer its own peak's delay."""
    reported = integrate_others(batch, metric, waves, posteriors, weights)
    for index, link in enumerate(links):
        if link is not None:
            seen = metric.discount(*projected)
            parts = part_posteriors(batch, metric, seen, waves, posteriors, weights, index, link)
            reported[index] = with_link(reported[index], waves[index].prior, link, *parts)
    return [allow_absence(one, wave.prior) for one, wave in zip(reported, waves, strict=False)]
