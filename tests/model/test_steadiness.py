"""A trial's estimates do not hang on the order, on one other trial, or on what lies far off."""

import warnings
from functools import partial

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from p3 import P3, WINDOW, coverage, misses
from planting import PARIETAL, in_noise, jittered, peaks
from scipy.interpolate import CubicSpline

from mne_trialvar import SimulatedComponent, TriViAL, simulate_epochs
from mne_trialvar._estimators.latency import fit_with_trials
from mne_trialvar._model.results.deflections import Deflection
from mne_trialvar._model.waves import Wave


def fitted(epochs, **settings):
    return TriViAL(**WINDOW | settings, verbose="error").fit(epochs)


@pytest.fixture(scope="module")
def whole(eeglab_epochs):
    return fitted(eeglab_epochs)


def test_the_order_of_the_trials_does_not_matter(eeglab_epochs, whole):
    order = np.random.default_rng(0).permutation(len(eeglab_epochs))
    shuffled = fitted(eeglab_epochs[order])
    assert_allclose(shuffled.metadata_, whole.metadata_.iloc[order], atol=1e-4)


def test_rounding_decides_nothing(eeglab_epochs):
    epochs = eeglab_epochs.copy().drop([3, 40]).resample(100)
    tables = [
        TriViAL(**WINDOW).fit(epochs.copy().apply_function(partial(np.multiply, factor))).metadata_
        for factor in (1, 1 + 1e-13, 1 + 2e-13, 1e-8, 3)
    ]
    for table in tables[1:]:
        assert_allclose(table, tables[0], atol=1e-7)


@pytest.mark.parametrize("left_out", [0, 17, 42])
def test_one_trial_hardly_changes_the_others(eeglab_epochs, whole, left_out):
    rest = np.delete(np.arange(len(eeglab_epochs)), left_out)
    fewer = fitted(eeglab_epochs[rest])
    change = fewer.metadata_["p3_delay"] - whole.metadata_["p3_delay"].iloc[rest]
    assert change.std() < 0.3 * whole.metadata_["p3_latency_sd"].mean()
    assert_allclose(fewer.reliability_["latency"], whole.reliability_["latency"], atol=0.05)


@pytest.mark.parametrize("scale", [0.97, 1.03])
def test_the_centre_and_width_of_a_peak_follow_the_wave_between_samples(scale):
    samples, sensors = np.arange(100.0), np.eye(2)
    course = np.exp(-(((samples - 40.3) / (6 * scale)) ** 2) / 2) - np.exp(
        -((samples - 75) ** 2) / 8
    )
    wave = Wave(np.array([[0.6, 0.8]]), samples, -course[None], None, None)
    centre, width = Deflection(wave, abs(course), course).lobe(sensors)
    assert (centre, width) == pytest.approx((40.3, 6 * scale), abs=0.03)


def test_a_recorded_erp_that_moves_as_a_whole_is_timed(eeglab_epochs):
    """Its noise is what the average leaves, reversed in time so that no response is left in it."""
    times, data, rng = eeglab_epochs.times, eeglab_epochs.get_data(), np.random.default_rng(0)
    average = eeglab_epochs.average().filter(None, 15, method="iir").data
    patterns, sizes, courses = np.linalg.svd(average * (times > 0), full_matrices=False)
    shape = CubicSpline(times, patterns[:, :5] * sizes[:5] @ courses[:5], axis=1)
    delays = rng.normal(0, 0.04, len(data))
    moved = np.array([shape((times - delay).clip(*times[[0, -1]])) for delay in delays])
    noise = (data - data.mean(axis=0))[..., ::-1]
    found = fitted(mne.EpochsArray(moved + noise, eeglab_epochs.info, tmin=times[0])).metadata_
    errors = found["p3_delay"].to_numpy() - delays
    assert errors.std() < 0.35 * delays.std()
    assert np.mean(abs(errors - errors.mean()) < 1.645 * found["p3_latency_sd"]) > 0.8


