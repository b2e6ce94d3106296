"""Testing for a response without the delays that a published method has fitted to it.

The papers have no such test. Their searches line up pure noise too, so a fit cannot tell.
"""

import numpy as np
from scipy.fft import dct

from .._numerics.arrays import Array
from .._numerics.spatial import channel_covariance, make_whitener
from .linalg import centre

_THRESHOLD_SDS = 3.0  # noise passes one of the nested tests a few times in 100
_MAX_COSINES = 64


def is_detected(features: Array) -> bool:
    """Test whether the mean of whitened (trial, direction, function) features exceeds the noise.

    The sum of products between different trials is compared with its standard deviation under
    random flips of the trials' signs, which assumes nothing about the noise's colour.
    """
    flat = np.concatenate(features)
    power, axes = np.linalg.eigh(flat.T @ flat)
    # Whitening in time keeps slow noise from drowning the test; the floor spares empty bands.
    white = features @ (axes / np.sqrt(np.abs(power) + 0.01 * power.mean() + 1e-300))
    # A response lies in few of the axes, and each further one only adds noise.
    for doubling in range(len(power).bit_length()):
        trials = white[..., -2 * 2**doubling :].reshape(len(white), -1)
        own = (trials**2).sum(axis=1)
        products = trials @ trials.T if len(trials) < trials.shape[1] else trials.T @ trials
        variance = 2 * max(np.vdot(products, products) - own @ own, 0.0)
        if (trials.sum(axis=0) ** 2).sum() - own.sum() > _THRESHOLD_SDS * np.sqrt(variance):
            return True
    return False


def is_detected_in_channels(features: Array) -> bool:
    """Whiten (trial, channel, function) features across channels, and apply ``is_detected``."""
    return is_detected(make_whitener(channel_covariance(features, False)).filters @ features)


def is_detected_in_window(data: Array, onsets: Array, samples: slice, reach: int) -> bool:
    """Test whether (trial, channel, time) data agree in a window or, if it moves, have more power.

    In each trial the window lies ``onsets`` samples late, circularly; NaN skips the trial.
    """
    present = np.isfinite(onsets)
    data = centre(data[present])
    n_times = data.shape[2]
    window = np.arange(samples.start - reach, samples.stop + reach)[:n_times]
    index = np.rint(onsets[present, None, None]).astype(int) + window
    inside = np.take_along_axis(data, index % n_times, axis=2)
    if is_detected_in_channels(dct(inside, norm="ortho")[..., :_MAX_COSINES]):
        return True
    if not reach or len(window) == n_times:
        return False
    # Jitter longer than a cycle erases an oscillation from the average, but not its power.
    power = data.var(axis=2)
    excess = (((inside**2).mean(axis=2) - power) / power.mean(axis=0).clip(1e-300)).mean(axis=1)
    return bool(excess.mean() * np.sqrt(len(excess)) > _THRESHOLD_SDS * excess.std())
