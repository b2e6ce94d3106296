"""Options that each have tests of their own also work together."""

from functools import cache

import mne
import numpy as np
import pandas as pd
import pytest
from p3 import WINDOW

import mne_trialvar as tv

N_TRIALS = 60
CONTRAST = "target", "not target"
CHANNELS = ["Fz", "C3", "Cz", "C4", "P7", "Pz", "P8", "Oz"]
# In random order, or a label would imply those of its neighbours
TARGET = np.random.default_rng(0).permutation(N_TRIALS) % 2 == 0


@cache
def simulate(seed, interval, targets_only):
    p3 = tv.SimulatedComponent(snr=3.0, jitter=0.04, gains=np.where(TARGET, 1.0, 1 - targets_only))
    info = mne.create_info(CHANNELS, 64.0, "eeg").set_montage("biosemi32")
    epochs, truth = tv.simulate_epochs(p3, info=info, interval=interval, random_state=seed)
    epochs.metadata = pd.DataFrame({"target": TARGET})
    return epochs, truth.metadata["p3_delay"].to_numpy()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", [tv.TriViAL, tv.SWALE])
@pytest.mark.parametrize(
    ("interval", "polarity", "roi", "contrast"),
    [  # any two options meet in all their values
        (None, None, None, None),
        (None, "pos", ["Pz"], CONTRAST),
        ((0.25, 0.55), None, ["Pz"], CONTRAST),
        ((0.25, 0.55), "pos", None, None),
        ((0.8, 1.2), None, None, CONTRAST),
        ((0.8, 1.2), "pos", ["Pz"], None),
    ],
)
def test_new_trials_are_timed_and_averaged(kind, interval, polarity, roi, contrast):
    (epochs, _), (new, delays) = (simulate(seed, interval, bool(contrast)) for seed in (0, 1))
    named = dict(polarity=polarity, roi=roi, contrast=contrast)
    fitted = kind(**WINDOW, **named, correct_overlap=bool(interval)).fit(epochs)
    table = fitted.add_metadata(new).metadata
    assert table.notna().all().all()
    assert np.corrcoef(table["p3_delay"][TARGET], delays[TARGET])[0, 1] > 0.9
    assert fitted.score(new) > 0
    height = fitted.evoked_.get_data("Pz").max()
    for evoked in fitted.average(new["target"]), fitted.align(new)["target"].average():
        assert evoked.get_data("Pz").max() == pytest.approx(height, rel=0.25)
