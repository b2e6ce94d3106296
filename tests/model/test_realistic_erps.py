"""The extended method on responses shaped like real ERPs: several peaks, each with its own gain."""

from contextlib import nullcontext
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from estimators import latency_estimators, make
from numpy.testing import assert_allclose, assert_array_equal
from p3 import P3, WINDOW, coverage, misses

from mne_trialvar import (
    SWALE,
    CommonWaveformEstimator,
    Component,
    SimulatedComponent,
    TriViAL,
    simulate_epochs,
)


@pytest.fixture(scope="module")
def erp():
    epochs, truth = simulate_epochs([P3, "erp"], random_state=0)
    return epochs, truth, TriViAL(**WINDOW).fit(epochs)


@pytest.fixture(scope="module")
def error_alone():
    epochs, truth = simulate_epochs(P3, random_state=0)
    return misses(TriViAL(**WINDOW).fit(epochs), truth).std()


@pytest.mark.parametrize(
    "estimator",
    [
        TriViAL(**WINDOW),
        TriViAL(name="p3"),
        SWALE(**WINDOW),
        CommonWaveformEstimator(
            [Component("early", 0.0, 0.4), Component("p3", 0.2, 0.6, max_shift=0.15)]
        ),
    ],
)
def test_other_peaks_cost_little_accuracy_and_no_honesty(estimator, erp, error_alone):
    epochs, truth, _ = erp
    fit = estimator.fit(epochs)
    assert misses(fit, truth).std() < 1.3 * error_alone
    assert 0.82 < coverage(fit, truth) < 0.97


def test_the_window_only_says_which_peak_is_meant(erp):
    epochs, _, fit = erp
    later = TriViAL(**WINDOW | dict(tmin=0.3, tmax=0.75)).fit(epochs)
    apart = later.metadata_["p3_latency"] - fit.metadata_["p3_latency"]
    assert apart.abs().max() < 0.006
    assert apart.std() < fit.metadata_["p3_latency_sd"].median() / 2
    early = TriViAL(tmin=0.12, tmax=0.2, max_shift=0.04).fit(epochs).metadata_
    assert_allclose(early["trivial_latency"], 0.165, atol=0.012)


def test_the_largest_peak_is_meant_even_if_it_does_not_move(caplog):
    fixed = SimulatedComponent("p2", peak=0.27, width=0.03, snr=2.0, jitter=0.0, topography="Fz")
    epochs, _ = simulate_epochs([P3, fixed], random_state=0)
    mne.utils.logger.addHandler(caplog.handler)
    try:
        fit = TriViAL(**WINDOW, verbose="info").fit(epochs)
    finally:
        mne.utils.logger.removeHandler(caplog.handler)
    assert_allclose(fit.metadata_["p3_latency"], 0.27, atol=0.006)
    for text in caplog.text, fit.reliability_.loc["p3", "verdict"]:
        assert float(text.split("The peak at ")[1].split()[0]) == pytest.approx(0.4, abs=0.02)


def test_two_peaks_of_one_size_draw_a_warning_that_names_the_other():
    other = SimulatedComponent("p2", peak=0.27, width=0.03, snr=1.15, jitter=0.015, topography="Fz")
    with pytest.warns(RuntimeWarning, match=r"about the same size at 0\.(2[67]|39|4)"):
        TriViAL(**WINDOW).fit(simulate_epochs([P3, other], random_state=0)[0])


def test_a_peak_that_moves_with_the_component_sharpens_its_latencies():
    rng = np.random.default_rng(0)
    delays = rng.normal(0, 0.035, 100)
    errors = []
    for own in 0.6 * delays, rng.normal(0, 0.02, 100):
        sharp = SimulatedComponent("n1", peak=0.13, width=0.02, delays=own, topography="O1")
        epochs, truth = simulate_epochs(
            [replace(P3, snr=0.7, delays=delays), sharp], random_state=0
        )
        fit = TriViAL(**WINDOW).fit(epochs)
        assert coverage(fit, truth) > 0.8
        errors.append(misses(fit, truth).std())
    assert errors[0] < 0.8 * errors[1]


