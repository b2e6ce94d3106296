"""A finished fit without its data, applied to any trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._numerics.arrays import Array, blocks, shared
from .._numerics.spatial import channel_covariance
from .._numerics.timeline import Timeline
from .batch import Batch, place_all
from .delayed import all_means
from .e_step import expect
from .em import residual_batch, total_likelihood, weights_of
from .frame import Frame, Request
from .marginals import integrate_others
from .neighbours import departures_of, whole_courses, without_neighbours
from .noise.artifacts import Screen
from .noise.covariance import Noise
from .noise.levels import Levels
from .noise.space import Space
from .parameters import Term
from .posterior import Posterior, uninformed
from .state import State

_SAMPLES_PER_CHANNEL = 100
# Terms enter new trials gradually, lest the first to be placed take another's place for good.
# These are the factors of each sweep's weights, in rounds after which the trials are weighed anew.
_CAREFUL = (*np.geomspace(0.01, 1, 12), *[1.0] * 6), *[(1.0, 1.0)] * 3
_HASTY = (0.03, 0.2, 1.0), (1.0,)  # an artifact leaves nothing for care to gain
_ALONE = ((1.0,),) * 4


@dataclass(frozen=True)
class Located:
    """One component in each trial, without its onset; NaN where the trial lacks the event."""

    delay: Array
    delay_sd: Array
    amplitude: Array
    amplitude_sd: Array
    holds: Array  # probability that the gain is not zero
    probability: Array  # (trial, lag)


class Found(NamedTuple):
    """What a model finds in some trials."""

    located: list[Located]  # of each component
    held_out: Array  # (trial,) log-likelihood, less that as noise alone
    strange: Array  # (trial,) which were not fitted, and fail the screen
    departures: Array | None


@dataclass(frozen=True)
class Parameters:
    """All that a fit has learned, and nothing of its single trials."""

    frame: Frame
    space: Space
    screen: Screen
    requests: Sequence[Request]
    terms: Sequence[Term]  # first that of each component, in their order
    noise: Noise
    noise_with_artifacts: Noise  # for the trials that fail the screen
    levels: Levels
    tempering: float
    noise_alone: tuple[Noise, Levels]  # against which trials are scored
    offset: Array | float = 0.0  # (coefficient, direction) signal that is taken off every trial
    mean_courses: Array | float = 0.0  # (pattern, 1, sample) of the fitted trials, if they overlap

    def encode(self, data: Array) -> Array:
        """Turn (trial, channel, time) data into (trial, coefficient, direction)."""
        return self.frame.encode(data) @ self.space.whitener.filters.T

    def infer(
        self, encoded: Array, onsets: Array, noise: Noise, timeline: Timeline | None = None
    ) -> tuple[list[Posterior], Array, Array]:
        """Every term's posterior in trials that the fit did not see.

        Also returns their log-likelihood over that as noise alone, and their departures.
        """
        placements, terms = place_all(self.requests, onsets, self.frame), self.terms
        batch = Batch.of(self.frame, noise, encoded - self.offset, placements).overlapping(timeline)
        posteriors = [uninformed(term.prior, len(encoded)) for term in terms]
        means, several = all_means(batch, terms, posteriors), len(terms) > 1 or bool(timeline)
        weights = precisions = self.levels.precisions(batch.power)
        for sweeps in (_CAREFUL if noise is self.noise else _HASTY) if several else _ALONE:
            used = weights
            for factor in sweeps:
                if timeline:
                    departures = whole_courses(batch, terms, posteriors) - self.mean_courses
                    batch = without_neighbours(batch, terms, departures)
                found = expect(batch, terms, posteriors, means, factor * used)
                posteriors, means = found.posteriors, found.means
            likelihood = total_likelihood(batch, found, self.levels, precisions, used)
            precisions = self.levels.precisions(found.misfit)
            weights = self.tempering * weights_of(precisions, found)
        return (
            integrate_others(batch, terms, posteriors, used),
            likelihood - self.as_noise(batch.data + self.offset),
            whole_courses(batch, terms, posteriors) - self.mean_courses
            if timeline
            else np.zeros(1),
        )

    def as_noise(self, encoded: Array) -> Array:
        """(trial,) log-likelihood under the model of noise alone."""
        noise, levels = self.noise_alone
        power = Batch.of(self.frame, noise, encoded).power
        return levels.log_likelihood(power, noise, levels.precisions(power))

    def fingerprint(self, encoded: Array, onsets: Array) -> Array:
        """A few fixed random projections that tell trials apart, and their onsets."""
        scale = 1 / np.sqrt(self.noise_alone[0].spectrum * encoded[0].size)
        probes = (
            np.random.default_rng(0).normal(size=(*encoded.shape[1:], 6)) * scale[:, None, None]
        )
        marks = (encoded.swapaxes(0, 1) @ probes).sum(axis=0)
        return np.column_stack([marks, np.nan_to_num(onsets, nan=-1e9)])


@dataclass(frozen=True)
class Model:
    """The parameters, and what was found in each fitted trial while it was left out.

    Trials that fail the screen for artifacts had no say in the fit. They are located all the same,
    in noise that was estimated with them, and count as zero in ``held_out``.
    """

    parameters: Parameters
    located: list[Located]
    held_out: Array  # (trial,) log-likelihood, less that as noise alone
    usable: Array
    fingerprints: Array
    departures: Array | None = None  # (pattern, trial, sample), if they overlap; see ``neighbours``

    @classmethod
    def of(cls, state: State, empty: State, onsets: Array) -> "Model":
        """Keep what is needed of a fit, whose first terms are its components'."""
        batch, usable, encoded = state.batch, state.usable, empty.batch.data
        dirty = batch.noise
        if not usable.all():
            dirty = residual_batch(state, state.precisions ** np.where(usable, 1, 0.5)).noise
        parameters = Parameters(
            *(batch.frame, state.space, state.screen, state.requests, state.terms),
            *(batch.noise, dirty, state.levels, state.tempering, (empty.batch.noise, empty.levels)),
        )
        departures, held_out = None, state.log_likelihood - empty.log_likelihood
        if batch.timeline is not None:
            courses = whole_courses(batch, state.terms, state.posteriors)
            departures = departures_of(courses, usable)
            mean = courses[:, usable].mean(axis=1, keepdims=True)
            parameters = replace(parameters, mean_courses=mean)
            held_out = state.log_likelihood - usable * parameters.as_noise(batch.data)
        located = _summarise(
            integrate_others(batch, state.terms, state.posteriors, state.weights), onsets
        )
        if not usable.all():
            found = parameters.infer(batch.data[~usable], onsets[~usable], dirty)[0]
            _fill(located, ~usable, _summarise(found, onsets[~usable]))
        fingerprints = parameters.fingerprint(encoded, onsets)
        # A group keeps a fit of each person, and their frames are mostly alike.
        frame = batch.frame
        cosines, render, blind = map(shared, (frame.cosines, frame.render, frame.blind))
        frame = replace(frame, cosines=cosines, render=render, blind=blind)
        parameters = replace(parameters, frame=frame)
        return cls(parameters, located, held_out, usable, fingerprints, departures)

    def locate(self, data: Array, onsets: Array, timeline: Timeline | None = None) -> Found:
        """Each component in (trial, channel, time) data.

        A trial that the fit saw would match its own noise in the waveforms. It is recognised by
        its content and given what was found with it left out.
        """
        parameters, encoded = self.parameters, self.parameters.encode(data)
        clean = parameters.screen.passes(encoded)
        distance, nearest = KDTree(self.fingerprints).query(parameters.fingerprint(encoded, onsets))
        new = distance > 1e-4 * np.median(self.fingerprints[:, : -onsets.shape[1]].std(axis=0))
        located = [Located(*(v[nearest] for v in vars(seen).values())) for seen in self.located]
        held_out = self.held_out[nearest] * ~new
        departures = (
            None if self.departures is None else self.departures[:, nearest] * ~new[:, None]
        )
        for kind, noise in (clean, parameters.noise), (~clean, parameters.noise_with_artifacts):
            if not (wanted := new & kind).any():
                continue
            # Trials that overlap are placed together, also with those that were seen before.
            among = timeline.among(clean) if timeline and kind is clean else None
            which = kind if among else wanted
            posteriors, gain, own = parameters.infer(encoded[which], onsets[which], noise, among)
            _fill(located, wanted, _summarise(posteriors, onsets[which]), new[which])
            held_out[wanted] = clean[wanted] * gain[new[which]]
            if among and departures is not None:
                departures[:, wanted] = own[:, new[which]]
        return Found(located, held_out, new & ~clean, departures)

    def noise_cov(self, data: Array) -> Array:
        """(channel, channel) covariance of what the terms leave in the fitted data."""
        frame, patterns = self.parameters.frame, self.parameters.space.whitener.patterns
        length, count = frame.cosines.shape
        cov = patterns @ self.parameters.noise.total @ patterns.T / length
        if count < length:  # what is faster than the frame is all noise; some trials suffice
            usable = np.flatnonzero(self.usable)
            every = max(1, len(usable) * (length - count) // (_SAMPLES_PER_CHANNEL * len(cov)))
            some, basis = usable[::every], frame.cosines
            for block in blocks(data[: len(some)]):
                flat = data[some[block], :, frame.segment].reshape(-1, length)
                rest = (flat - flat @ basis @ basis.T).reshape(-1, len(cov), length)
                cov += channel_covariance(rest) * len(rest) / len(some)
        return cov


def _summarise(posteriors: Sequence[Posterior], onsets: Array) -> list[Located]:
    located = []
    for p, onset in zip(posteriors, onsets.T, strict=False):
        mask = np.where(np.isnan(onset), np.nan, 1.0)
        columns = p.delay, p.delay_sd, p.amplitude, p.amplitude_sd, p.holds, p.probability
        located.append(Located(*((values.T * mask).T for values in columns)))
    return located


def _fill(
    located: list[Located], which: Array, found: list[Located], rows: Array | slice = np.s_[:]
) -> None:
    for whole, part in zip(located, found, strict=True):
        for name, values in vars(part).items():
            getattr(whole, name)[which] = values[rows]
