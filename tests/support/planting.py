"""Responses of a known size in microvolts, in white noise of 3 µV."""

import mne
import numpy as np
import pandas as pd

from mne_trialvar import TriViAL

SFREQ, CHANNELS = 100.0, ["Fz", "Cz", "Pz", "Oz", "C3", "C4"]
TIMES = np.arange(-20, 111) / SFREQ
PARIETAL = np.array([0.2, 0.6, 1.0, 0.6, 0.4, 0.4])[:, None]
FRONTAL = np.array([1.0, 0.4, 0.2, 0.1, 0.3, 0.3])[:, None]
ODDBALL = "target", "standard"


def peaks(latencies, width=0.05):
    """(trial, 1, time) Gaussians."""
    return np.exp(-(((TIMES - np.reshape(latencies, (-1, 1, 1))) / width) ** 2) / 2)


def jittered(count, mean=0.4, sd=0.03, seed=0):
    """Latencies with exactly those moments."""
    draws = np.random.default_rng([seed, count]).normal(size=count).clip(-2.3, 2.3)
    return mean + sd * (draws - draws.mean()) / draws.std()


def in_noise(microvolts, target=None, seed=0, **columns):
    count = len(microvolts)
    noise = 3 * np.random.default_rng(seed).normal(size=(count, len(CHANNELS), len(TIMES)))
    codes = np.ones(count, int) if target is None else np.where(target, 2, 1)
    return mne.EpochsArray(
        1e-6 * (microvolts + noise),
        mne.create_info(CHANNELS, SFREQ, "eeg"),
        np.c_[300 * np.arange(1, count + 1), 0 * codes, codes],
        TIMES[0],
        {name: code for name, code in dict(standard=1, target=2).items() if code in codes},
        metadata=pd.DataFrame(columns) if columns else None,
    )


def named_p3(**settings):
    usual = dict(tmin=0.25, tmax=0.65, max_shift=0.15, polarity="pos", roi=["Pz"], name="p3")
    return TriViAL(**usual | settings)
