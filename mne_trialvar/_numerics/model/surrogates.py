"""What a fit finds when a response has no jitter: that response, planted in the fit's own noise."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from .expectation import expect
from .fitting import Fit, step
from .frame import Frame
from .noise import SLOW
from .posterior import Posterior, jitter_evidence
from .starts import with_jitter
from .state import Batch, Part, Placement, render

_OFFSETS = 16  # by which a trial's noise may be moved in time
_STEPS = 3


def evidence_of_jitter(fit: Fit, index: int) -> float:
    """Fit one response's delays afresh, and return the log Bayes factor for their varying.

    The data and their surrogates all pass through here, so that they are treated alike.
    """
    fit = with_jitter(fit, index, 1 / 6)
    found = expect(fit.batch, fit.parts, fit.places, fit.posteriors, fit.weights)
    fit = step(replace(fit, posteriors=found.posteriors), _STEPS)
    part, counted = fit.parts[index], fit.places[index].present & fit.usable
    match, energy = (values[counted] for values in fit.surfaces[index])
    return jitter_evidence(match, energy, part.lags, part.prior)


def evidence_without_jitter(fit: Fit, index: int, seed: np.random.SeedSequence) -> float:
    """The same for one surrogate, in which that response keeps its gains but not its delays."""
    rng = np.random.default_rng(seed)
    batch, frame = fit.batch, fit.batch.frame
    noise, signal = batch.data.copy("K"), np.zeros_like(batch.data)
    for k, (part, place) in enumerate(zip(fit.parts, fit.places, strict=True)):
        # A draw from the posterior leaves noise of the right size; its mean would leave too little.
        lags, gains = _draw(fit.posteriors[k], rng)
        noise -= _planted(part, place, frame, lags, gains)
        if k == index:
            lags = np.full(len(lags), part.prior.centre)
        signal += _planted(part, place, frame, lags, gains)
    signal += _displace(noise, frame, rng)
    surrogate = Batch.of(frame, batch.noise, signal, batch.background)
    return evidence_of_jitter(replace(fit, batch=surrogate), index)


def _planted(part: Part, place: Placement, frame: Frame, lags: Array, gains: Array) -> Array:
    ramps = place.move(frame.ramps(lags)) * (part.prior.size * gains)[:, None]
    return np.tensordot(render(ramps * part.spectra[:, None], frame), part.patterns, (0, 0))


def _draw(posterior: Posterior, rng: np.random.Generator) -> tuple[Array, Array]:
    count = len(posterior.probability)
    below = np.cumsum(posterior.probability, axis=1)
    at = np.arange(count), (below[:, :-1] < rng.random((count, 1))).sum(axis=1)
    gains = rng.normal(posterior.gain[at], np.sqrt(posterior.gain_variance[at]))
    return posterior.lags[at[1]], gains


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