def test_trials_without_the_response_have_no_gain_and_do_no_harm():
    epochs, truth = simulate_epochs(
        [replace(P3, snr=1.5, presence=0.2), "erp"], n_trials=200, random_state=0
    )
    target = (truth.metadata["p3_amplitude"] > 0).to_numpy()
    window = WINDOW | dict(tmin=0.33, tmax=0.5)
    pooled, alone = (TriViAL(**window).fit(one) for one in (epochs, epochs[target]))
    gain = pooled.metadata_["p3_amplitude"]
    assert gain.mean() == pytest.approx(1)
    assert gain[~target].mean() < 0.1 * gain[target].mean()
    alone_error = np.std(alone.metadata_["p3_delay"] - truth.metadata["p3_delay"][target])
    assert misses(pooled, truth)[target].std() < 1.15 * alone_error
    assert "About 20% of the trials hold it" in pooled.reliability_.loc["p3", "verdict"]


def test_the_prior_of_the_delays_is_skewed_as_they_are():
    epochs, _ = simulate_epochs(
        replace(P3, snr=2.0, jitter=0.035, skew=1.5), n_trials=150, random_state=0
    )
    fit = TriViAL(**WINDOW).fit(epochs)
    prior = fit._fitted.model.parameters.waves[0].prior
    assert prior.delays @ (prior.lags / prior.jitter) ** 3 > 0.5


def test_average_is_that_of_the_same_trials_without_jitter(erp):
    epochs, truth, fit = erp
    delays = truth.metadata["p3_delay"].to_numpy()
    for which in np.ones(len(epochs), bool), np.arange(len(epochs)) % 2 == 0:
        still = replace(P3, delays=np.full(len(delays), delays[which].mean()))
        true = simulate_epochs([still, "erp"], random_state=0)[0][which].average().data
        plain, found = epochs[which].average(), fit.average(epochs[which])
        assert np.linalg.norm(found.data - true) < 0.4 * np.linalg.norm(plain.data - true)
        assert_allclose(found.get_data(tmax=0.1), plain.get_data(tmax=0.1), atol=0.02 * true.max())
        assert (found.nave, found.ch_names) == (plain.nave, plain.ch_names)


@latency_estimators
def test_average_does_not_sharpen_noise(kind):
    epochs, _ = simulate_epochs([], n_trials=40, sfreq=64.0, random_state=0)
    fit = make(kind, verbose="error").fit(epochs)
    assert_array_equal(fit.average(epochs).data, epochs.average().data)


def test_average_leaves_other_times_and_channels_as_they_are(erp):
    epochs, _, _ = erp
    fit = TriViAL(**WINDOW).fit(epochs.copy().crop(-0.1, 0.8).drop_channels("Oz"))
    change = mne.combine_evoked([fit.average(epochs), epochs.average()], [1, -1])
    assert change.get_data("Pz").max() > 1e-6
    assert not change.get_data("Oz").any()
    assert not change.get_data(tmin=0.81).any()


@pytest.mark.parametrize("baseline", [None, (None, 0)])
def test_the_component_has_the_level_of_the_average_and_no_cliffs(baseline):
    slow = SimulatedComponent(
        "slow",
        waveform=lambda t: t.clip(0.1, 0.3) - 0.1,
        snr=2,
        polarity=-1,
        jitter=0,
        topography="Pz",
    )
    epochs, _ = simulate_epochs([replace(P3, snr=5.0), slow], tmax=0.6, random_state=0)
    epochs.apply_baseline(baseline)
    fit = TriViAL(tmin=0.33, tmax=0.48, max_shift=0.15, verbose="error").fit(epochs)
    found = fit.evoked_.get_data("Pz")[0]
    assert found.max() == pytest.approx(
        fit.average(epochs).get_data("Pz")[0, found.argmax()], rel=0.1
    )
    assert np.abs(np.diff(found)).max() < 0.2 * found.max()


