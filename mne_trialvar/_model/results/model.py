"""What is kept of a fit: its parameters, and the estimates of the fitted trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._numerics.arrays import Array, blocks, shared
from ..._numerics.spatial import channel_covariance
from ..._numerics.timeline import Timeline
from ..em.loop import residual_noise
from ..em.neighbours import (
    departures_of,
    first_sample,
    whole_courses,
)
from ..em.patterns import as_left_out
from ..em.posterior import Posterior
from ..em.state import State
from ..waves import Prior
from .links import Link
from .parameters import Parameters, reported_posteriors

_SAMPLES_PER_CHANNEL = 50
_LOST_TRIALS = 6.0  # whose worth of information goes into the noise and the waveforms


@dataclass(frozen=True)
class Located:
    """One component in each trial, without its onset; NaN where the trial lacks the event."""

    delay: Array
    delay_sd: Array
    amplitude: Array
    amplitude_sd: Array
    presence: Array  # probability that the gain is not zero
    probability: Array  # (trial, lag)


class Found(NamedTuple):
    """What a model finds in some trials."""

    located: list[Located]  # of each component
    held_out: Array  # (trial,) log-likelihood, less that as noise alone
    seen: Array  # (trial,) the row of each among the fitted ones, or -1
    departures: Array | None
    clean: Array  # (trial,) which hold no large artifact


@dataclass(frozen=True)
class Model:
    """The parameters, and the estimates of each fitted trial while it was left out.

    Trials that were rejected as artifacts are not used in the fit. They are located all the same,
    under noise that was estimated with them, and count as zero in ``held_out``.
    """

    parameters: Parameters
    located: list[Located]
    held_out: Array  # (trial,) log-likelihood, less that as noise alone
    usable: Array
    fingerprints: Array
    departures: Array | None = None  # (pattern, trial, sample), if they overlap; see ``neighbours``

    @classmethod
    def of(
        cls, state: State, empty: State, onsets: Array, links: Sequence[Link | None] = ()
    ) -> "Model":
        """Keep what is needed of a fit."""
        batch, usable, encoded = state.batch, state.usable, empty.batch.data
        noisy, count = batch.noise, usable.sum()
        cautious = state.tempered_to(state.tempering * count / (count + _LOST_TRIALS))
        if not usable.all():
            noisy = residual_noise(state, state.precisions ** np.where(usable, 1, 0.5))
        parameters = Parameters(
            frame=batch.frame,
            space=state.space,
            screen=state.screen,
            requests=state.requests,
            waves=state.waves,
            variations=state.variations,
            noise=batch.noise,
            noise_with_artifacts=noisy,
            levels=state.levels,
            tempering=cautious.tempering,
            noise_alone=(empty.batch.noise, empty.levels),
            offset=0.0 if state.offset is None else state.offset,
            links=links,
        )
        departures, held_out = None, state.log_likelihood - empty.log_likelihood
        if batch.timeline is not None:
            courses = whole_courses(
                batch, state.waves, state.posteriors, state.variations, state.sizes
            )
            departures = departures_of(courses, usable)
            mean = courses[:, usable].mean(axis=1, keepdims=True)
            parameters = replace(parameters, mean_courses=mean)
            held_out = state.log_likelihood - usable * parameters.as_noise(batch.data)
        fitted = (
            state.metric,
            as_left_out(state),
            state.waves,
            cautious.posteriors,
            cautious.weights,
        )
        located = _summarise(reported_posteriors(batch, *fitted, links), onsets)
        if not usable.all():
            aside = batch.data[~usable] + parameters.offset
            inferred = parameters.infer(aside, onsets[~usable], noisy)[0]
            _fill(located, ~usable, _summarise(inferred, onsets[~usable]))
        fingerprints = parameters.fingerprint(encoded, onsets)
        # A group keeps a fit of each subject, and their frames are mostly alike.
        frame = batch.frame
        cosines, render, blind = map(shared, (frame.cosines, frame.render, frame.blind))
        frame = replace(frame, cosines=cosines, render=render, blind=blind)
        parameters = replace(parameters, frame=frame)
        return cls(parameters, located, held_out, usable, fingerprints, departures)

    @property
    def main(self) -> "Model":
        """The model that stands for the whole trial; see ``SeparateModels``."""
        return self

    @property
    def priors(self) -> list[Prior]:
        """Of each component, and then of any other waves."""
        return [wave.prior for wave in self.parameters.waves]

    @property
    def first_sample(self) -> int:
        """The sample of the trial at which ``departures`` begin."""
        return first_sample(self.parameters.frame)

    def locate(self, data: Array, onsets: Array, timeline: Timeline | None = None) -> Found:
        """Estimate each component in (trial, channel, time) data.

        A trial that the fit saw would match its own noise in the waveforms. It is recognised by its
        content, and gets the estimates that it had when it was left out.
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
        clean = np.where(new, clean, self.usable[nearest])
        return Found(located, held_out, np.where(new, -1, nearest), departures, clean)

    def noise_cov(self, data: Array) -> Array:
        """Return the (channel, channel) covariance of what the waves leave in the fitted data."""
        frame, patterns = self.parameters.frame, self.parameters.space.whitener.patterns
        length, count = frame.cosines.shape
        cov = patterns @ self.parameters.noise.total @ patterns.T / length
        if count < length:  # what is faster than the frame is all noise; some trials suffice
            usable = np.argsort(self.fingerprints[:, 0])  # whatever the order of the trials
            usable = usable[self.usable[usable]]
            every = max(1, len(usable) * (length - count) // (_SAMPLES_PER_CHANNEL * len(cov)))
            some, basis = usable[::every], frame.cosines
            for block in blocks(data[: len(some)]):
                flat = data[some[block], :, frame.segment].reshape(-1, length)
                rest = (flat - flat @ basis @ basis.T).reshape(-1, len(cov), length)
                cov += channel_covariance(rest, centre=False) * len(rest) / len(some)
        return cov


def _summarise(posteriors: Sequence[Posterior], onsets: Array) -> list[Located]:
    located = []
    for p, onset in zip(posteriors, onsets.T, strict=False):
        mask = np.where(np.isnan(onset), np.nan, 1.0)
        columns = p.delay, p.delay_sd, p.amplitude, p.amplitude_sd, p.presence, p.probability
        located.append(Located(*((values.T * mask).T for values in columns)))
    return located


def _fill(
    located: list[Located], which: Array, found: list[Located], rows: Array | slice = np.s_[:]
) -> None:
    for whole, part in zip(located, found, strict=True):
        for name, values in vars(part).items():
            getattr(whole, name)[which] = values[rows]
