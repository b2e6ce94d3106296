"""Trials with event types, and an oddball design."""

from functools import cache

import mne
import numpy as np

from mne_trialvar import SimulatedComponent, simulate_epochs

TARGET = np.arange(180) % 9 == 0


def with_types(epochs, labels):
    names, codes = np.unique(labels, return_inverse=True)
    events = np.c_[epochs.events[:, :2], codes + 1]
    event_id = {str(name): k + 1 for k, name in enumerate(names)}
    return mne.EpochsArray(epochs.get_data(), epochs.info, events, epochs.tmin, event_id)


@cache
def make_oddball():
    """A P3 in one trial of nine, beside a larger negativity that all trials have."""
    p3 = SimulatedComponent(peak=0.48, snr=2.0, jitter=0.03, gains=1.0 * TARGET)
    shared = SimulatedComponent("n", peak=0.38, snr=3.0, jitter=0.0, polarity=-1, topography="Cz")
    epochs, truth = simulate_epochs([p3, shared], n_trials=180, random_state=0)
    return with_types(epochs, np.where(TARGET, "target", "standard")), truth
