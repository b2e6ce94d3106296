"""A fit says when its window leaves open which response is meant."""

import numpy as np
import pandas as pd
import pytest
from oddball import make_oddball, with_types

import mne_trialvar as tv
from mne_trialvar import SimulatedComponent, TriViAL


def test_a_window_alone_is_told_which_contrast_to_try():
    hint = r"try polarity=1, roi=\['Pz'\], contrast=\('target', 'standard'\)"
    with pytest.warns(RuntimeWarning) as warned:
        TriViAL(tmin=0.45, tmax=0.6, max_shift=0.04).fit(make_oddball()[0])
    assert pd.Series([str(one.message) for one in warned]).str.contains(hint).any()


def test_a_small_difference_at_the_windows_edge_draws_no_hint():
    target = np.arange(200) % 2 == 0
    p3 = SimulatedComponent(peak=0.4, snr=4.0)
    late = SimulatedComponent("late", peak=0.62, snr=1.2, jitter=0, gains=1.0 * target)
    epochs = tv.simulate_epochs([p3, late], n_trials=200, sfreq=500.0, random_state=0)[0]
    epochs = with_types(epochs, np.where(target, "target", "standard"))
    fitted = TriViAL(tmin=0.2, tmax=0.6, max_shift=0.15).fit(epochs)  # warnings are errors
    assert fitted.evoked_.get_peak()[1] == pytest.approx(0.4, abs=0.02)


def test_a_window_alone_is_told_of_a_peak_of_the_other_sign():
    def biphasic(times):
        return np.exp(-(((times - 0.33) / 0.05) ** 2)) - np.exp(-(((times - 0.47) / 0.05) ** 2))

    epochs = tv.simulate_epochs(SimulatedComponent(waveform=biphasic, snr=2.0), random_state=0)[0]
    with pytest.warns(RuntimeWarning, match="other sign.*polarity=-?1 or polarity=-?1"):
        TriViAL(tmin=0.2, tmax=0.6).fit(epochs)


@pytest.mark.parametrize("share", [0.2, 0.5])
def test_a_sign_that_varies_is_named(share):
    gains = np.where(np.arange(100) < 100 * share, -1.0, 1.0)
    epochs = tv.simulate_epochs(SimulatedComponent(snr=1.0, gains=gains), random_state=0)[0]
    with pytest.warns(RuntimeWarning, match="has the other sign.*mirroring the channels"):
        fit = TriViAL(tmin=0.2, tmax=0.6).fit(epochs)
    assert "sign varies" in fit.reliability_["verdict"].item()
    assert set(fit.to_data_frame(epochs)["trivial_flag"]) == {"sign varies"}
