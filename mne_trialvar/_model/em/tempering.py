"""Match the likelihood's sharpness to the noise near the components, on which the error bars rest.

Cutting a trial out of a rhythm adds power at its two ends, which a stationary model spreads over
all of it; and real responses vary in more than delay and gain. The first makes the likelihood too
flat, the second too sharp.
"""

from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Array
from .metric import Metric, coupled, products
from .state import State

_PROBES = 17
_PRIOR_TRIALS = 8  # that are taken to agree with the model
_TEMPERING = 0.25, 1.6  # limits of the factor by which the likelihood is matched to the residual


def tempered(state: State) -> State:
    """Raise the likelihood to the power 1 / ``noise_ratio``, shrunk toward one and bounded."""
    if state.fixed_noise:
        return state
    components = range(len(state.requests))
    moving = [k for k in components if state.waves[k].moves]
    plain = replace(state, weights=state.weights / state.tempering)
    ratio = np.mean([noise_ratio(plain, k) for k in moving or components])
    count = np.count_nonzero(state.weights)
    factor = (count + _PRIOR_TRIALS) / (count * ratio + _PRIOR_TRIALS)
    factor = float(np.clip(factor, *_TEMPERING))
    return state.tempered_to(factor)


def noise_ratio(state: State, index: int) -> float:
    """Return the expected residual's variance over the model's, along a wave's ``probes``."""
    batch, patterns, shapes = state.batch, state.waves[index].patterns, probes(state, index)
    metric = Metric.of(batch, patterns, state.variations)
    residuals = state.residuals_along(patterns)
    spread = coupled(batch.noise.couple(patterns, state.patterns), state.spread)
    ratios = []
    for own in shapes:
        observed = state.weights @ products(residuals, own) ** 2
        observed += (products(spread, own) ** 2).sum(axis=0)
        assumed = np.vdot(metric.apply_precision(own.swapaxes(0, 1)), own.swapaxes(0, 1))
        ratios.append(
            observed.sum() / assumed / np.count_nonzero(state.weights) if assumed else 1.0
        )
    return float(np.mean(ratios))


def probes(state: State, index: int) -> Array:
    """Return a wave and its slope at places around its own: (2, place, pattern, coefficient)."""
    wave, frame, request = state.waves[index], state.batch.frame, state.requests[index]
    reach = max(1.5 * request.max_shift, request.length / 4)
    ramps = state.batch.place(wave).typical(frame) * frame.ramps(
        np.linspace(-reach, reach, _PROBES)
    )
    moved = ramps[:, None] * wave.spectra
    return frame.coefficients(np.stack([moved, 1j * frame.omega * moved]))
