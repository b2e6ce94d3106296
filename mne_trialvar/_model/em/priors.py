"""Empirical Bayes estimates of how delays and gains are distributed over the trials."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import expit

from ..._numerics.arrays import Array
from .. import settings
from ..waves import Prior

_MAX_GAIN_SD = 0.7  # if wider, gains of either sign are likely, and alpha waves pass as a response

_JITTERS = np.geomspace(0.004, 1.5, 30)  # as shares of the largest lag
# Latencies have a floor and a long tail: the SD of the late side, over that of the early one.
_SKEWS, _SKEW_PRIOR = np.array([0.5, 1, 2, 4]), np.array([0.05, 0.55, 0.25, 0.15])
_HYPERPRIOR = np.outer(_SKEW_PRIOR, _JITTERS / (1 + 4 * _JITTERS**2)).ravel()  # half-Cauchy
_GAIN_SDS = np.linspace(0.025, _MAX_GAIN_SD, 14)
_PRESENCES = np.r_[1, 0.9, np.geomspace(0.8, settings.MIN_PRESENCE, 14)]
_ODDS_OF_ABSENCE = 0.02  # that some trials lack a wave altogether, before the data are seen


def make_lags(max_shift: float, per_side: int = 16) -> Array:
    """Return an even grid of lags."""
    return np.linspace(-max_shift, max_shift, 2 * per_side + 1) if max_shift else np.zeros(1)


def first_prior(max_shift: float, jitter: float) -> Prior:
    """Return a prior with normal delays of that SD."""
    lags = make_lags(max_shift)
    return Prior(lags, normal(lags, 0.0, jitter))


def normal(lags: Array, centres: Array | float, sd: Array | float) -> Array:
    """Return (..., lag) normal probabilities, truncated at the ends of the grid."""
    squared = ((lags - centres) / np.maximum(sd, 1e-9)) ** 2
    density = np.exp(np.maximum((squared.min(axis=-1, keepdims=True) - squared) / 2, -40))
    return density / density.sum(axis=-1, keepdims=True)


@lru_cache(maxsize=16)
def _delay_family(n_lags: int, centre: float) -> Array:
    """Return (skew and jitter, lag) split normal distributions, on lags of -1 to 1."""
    lags, skews = np.linspace(-1, 1, n_lags), _SKEWS[:, None, None]
    early = _JITTERS[:, None] / np.sqrt((1 - 2 / np.pi) * (skews - 1) ** 2 + skews)
    modes = centre - np.sqrt(2 / np.pi) * early * (skews - 1)
    return normal(lags, modes, np.where(lags < modes, early, early * skews)).reshape(-1, n_lags)


def learn_delays(prior: Prior, likelihood: Array, centre: float = 0.0) -> Array:
    """Return the (lag,) posterior predictive distribution of delays.

        sum over f of p(lag | f) p(f | trials), p(f | trials) ~ p(f) prod(likelihood @ p(lag | f))

    The family f, a jitter and a skew, is averaged over and not chosen: a best guess of no jitter
    would make every latency look certain. ``likelihood`` is (trial, lag).
    """
    family = _delay_family(len(prior.lags), centre / prior.lags[-1])
    evidence = np.log(likelihood @ family.T).sum(axis=0)
    hyperprior = _HYPERPRIOR
    if prior.jitters is not None:
        hyperprior = np.outer(_SKEW_PRIOR, prior.jitters.over(_JITTERS * prior.lags[-1])).ravel()
    return _posterior_weights(evidence, hyperprior) @ family


def jitter_evidence(likelihood: Array) -> float:
    """Return the log Bayes factor of some jitter against none."""
    evidence = np.log(likelihood @ _delay_family(likelihood.shape[1], 0.0).T).sum(axis=0)
    return _log_mean(evidence - evidence[0], _HYPERPRIOR)


def learn_gains(
    prior: Prior, match: Array, energy: Array, probability: Array, log_ratio: Array, used: Array
) -> tuple[float, float, float]:
    """Estimate the mean gain, the share of the ``used`` trials that have the wave, and the SD.

    ``probability`` is (trial, lag) and ``log_ratio`` (trial,), both given that the trial has the
    wave. With the lags' probabilities held, each trial's best gain is normal around the mean, with
    the variance (mean * SD)² + 1 / energy.
    """
    weighted, energy = probability * match, np.maximum(energy, 1e-12)
    error = 1 / (probability * energy).sum(axis=1)[used]  # variance of each trial's best gain
    first = weighted.sum(axis=1)[used] * error
    second = (weighted * match / energy).sum(axis=1)[used] * error

    def deviance(mean: Array | float, sd: Array | float) -> Array:
        variance = (mean * sd) ** 2 + error
        return np.log(variance) + (second + mean * (mean - 2 * first)) / variance

    def mean_gain(present: Array, variance: float) -> float:
        weights = present / (variance + error) + 1e-300
        return max(float(weights.dot(first) / weights.sum()), 0.05)

    present = presence_probability(prior.presence, log_ratio[used])
    overall = mean_gain(present, prior.gain_sd**2) * present.sum() / len(present)
    # Absence is tried with the present spread and a narrow one; the spread is then learned finely.
    shares, sds = _PRESENCES[:, None, None], np.array([[0.25], [prior.gain_sd]])
    ratios = deviance(max(overall, 0.05) / shares, sds)
    ratios *= -0.5
    ratios += log_ratio[used] + deviance(1.0, prior.gain_sd) / 2
    evidence = log_mixture(shares, ratios).sum(axis=2)
    evidence[1:] += math.log(_ODDS_OF_ABSENCE)
    best = divmod(int(evidence.argmax()), len(sds))
    presence = float(_PRESENCES[best[0]])
    present = presence_probability(presence, ratios[best])
    mean = mean_gain(present, (overall / presence * sds[best[1], 0]) ** 2)
    expected = 1.0 if prior.gain_sds is None else prior.gain_sds.over(_GAIN_SDS)
    belief = _posterior_weights(deviance(mean, _GAIN_SDS[:, None]).dot(-0.5 * present), expected)
    return mean, presence, math.sqrt(belief.dot(_GAIN_SDS**2))


def log_mixture(presence: Array | float, log_ratio: Array) -> Array:
    """Return log(1 - presence + presence * exp(log_ratio)), without overflow."""
    bounded = np.minimum(log_ratio, 40.0)  # beyond that, absence is below the rounding error
    return np.log(1 - presence + 1e-300 + presence * np.exp(bounded)) + (log_ratio - bounded)


def presence_probability(presence: float, log_ratio: Array) -> Array:
    """Return each trial's posterior probability of having the wave."""
    if presence == 1:
        return np.ones(len(log_ratio))
    return expit(log_ratio + np.log(presence / (1 - presence)))


def _posterior_weights(evidence: Array, prior: Array | float = 1.0) -> Array:
    weights = prior * np.exp(evidence - evidence.max())
    return weights / weights.sum()


def _log_mean(values: Array, weights: Array) -> float:
    top = values.max()
    return float(top + np.log(weights @ np.exp(values - top) / weights.sum()))
