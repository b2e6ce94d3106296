"""Options that each have tests of their own also work together."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from p3 import WINDOW

import mne_trialvar as tv

N_TRIALS = 60
TARGET = (
    np.random.default_rng(0).permutation(N_TRIALS) % 2 == 0
)  # or a label implies its neighbours


def simulate(seed, interval, targets_only):
    p3 = tv.SimulatedComponent(snr=3.0, jitter=0.04, gains=np.where(TARGET, 1.0, 1 - targets_only))
    epochs, truth = tv.simulate_epochs(p3, interval=interval, random_state=seed)
    epochs.metadata = pd.DataFrame({"target": TARGET})
    return epochs, truth.metadata["p3_delay"].to_numpy()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", [tv.TriViAL, tv.SWALE])
@settings(derandomize=True, max_examples=8, deadline=None)
@given(
    interval=st.sampled_from([None, (0.25, 0.55), (0.8, 1.2)]),
    polarity=st.sampled_from([None, "pos"]),
    roi=st.sampled_from([None, ["Pz"]]),
    contrast=st.sampled_from([None, ("target", "not target")]),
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
