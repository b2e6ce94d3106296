"""Whether trials have anything in common, judged without aligning them."""

import numpy as np

from .._numerics.arrays import Array

_THRESHOLD = 3.0  # standard deviations; noise passes one of the nested tests a few times in 100


def is_detected(features: Array) -> bool:
    """Whether the mean of (trial, direction, function) features is more than noise would give.

    The sum of products between different trials is compared with its standard deviation under
    random flips of the trials' signs, which assumes nothing about the noise's colour.
    """
    flat = features.reshape(-1, features.shape[2])
    power, axes = np.linalg.eigh(flat.T @ flat)
    # Whitening in time keeps slow noise from drowning the test; the floor spares empty bands.
    white = features @ (axes / np.sqrt(np.abs(power) + 0.01 * power.mean() + 1e-300))
    # A response lies in few of the axes, and each further one only adds noise.
    counts = {min(2**k, len(power)) for k in range(1, len(power).bit_length() + 1)}
    return any(_agree(white[..., -count:].reshape(len(white), -1)) for count in sorted(counts))


def _agree(trials: Array) -> bool:
    own = np.einsum("ij,ij->i", trials, trials)
    products = trials @ trials.T if len(trials) < trials.shape[1] else trials.T @ trials
    variance = 2 * max((products**2).sum() - own @ own, 0.0)
    return bool((trials.sum(axis=0) ** 2).sum() - own.sum() > _THRESHOLD * np.sqrt(variance))
