"""A finished fit without its data, applied to any trials."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from .expectation import expect
from .fitting import Fit
from .noise import Noise, Unevenness
from .posterior import Posterior, uninformed
from .state import Batch, Part, Placement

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
    """The waveforms, priors and noise of a fit."""

    def __init__(self, fit: Fit, empty: Fit, onsets: Array) -> None:
        self.frame, self.whitener = fit.batch.frame, fit.space.whitener
        self.parts: list[Part] = fit.parts
        self._noise = fit.batch.noise, fit.unevenness
        self._noise_alone = empty.batch.noise, empty.unevenness
        self.located = _summarise(fit.posteriors, onsets)
        self.held_out = fit.log_likelihood - empty.log_likelihood
        self._marks = self._mark(fit.batch.data, onsets)

    @property
    def noise_cov(self) -> Array:
        """(channel, channel) covariance of one sample, within the frame's band."""
        patterns = self.whitener.patterns
        return patterns @ self._noise[0].total @ patterns.T / len(self.frame.cosines)

    def waveform(self, index: int) -> Array:
        """A response as (channel, sample of its window)."""
        part = self.parts[index]
        courses = part.courses @ part.shapes.modes[part.shapes.inside].T
        return part.prior.size * self.whitener.patterns @ part.patterns.T @ courses

    def locate(self, data: Array, onsets: Array) -> tuple[list[Located], Array]:
        """Each response in (trial, channel, time) data, and the trials' ``held_out`` likelihood.

        A trial that the fit saw would match its own noise in the waveforms. It is recognised by
        its content and given what was found with it left out.
        """
        encoded = self.frame.encode(data) @ self.whitener.filters.T
        distance, nearest = KDTree(self._marks).query(self._mark(encoded, onsets))
        new = distance > 1e-4 * np.median(self._marks[:, : -onsets.shape[1]].std(axis=0))
        located = [
            Located(*(values[nearest] for values in vars(seen).values())) for seen in self.located
        ]
        held_out = self.held_out[nearest]
        if new.any():
            posteriors, held_out[new] = self._infer(encoded[new], onsets[new])
            for whole, found in zip(located, _summarise(posteriors, onsets[new]), strict=True):
                for name, values in vars(found).items():
                    getattr(whole, name)[new] = values
        return located, held_out

    def _infer(self, data: Array, onsets: Array) -> tuple[list[Posterior], Array]:
        noise, unevenness = self._noise
        batch = Batch.of(self.frame, noise, data)
        places = [
            Placement.of(p.target, onsets[:, k], self.frame) for k, p in enumerate(self.parts)
        ]
        posteriors = [uninformed(part.prior, part.lags, len(data)) for part in self.parts]
        weights = unevenness.weights(batch.power)
        several = len(self.parts) > 1
        for sweeps in (_ANNEALING, (1.0,) * 3, (1.0,) * 3) if several else ((1.0,),) * 3:
            found = expect(batch, self.parts, places, posteriors, weights, sweeps=sweeps)
            likelihood = found.log_ratio + unevenness.log_likelihood(batch.power, noise, weights)
            posteriors, weights = found.posteriors, unevenness.weights(found.misfit)
        return posteriors, likelihood - self._as_noise(data, *self._noise_alone)

    def _as_noise(self, data: Array, noise: Noise, unevenness: Unevenness) -> Array:
        power = Batch.of(self.frame, noise, data).power
        return unevenness.log_likelihood(power, noise, unevenness.weights(power))

    def _mark(self, data: Array, onsets: Array) -> Array:
        """A few fixed random projections that tell trials apart, and their onsets."""
        scale = 1 / np.sqrt(self._noise_alone[0].spectrum * data[0].size)
        probes = np.random.default_rng(0).normal(size=(*data.shape[1:], 6)) * scale[:, None, None]
        marks = data.reshape(len(data), -1) @ probes.reshape(-1, 6)
        return np.column_stack([marks, np.nan_to_num(onsets, nan=-1e9)])


def _summarise(posteriors: list[Posterior], onsets: Array) -> list[Located]:
    located = []
    for posterior, onset in zip(posteriors, onsets.T, strict=True):
        mask = np.where(np.isnan(onset), np.nan, 1.0)
        found = Located(
            posterior.delay * mask,
            posterior.delay_sd * mask,
            posterior.amplitude * mask,
            posterior.amplitude_sd * mask,
            posterior.probability,
        )
        located.append(replace(found, probability=found.probability * mask[:, None]))
    return located
