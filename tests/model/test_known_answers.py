"""The extended method against known answers, on data that lead a fit astray."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_trialvar import (
    SWALE,
    CommonWaveformEstimator,
    Component,
    SimulatedComponent,
    TriViAL,
    simulate_epochs,
)

WINDOW = dict(tmin=0.2, tmax=0.6, max_shift=0.15)
P3 = SimulatedComponent(snr=1.0)


def bump(times, peak, width):
    return np.exp(-(((times - peak) / width) ** 2) / 2)


def misses(fit, truth):
    """Each trial's error in latency, in seconds."""
    return (fit.metadata_["p3_latency"] - truth.metadata["p3_latency"]).to_numpy()


def waveform_error(fit, truth):
    true = truth.evokeds["p3"].data
    return np.linalg.norm(fit.evoked_.data - true) / np.linalg.norm(true)


@pytest.fixture(scope="module")
def strong():
    return simulate_epochs(SimulatedComponent(snr=2.0), random_state=0)


def test_error_bars_are_neither_too_wide_nor_too_narrow():
    late, large = [], []
    for seed in range(6):
        epochs, truth = simulate_epochs(P3, random_state=seed)
        fit = TriViAL(name="p3", **WINDOW).fit(epochs)
        error = fit.metadata_ - truth.metadata
        late += list((error["p3_delay"] - error["p3_delay"].mean()) / fit.metadata_.p3_latency_sd)
        large += list(error["p3_amplitude"] / fit.metadata_.p3_amplitude_sd)
    assert_allclose([np.std(late), np.std(large)], 1, atol=0.1)


def test_error_bars_widen_with_noise_that_only_the_responses_reach_holds(strong, monkeypatch):
    epochs, truth = strong
    more = simulate_epochs(random_state=1)[1].noise.get_data()
    more *= np.exp(-(((epochs.times - 0.4) / 0.38) ** 8))
    epochs = mne.EpochsArray(epochs.get_data() + 2 * more, epochs.info, tmin=epochs.tmin)

    def overconfidence():
        fit = TriViAL(name="p3", **WINDOW).fit(epochs)
        return np.std(misses(fit, truth) / fit.metadata_["p3_latency_sd"])

    checked = overconfidence()
    monkeypatch.setattr("mne_trialvar._model.em.tempering._TEMPERING", (1.0, 1.0))
    assert 1 < checked < min(1.27, 0.95 * overconfidence())


def test_much_variance_that_the_model_leaves_draws_a_warning():
    epochs, _ = simulate_epochs(SimulatedComponent(snr=4.0, jitter=0.04), random_state=0)
    with pytest.warns(RuntimeWarning, match="times as much variance"):
        TriViAL(tmin=0.3, tmax=0.5, max_shift=0).fit(epochs)


def test_the_posterior_gives_the_columns():
    epochs, _ = simulate_epochs(P3, n_trials=40, random_state=0)
    fit = TriViAL(name="p3", **WINDOW).fit(epochs)
    posterior = fit.latency_posterior(epochs)
    times = posterior.columns.to_numpy()
    assert_allclose(posterior.sum(axis=1), 1)
    assert_allclose(posterior @ times, fit.metadata_["p3_latency"])
    variance = posterior @ times**2 - (posterior @ times) ** 2
    assert_allclose(np.sqrt(variance), fit.metadata_["p3_latency_sd"], rtol=1e-5)


def test_delays_are_finer_than_a_sample():
    epochs, truth = simulate_epochs(SimulatedComponent(snr=15.0), sfreq=50.0, random_state=0)
    rounding = 0.02 / np.sqrt(12)
    assert misses(TriViAL(name="p3", **WINDOW).fit(epochs), truth).std() < rounding / 3


@pytest.mark.parametrize("snr", [0.4, 1.5])
def test_reliability_is_the_squared_correlation_with_the_truth(snr):
    epochs, truth = simulate_epochs(SimulatedComponent(snr=snr), n_trials=300, random_state=0)
    fit = TriViAL(name="p3", **WINDOW).fit(epochs)
    for quantity in "latency", "amplitude":
        true = fit.metadata_[f"p3_{quantity}"].corr(truth.metadata[f"p3_{quantity}"]) ** 2
        assert fit.reliability_.loc["p3", quantity] == pytest.approx(true, abs=0.12)


def test_latencies_that_do_not_vary_are_called_unreliable():
    epochs, _ = simulate_epochs(SimulatedComponent(snr=1.0, jitter=0.0), random_state=0)
    verdict = TriViAL(name="p3", **WINDOW).fit(epochs).reliability_.loc["p3", "verdict"]
    assert verdict.startswith("Latencies are too unreliable")