def test_the_plot_shows_the_whole_model_on_the_chosen_channels(erp):
    epochs, truth, fit = erp
    figure = fit.plot(epochs, picks=["Cz", "Pz"], show=False)
    lines = {line.get_label(): line.get_ydata() for ax in figure.axes for line in ax.lines}
    true = sum(
        one.get_data(["Cz", "Pz"]).mean(axis=0)
        for name, one in truth.evokeds.items()
        if name != "p3"
    )
    assert_allclose(
        lines["Plain average"], 1e6 * epochs.average().get_data(["Cz", "Pz"]).mean(axis=0)
    )
    assert_allclose(lines["Whole model"], lines["Moving part"] + lines["Fixed and other peaks"])
    assert np.corrcoef(lines["Fixed and other peaks"], true)[0, 1] > 0.85
    (ax,) = (ax for ax in figure.axes if ax.get_title().startswith("The whole model"))
    assert (ax.get_xlabel(), ax.xaxis.get_major_formatter()(0.25, 0)) == ("Time (ms)", "250")
    with pytest.raises(ValueError, match="picks"):
        fit.plot(epochs, picks="nowhere")


def with_blinks(size, share):
    epochs, truth = simulate_epochs(P3, random_state=0)
    rng = np.random.default_rng(0)
    hit, front = (
        rng.random(len(epochs)) < share,
        np.array([ch["loc"][1] for ch in epochs.info["chs"]]),
    )
    waves = np.exp(-(((epochs.times - rng.normal(0.7, 0.06, (len(hit), 1, 1))) / 0.06) ** 2) / 2)
    blinks = size * hit[:, None, None] * np.exp((front[:, None] - front.max()) / 0.04) * waves
    blinks = mne.filter.filter_data(blinks, 128.0, 1.0, None, method="iir", verbose="error")
    return mne.EpochsArray(epochs.get_data() + blinks, epochs.info, tmin=epochs.tmin), truth, hit


@pytest.mark.parametrize("size", [45e-6, 80e-6])
def test_high_passed_blinks_are_not_taken_for_the_response(size):
    epochs, truth, hit = with_blinks(size, 0.35)
    fit = TriViAL(name="p3", verbose="error").fit(epochs)
    assert misses(fit, truth)[~hit].std() < 0.02
    assert fit.artifacts_[~hit].mean() < 0.05
    assert size < 80e-6 or fit.artifacts_[hit].mean() > 0.9


def test_a_blink_in_every_trial_is_called_that():
    with pytest.warns(RuntimeWarning, match="probably a blink"):
        TriViAL().fit(with_blinks(80e-6, 1.0)[0])


def test_a_trial_that_is_odd_only_where_it_does_not_show_is_kept():
    epochs, _ = simulate_epochs(P3, random_state=0)
    data = epochs.get_data()
    weakest = np.linalg.eigh(np.cov(np.hstack(data)))[1][:, :1]
    data[:10] += 6 * weakest @ weakest.T @ data[:10]
    fit = TriViAL(**WINDOW).fit(mne.EpochsArray(data, epochs.info, tmin=epochs.tmin))
    assert not fit.artifacts_.any()


@pytest.mark.parametrize("seed", range(3))
def test_few_trials_of_noise_are_no_response_and_a_clear_mean_is_one(seed):
    epochs, _ = simulate_epochs([], n_trials=15, random_state=seed)
    assert (
        TriViAL(**WINDOW, verbose="error")
        .fit(epochs)
        .reliability_.verdict.item()
        .startswith("No response")
    )
    data, inside = epochs.get_data(), (epochs.times > 0.3) & (epochs.times < 0.5)
    cov, wave = np.cov(np.hstack(data)), np.exp(-(((epochs.times - 0.4) / 0.07) ** 2) / 2)
    means = data[:, 12, inside].mean(axis=1)
    size = (5 * means.std(ddof=1) / np.sqrt(15) - means.mean()) / wave[inside].mean()  # t = 5
    data += size * np.outer(cov[12] / cov[12, 12], wave)
    fit = TriViAL(**WINDOW, verbose="error").fit(
        mne.EpochsArray(data, epochs.info, tmin=epochs.tmin)
    )
    assert fit.reliability_.verdict.item().startswith("Latencies")


