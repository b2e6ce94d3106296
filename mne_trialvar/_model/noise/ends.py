"""Damp the spectral leakage of a strong rhythm, such as alpha or the mains, at a trial's two ends.

Cosines are flat there, so a slope spreads over all of them. A model that takes the coefficients as
independent would count that one accident many times over, and find a peak in it.
"""

import numpy as np
from scipy.fft import dct

from ..._numerics.arrays import Array, blocks
from .covariance import smooth_spectrum
from .space import SLOW

_REACH = 0.25  # share of the trial, at each end, in which the leak is sought
_SHAPES = 2  # at each end
# Variance at both ends, over what chance gives, from which on a rhythm's leak is damped
_LEAK_EXCESS = 1.3


def damping_of_ends(data: Array, weights: Array) -> Array | None:
    """Return a (coefficient, coefficient) map that damps the leakage, or None if there is none.

    Its shape depends on the rhythm, so it is learned from (trial, coefficient, direction) data: it
    is what varies more than by chance at both ends alike, once the spectrum is flat.
    """
    count, n_directions = data.shape[1:]
    reach, n_samples = int(_REACH * count), np.count_nonzero(weights) * n_directions
    if reach < 4:
        return None
    mean, power = (weights @ data.swapaxes(0, 1))[:, None] / weights.sum(), np.zeros((count, count))
    for block in blocks(data):
        varying = (data[block].swapaxes(0, 1) - mean) * np.sqrt(weights[block])[:, None]
        flat = varying.reshape(count, -1)
        power += flat @ flat.T / n_samples
    root = np.sqrt(smooth_spectrum(np.diag(power) + 1e-300, n_samples))
    in_time = dct(np.eye(count), axis=0, norm="ortho")
    in_time[:SLOW] = 0
    ends = np.stack([in_time[:, :reach], in_time[:, : -reach - 1 : -1]])
    covs = ends.swapaxes(1, 2) @ (power / np.outer(root, root)) @ ends
    shapes = np.linalg.eigh(covs.sum(axis=0))[1][:, : -_SHAPES - 1 : -1]
    lesser = np.einsum("ts,etu,us->es", shapes, covs, shapes).min(axis=0)
    limit = _LEAK_EXCESS * (1 + np.sqrt(reach / (2 * n_samples))) ** 2
    # It sets in by degrees, so that one trial more or less cannot turn it on.
    if not (removed := 1 - (limit / np.maximum(lesser, limit)) ** 6).any():
        return None
    leaks = np.hstack(ends @ shapes)
    return np.eye(count) - (root[:, None] * leaks * np.tile(removed, 2)) @ (leaks.T / root)
