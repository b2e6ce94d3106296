"""Noise that resembles ongoing EEG."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfftfreq
from scipy.spatial.distance import cdist

from .arrays import Array

_KNEE_HZ = 2.0  # below it the 1/f spectrum levels off, as after a high-pass filter
_ALPHA_HZ, _ALPHA_WIDTH_HZ = 10.0, 1.0
_ALPHA_SHARE, _SENSOR_SHARE = 0.3, 0.005  # of the variance; the rest is 1/f
_PINK_RANGE = 3.0  # in radii of the array: volume conduction correlates even distant sensors


def ongoing_activity(
    places: Array, n_trials: int, n_times: int, sfreq: float, rng: np.random.Generator
) -> Array:
    """Draw (trial, channel, time) noise of unit variance: 1/f, alpha and white sensor noise.

    ``places`` (channel, dimension) are in radii of the sensor array. Alpha is more local than the
    1/f part, so the covariance does not separate into one over space and one over time.
    """
    n_fft = next_fast_len(2 * n_times, real=True)  # or a trial's end would join its start
    freqs = rfftfreq(n_fft, 1 / sfreq)
    distance = cdist(places, places)
    alpha = 1 / (1 + ((freqs - _ALPHA_HZ) / _ALPHA_WIDTH_HZ) ** 2) ** 2
    matern = (1 + distance / _PINK_RANGE) * np.exp(-distance / _PINK_RANGE)
    parts = [
        (1 - _ALPHA_SHARE - _SENSOR_SHARE, 1 / np.hypot(freqs, _KNEE_HZ), matern),
        (_ALPHA_SHARE, alpha, np.exp(-(distance**2))),
    ]
    noise = rng.normal(scale=_SENSOR_SHARE**0.5, size=(n_trials, len(places), n_times))
    for share, power, correlation in parts:
        values, vectors = np.linalg.eigh(correlation)
        # The symmetric root does not depend on the signs that LAPACK gives the eigenvectors.
        mixing = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        power[0] = 0
        power[freqs == sfreq / 2] = 0
        gain = n_fft * np.sqrt(share * power / (4 * power.sum()))
        for trial in noise:
            real, imaginary = rng.normal(size=(2, len(places), len(freqs)))
            trial += mixing @ irfft((real + 1j * imaginary) * gain, n_fft)[:, :n_times]
    return noise