@pytest.mark.parametrize("seed", range(2))
def test_alpha_cut_off_at_the_epochs_end_is_not_taken_for_the_response(seed):
    m100 = SimulatedComponent(peak=0.1, width=0.015, jitter=0.008, snr=0.7)
    epochs, truth = simulate_epochs(m100, sfreq=500.0, tmin=-0.2, tmax=0.6, random_state=seed)
    assert np.abs(misses(TriViAL(name="p3").fit(epochs), truth)).mean() < 0.006


@pytest.mark.parametrize(("frequency", "jitter"), [(6, 0.02), (18, 0.006)])
def test_a_response_of_fast_waves_is_found_with_the_default_max_shift(frequency, jitter):
    def burst(times):
        return bump(times, 0.3, 0.06) * np.cos(2 * np.pi * frequency * (times - 0.3))

    response = SimulatedComponent(waveform=burst, jitter=jitter, snr=0.8)
    epochs, truth = simulate_epochs(response, random_state=0)
    assert misses(TriViAL(name="p3").fit(epochs), truth).std() < jitter / 2


def cancelled_burst(frequency, **settings):
    def burst(times):
        return bump(times, 0.45, 0.1) * np.cos(2 * np.pi * frequency * (times - 0.45))

    return SimulatedComponent(waveform=burst, jitter=0.06, **settings)


@pytest.mark.parametrize("frequency", [6, 20])
@pytest.mark.parametrize("picks", [None, ["Pz"]])
def test_a_burst_that_cancels_in_the_average_is_found(frequency, picks):
    epochs, truth = simulate_epochs(cancelled_burst(frequency, snr=2.0), random_state=0)
    fit = TriViAL(name="p3", tmin=0.1, tmax=0.8, max_shift=0.2, picks=picks).fit(epochs)
    error = fit.metadata_["p3_delay"] - truth.metadata["p3_delay"]
    assert np.median(np.abs(error - error.median())) < 0.1 / frequency


