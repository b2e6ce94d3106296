"""One wave's delay and gain in each trial.

A trial's log-likelihood at a lag and a gain is ``gain * match - gain**2 * energy / 2``, with
``match`` and ``energy`` of shape (trial, lag). The gain is integrated out in closed form.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._numerics.arrays import Array
from ..waves import Prior, Wave
from .priors import learn_delays, learn_gains, log_mixture, presence_probability

_FLOOR = 1e-100  # of a likelihood over its largest, so that products of a few never underflow
_LAPSES = 0.01  # share of the trials that may lack a wave which all seem to hold


@dataclass(frozen=True)
class Posterior:
    """A wave's delay and gain in each trial. Arrays are (trial, lag) unless said otherwise."""

    lags: Array
    match: Array
    energy: Array
    likelihood: Array  # with the gain integrated out, up to a factor in each trial
    probability: Array
    first: Array  # the expected gain at each lag, times the lag's probability
    second: Array  # the same of the squared gain
    presence: Array  # (trial,) probability that the gain is not zero
    log_ratio: Array  # (trial,) log-likelihood against none of this wave, given the others
    cache: dict[str, Any] = field(default_factory=dict, init=False)  # see ``Moments.of``

    @classmethod
    def certain(cls, n_trials: int) -> "Posterior":
        """Return that of a wave which every trial has, on time and at a gain of one."""
        zeros, ones = np.zeros((n_trials, 1)), np.ones((n_trials, 1))
        return cls(np.zeros(1), zeros, zeros, ones, ones, ones, ones, ones[:, 0], zeros[:, 0])

    @cached_property
    def delay(self) -> Array:
        """(trial,) posterior mean."""
        return self.probability @ self.lags

    @cached_property
    def delay_sd(self) -> Array:
        """(trial,) posterior SD, no finer than the grid of lags resolves."""
        step = (self.lags[-1] - self.lags[0]) / max(1, len(self.lags) - 1)
        return np.sqrt(np.maximum(self.probability @ self.lags**2 - self.delay**2, step**2 / 12))

    @cached_property
    def amplitude(self) -> Array:
        """(trial,) posterior mean."""
        return self.first.sum(axis=1)

    @cached_property
    def amplitude_sd(self) -> Array:
        """(trial,) posterior SD."""
        return np.sqrt(np.maximum(self.second.sum(axis=1) - self.amplitude**2, 0))


def divergence(old: Posterior, new: Posterior) -> Array:
    """Approximate the (trial,) Kullback-Leibler divergence between two posteriors.

    A change that all trials share does not count, since the waveform absorbs it.
    """
    total = np.zeros(len(new.presence))
    for step, before, after in (
        (new.delay - old.delay, old.delay_sd + 1e-6, new.delay_sd + 1e-6),
        (new.amplitude - old.amplitude, old.amplitude_sd + 1e-2, new.amplitude_sd + 1e-2),
    ):
        total += ((step - step.mean()) / after) ** 2 / 2 + np.log(after / before) ** 2
    return total


def uninformed(wave: Wave, n_trials: int) -> Posterior:
    """Return a wave's prior, as the posterior of trials that have not been looked at."""
    if wave.component is None:
        return Posterior.certain(n_trials)
    zeros = np.zeros((n_trials, len(wave.prior.lags)))
    return bayes(zeros, zeros, wave.prior)


def lag_likelihood(match: Array, energy: Array, gain_sd: float) -> tuple[Array, Array, Array]:
    """Integrate the gain out, and return the log-likelihood, its mean and its variance.

    With m the match, e the energy and s the SD of gains around one, at each lag

        variance = 1 / (e + 1 / s²), mean = (m + 1 / s²) * variance
        log-likelihood = (mean² / variance - 1 / s² + log(variance / s²)) / 2
    """
    exponent, constant, gain, variance = _lag_terms(match, energy, gain_sd)
    return exponent + constant + np.log(variance) / 2, gain, variance


def _lag_terms(match: Array, energy: Array, gain_sd: float) -> tuple[Array, float, Array, Array]:
    """Return two summands of that log-likelihood, and the gain's mean and variance."""
    precision = gain_sd**-2
    exponent, variance = match + precision, 1 / (energy + precision)
    gain = exponent * variance
    exponent *= 0.5 * gain
    return exponent, (math.log(precision) - precision) / 2, gain, variance


def bayes(match: Array, energy: Array, prior: Prior) -> Posterior:
    """Apply Bayes' rule in each trial: p(lag | trial) is proportional to p(trial | lag) p(lag).

    With probability 1 - presence the gain is zero, and the trial then says nothing of the lag.
    """
    exponent, constant, gain, variance = _lag_terms(match, energy, prior.gain_sd)
    top = exponent.max(axis=1)
    exponent -= top[:, None]
    likelihood = np.exp(np.maximum(exponent, math.log(_FLOOR), out=exponent), out=exponent)
    likelihood *= np.sqrt(variance)
    probability = joint = likelihood * prior.delays
    total = joint.sum(axis=1)
    log_ratio = top + constant + np.log(total)
    presence = presence_probability(prior.presence, log_ratio)
    joint *= (presence / total)[:, None]
    if prior.presence < 1:
        log_ratio = log_mixture(prior.presence, log_ratio)
        probability = joint + (1 - presence[:, None]) * prior.delays
        likelihood = likelihood * (presence / total)[:, None] + (1 - presence[:, None]) + _FLOOR
        likelihood /= likelihood.max(axis=1, keepdims=True)
    first = joint * gain
    second = first * gain + joint * variance
    over_lags = match, energy, likelihood, probability, first, second
    return Posterior(prior.lags, *over_lags, presence, log_ratio)


def allow_absence(posterior: Posterior, prior: Prior) -> Posterior:
    """Mix the prior into the delay of a trial that matches at no lag, and may lack the wave."""
    if prior.presence < 1:  # which allows for that already
        return posterior
    presence = presence_probability(1 - _LAPSES, posterior.log_ratio)[:, None]
    return replace(
        posterior, probability=presence * posterior.probability + (1 - presence) * prior.delays
    )


def learn_prior(
    wave: Wave, match: Array, energy: Array, counted: Array, hold_jitter: bool
) -> tuple[Prior, float]:
    """Update a wave's prior from the ``counted`` trials, and return its mean gain too."""
    prior, delays = wave.prior, wave.prior.delays
    held = bayes(match, energy, replace(prior, presence=1.0))
    size, presence, gain_sd = learn_gains(
        prior, match, energy, held.probability, held.log_ratio, counted
    )
    if wave.moves and not hold_jitter:
        posterior = bayes(match, energy, prior) if prior.presence < 1 else held
        centre = float(posterior.delay[counted].mean()) if wave.known else 0.0
        delays = learn_delays(prior, posterior.likelihood[counted], centre)
    size = size if wave.known else min(max(size, 0.1), 10.0)
    return replace(prior, delays=delays, gain_sd=gain_sd, presence=presence), size
