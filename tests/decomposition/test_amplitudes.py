"""With a roi there is one amplitude, and it is the one that the trials have."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from planting import FRONTAL, ODDBALL, PARIETAL, TIMES, in_noise, jittered, named_p3, peaks
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

import mne_trialvar as tv
from mne_trialvar._input.units import si_unit

IS_B = np.arange(80) % 2
TRUE_MEANS = 0.97 * np.array([8, 12]) - [0, 2]  # of two_sizes; smoothing takes 3 % off a peak


def at_peak(fit, channels="Pz", name="p3"):
    latency = (fit.metadata_[f"{name}_latency"] - fit.metadata_[f"{name}_delay"]).mean()
    return np.interp(latency, fit.evoked_.times, 1e6 * fit.evoked_.get_data(channels).mean(axis=0))


@pytest.fixture(scope="module")
def two_sizes():
    """A P3 of 8 and of 12 µV, on a slow negativity that only the second condition has."""
    signal = np.where(IS_B, 12, 8)[:, None, None] * PARIETAL * peaks(jittered(80))
    signal -= 2 * IS_B[:, None, None] * expit((TIMES - 0.15) / 0.02)
    epochs = in_noise(signal, b=np.take(["a", "b"], IS_B))
    return epochs, named_p3().fit(epochs)


def test_the_column_is_the_smoothed_trial_averaged_over_its_posterior(two_sizes):
    epochs, fit = two_sizes
    posterior, sd = fit.latency_posterior(epochs), fit._fitted.readings["p3"].smoothing * 100
    once = gaussian_filter1d(1e6 * epochs.get_data("Pz")[:, 0], sd, truncate=8)
    smooth = 2 * once - gaussian_filter1d(once, sd, truncate=8)
    read = CubicSpline(TIMES, smooth, axis=1)(posterior.columns)
    assert_allclose(fit.metadata_["p3_roi"], (read * posterior).sum(axis=1), atol=0.02)


def test_every_size_is_a_mean_of_the_column(two_sizes):
    epochs, fit = two_sizes
    means = fit.metadata_["p3_roi"].groupby(IS_B).mean()
    assert_allclose(means, TRUE_MEANS, atol=0.6)
    found = tv.compare_conditions(fit, epochs, "b", quantities=["amplitude", "gain"], details=True)
    amplitude, gain = (found.effects.loc["p3", quantity] for quantity in ("amplitude", "gain"))
    assert (amplitude["unit"], gain["unit"]) == ("V", "share")
    assert 1e6 * amplitude["difference"] == pytest.approx(means.diff()[1])
    assert gain["ci_low"] < 0.4 < gain["ci_high"]
    assert_allclose(1e6 * found.cells["peak"], means)
    assert at_peak(fit) == pytest.approx(means.mean(), abs=0.05)


def test_without_a_roi_the_amplitude_is_the_gain(two_sizes):
    estimator = named_p3(roi=None, verbose="error")
    table = tv.compare_conditions(
        estimator, two_sizes[0], "b", quantities=["amplitude", "gain"], verbose="error"
    )
    assert (
        table.iloc[0].equals(table.iloc[1].rename(table.index[0])) and table.unit.iloc[0] == "share"
    )


@pytest.mark.parametrize("contrast", [None, ODDBALL])
@pytest.mark.parametrize(("later", "jitter"), [(0.08, 0.02), (0.0, 0.06)])
def test_neither_a_later_peak_nor_more_jitter_changes_it(contrast, later, jitter):
    latencies = np.r_[jittered(50, 0.38, 0.02), jittered(50, 0.38 + later, jitter), np.zeros(60)]
    kind = np.repeat([0, 1, 2], [50, 50, 60])
    signal = 10 * PARIETAL * peaks(latencies) * (kind < 2)[:, None, None]
    count = 100 if contrast is None else 160
    fit = named_p3(contrast=contrast).fit(in_noise(signal[:count], kind[:count] < 2))
    sizes = fit.metadata_["p3_roi"].groupby(kind[:count]).mean()
    assert_allclose(sizes, [10, 10, 0][: len(sizes)], atol=0.7)


@pytest.mark.parametrize("contrast", [None, ODDBALL])
def test_a_slow_wave_keeps_its_whole_effect(contrast):
    rise = expit((TIMES - jittered(80, 0.3)[:, None, None]) / 0.03)
    epochs = in_noise(np.where(IS_B, 8, 4)[:, None, None] * PARIETAL * rise, IS_B)
    fit = named_p3(tmin=0.45, tmax=0.95, contrast=contrast, verbose="error").fit(epochs)
    assert_allclose(fit.metadata_["p3_roi"].groupby(IS_B).mean(), [4, 8], atol=0.5)


def test_a_sharp_peak_in_a_wide_window_is_not_smoothed_away():
    epochs = in_noise(10 * PARIETAL * peaks(jittered(60, 0.17, 0.008), 0.02))
    fit = tv.TriViAL(polarity="pos", roi="Pz", name="p3").fit(epochs)
    assert fit.metadata_["p3_roi"].mean() == pytest.approx(10, abs=0.8)


def test_a_peak_that_rides_on_another_wave_has_the_level_of_the_average():
    signal = 5 * PARIETAL * peaks(jittered(60, 0.4, 0.01), 0.03) - 12 * peaks([0.45], 0.2)
    fit = named_p3(tmin=0.32, tmax=0.48, max_shift=0.04).fit(epochs := in_noise(signal))
    assert at_peak(fit) == pytest.approx(5 - 11.6, abs=0.6)
    own, plain = (1e6 * one.get_data("Pz")[0] for one in (fit.evoked_, epochs.average()))
    assert np.abs(own - plain)[np.abs(TIMES - 0.4) < 0.04].max() < 1.5
    assert np.abs(np.diff(own)).max() < 2.5  # it fades, and has no step


def test_noise_is_not_read_at_a_peak_of_its_own():
    means = [
        named_p3(verbose="error").fit(in_noise(np.zeros((20, 1, 1)), seed=seed)).metadata_.p3_roi
        for seed in range(8)
    ]
    assert abs(np.mean(means)) < 0.15  # the plain peaks have a mean of 0.5


def test_components_that_overlap_share_the_size_between_them():
    rt = np.random.default_rng(1).uniform(0.4, 0.7, 80)
    signal = 10 * PARIETAL * peaks(jittered(80)) - 6 * PARIETAL[::-1] * peaks(rt, 0.04)
    parts = [
        tv.Component("p3", 0.25, 0.55, max_shift=0.1, polarity=1, roi="Pz"),
        tv.Component("motor", -0.12, 0.12, locked_to="rt", polarity=-1, roi="Oz"),
    ]
    fit = tv.CommonWaveformEstimator(parts).fit(in_noise(signal, rt=rt))
    assert fit.evokeds_["p3"].get_data("Pz", "uV").max() == pytest.approx(10, abs=0.7)
    assert fit.evokeds_["motor"].get_data("Oz", "uV").min() == pytest.approx(-6, abs=0.7)


@settings(max_examples=4)
@given(st.floats(0, 2 * np.pi))
def test_a_pair_of_gradiometers_has_the_rms_of_its_field_at_any_angle(angle):
    field = np.r_[np.cos(angle), np.sin(angle), 0.3, -0.2, 0.1, 0.1][:, None]
    data = 1e-6 * in_noise(10 * field * peaks(jittered(40))).get_data()
    info = mne.create_info([f"MEG {k}" for k in range(6)], 100.0, "grad")
    epochs = mne.EpochsArray(data, info, tmin=TIMES[0])
    fit = named_p3(roi=["MEG 0", "MEG 1"], polarity=None).fit(epochs)
    assert fit.metadata_["p3_roi"].mean() == pytest.approx(100 / np.sqrt(2), rel=0.08)  # fT/cm


@settings(max_examples=3)
@given(st.floats(200, 5000))
def test_an_amplifiers_offset_is_no_part_of_it(two_sizes, size):
    offsets = 1e-6 * size * np.random.default_rng(0).normal(1, 0.2, (80, 6, 1))
    shifted = two_sizes[0].copy().apply_function(lambda x: x + offsets, channel_wise=False)
    means = named_p3().fit(shifted).metadata_["p3_roi"].groupby(IS_B).mean()
    assert_allclose(means, TRUE_MEANS, atol=0.7)


@pytest.mark.parametrize(
    ("kind", "unit"),
    dict(csd="V/m²", ref_meg="T", hbo="M", gsr="S", temperature="°C", misc="a.u.").items(),
)
def test_each_channel_type_has_its_unit(kind, unit):
    assert si_unit(mne.create_info(1, 100.0, kind), 0) == unit


def test_a_bad_channel_of_the_roi_is_interpolated():
    epochs = tv.simulate_epochs(tv.SimulatedComponent(snr=2), n_trials=40, random_state=0)[0]
    estimator = named_p3(roi=["Pz", "Fz"])
    broken = epochs.copy().apply_function(lambda x: 50 * x, picks="Pz")
    broken.info["bads"] = ["Pz"]
    found = estimator.fit(broken).add_metadata(broken).metadata["p3_roi"]
    expected = estimator.fit(broken.copy().interpolate_bads()).metadata_["p3_roi"]
    assert_allclose(found, expected, atol=1e-6)


def test_trials_and_fits_without_a_latency_are_marked():
    signal = 10 * IS_B[:, None, None] * PARIETAL * peaks(jittered(80))
    signal[5] += 300 * FRONTAL * peaks([0.4])[0]
    epochs = in_noise(signal, IS_B)
    fit = named_p3(contrast=ODDBALL).fit(epochs)
    expected = np.where(np.arange(80) == 5, "artifact", np.where(IS_B, "", "second selection"))
    for table in fit.add_metadata(epochs).metadata, fit.to_data_frame(epochs):
        assert list(table["p3_flag"]) == list(expected)
        assert list(np.flatnonzero(table["artifact"])) == [5]
    assert list(table["p3_latency_weight"].notna()) == list(expected == "")
    noise = epochs["standard"]
    flags = named_p3(verbose="error").fit(noise).add_metadata(noise).metadata["p3_flag"]
    assert set(flags) == {"no response"}


def test_masks_mean_the_trials_that_they_were_given_for():
    epochs = in_noise(10 * IS_B[:, None, None] * PARIETAL * peaks(jittered(80, sd=0.05)))
    fit = named_p3(contrast=(IS_B == 1, IS_B == 0)).fit(epochs)
    assert_allclose(fit.average(epochs[::-1]).data, fit.average(epochs).data, atol=1e-15)
    flags = fit.add_metadata(epochs[[3, 2]]).metadata["p3_flag"]
    assert list(flags) == ["", "second selection"]


def test_a_users_own_column_of_artifacts_is_kept(two_sizes):
    epochs, fit = two_sizes[0].copy(), two_sizes[1]
    epochs.metadata = pd.DataFrame({"artifact": ["blink"] * 80})
    table = fit.add_metadata(epochs).metadata
    assert set(table["artifact"]) == {"blink"} and not table["artifact_found"].any()


@pytest.mark.parametrize("in_standards", [3, 5, 7])
def test_a_smaller_response_in_the_second_selection_stretches_nothing(in_standards):
    target, latencies = np.arange(160) % 2 == 0, jittered(160)
    signal = np.where(target, 10, in_standards)[:, None, None] * PARIETAL * peaks(latencies)
    found = named_p3(contrast=ODDBALL).fit(in_noise(signal, target)).metadata_
    slope = np.polyfit(latencies[target], found["p3_latency"][target], 1)[0]
    assert slope == pytest.approx(1, abs=0.1)
    assert_allclose(found["p3_roi"].groupby(target).mean(), [in_standards, 10], atol=0.7)


def test_a_peak_within_the_baseline_is_refused():
    epochs = in_noise(-10 * PARIETAL * peaks(jittered(40, -0.08, 0.01), 0.03))
    estimator = named_p3(tmin=-0.15, tmax=0.0, max_shift=0.04, polarity="neg")
    assert estimator.fit(epochs).metadata_["p3_roi"].mean() == pytest.approx(-10, abs=0.8)
    with pytest.raises(ValueError, match="within the baseline"):
        estimator.fit(epochs.apply_baseline((None, 0)))
