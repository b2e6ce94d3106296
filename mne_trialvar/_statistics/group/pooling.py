"""From people's measures to those of the population that they come from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Array
from ..subject.effects import Effect
from .random_effects import RandomEffects


def pooled(
    effects: Sequence[Effect], design: Array | None = None, weights: Array | None = None
) -> Effect:
    """A weighted sum of the coefficients of a (person, column) design; by default the mean."""
    values, errors = np.array([(one.value, one.error) for one in effects]).T
    design = np.ones((len(values), 1)) if design is None else design
    return RandomEffects(values, errors, design).effect(np.ones(1) if weights is None else weights)


def averaged(
    effects: Sequence[Effect], design: Array | None = None, weights: Array | None = None
) -> Effect:
    """The same with everyone counting alike, as in a grand average."""
    typical = float(np.sqrt(np.mean([one.error**2 for one in effects])))
    return pooled([replace(one, error=typical) for one in effects], design, weights)


def pooled_variance(
    variances: Sequence[Effect], design: Array | None = None, weights: Array | None = None
) -> Effect:
    """The same of squared jitters.

    A variance's error grows with it, so whoever came out low by chance would count too much. The
    errors are taken as they would be at the design's prediction.
    """
    values, errors, freedom = np.array([(v.value, v.error, v.freedom) for v in variances]).T
    matrix = np.ones((len(values), 1)) if design is None else design
    expected = matrix @ np.linalg.lstsq(matrix / errors[:, None], values / errors, rcond=None)[0]
    errors = np.maximum(
        errors + np.sqrt(2 / freedom) * (expected.clip(0) - values.clip(0)), errors / 2
    )
    return pooled(list(map(Effect, values, errors, freedom)), design, weights)


def jitter_effect(variances: Sequence[Effect], design: Array, weights: Array) -> Effect:
    """An effect on the squared jitter, as one on the jitter; for two groups, of their roots."""
    effect, centre = (
        pooled_variance(variances, design, w) for w in (weights, np.eye(len(weights))[0])
    )
    half = abs(effect.value) * float((design @ weights).std())
    ends = np.sqrt(np.clip([centre.value - half, centre.value + half], 0, None))
    return effect.scaled(1 / max(ends.sum(), np.sqrt(centre.error)))
