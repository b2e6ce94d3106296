"""Eqs. 3 to 5 of Weeda et al. (2012) with their Kronecker products written out, and data."""

import numpy as np
from scipy.signal import lfilter

TIMES = np.arange(90) / 128
PEAKS = 0.27, 0.42


def trial_weights(data, waveforms):
    """Eq. 5 for (trial, time) data and (time,) regressors: (regressor, trial), and the RSS."""
    design = np.hstack([np.kron(np.eye(len(data)), waveform[:, None]) for waveform in waveforms])
    weights = np.linalg.inv(design.T @ design) @ (design.T @ data.ravel())
    return weights.reshape(-1, len(data)), np.sum((data.ravel() - design @ weights) ** 2)


def fit(data, values, slopes, n_iter):
    """Return the waveform, its derivative, each trial's two weights, and the RSS."""
    coef = np.linalg.lstsq(values, data.mean(axis=0), rcond=None)[0]
    for _ in range(n_iter):
        waveform, derivative = values @ coef, slopes @ coef
        a, b = trial_weights(data, [waveform, derivative])[0]
        design = np.kron(a[:, None], values) + np.kron(b[:, None], slopes)
        coef = np.linalg.inv(design.T @ design) @ (design.T @ data.ravel())
    waveform, derivative = values @ coef, slopes @ coef
    return waveform, derivative, *trial_weights(data, [waveform, derivative])


def legendre(n_times, count):
    """A basis of the polynomials, and their derivatives per sample, from NumPy."""
    x, polynomials = np.linspace(-1, 1, n_times), map(np.polynomial.Legendre.basis, range(count))
    return np.transpose([[p(x), p.deriv()(x) * (x[1] - x[0])] for p in polynomials], (1, 2, 0))


def two_peaks(free, seed=0, noise=0.05, colour=0.0, jitter=0.01):
    """A positive and a smaller negative peak, in 24 trials; and their delays and gains."""
    rng = np.random.default_rng(seed)
    delays, gains = jitter * rng.normal(size=(2, 24, 1)), rng.uniform(0.6, 1.4, (2, 24, 1))
    if not free:
        delays[1], gains[1] = delays[0], gains[0]
    bumps = gains * np.exp(-(((TIMES - delays - np.reshape(PEAKS, (2, 1, 1))) / 0.045) ** 2) / 2)
    background = lfilter([1], [1, -colour], rng.normal(size=(24, len(TIMES))))
    data = bumps[0] - 0.8 * bumps[1] + noise * background / background.std()
    return data, delays[..., 0], gains[..., 0]
