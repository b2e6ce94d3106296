"""Small studies whose truth is known."""

from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd

from mne_trialvar import SimulatedComponent, TriViAL, simulate_epochs

CHANNELS = ["Fz", "C3", "Cz", "C4", "Pz", "Oz"]
WINDOW = dict(tmin=0.2, tmax=0.6, max_shift=0.12)


def p3(**settings):
    return TriViAL(name="p3", **WINDOW | settings)


def person(
    seed, *others, n=24, slowing=0.0, jitter=0.03, sfreq=64.0, channels=CHANNELS, **component
):
    """Epochs with a column ``task``, whose hard trials are later, and the truth about them."""
    rng, hard = np.random.default_rng(seed), np.arange(n) % 2
    delays = rng.normal(0, jitter, n)
    delays += slowing * (hard - 0.5) - delays.mean()
    response = SimulatedComponent(**dict(snr=3.0, width=0.055, delays=delays) | component)
    info = mne.create_info(channels, sfreq, "eeg").set_montage("biosemi32")
    epochs, truth = simulate_epochs(
        [response, *others], info=info, tmin=-0.125, tmax=0.875, random_state=rng
    )
    epochs.metadata = pd.DataFrame({"task": np.where(hard, "hard", "easy")})
    at_pz = truth.evokeds["p3"].get_data(["Pz" if "Pz" in channels else 0])[0]
    return SimpleNamespace(
        epochs=epochs, delays=delays, latency=response.peak, peak=at_pz[np.abs(at_pz).argmax()]
    )


def epochs_of(people):
    return {name: one.epochs for name, one in people.items()}
