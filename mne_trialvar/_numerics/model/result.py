"""A finished fit without its data, applied to any trials."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, blocks
from ..spatial import channel_covariance
from .expectation import expect
from .fitting import Fit, residual_batch, step
from .noise import Noise, Unevenness, distrust
from .overlap import widening
from .posterior import Posterior, uninformed
from .state import Batch, Part, Placement

_SAMPLES_PER_CHANNEL = 100
# Responses enter new trials gradually, lest the first to be placed take another's place for good.
_ANNEALING = (*np.geomspace(0.01, 1, 12), *[1.0] * 6)


@dataclass(frozen=True)
class Located:
    """One response in each trial, without its onset; NaN where the trial lacks it."""

    delay: Array
    delay_sd: Array
    amplitude: Array
    amplitude_sd: Array
    probability: Array  # (trial, lag)


class ShiftModel:
    """The waveforms, priors and noise of a fit.

    Trials that fail the screen for artifacts had no say in it. They are located all the same, in
    noise that was estimated with them, and count as zero in ``held_out``.
    """

    def __init__(self, fit: Fit, empty: Fit, onsets: Array) -> None:
        self.frame, self.whitener, self._screen = fit.batch.frame, fit.space.whitener, fit.screen
        self.parts: list[Part] = fit.parts
        self._space, self._weights = fit.space, (fit.precisions, fit.weights)
        self._confidence = fit.confidence
        self.usable, self._background = fit.usable, fit.batch.background
        self._noise = self._dirty_noise = fit.batch.noise, fit.unevenness
        self._noise_alone = empty.batch.noise, empty.unevenness
        wider = widening(
            self.frame, fit.batch.noise, fit.parts, fit.places, fit.posteriors, fit.weights
        )
        self.located = _summarise(fit.posteriors, onsets, wider)
        self.held_out = fit.log_likelihood - empty.log_likelihood
        self._marks = self._mark(empty.batch.data, onsets)
        if not fit.usable.all():
            weights = np.where(fit.usable, fit.precisions, fit.precisions**0.5)
            noise = residual_batch(fit, weights).noise
            self._dirty_noise = noise, fit.unevenness
            self._fill(self.located, ~fit.usable, empty.batch.data, onsets, *self._dirty_noise)

    def noise_cov(self, data: Array) -> Array:
        """(channel, channel) covariance of what the responses leave in the fitted data."""
        patterns, (length, count) = self.whitener.patterns, self.frame.cosines.shape
        cov = patterns @ self._noise[0].total @ patterns.T / length
        if count < length:  # what is faster than the frame is all noise; some trials suffice
            usable = np.flatnonzero(self.usable)
            every = max(1, len(usable) * (length - count) // (_SAMPLES_PER_CHANNEL * len(cov)))
            some, basis = usable[::every], self.frame.cosines
            for block in blocks(data[: len(some)]):
                flat = data[some[block], :, self.frame.segment].reshape(-1, length)
                rest = (flat - flat @ basis @ basis.T).reshape(-1, len(cov), length)
                cov += channel_covariance(rest) * len(rest) / len(some)
        return cov

    def locate(self, data: Array, onsets: Array) -> tuple[list[Located], Array, Array]:
        """Each response in (trial, channel, time) data, and the trials' ``held_out`` likelihood.

        A trial that the fit saw would match its own noise in the waveforms. It is recognised by
        its content and given what was found with it left out. The last array marks the other
        trials that fail the screen.
        """
        encoded = self.frame.encode(data) @ self.whitener.filters.T
        clean = self._screen.passes(encoded)
        distance, nearest = KDTree(self._marks).query(self._mark(encoded, onsets))
        new = distance > 1e-4 * np.median(self._marks[:, : -onsets.shape[1]].std(axis=0))
        located = [
            Located(*(values[nearest] for values in vars(seen).values())) for seen in self.located
        ]
        held_out = self.held_out[nearest]
        held_out[new] = 0
        if (which := new & clean).any():
            held_out[which] = self._fill(located, which, encoded, onsets, *self._noise)
            held_out[which] -= self._as_noise(encoded[which], *self._noise_alone)
        if (which := new & ~clean).any():
            self._fill(located, which, encoded, onsets, *self._dirty_noise)
        return located, held_out, new & ~clean

    def resume(self, data: Array, onsets: Array) -> Fit:
        """Take the fit up again on the (trial, channel, time) data that it was made from."""
        encoded = self.frame.encode(data) @ self.whitener.filters.T - self._background
        (noise, unevenness), count = self._noise, len(data)
        batch = Batch.of(self.frame, noise, encoded, self._background)
        places = self._place(onsets)
        posteriors = []
        for part, seen in zip(self.parts, self.located, strict=True):
            start = uninformed(part.prior, part.lags, count)
            gain = start.gain * np.nan_to_num(seen.amplitude, nan=1.0)[:, None]
            probability = np.where(np.isnan(seen.probability), start.probability, seen.probability)
            posteriors.append(replace(start, probability=probability, gain=gain))
        found = expect(batch, self.parts, places, posteriors, self._weights[1])
        fit = Fit(
            batch,
            self._space,
            self._screen,
            self.usable,
            *self._weights,
            unevenness,
            found.log_ratio,
            confidence=self._confidence,
        )
        return step(replace(fit, parts=self.parts, places=places, posteriors=found.posteriors), 2)

    def _place(self, onsets: Array) -> list[Placement]:
        return [
            Placement.of(p.target, o, self.frame) for p, o in zip(self.parts, onsets.T, strict=True)
        ]

    def _fill(
        self,
        located: list[Located],
        which: Array,
        data: Array,
        onsets: Array,
        noise: Noise,
        unevenness: Unevenness,
    ) -> Array:
        """Infer the marked trials into ``located``, and return their log-likelihood."""
        data, onsets = data[which] - self._background, onsets[which]
        batch = Batch.of(self.frame, noise, data)
        places = self._place(onsets)
        posteriors = [uninformed(part.prior, part.lags, len(data)) for part in self.parts]
        weights = precisions = unevenness.weights(batch.power)
        several = len(self.parts) > 1
        for sweeps in (_ANNEALING if several else (1.0,), *[(1.0,) * (1 + several)] * 3):
            found = expect(batch, self.parts, places, posteriors, weights, sweeps=sweeps)
            likelihood = found.log_likelihood(batch, unevenness, precisions)
            posteriors, precisions = found.posteriors, unevenness.weights(found.misfit)
            weights = self._confidence * distrust(precisions, found.local_misfit)
        wider = widening(self.frame, noise, self.parts, places, posteriors, weights)
        for whole, part in zip(located, _summarise(posteriors, onsets, wider), strict=True):
            for name, values in vars(part).items():
                getattr(whole, name)[which] = values
        return likelihood

    def _as_noise(self, data: Array, noise: Noise, unevenness: Unevenness) -> Array:
        power = Batch.of(self.frame, noise, data).power
        return unevenness.log_likelihood(power, noise, unevenness.weights(power))

    def _mark(self, data: Array, onsets: Array) -> Array:
        """A few fixed random projections that tell trials apart, and their onsets."""
        scale = 1 / np.sqrt(self._noise_alone[0].spectrum * data[0].size)
        probes = np.random.default_rng(0).normal(size=(*data.shape[1:], 6)) * scale[:, None, None]
        marks = (data.swapaxes(0, 1) @ probes).sum(axis=0)
        return np.column_stack([marks, np.nan_to_num(onsets, nan=-1e9)])


def _summarise(posteriors: list[Posterior], onsets: Array, wider: Array) -> list[Located]:
    located = []
    for posterior, onset, (by_gain, by_delay) in zip(posteriors, onsets.T, wider, strict=True):
        mask = np.where(np.isnan(onset), np.nan, 1.0)
        found = Located(
            posterior.delay * mask,
            posterior.delay_sd * mask * by_delay,
            posterior.amplitude * mask,
            posterior.amplitude_sd * mask * by_gain,
            posterior.probability * mask[:, None],
        )
        located.append(found)
    return located
