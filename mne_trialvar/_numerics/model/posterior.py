"""One response's delay and gain in each trial, under priors whose spread is learned.

A trial's log-likelihood at a lag and a gain is ``gain * match - gain**2 * energy / 2``, with
``match`` and ``energy`` of shape (trial, lag). The gain is integrated out in closed form.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from ..arrays import Array

# Wider than this, gains of either sign are likely, and alpha waves or blinks pass as the response.
_GAIN_SPREADS = np.linspace(0.01, 0.7, 36)
_JITTERS = np.geomspace(0.002, 1.5, 48)  # as shares of max_shift
_HYPERPRIOR = _JITTERS / (1 + 4 * _JITTERS**2)  # half-Cauchy on that grid: flat near zero


@dataclass(frozen=True)
class Prior:
    """What is believed of a trial before it is seen."""

    jitter_weights: Array  # probability of each of _JITTERS
    gain_sd: float = 0.25
    size: float = 1.0  # of the typical trial's response, relative to the waveform
    centre: float = 0.0  # mean lag

    def over(self, lags: Array) -> Array:
        """The probability of each lag."""
        return self.jitter_weights @ _delay_priors(lags, self.centre)


@dataclass(frozen=True)
class Posterior:
    """What is believed of each trial; arrays are (trial, lag). Gains have mean one."""

    lags: Array
    probability: Array
    gain: Array  # given the lag
    gain_variance: Array

    @cached_property
    def first(self) -> Array:
        """The expected gain at each lag, times the lag's probability."""
        return self.probability * self.gain

    @cached_property
    def second(self) -> Array:
        """The same of the squared gain."""
        return self.first * self.gain + self.probability * self.gain_variance

    @cached_property
    def delay(self) -> Array:
        """(trial,) posterior mean."""
        return self.probability @ self.lags

    @property
    def delay_sd(self) -> Array:
        """(trial,) posterior SD, no finer than the grid of lags resolves."""
        variance = np.einsum("jl,jl->j", self.probability, (self.lags - self.delay[:, None]) ** 2)
        step = np.ptp(self.lags) / max(1, len(self.lags) - 1)
        return np.sqrt(np.maximum(variance, step**2 / 12))

    @property
    def amplitude(self) -> Array:
        """(trial,) posterior mean."""
        return self.first.sum(axis=1)

    @property
    def amplitude_sd(self) -> Array:
        """(trial,) posterior SD."""
        return np.sqrt((self.second.sum(axis=1) - self.amplitude**2).clip(0))


def first_prior(jitter: float) -> Prior:
    """A prior whose jitter is about that share of max_shift."""
    return Prior(np.eye(len(_JITTERS))[np.abs(np.log(_JITTERS / jitter)).argmin()])


def uninformed(prior: Prior, lags: Array, n_trials: int) -> Posterior:
    """The posterior of trials that have not been looked at."""
    ones = np.ones((n_trials, len(lags)))
    return Posterior(lags, ones * prior.over(lags), ones, ones * prior.gain_sd**2)


def lag_likelihood(match: Array, energy: Array, gain_sd: float) -> tuple[Array, Array, Array]:
    """The log-likelihood of each lag, and the gain's posterior mean and variance there."""
    variance = gain_sd**2 / (1 + gain_sd**2 * energy)
    surplus = match - energy
    step = variance * surplus
    return match + (step * surplus - energy + np.log(variance / gain_sd**2)) / 2, 1 + step, variance


def infer(
    match: Array, energy: Array, lags: Array, prior: Prior, learn: Array | None = None
) -> tuple[Posterior, Array, Prior]:
    """Return the posterior, each trial's log-likelihood ratio against no response, and the prior.

    The jitter is learned anew from the trials marked in ``learn``. Its uncertainty stays in the
    prior: a best guess of zero would make every latency look certain.
    """
    log_likelihood, gain, variance = lag_likelihood(match, energy, prior.gain_sd)
    likelihood, top = _scaled(log_likelihood)
    if learn is not None and len(lags) > 1:
        weights = softmax(_jitter_evidence(likelihood[learn], lags, prior) + np.log(_HYPERPRIOR))
        prior = replace(prior, jitter_weights=weights)
    likelihood *= prior.over(lags)
    total = likelihood.sum(axis=1)
    return Posterior(lags, likelihood / total[:, None], gain, variance), top + np.log(total), prior


def jitter_evidence(match: Array, energy: Array, lags: Array, prior: Prior) -> float:
    """The log Bayes factor of some jitter against none, up to a constant."""
    likelihood = _scaled(lag_likelihood(match, energy, prior.gain_sd)[0])[0]
    evidence = _jitter_evidence(likelihood, lags, prior)
    return float(logsumexp(evidence - evidence[0], b=_HYPERPRIOR))


def learn_gains(match: Array, energy: Array, probability: Array) -> tuple[float, float]:
    """The mean of the gains and their SD relative to it, given the lags' probabilities."""
    energy = np.maximum(energy, 1e-12)
    strength = np.einsum("jl,jl->j", probability, energy)
    weighted = probability * match
    first = weighted.sum(axis=1) / strength
    second = np.einsum("jl,jl->j", weighted, match / energy) / strength
    mean, spread = 1.0, 0.25
    for _ in range(2):
        weights = 1 / ((mean * spread) ** 2 + 1 / strength)
        mean = max(float(weights @ first / weights.sum()), 0.05)
        variance = (mean * _GAIN_SPREADS[:, None]) ** 2 + 1 / strength
        evidence = -(np.log(variance) + (second - 2 * mean * first + mean**2) / variance).sum(1) / 2
        belief = np.exp(evidence - evidence.max())
        spread = float(np.sqrt(belief @ _GAIN_SPREADS**2 / belief.sum()))
    return mean, spread


def _scaled(log_likelihood: Array) -> tuple[Array, Array]:
    """The likelihood over each trial's largest, and the logarithm of that largest."""
    top = log_likelihood.max(axis=1)
    return np.exp(np.maximum(log_likelihood - top[:, None], -600)), top


def _jitter_evidence(likelihood: Array, lags: Array, prior: Prior) -> Array:
    return np.log(likelihood @ _delay_priors(lags, prior.centre).T).sum(axis=0)


def _delay_priors(lags: Array, centre: float) -> Array:
    """(jitter, lag) normal distributions, cut at the ends of the grid."""
    if len(lags) == 1:
        return np.ones((len(_JITTERS), 1))
    squared = ((lags - centre) / (_JITTERS[:, None] * lags[-1])) ** 2
    density = np.exp(np.maximum((squared.min(axis=1, keepdims=True) - squared) / 2, -40))
    return density / density.sum(axis=1, keepdims=True)
