"""What a fit finds when a component has no jitter: its term, planted in the fit's own noise."""

from dataclasses import replace

import numpy as np

from .._model import (
    SLOW,
    Batch,
    Frame,
    Posterior,
    State,
    Term,
    integrate_others,
    iterate,
    jitter_evidence,
    look,
    normal,
)
from .._numerics.arrays import Array

_STEPS = 1  # after a first look: a surrogate must cost far less than a fit
_OFFSETS = 16  # by which a trial's noise may be moved in time


def evidence_of_jitter(state: State, index: int) -> float:
    """Fit one term's delays afresh, and return the log Bayes factor for their varying.

    The data and their surrogates all pass through here, so that they are treated alike. Links are
    cut: that other terms move is no evidence that this one does.
    """
    terms = [replace(term, prior=replace(term.prior, link=None)) for term in state.terms]
    lags = terms[index].prior.lags
    prior = replace(terms[index].prior, delays=normal(lags, 0.0, lags[-1] / 6))
    terms[index] = replace(terms[index], prior=prior)
    state = replace(state, terms=terms, n_iter=0, max_iter=_STEPS)
    state = iterate(look(state), _STEPS)
    found = integrate_others(
        state.batch, state.terms, state.posteriors, state.weights, only=[index]
    )
    return jitter_evidence(found[index].likelihood[state.counted(index)])


def evidence_without_jitter(state: State, index: int, seed: np.random.SeedSequence) -> float:
    """The same for one surrogate, in which that term keeps its gains but not its delays."""
    rng, batch = np.random.default_rng(seed), state.batch
    noise, signal = batch.data.copy("K"), np.zeros_like(batch.data)
    for k, (term, posterior) in enumerate(zip(state.terms, state.posteriors, strict=True)):
        # A draw from the posterior leaves noise of the right size; its mean would leave too little.
        lags, gains = _draw(posterior, rng)
        noise -= _planted(batch, term, lags, gains)
        signal += _planted(
            batch, term, np.full(len(lags), lags.mean()) if k == index else lags, gains
        )
    signal += _displace(noise, batch.frame, rng)
    surrogate = Batch.of(batch.frame, batch.noise, signal, batch.placements)
    return evidence_of_jitter(replace(state, batch=surrogate), index)


def _planted(batch: Batch, term: Term, lags: Array, gains: Array) -> Array:
    ramps = batch.place(term).move(batch.frame.ramps(lags)) * gains[:, None]
    return np.tensordot(
        batch.frame.coefficients(ramps * term.spectra[:, None]), term.patterns, (0, 0)
    )


def _draw(posterior: Posterior, rng: np.random.Generator) -> tuple[Array, Array]:
    count = len(posterior.probability)
    below = np.cumsum(posterior.probability, axis=1)
    at = np.arange(count), (below[:, :-1] < rng.random((count, 1))).sum(axis=1)
    mean, square = (m[at] / posterior.probability[at] for m in (posterior.first, posterior.second))
    return posterior.lags[at[1]], rng.normal(mean, np.sqrt((square - mean**2).clip(0)))


def _displace(noise: Array, frame: Frame, rng: np.random.Generator) -> Array:
    """Give each trial's noise a random sign and move it in time, mirrored at the ends.

    Bursts and spikes stay as they are, but no longer keep their place relative to the response.
    """
    length, fast = len(frame.cosines), frame.cosines[:, SLOW:]
    groups = rng.integers(_OFFSETS, size=len(noise))
    for group, offset in enumerate(rng.integers(-length // 2, length // 2, _OFFSETS)):
        mirrored = np.pad(np.arange(length), length, mode="symmetric")
        moved = fast[mirrored[length + offset : 2 * length + offset]]
        mover = frame.blind[SLOW:, SLOW:] @ fast.T @ moved
        noise[groups == group, SLOW:] = mover @ noise[groups == group, SLOW:]
    noise *= rng.choice([-1.0, 1.0], (len(noise), 1, 1))
    return noise