def test_latencies_are_found_after_a_low_pass_with_honest_errors():
    epochs, truth = simulate_epochs([P3, "erp"], random_state=1)
    filtered = fitted(epochs.filter(None, 8, method="iir"))
    assert misses(filtered, truth).std() < 0.5 * truth.metadata["p3_delay"].std()
    assert coverage(filtered, truth) > 0.8


@pytest.mark.parametrize("seed", [0, 2, 5, 6])
def test_a_plain_peak_is_found_in_long_epochs_without_a_window(seed):
    epochs, truth = simulate_epochs(P3, n_trials=60, tmax=10.0, random_state=seed)
    found = TriViAL(name="p3", verbose="error").fit(epochs).metadata_
    assert np.corrcoef(found["p3_delay"], truth.metadata["p3_delay"])[0, 1] > 0.85
    assert abs(found["p3_latency"].mean() - P3.peak) < 0.02


def test_a_sharp_peak_that_moves_by_itself_before_the_window_does_not_set_the_delays():
    sharp = SimulatedComponent("n1", peak=0.08, width=0.012, snr=3.0, jitter=0.02)
    epochs, truth = simulate_epochs([P3, sharp], random_state=0)
    fit = fitted(epochs)
    assert np.corrcoef(fit.metadata_["p3_delay"], truth.metadata["p3_delay"])[0, 1] > 0.85
    assert coverage(fit, truth) > 0.8


def test_a_spike_before_the_window_lends_no_reliability_to_noise():
    epochs = simulate_epochs([], n_trials=15, sfreq=1000.0, random_state=0)[0].pick([0])
    data, rng = epochs.get_data(copy=True), np.random.default_rng(0)
    lags = rng.normal(0, 3e-4, (len(data), 1, 1))
    data += 50 * data.std() * np.exp(-(((epochs.times - lags) / 0.001) ** 2))
    spiked = mne.EpochsArray(data, epochs.info, tmin=epochs.tmin)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        fit = TriViAL(tmin=0.015, tmax=0.5, max_shift=0.03).fit(spiked)
    assert "Latencies are reliable" not in fit.reliability_["verdict"].item()
    assert fit.reliability_["latency"].item() < 0.4


@pytest.mark.parametrize(("size", "flag"), [(5, "outside window"), (16, "")])
def test_the_shoulder_of_a_peak_before_the_window_is_flagged(size, flag):
    signal = 25 * PARIETAL * peaks([0.3], 0.06) + size * PARIETAL * peaks(
        jittered(60, 0.45, 0.015), 0.04
    )
    epochs = in_noise(signal)
    fit = fitted(epochs, tmin=0.37, tmax=0.6, max_shift=0.06)
    assert set(fit.add_metadata(epochs).metadata["p3_flag"]) == {flag}


def test_the_intervals_of_few_trials_hold_their_share():
    draws = (simulate_epochs([P3, "erp"], n_trials=25, random_state=seed) for seed in range(10))
    assert np.mean([coverage(fitted(epochs), truth) for epochs, truth in draws]) > 0.85


@pytest.mark.parametrize("seed", [1, 5])
def test_the_reported_peak_is_the_one_whose_delays_are_reported(recordings, seed):
    """An N1 and a P2 of about one size, of which the later one moves more."""
    epochs = mne.read_epochs(recordings / "n400/subject04-epo.fif").pick("eeg")
    rng, data, times = np.random.default_rng(seed), epochs.get_data(), epochs.times
    delays, share = rng.normal(0, 0.05 / 3, 80), np.clip(times / 0.16, 0, 1)
    course = CubicSpline(times, data.mean(axis=0), axis=1)
    trials = np.array([course(np.interp(times, times + share * one, times)) for one in delays])
    trials += rng.permutation(data - data.mean(axis=0))[:80, :, ::-1]
    fit = TriViAL(tmin=0.12, tmax=0.32, max_shift=0.05, verbose="error")
    (own,) = fit_with_trials(fit, mne.EpochsArray(trials, epochs.info, tmin=times[0])).components
    timed = times[0] + own.deflection.lobe(own.state.sensors)[0] / epochs.info["sfreq"]
    assert fit.metadata_["trivial_latency"].mean() == pytest.approx(timed, abs=0.03)
