"""One term's delay and gain in each trial.

A trial's log-likelihood at a lag and a gain is ``gain * match - gain**2 * energy / 2``, with
``match`` and ``energy`` of shape (trial, lag). The gain is integrated out in closed form. Linked
delays form a tree, along which the trial's evidence is passed exactly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._numerics.arrays import Array
from .parameters import Link, Prior, Term, find_term
from .priors import grid_transition, held_by, learn_delays, learn_gains, with_absence

_FLOOR = 1e-100  # of a likelihood over its largest, so that products of a few never underflow


@dataclass(frozen=True)
class Posterior:
    """What is believed of a term in each trial; arrays are (trial, lag) unless said otherwise."""

    lags: Array
    match: Array
    energy: Array
    likelihood: Array  # with the gain integrated out, up to a factor in each trial
    expected: Array  # the probability of each lag from all but this term's own evidence
    probability: Array
    first: Array  # the expected gain at each lag, times the lag's probability
    second: Array  # the same of the squared gain
    holds: Array  # (trial,) probability that the gain is not zero
    log_ratio: Array  # (trial,) log-likelihood against none of this term, given the others
    log_link: Array | float = 0.0  # (trial,) what its links add to the sum of all those

    @cached_property
    def delay(self) -> Array:
        """(trial,) posterior mean."""
        return self.probability @ self.lags

    @cached_property
    def delay_sd(self) -> Array:
        """(trial,) posterior SD, no finer than the grid of lags resolves."""
        step = (self.lags[-1] - self.lags[0]) / max(1, len(self.lags) - 1)
        return np.sqrt(np.maximum(spread_of(self.probability, self.lags)[1], step**2 / 12))

    @cached_property
    def amplitude(self) -> Array:
        """(trial,) posterior mean."""
        return self.first.sum(axis=1)

    @cached_property
    def amplitude_sd(self) -> Array:
        """(trial,) posterior SD."""
        return np.sqrt(np.maximum(self.second.sum(axis=1) - self.amplitude**2, 0))


def spread_of(probability: Array, lags: Array) -> tuple[Array, Array]:
    """The mean and variance of (..., lag) probabilities."""
    mean = probability @ lags
    return mean, np.maximum(probability @ lags**2 - mean**2, 0)


def divergence(old: Posterior, new: Posterior) -> Array:
    """(trial,) log-likelihood that a term gains as its delay and gain move from old to new."""
    total = np.zeros(len(new.holds))
    for step, before, after in (
        (new.delay - old.delay, old.delay_sd + 1e-6, new.delay_sd + 1e-6),
        (new.amplitude - old.amplitude, old.amplitude_sd + 1e-2, new.amplitude_sd + 1e-2),
    ):
        total += ((step - step.mean()) / after) ** 2 / 2 + np.log(after / before) ** 2
    return total


def uninformed(prior: Prior, n_trials: int) -> Posterior:
    """The posterior of trials that have not been looked at."""
    zeros = np.zeros((n_trials, len(prior.lags)))
    return bayes(zeros, zeros, prior, prior.delays)


def lag_likelihood(match: Array, energy: Array, gain_sd: float) -> tuple[Array, Array, Array]:
    """The log-likelihood of each lag, and the gain's posterior mean and variance there."""
    exponent, constant, gain, variance = _lag_terms(match, energy, gain_sd)
    return exponent + constant + np.log(variance) / 2, gain, variance


def _lag_terms(match: Array, energy: Array, gain_sd: float) -> tuple[Array, float, Array, Array]:
    """The log density at the likeliest gain, as two summands; then that gain, and its variance."""
    precision = gain_sd**-2
    exponent, variance = match + precision, 1 / (energy + precision)
    gain = exponent * variance
    exponent *= 0.5 * gain
    return exponent, (math.log(precision) - precision) / 2, gain, variance


