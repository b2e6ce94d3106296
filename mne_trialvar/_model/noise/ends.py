"""Projections that take out what cutting a trial from a recording adds to it.

Cosines are flat at the trial's two ends, so a slope there spreads over all of them. A model that
takes the coefficients as independent would count that one accident of the noise many times over,
and a waveform that mimics it would pass for a response.
"""

import numpy as np
from scipy.fft import dct
from scipy.ndimage import uniform_filter1d

from ..._numerics.arrays import Array, blocks
from .. import settings
from ..frame import Frame
from .covariance import smooth_spectrum
from .space import SLOW

_REACH = 0.25  # share of the trial, at each end, in which a rhythm's leak is sought
_MAX_LEAKS = 2  # at each end


def without_kinks(frame: Frame, power: Array) -> Array:
    """Blind the faster coefficients to the slopes, which swamp them under a steep spectrum.

    ``power`` is the coefficients' (coefficient, coefficient) mean product.
    """
    length, count = frame.cosines.shape
    mapping, fast = np.eye(count), np.arange(max(4, count // 4), count)
    if len(fast) < 12:
        return mapping
    position = np.linspace(-1, 1, length)
    kinks = frame.cosines[:, fast].T @ position[:, None] ** np.arange(2, 6)
    kinks = np.linalg.qr(kinks)[0]
    block = np.ix_(fast, fast)
    for _ in range(3):
        left = np.einsum("fg,fg->f", mapping[block] @ power[block], mapping[block])
        precision = 1 / uniform_filter1d(left.clip(0) + 1e-12 * left.max() + 1e-300, 5)[:, None]
        removed = kinks @ np.linalg.solve(kinks.T @ (precision * kinks), (precision * kinks).T)
        mapping[block] = np.eye(len(fast)) - removed
    if np.mean(np.log(left.clip(1e-300) / (np.diag(power)[fast] + 1e-300))) > -settings.KINKED:
        return np.eye(count)  # they do no harm, and a response would lose some of itself
    return mapping


def without_leaks(data: Array, weights: Array) -> Array | None:
    """Blind all coefficients to the slopes of a strong rhythm, such as alpha or the mains.

    Their shape depends on the rhythm, so it is learned from (trial, coefficient, direction) data:
    it is what varies too much at both ends alike, once the spectrum is flat. None without a leak.
    """
    count, n_directions = data.shape[1:]
    reach, n_samples = int(_REACH * count), np.count_nonzero(weights) * n_directions
    if reach < 4:
        return None
    mean, power = (weights @ data.swapaxes(0, 1))[:, None] / weights.sum(), np.zeros((count, count))
    for block in blocks(data):
        varying = data[block].swapaxes(0, 1) - mean
        varying *= np.sqrt(weights[block])[:, None]
        flat = varying.reshape(count, -1)
        power += flat @ flat.T / n_samples
    root = np.sqrt(smooth_spectrum(np.diag(power) + 1e-300, n_samples))
    in_time = dct(np.eye(count), axis=0, norm="ortho")
    in_time[:SLOW] = 0
    ends = np.stack([in_time[:, :reach], in_time[:, : -reach - 1 : -1]])
    covs = ends.swapaxes(1, 2) @ (power / np.outer(root, root)) @ ends
    shapes = np.linalg.eigh(covs.sum(axis=0))[1][:, : -_MAX_LEAKS - 1 : -1]
    lesser = np.einsum("ts,etu,us->es", shapes, covs, shapes).min(axis=0)
    shapes = shapes[:, lesser > settings.LEAK * (1 + np.sqrt(reach / (2 * n_samples))) ** 2]
    if not shapes.size:
        return None
    leaks = np.linalg.qr(np.hstack(ends @ shapes))[0]
    return np.eye(count) - (root[:, None] * leaks) @ (leaks.T / root)
