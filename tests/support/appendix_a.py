"""Takeda et al. (2010) word for word: every candidate delay recomputes the whole objective.

The only liberty is that NumPy handles all frequencies and channels in one call.
"""

import numpy as np


def objective(data, known=None, channel_weights=1.0, frequency_weights=1.0):
    """Eqs. 7, 9 and 10 for (trial, channel, time) data, as a function of (trial, K) delays.

    ``known`` maps components to their (channel, time) waveforms. A NaN delay is an absent one.
    """
    T = data.shape[2]
    omega = np.arange(1, T // 2 + 1)
    Y = np.fft.fft(data)[..., omega].transpose(2, 0, 1)
    S1 = {k: np.fft.fft(wave)[:, omega].T[:, None] for k, wave in (known or {}).items()}

    def o(tau):
        E = np.exp(-2j * np.pi * omega[:, None, None] * tau / T)
        E[:, np.isnan(tau)] = 0
        rest = Y
        for k in S1:
            rest = rest - E[..., [k]] * S1[k]
        if S1:
            E = np.delete(E, list(S1), axis=2)
        EH = E.conj().transpose(0, 2, 1)
        error = rest - E @ (np.linalg.inv(EH @ E) @ (EH @ rest))
        return np.sum(frequency_weights * np.sum(channel_weights * abs(error) ** 2, axis=(1, 2)))

    return o


def random_search(o, onsets, sought, draws):
    """``draws`` is (1 + iteration, sought component, trial): the start, then the changes."""
    tau = onsets.copy()
    tau[:, sought] += draws[0].T
    o_tau = o(tau)
    for changes in draws[1:]:
        for k, lags in zip(sought, changes, strict=True):
            for n, lag in enumerate(lags):
                changed = tau.copy()
                changed[n, k] = onsets[n, k] + lag
                o_changed = o(changed)
                if o_changed < o_tau:
                    o_tau, tau = o_changed, changed
    return tau, o_tau


def grid_search(o, onsets, reaches, tau):
    """Each delay runs over whole samples within ``reaches`` of its onset."""
    o_tau = o(tau)
    o_before = np.inf
    while o_tau < o_before:
        o_before = o_tau
        for k in np.flatnonzero(reaches):
            for n in range(len(tau)):
                for lag in range(-reaches[k], reaches[k] + 1):
                    changed = tau.copy()
                    changed[n, k] = onsets[n, k] + lag
                    o_changed = o(changed)
                    if o_changed < o_tau:
                        o_tau, tau = o_changed, changed
    return tau, o_tau
