"""A check of the noise model on what the error bars rest on: the noise near the components.

Cutting a trial out of a rhythm adds power at its two ends, which a stationary model spreads over
all of it; and real responses vary in more than delay and gain. The first makes the likelihood too
flat, the second too sharp.
"""

from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Array
from .. import settings
from .metric import Metric, coupled, products
from .state import State

_PROBES = 17
_PRIOR_TRIALS = 8  # that are taken to agree with the model


def tempered(state: State) -> State:
    """Scale the trials' weights so that they match the noise that is found."""
    if state.fixed_noise:
        return state
    components = range(len(state.requests))
    moving = [k for k in components if state.waves[k].moves]
    plain = replace(state, weights=state.weights / state.tempering)
    ratio = np.mean([noise_ratio(plain, k) for k in moving or components])
    count = np.count_nonzero(state.weights)
    factor = (count + _PRIOR_TRIALS) / (count * ratio + _PRIOR_TRIALS)
    factor = float(np.clip(factor, *settings.TEMPERING))
    return state.tempered_to(factor)


def noise_ratio(state: State, index: int) -> float:
    """The expected residual's variance over the model's, seen through a wave's ``probes``."""
    batch, patterns, shapes = state.batch, state.waves[index].patterns, probes(state, index)
    metric = Metric.of(batch, patterns, state.variations)
    residuals = state.residuals_along(patterns)
    doubts = coupled(batch.noise.couple(patterns, state.patterns), state.doubts)
    ratios = []
    for own in shapes:
        observed = state.weights @ products(residuals, own) ** 2
        observed += (products(doubts, own) ** 2).sum(axis=0)
        assumed = np.vdot(metric.weigh(own.swapaxes(0, 1)), own.swapaxes(0, 1))
        ratios.append(
            observed.sum() / assumed / np.count_nonzero(state.weights) if assumed else 1.0
        )
    return float(np.mean(ratios))


def probes(state: State, index: int) -> Array:
    """(2, place, pattern, coefficient): a wave and its slope, at places around its own."""
    wave, frame, request = state.waves[index], state.batch.frame, state.requests[index]
    reach = max(1.5 * request.max_shift, request.length / 4)
    ramps = state.batch.place(wave).typical(frame) * frame.ramps(
        np.linspace(-reach, reach, _PROBES)
    )
    moved = ramps[:, None] * wave.spectra
    return frame.coefficients(np.stack([moved, 1j * frame.omega * moved]))