def bayes(
    match: Array, energy: Array, prior: Prior, expected: Array, log_link: Array | float = 0.0
) -> Posterior:
    """Bayes' rule, for lags that are ``expected`` with (lag,) or (trial, lag) probabilities."""
    exponent, constant, gain, variance = _lag_terms(match, energy, prior.gain_sd)
    top = exponent.max(axis=1)
    exponent -= top[:, None]
    likelihood = np.exp(np.maximum(exponent, math.log(_FLOOR), out=exponent), out=exponent)
    likelihood *= np.sqrt(variance)
    probability = joint = likelihood * expected
    total = joint.sum(axis=1)
    log_ratio = top + constant + np.log(total)
    holds = held_by(prior.presence, log_ratio)
    joint *= (holds / total)[:, None]
    if prior.presence < 1:
        log_ratio = with_absence(prior.presence, log_ratio)
        probability = joint + (1 - holds[:, None]) * expected
        likelihood = likelihood * (holds / total)[:, None] + (1 - holds[:, None]) + _FLOOR
        likelihood /= likelihood.max(axis=1, keepdims=True)
    first = joint * gain
    second = first * gain + joint * variance
    over_lags = match, energy, likelihood, expected, probability, first, second
    return Posterior(prior.lags, *over_lags, holds, log_ratio, log_link)


def infer(
    index: int,
    terms: Sequence[Term],
    posteriors: Sequence[Posterior],
    match: Array,
    energy: Array,
    learn: Array | None = None,
    sharpening: tuple[Array, Array] | None = None,
) -> tuple[Posterior, Prior, float]:
    """One term's posterior, its prior, and the factor by which it must grow.

    The last two are first learned from the trials in ``learn``. ``sharpening`` is the products of
    the term's second derivative with the trials and with itself.
    """
    term, prior, size = terms[index], terms[index].prior, 1.0
    support = _support(index, terms, posteriors)
    expected = prior.delays * support
    if prior.link is not None:
        leader = posteriors[_leader(terms, prior.link)]
        others = leader.probability / _message(leader.lags, posteriors[index], prior.link)
        expected = others @ _transition(leader.lags, prior.lags, prior.link)
    if learn is not None:
        always = prior if prior.presence == 1 else replace(prior, presence=1.0)
        held, delays = bayes(match, energy, always, _normalised(expected)), prior.delays
        size, presence, gain_sd = learn_gains(
            prior, match, energy, held.probability, held.log_ratio, learn
        )
        if prior.link is not None:  # its own is kept up to date, for when the link is dropped
            delays = held.probability[learn].mean(axis=0) + 1e-15
        elif len(prior.lags) > 1:
            if prior.presence < 1:
                held = bayes(match, energy, prior, held.expected)
            scores = None
            if sharpening is not None:
                gain, square = (m / held.probability for m in (held.first, held.second))
                pairs = (match, energy), sharpening
                scores = np.array([(gain * m - square * e)[learn] for m, e in pairs])
            centre = float(held.delay[learn].mean()) if term.known else 0.0
            delays = learn_delays(prior, held.likelihood[learn], centre, scores)
            expected = delays * support
        size = size if term.known else min(max(size, 0.1), 10.0)
        prior = replace(prior, delays=delays, gain_sd=gain_sd, presence=presence)
        match, energy = size * match, size**2 * energy
    total = expected.sum(axis=-1)
    return bayes(match, energy, prior, expected / total[..., None], np.log(total)), prior, size


def _message(leader_lags: Array, follower: Posterior, link: Link) -> Array:
    """(trial, lag) likelihood of a component's delay, from a term that follows it."""
    return follower.likelihood @ _transition(leader_lags, follower.lags, link).T


def _support(index: int, terms: Sequence[Term], posteriors: Sequence[Posterior]) -> Array | float:
    """The product of the messages that a term gets from its followers."""
    support: Array | float = 1.0
    for term, posterior in zip(terms, posteriors, strict=True):
        if (link := term.prior.link) and link.component == terms[index].component:
            message = _message(terms[index].prior.lags, posterior, link)
            support = np.maximum(support * message, 1e-150)
    return support


def _leader(terms: Sequence[Term], link: Link) -> int:
    index = find_term(terms, link.component)
    assert index is not None
    return index


def _transition(leader_lags: Array, lags: Array, link: Link) -> Array:
    # Followers may all depart from a component in the same way, and then say no more than one.
    grids = leader_lags[-1], len(leader_lags), lags[-1], len(lags)
    return grid_transition(*grids, link.slope, link.spread * math.sqrt(link.peers))


def _normalised(weights: Array) -> Array:
    return weights / weights.sum(axis=-1, keepdims=True)