def test_a_burst_is_found_beside_a_fixed_peak_which_stays_with_the_stimulus():
    early = SimulatedComponent("early", peak=0.2, width=0.03, jitter=0.0)
    epochs, truth = simulate_epochs([cancelled_burst(16, snr=1.5), early], random_state=0)
    components = [Component("early", 0.0, 0.4), Component("p3", 0.1, 0.8, max_shift=0.2)]
    found = CommonWaveformEstimator(components).fit(epochs).metadata_
    assert found["p3_delay"].corr(truth.metadata["p3_delay"]) > 0.95
    assert_allclose(found["early_latency"], 0.2, atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_rhythm_that_goes_on_past_both_ends_of_the_window_claims_no_false_latencies(seed):
    def rhythm(times):
        return np.exp(-(((times - 0.4) / 0.6) ** 8)) * np.cos(2 * np.pi * 16 * times)

    waves = SimulatedComponent(waveform=rhythm, jitter=0.06, snr=1.0)
    epochs, truth = simulate_epochs(
        waves, n_trials=50, sfreq=64.0, tmin=-0.6, tmax=1.4, random_state=seed
    )
    epochs.pick(["Pz", "Cz", "P3", "P4", "Oz", "Fz"])
    # Within the window its phase repeats, so only its onset and its end can time it.
    fit = TriViAL(tmin=0.1, tmax=0.7, max_shift=0.15, verbose="error").fit(epochs)
    explained = fit.metadata_["trivial_delay"].corr(truth.metadata["p3_delay"]) ** 2
    assert fit.reliability_.latency.item() < explained + 0.1


def test_two_responses_of_one_topography_are_told_apart():
    early = SimulatedComponent("early", peak=0.2, width=0.03, jitter=0.0, snr=2.0, topography="Pz")
    epochs, truth = simulate_epochs([SimulatedComponent(snr=1.5), early], random_state=0)
    found = CommonWaveformEstimator(n_components=2, max_shift=0.15).fit(epochs).metadata_
    assert np.abs(found["cwe2_latency"] - truth.metadata["p3_latency"]).mean() < 0.012


def test_a_window_that_holds_only_a_flank_draws_a_warning():
    slow = SimulatedComponent(width=0.12, jitter=0.01, snr=6.0)
    epochs, _ = simulate_epochs(slow, random_state=0)
    with pytest.warns(RuntimeWarning, match="no peak within its window"):
        TriViAL(tmin=0.1, tmax=0.33, max_shift=0.06).fit(epochs)


@pytest.mark.parametrize(("offset", "slope"), [(1e-5, 0.0), (1e-2, 0.0), (0.0, 3e-5)])
@pytest.mark.parametrize("picks", [None, ["Pz", "Cz", "P3", "P4", "Oz", "Fz"]])
def test_an_offset_or_drift_of_all_trials_stays_out_of_the_waveform(strong, offset, slope, picks):
    epochs, truth = strong
    pattern = np.abs(truth.evokeds["p3"].data).max(axis=1, keepdims=True)
    trend = pattern / pattern.max() * (offset + slope * (epochs.times + 1))
    epochs = mne.EpochsArray(epochs.get_data() + trend, epochs.info, tmin=epochs.tmin)
    assert waveform_error(TriViAL(name="p3", picks=picks).fit(epochs), truth) < 0.35


@pytest.mark.parametrize("kind", [TriViAL, SWALE])
@pytest.mark.parametrize("peak", [0.18, 0.2, 0.21, 0.27])
def test_fixed_peaks_in_and_near_the_window_do_not_hold_the_delays(kind, peak):
    early = dict(jitter=0.0, width=0.022, snr=2.0 if peak < 0.25 else 0.8)
    n1 = SimulatedComponent("n1", peak=0.12, polarity=-1, topography="O1", **early)
    p2 = SimulatedComponent("p2", peak=peak, topography="Fz", **early)
    epochs, truth = simulate_epochs([SimulatedComponent(snr=1.5), n1, p2], random_state=0)
    assert np.abs(misses(kind(name="p3", **WINDOW).fit(epochs), truth)).mean() < 0.012


@pytest.mark.parametrize(("snr", "tmax"), [(2.0, 0.6), (4.0, 0.3)])
def test_large_fixed_peaks_do_not_capture_the_component_that_moves(snr, tmax):
    early = dict(jitter=0.0, snr=snr)
    n1 = SimulatedComponent("n1", peak=0.12, width=0.022, polarity=-1, topography="O1", **early)
    p2 = SimulatedComponent("p2", peak=0.21, width=0.03, topography="Fz", **early)
    epochs, truth = simulate_epochs([P3, n1, p2], random_state=0)
    components = [Component("stimulus", 0.0, tmax), Component("p3", **WINDOW)]
    assert np.abs(misses(CommonWaveformEstimator(components).fit(epochs), truth)).mean() < 0.012


def test_peaks_that_move_together_stay_together():
    delays = np.random.default_rng(0).normal(0, 0.012, 100)
    early = SimulatedComponent("p2", peak=0.28, width=0.025, delays=delays, topography="Fz")
    late = SimulatedComponent(snr=1.5, delays=delays)
    epochs, truth = simulate_epochs([late, early], random_state=0)
    fit = TriViAL(name="p3", **WINDOW).fit(epochs)
    both = sum(evoked.data for evoked in truth.evokeds.values())
    assert np.linalg.norm(fit.evoked_.data - both) < 0.25 * np.linalg.norm(both)


def test_swale_keeps_the_peak_that_was_asked_for():
    n1 = SimulatedComponent("n1", peak=0.25, width=0.025, jitter=0, polarity=-1, topography="Fz")
    epochs, _ = simulate_epochs([SimulatedComponent(snr=3.0), n1], random_state=0)
    fit = SWALE(tmin=0.15, tmax=0.6, polarity=-1).fit(epochs)
    assert fit.peaks_["latency"].iloc[0] == pytest.approx(0.25, abs=0.03)


def test_blinks_after_the_response_do_not_capture_it():
    epochs, truth = simulate_epochs(P3, random_state=0)
    clean = misses(TriViAL(name="p3", **WINDOW).fit(epochs), truth)
    rng, data = np.random.default_rng(0), epochs.get_data()
    hit = np.arange(len(data)) % 3 == 0
    front = np.array([channel["loc"][1] for channel in epochs.info["chs"]])
    blinks = bump(epochs.times, rng.normal(0.55, 0.06, (hit.sum(), 1, 1)), 0.06)
    data[hit] += 150e-6 * np.exp((front[:, None] - front.max()) / 0.04) * blinks
    with pytest.warns(RuntimeWarning, match="hold a large artifact"):
        fit = TriViAL(name="p3", **WINDOW).fit(mne.EpochsArray(data, epochs.info, tmin=epochs.tmin))
    assert np.array_equal(fit.artifacts_, hit)
    assert misses(fit, truth)[~hit].std() < 1.15 * clean[~hit].std()


def test_latency_follows_reaction_time(eeglab_epochs):
    fit = TriViAL(tmin=0.2, tmax=0.7, max_shift=0.15).fit(eeglab_epochs)
    rt = eeglab_epochs.metadata["rt"]
    assert fit.metadata_["trivial_latency"].corr(rt, method="spearman") > 0.55
