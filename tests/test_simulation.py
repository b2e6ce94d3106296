"""The simulator's truth is what its Epochs hold."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import welch

from mne_trialvar import SimulatedComponent, simulate_epochs


def signal(epochs, truth):
    return epochs.get_data() - truth.noise.get_data()


@pytest.fixture(scope="module")
def raw():
    info = mne.create_info(4, 128.0, "eeg")
    noise, _ = simulate_epochs([], n_trials=1, info=info, tmin=0, tmax=30, random_state=0)
    return mne.io.RawArray(noise.get_data()[0], noise.info).set_eeg_reference()


def test_default_is_a_p3_with_the_stated_truth():
    epochs, truth = simulate_epochs(random_state=0)
    assert epochs.get_data().shape == (100, 32, 167)
    channel, peak, height = truth.evokeds["p3"].get_peak(return_amplitude=True)
    assert (channel, peak) == ("Pz", pytest.approx(0.4, abs=0.004))
    sd = truth.noise.get_data("Pz").std()
    assert height == pytest.approx(sd, rel=1e-3)
    table = truth.metadata
    expected = np.exp(-(((epochs.times - table[["p3_latency"]].to_numpy()) / 0.05) ** 2) / 2)
    expected *= sd * table[["p3_amplitude"]].to_numpy()
    assert_allclose(signal(epochs, truth)[:, epochs.ch_names.index("Pz")], expected, atol=1e-15)
    assert_allclose(table.mean(), [0, 0.4, 1], atol=1e-12)
    assert_allclose(table.std(), [0.05, 0.05, 0.25], rtol=0.25)
    assert_array_equal(table.index, epochs.selection)


def test_noise_is_pink_with_alpha_and_correlated_between_neighbours():
    epochs, _ = simulate_epochs([], n_trials=30, tmin=0, tmax=4, random_state=0)
    assert epochs.get_data().std() == pytest.approx(1e-5, rel=0.1)
    power = welch(epochs.get_data(), 128, nperseg=128)[1].mean(axis=(0, 1))
    assert power[20] / power[40] == pytest.approx(2, rel=0.15)
    assert power[10] > 3 * power[6]
    _, near, far = np.corrcoef(np.hstack(epochs.get_data(["Pz", "CP1", "Fp1"])))[0]
    assert near > 0.8 > 0.7 > far > 0


@given(st.floats(-0.1, 0.1), st.floats(0.1, 3), st.sampled_from([1, -1]))
def test_three_ways_to_give_a_waveform_agree(delay, snr, polarity):
    def bell(times):
        return 7 * np.exp(-(((times - 0.25) / 0.04) ** 2) / 2)

    info = mne.create_info(2, 100.0, "eeg")
    shared = dict(delays=[delay, 0], gains=[2, 1], snr=snr, polarity=polarity)
    results = [
        simulate_epochs(SimulatedComponent(**form, **shared), info=info, random_state=0)
        for form in (
            dict(peak=0.25, width=0.04),
            dict(waveform=bell),
            dict(waveform=bell(np.arange(-30, 101) / 100)),
        )
    ]
    for epochs, truth in results:
        assert_allclose(epochs.get_data(), results[0][0].get_data(), atol=1e-8)
        assert_allclose(truth.metadata["p3_latency"], [0.25 + delay, 0.25], atol=1e-9)
        assert np.sign(truth.evokeds["p3"].data.sum()) == polarity


def test_a_whole_erp_with_skewed_delays_in_some_trials():
    p3 = SimulatedComponent(skew=1.0, presence=0.25)
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz"], 32.0, "eeg").set_montage("biosemi32")
    epochs, truth = simulate_epochs([p3, "erp"], n_trials=1000, info=info, random_state=0)
    table = truth.metadata
    assert list(truth.evokeds) == ["p3", "p1", "n1", "p2", "n2", "slow"]
    assert table["p3_delay"].skew() == pytest.approx(1.0, abs=0.25)
    assert table["p3_delay"].std() == pytest.approx(0.05, rel=0.1)
    assert (table["p3_amplitude"] > 0).sum() == 250
    assert abs(table["n1_amplitude"].corr(table["p2_amplitude"])) < 0.1
    at_peak = signal(epochs, truth)[:, info.ch_names.index("Pz"), epochs.time_as_index(0.42)[0]]
    present = table["p3_amplitude"] > 0
    assert at_peak[~present].mean() < 0.1 * at_peak[present].mean()
    assert truth.evokeds["p1"].get_peak()[0] == "Oz"  # while n1 has no P7 to go to


def test_nan_delay_leaves_the_component_out():
    motor = SimulatedComponent("motor", peak=0.0, delays=[0.5, np.nan, 0.6])
    epochs, truth = simulate_epochs(motor, random_state=0)
    assert signal(epochs, truth).any(axis=(1, 2)).tolist() == [True, False, True]
    assert truth.metadata.iloc[1].isna().all()


def test_seed_fixes_the_noise_whatever_the_components():
    alone, _ = simulate_epochs([], n_trials=3, random_state=4)
    _, truth = simulate_epochs(n_trials=3, random_state=4)
    assert_array_equal(alone.get_data(), truth.noise.get_data())


def test_mixed_channel_types_and_active_projectors():
    info = mne.create_info(9, 200.0, ["eeg"] * 4 + ["mag"] * 2 + ["grad"] * 2 + ["stim"])
    evoked = mne.EvokedArray(np.zeros((9, 1)), info).set_eeg_reference(projection=True)
    epochs, truth = simulate_epochs(info=evoked.apply_proj().info, n_trials=5, random_state=0)
    assert_allclose(epochs.get_data("eeg").sum(axis=1), 0, atol=1e-18)
    assert epochs.get_data("mag").std() == pytest.approx(2e-13, rel=0.3)
    assert not epochs.get_data("stim").any()
    assert truth.evokeds["p3"].ch_names == epochs.average().ch_names


def test_raw_background_is_cut_without_overlap_or_bad_spans(raw):
    raw = raw.copy().set_annotations(mne.Annotations([10], [5], ["BAD_move"]))
    before = raw.get_data()
    epochs, truth = simulate_epochs(background=raw, random_state=0)
    starts = np.sort([np.flatnonzero(before[0] == t[0, 0])[0] for t in truth.noise.get_data()])
    assert len(starts) >= 16 and np.diff(starts).min() >= 167
    assert ((starts + 167 <= 10 * 128) | (starts >= 15 * 128)).all()
    assert_allclose(epochs.get_data().sum(axis=1), 0, atol=1e-16)  # still average-referenced
    assert_array_equal(raw.get_data(), before)
    with pytest.raises(ValueError, match="but 50 are needed"):
        simulate_epochs(background=raw, n_trials=50)


def test_epochs_background_keeps_its_events_and_metadata(raw):
    background = mne.make_fixed_length_epochs(raw, 1.0)
    background.metadata = pd.DataFrame({"block": np.arange(30)})
    background.drop([1])
    epochs, truth = simulate_epochs(background=background, n_trials=4, random_state=0)
    assert epochs.metadata["block"].tolist() == truth.metadata.index.tolist() == [0, 2, 3, 4]
    assert_array_equal(epochs.events, background.events[:4])
    assert_array_equal(truth.noise.get_data(), background.get_data()[:4])


@pytest.mark.parametrize(
    ("component", "arguments", "message"),
    [
        (dict(peak=400), {}, "milliseconds"),
        (dict(width=0), {}, "above 0"),
        (dict(delays=[0, 0.1]), dict(n_trials=3), "one value per trial"),
        (dict(gains=[1, np.nan]), {}, "finite"),
        (dict(topography="Qz"), {}, "none of the data channels"),
        (dict(topography=np.zeros(32)), {}, "is zero"),
        (dict(waveform=np.ones(5)), {}, "one value per sample"),
        ({}, dict(sfreq=100, info=mne.create_info(1, 50.0, "eeg")), "only one"),
        ({}, dict(tmin=1.0, tmax=0.5), "tmax"),
    ],
)
def test_errors(component, arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate_epochs(SimulatedComponent(**component), **dict(n_trials=2) | arguments)


def test_components_must_be_of_the_right_kind_and_differ_in_name():
    with pytest.raises(TypeError, match="'erp' or a list"):
        simulate_epochs(["erp", "p3"])
    with pytest.raises(ValueError, match="a name of its own"):
        simulate_epochs([SimulatedComponent("n1"), "erp"])