@pytest.mark.parametrize("locked", [True, False])
def test_a_broad_wave_goes_to_the_event_that_it_is_locked_to(locked):
    seed = 4 if locked else 0
    rt = 0.42 + 0.01 * (3 + locked) * np.random.default_rng(seed).normal(size=80)
    wave = SimulatedComponent(peak=-0.02, width=0.08, snr=2, delays=rt if locked else [0.42] * 80)
    epochs, truth = simulate_epochs([wave, "erp"], random_state=seed)
    epochs.metadata = pd.DataFrame({"rt": rt})
    parts = [Component("stimulus"), Component("response", locked_to="rt")]
    with nullcontext() if locked else pytest.warns(RuntimeWarning, match="No response stands out"):
        fit = CommonWaveformEstimator(parts).fit(epochs)
    size = fit.evokeds_["response"].data.max() / truth.evokeds["p3"].data.max()
    assert size == pytest.approx(float(locked), abs=0.2)


def test_the_p3_of_a_recording_is_not_given_to_the_button_press(eeglab_epochs):
    parts = [
        Component("stimulus", tmin=0.0, tmax=0.4),
        Component("response", tmin=-0.25, tmax=0.2, locked_to="rt"),
        Component("p3", tmin=0.2, tmax=0.7, max_shift=0.15),
    ]
    fit = CommonWaveformEstimator(parts, verbose="error").fit(eeglab_epochs)
    assert fit.metadata_["p3_latency"].corr(eeglab_epochs.metadata["rt"]) > 0.5


def test_nearly_flat_trials_do_not_take_over():
    epochs, truth = simulate_epochs(SimulatedComponent(snr=1.5), n_trials=60, random_state=0)
    data = epochs.get_data()
    data[:2] *= 1e-4
    fit = TriViAL(**WINDOW).fit(mne.EpochsArray(data, epochs.info, tmin=epochs.tmin))
    assert misses(fit, truth)[2:].std() < 0.01


def test_a_large_response_in_few_trials_is_no_artifact():
    rare = SimulatedComponent(snr=12, presence=0.2)
    epochs, truth = simulate_epochs(rare, n_trials=60, random_state=0)
    fit = TriViAL(**WINDOW).fit(epochs)
    assert not fit.artifacts_.any()
    assert misses(fit, truth)[truth.metadata["p3_amplitude"] > 0].std() < 0.003


def test_small_blinks_are_marked():
    epochs, _ = simulate_epochs(n_trials=60, random_state=0)
    front = np.array([channel["loc"][1] for channel in epochs.info["chs"]])
    peaks = np.random.default_rng(0).normal(0.5, 0.1, (18, 1, 1))
    data, pattern = epochs.get_data(), 42e-6 * np.exp((front - front.max()) / 0.02)
    data[:18] += pattern[:, None] * np.exp(-(((epochs.times - peaks) / 0.06) ** 2))
    with pytest.warns(RuntimeWarning, match="large artifact"):
        fit = TriViAL(**WINDOW).fit(mne.EpochsArray(data, epochs.info, tmin=epochs.tmin))
    assert fit.artifacts_[:18].sum() > 14 and not fit.artifacts_[18:].any()


def test_a_spike_that_the_average_hides_gets_its_bandwidth():
    spike = SimulatedComponent(snr=4, width=0.002, jitter=0.03)
    span = dict(sfreq=512.0, tmin=0.15, tmax=0.65)
    epochs, truth = simulate_epochs(spike, n_trials=40, random_state=0, **span)
    fit = TriViAL(**WINDOW).fit(epochs.pick(["Pz", "Cz", "Oz", "Fz"]))
    assert fit.evoked_.data.max() > 0.8 * truth.evokeds["p3"].data.max()


