"""The response of Limpiti et al. (2010), section V-A, for the tests and the benchmarks."""

import numpy as np

SFREQ, N_TRIALS, N_TIMES = 520.8, 300, 56
WINDOW = dict(tmin=14 / SFREQ, tmax=41 / SFREQ, max_shift=10 / SFREQ)
SNRS = 0, -10, -20, -25


def add_response(noise, field, snr_db, rng):
    """(trial, channel, time) data, and the trials' delays in seconds and gains.

    The SNR is a ratio of powers, as the paper's words have it: the response's mean square over its
    28 samples, over the noise's. The printed formula does not divide by those 28 samples, and so
    would rate the same data 14.5 dB higher.
    """
    trial = np.arange(N_TRIALS)
    gains = 1 + np.exp(-trial / 25) + 0.5 * np.sin(trial / 8)  # habituation, then an oscillation
    gains /= gains.mean()
    lags = rng.integers(-7, 8, N_TRIALS)
    phase = (np.arange(N_TIMES) - 28 - lags[:, None]) / (0.0175 * SFREQ)
    response = (gains[:, None] * (1 + np.cos(np.pi * phase.clip(-1, 1))))[:, None] * field[:, None]
    power = np.mean(response**2) * N_TIMES / 28
    size = np.sqrt(10 ** (snr_db / 10) * np.mean(noise**2) / power)
    return noise + size * response, lags / SFREQ, gains
