"""A check of the noise model on what the error bars rest on: the noise near the components.

Cutting a trial out of a rhythm adds power at its two ends, which a stationary model spreads over
all of it; and real responses vary in more than delay and gain. The first makes the likelihood too
flat, the second too sharp.
"""

from dataclasses import replace

import numpy as np

from .._numerics.arrays import Array
from . import settings
from .frame import real_product
from .noise.space import along
from .state import State

_PROBES = 17
_PRIOR_TRIALS = 8  # that are taken to agree with the model


def tempered(state: State) -> State:
    """Scale the trials' weights so that they match the noise that is found."""
    if state.fixed_noise:
        return state
    moving = [k for k in state.named if len(state.terms[k].prior.lags) > 1]
    plain = replace(state, weights=state.weights / state.tempering)
    found = np.mean([noise_ratio(plain, k) for k in moving or state.named])
    count = np.count_nonzero(state.weights)
    factor = (count + _PRIOR_TRIALS) / (count * found + _PRIOR_TRIALS)
    factor = float(np.clip(factor, *settings.TEMPERING))
    return replace(state, weights=factor * plain.weights, tempering=factor)


def noise_ratio(state: State, index: int) -> float:
    """The expected residual's variance over the model's, seen through a term's ``probes``."""
    batch, patterns, shapes = state.batch, state.terms[index].patterns, probes(state, index)
    residual = np.einsum("qpaf,ajf->qpj", shapes, along(batch.weighed, patterns))
    found = np.zeros(shapes.shape[:2])
    for k, term in enumerate(state.terms):
        moments = state.moments(k)
        filtered = np.einsum("qpaf,abf->qpbf", shapes, batch.noise.couple(patterns, term.patterns))
        if k == index:
            assumed = np.einsum("qpbf,qpbf->q", filtered, shapes) * np.count_nonzero(state.weights)
        seen = (batch.frame.adjoint(filtered) * term.spectra).sum(axis=2)
        means = real_product(seen, moments.ramps)
        residual -= means
        found += (moments.against(seen) * seen).real.sum(axis=2) - means**2 @ state.weights
    found += residual**2 @ state.weights
    return float(np.mean(found.sum(axis=1) / assumed)) if assumed.all() else 1.0


def probes(state: State, index: int) -> Array:
    """(2, place, pattern, coefficient): a term and its slope, at places around its own."""
    term, frame = state.terms[index], state.batch.frame
    assert term.component is not None
    request = state.requests[term.component]
    reach = max(1.5 * request.max_shift, request.length / 4)
    ramps = state.batch.place(term).typical(frame) * frame.ramps(
        np.linspace(-reach, reach, _PROBES)
    )
    moved = ramps[:, None] * term.spectra
    return frame.coefficients(np.stack([moved, 1j * frame.omega * moved]))