def test_a_brainstem_response_needs_no_other_settings():
    waves = [
        SimulatedComponent(name, peak=peak, width=2e-4, jitter=jitter, snr=snr, topography="Cz")
        for name, peak, jitter, snr in (
            ("i", 1.6e-3, 0, 1),
            ("iii", 3.7e-3, 0, 1),
            ("v", 5.7e-3, 2e-4, 2),
        )
    ]
    epochs, truth = simulate_epochs(waves, sfreq=2e4, tmin=-2e-3, tmax=1e-2, random_state=0)
    fit = TriViAL(tmin=4.8e-3, tmax=7e-3, max_shift=8e-4, name="v").fit(epochs.pick(["Cz", "Oz"]))
    miss = fit.metadata_["v_latency"] - truth.metadata["v_latency"]
    assert np.sqrt(np.mean(miss**2)) < 5e-5


def test_a_square_pulse_keeps_its_edges():
    pulse = SimulatedComponent(waveform=lambda t: 1.0 * (abs(t - 0.4) < 0.08), snr=1.5, jitter=0.04)
    epochs, truth = simulate_epochs(pulse, random_state=0)
    fit = TriViAL(**WINDOW).fit(epochs)
    assert misses(fit, truth).std() < 0.005
    slopes = [abs(np.diff(one.get_data("Pz"))).max() for one in (fit.evoked_, truth.evokeds["p3"])]
    assert slopes[0] > 0.35 * slopes[1]


def test_a_heartbeat_is_no_response():
    epochs, _ = simulate_epochs([], random_state=0)
    rng = np.random.default_rng(0)
    phase = (epochs.times - rng.uniform(0, 0.85, (len(epochs), 1, 1))) % 0.85 - 0.4
    beats = 8e-6 * rng.normal(size=(32, 1)) * np.exp(-((phase / 0.02) ** 2) / 2)
    epochs = mne.EpochsArray(epochs.get_data() + beats, epochs.info, tmin=epochs.tmin)
    with pytest.warns(RuntimeWarning) as caught:
        TriViAL().fit(epochs)
    assert any(
        "No response stands out" in str(w.message) or "heartbeat" in str(w.message) for w in caught
    )


@pytest.mark.parametrize("max_iter", [1, 4, 20, 200])
@pytest.mark.parametrize("responses", [[P3], []])  # noise alone calls for further starts
def test_every_iteration_is_counted_and_bounded(max_iter, responses, monkeypatch):
    from mne_trialvar._model.em import loop as em

    steps, update = [], em.update_courses
    monkeypatch.setattr(em, "update_courses", lambda *args: steps.append(1) or update(*args))
    epochs, _ = simulate_epochs(responses, n_trials=40, sfreq=64.0, random_state=0)
    fit = TriViAL(**WINDOW, max_iter=max_iter, verbose="error").fit(epochs)
    assert fit.n_iter_ == len(steps) <= max_iter
    assert fit.converged_ == (max_iter >= 20)


@pytest.mark.filterwarnings("ignore:.*trials hold a large artifact")
def test_with_few_recorded_trials_the_plain_peak_is_found(recordings):
    first, third = (
        mne.read_epochs(recordings / f"children/child-{k}-epo.fif")["target"] for k in (1, 3)
    )
    estimator = TriViAL(tmin=0.25, tmax=0.7, max_shift=0.12)
    found = estimator.set_params(verbose="error").fit(first).evoked_.get_peak(return_amplitude=True)
    assert found[0] == "Pz" and 0.42 < found[1] < 0.55 and 35e-6 < found[2] < 55e-6
    # This child's average has a brief peak at the window's start, and a broad one around 0.5 s.
    assert 0.45 < estimator.set_params(verbose=None).fit(third).evoked_.get_peak()[1] < 0.56


def test_the_level_and_the_findings_hold_on_a_recorded_oddball(recordings):
    epochs = mne.read_epochs(recordings / "oddball/oddball-epo.fif")["target"]
    fits = [
        TriViAL(tmin=tmin, tmax=0.43, max_shift=0.07, verbose="error").fit(epochs)
        for tmin in (0.25, 0.23)
    ]
    channel, time, height = fits[0].evoked_.get_peak("eeg", 0.25, 0.43, return_amplitude=True)
    aligned = fits[0].align(epochs).average().get_data(channel, tmin=time)[0, 0]
    assert height == pytest.approx(aligned, rel=0.25)
    assert np.corrcoef([fit.metadata_["trivial_delay"] for fit in fits])[0, 1] > 0.9
