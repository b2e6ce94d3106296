"""The principal components over the channels, which the model calls directions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._numerics.arrays import Array, blocks, product
from ..._numerics.spatial import Whitener, make_whitener

SLOW = 2  # the first coefficients are a trial's offset and drift


@dataclass(frozen=True)
class Space:
    """The principal components that hold variance, scaled to about unit variance."""

    whitener: Whitener
    variances: Array  # (direction,) before whitening, with channels scaled to unit variance
    ridge: Array  # (direction,) variance added because the covariance is only an estimate
    repeats: float = 1.0  # trials that hold each sample, which still counts once

    @cached_property
    def families(self) -> Array:
        """The (family, direction) prior variances of a pattern, from rough to smooth."""
        families = self.variances ** np.linspace(-1, 1, 9)[:, None]
        return families / families.max(axis=1, keepdims=True) + 1e-12


def make_space(data: Array, rank: int | None, repeats: float = 1.0) -> tuple[Space, Array]:
    """Find the directions of (trial, coefficient, channel) data, and first weights of trials."""
    varying = data[:, min(SLOW, data.shape[1] - 1) :]
    size = trial_sizes(np.einsum("jfc,jfc->jc", varying, varying))
    weights = 1 / np.maximum(size / max(np.median(size), 1e-300), 1)
    cov = np.zeros((data.shape[2],) * 2)
    for block in blocks(varying.swapaxes(0, 1)):
        flat = rows(varying[:, block] * np.sqrt(weights[:, None, None]))
        cov += flat.T @ flat
    count = varying.shape[0] * varying.shape[1]
    whitener = make_whitener(cov / count, rank)
    scale = np.sqrt(np.diag(cov) / count)
    variances = ((whitener.patterns / np.where(scale > 0, scale, 1)[:, None]) ** 2).sum(axis=0)
    ridge = 2 * ((whitener.rank - 1) * repeats / count) ** 2 * np.median(variances)
    root = np.sqrt(1 + ridge / variances)
    whitener = Whitener(whitener.filters / root[:, None], whitener.patterns * root)
    return Space(whitener, variances + ridge, ridge / (variances + ridge), repeats), weights


def trial_sizes(power: Array) -> Array:
    """Average (trial, channel) power over the channels, each in units of its median."""
    typical = np.median(power, axis=0)
    return (power / np.where(typical > 0, typical, np.inf)).mean(axis=1)


def rows(data: Array) -> Array:
    """Reshape (trial, coefficient, direction) data into (coefficient * trial, direction).

    The large arrays lie in memory coefficient by coefficient, so this and their bands are views.
    """
    return data.swapaxes(0, 1).reshape(-1, data.shape[2])


def along(data: Array, vectors: Array) -> Array:
    """Project (trial, coefficient, direction) data on vectors: (vector, trial, coefficient)."""
    return product(vectors, data.transpose(1, 2, 0)).transpose(1, 2, 0)
