"""Eqs. 3 to 5 of Weeda et al. (2012) with their Kronecker products written out. Slow."""

import numpy as np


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
