"""Fast designs, in which each epoch also holds the responses to its neighbours."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone

import mne_trialvar as tv
from mne_trialvar._input.events import find_timeline
from mne_trialvar._input.trials import read_trials
from mne_trialvar._numerics.timeline import Timeline

WINDOW = dict(tmin=0.27, tmax=0.57, max_shift=0.12)
SPAN = dict(tmin=-0.3, tmax=1.0)
CHANNELS = ["Fz", "FC1", "FC2", "C3", "Cz", "C4", "P7", "P3", "Pz", "P4", "P8", "Oz"]


def make_info(sfreq=128.0):
    return mne.create_info(CHANNELS, sfreq, "eeg").set_montage("biosemi32")


def fast(seed=0, n_trials=150, interval=(0.25, 0.55), sfreq=128.0, snr=1.5, **p3):
    parts = [
        tv.SimulatedComponent(peak=0.42, width=0.06, snr=snr, **{"jitter": 0.04, **p3}),
        tv.SimulatedComponent(
            "n1", peak=0.15, width=0.025, snr=snr, polarity=-1, topography="P7", jitter=0, gain_sd=0
        ),
    ]
    return tv.simulate_epochs(
        parts, n_trials=n_trials, info=make_info(sfreq), interval=interval, random_state=seed
    )


def as_raw(epochs):
    """The recording that the epochs were cut from."""
    spans = epochs.events[:, :1] + np.rint(epochs.times * epochs.info["sfreq"]).astype(int)
    whole = np.zeros((len(epochs.ch_names), spans.max() + 1))
    whole[:, spans] = epochs.get_data().swapaxes(0, 1)
    return mne.io.RawArray(whole, epochs.info)


def p3(**settings):
    return tv.TriViAL(name="p3", **{"correct_overlap": True, **WINDOW, **settings})


def accuracy(table, delays):
    """The error in seconds, and how often 90 % intervals hold."""
    miss = table["p3_delay"].to_numpy() - np.asarray(delays)
    miss -= miss.mean()
    return miss.std(), np.mean(abs(miss) < 1.645 * table["p3_latency_sd"].to_numpy())


def pairs_of(X):
    trials = read_trials(X)
    found, confirmed = find_timeline(trials.clock, trials.data, trials.info["sfreq"])
    assert confirmed
    seconds = found.lags / trials.info["sfreq"]
    return {
        (j, k): lag
        for j, k, lag in zip(found.trials, found.sources, seconds, strict=True)
        if abs(lag) < 1
    }


@pytest.fixture(scope="module")
def design():
    epochs, truth = fast()
    return epochs, truth, p3().fit(epochs)


@pytest.fixture(scope="module")
def error_apart():
    epochs, truth = fast(interval=None)
    return accuracy(p3(correct_overlap=False).fit(epochs).metadata_, truth.metadata["p3_delay"])[0]


@given(st.integers(0, 1000))
def test_sums_over_neighbours_equal_a_loop(seed):
    rng = np.random.default_rng(seed)
    pairs = Timeline(4, *rng.integers(4, size=(2, 9)), rng.integers(-30, 30, 9))
    series, start, expected = rng.normal(size=(2, 4, 12)), rng.integers(-5, 5), np.zeros((2, 4, 15))
    for trial, source, lag in zip(pairs.trials, pairs.sources, pairs.lags, strict=True):
        for sample in range(12):
            if 0 <= start + lag + sample < 15:
                expected[:, trial, start + lag + sample] += series[:, source, sample]
    assert_allclose(pairs.sum_each(series, start, 15), expected, atol=1e-10)


def test_simulated_designs_are_cut_from_one_recording():
    epochs, truth = fast(n_trials=20)
    gaps = np.diff(epochs.events[:, 0]) / 128
    assert 0.24 < gaps.min() < gaps.max() < 0.56
    again = mne.Epochs(as_raw(epochs), epochs.events, baseline=None, **SPAN)
    assert_allclose(again.get_data(), epochs.get_data(), atol=1e-15)
    signal = (epochs.get_data() - truth.noise.get_data())[5, CHANNELS.index("Pz")]
    later = gaps[5] + truth.metadata["p3_latency"][6]
    assert np.interp(later, epochs.times, signal) > 0.4 * truth.evokeds["p3"].data.max()


@pytest.mark.parametrize("interval", [0, (0.5, 0.2), (250, 550), (0.1, 0.2, 0.3)])
def test_impossible_intervals_are_refused(interval):
    with pytest.raises(ValueError, match="interval"):
        fast(interval=interval)


def test_latencies_are_nearly_as_good_as_without_neighbours(design, error_apart):
    epochs, truth, fit = design
    error, coverage = accuracy(fit.metadata_, truth.metadata["p3_delay"])
    assert error < 1.5 * error_apart and 0.83 < coverage < 0.97
    with pytest.warns(RuntimeWarning) as caught:
        plain = p3(correct_overlap=False).fit(epochs)
    assert any("correct_overlap='auto'" in str(one.message) for one in caught)
    assert error < 0.75 * accuracy(plain.metadata_, truth.metadata["p3_delay"])[0]


def test_without_jitter_the_waveform_is_that_of_linear_regression():
    epochs, _ = fast(n_trials=300, snr=20, jitter=0, gain_sd=0)
    regressed = mne.stats.linear_regression_raw(
        as_raw(epochs), epochs.events, {"1": 1}, tmin=epochs.tmin, tmax=epochs.tmax
    )["1"]
    expected = regressed.data[:, : len(epochs.times)]
    size, fit = np.abs(expected).max(), p3().fit(epochs)
    assert np.abs(epochs.average().data - expected).max() > 0.3 * size
    assert np.abs(fit.average(epochs).data - expected).max() < 0.04 * size
    window = (epochs.times > 0.3) & (epochs.times < 0.55)
    assert np.abs(fit.evoked_.data - expected)[:, window].max() < 0.04 * size


def test_events_are_placed_whatever_was_done_to_the_epochs(tmp_path):
    first, other = fast(n_trials=30, sfreq=512.0)[0], fast(1, n_trials=30, sfreq=512.0)[0]
    raw = as_raw(first).filter(None, 30)
    epochs = mne.Epochs(raw, first.events, baseline=(None, 0), preload=True, **SPAN)
    seconds = first.events[:, 0] / 512
    expected = {
        (j, k): seconds[k] - seconds[j]
        for j in range(30)
        for k in range(30)
        if 0 < abs(seconds[k] - seconds[j]) < 1
    }
    epochs.copy().decimate(4).save(tmp_path / "x-epo.fif")
    for changed in (
        epochs,
        epochs.copy().resample(100),
        mne.read_epochs(tmp_path / "x-epo.fif", preload=False),
        [epochs[k] for k in range(30)],
    ):
        assert pairs_of(changed) == pytest.approx(expected)
    order = np.random.default_rng(0).permutation(30)[:20]
    assert {
        (order[j], order[k]): v for (j, k), v in pairs_of(epochs[order]).items()
    } == pytest.approx({pair: lag for pair, lag in expected.items() if np.isin(pair, order).all()})
    both = expected | {(j + 30, k + 30): lag for (j, k), lag in pairs_of(other).items()}
    assert pairs_of([first, other]) == pytest.approx(both)  # two runs with like sample numbers
    assert pairs_of(mne.concatenate_epochs([first, other])) == pytest.approx(both)


def test_decimated_corrected_thinned_and_shuffled_epochs(error_apart):
    whole, truth = fast(2, sfreq=256.0)
    raw = as_raw(whole).filter(None, 28)
    epochs = mne.Epochs(raw, whole.events, baseline=(None, 0), decim=3, preload=True, **SPAN)
    order = np.random.default_rng(0).permutation(150)[:140]
    fit = p3().fit(epochs[order])
    error, coverage = accuracy(fit.metadata_, truth.metadata["p3_delay"][order])
    assert error < 1.9 * error_apart and coverage > 0.8
    average = fit.average(epochs[order])
    assert (
        np.abs(average.data[:, average.times <= 0].mean(axis=1)).max() < 0.02 * average.data.max()
    )


def test_fitted_trials_keep_their_neighbours(design):
    epochs, truth, fit = design
    assert_allclose(fit.transform(epochs[::7]), fit.transform(epochs)[::7])
    assert_allclose(fit.transform(epochs[3])[0, 0], fit.metadata_["p3_latency"][3])
    assert_allclose(
        fit.align(epochs[::7]).get_data(), fit.align(epochs).get_data()[::7], atol=1e-12
    )
    expected = sum(one.data for one in (*truth.evokeds.values(), truth.noise[::2].average()))
    errors = [
        np.linalg.norm(one.data - expected)
        for one in (fit.average(epochs[::2]), epochs[::2].average())
    ]
    assert errors[0] < 0.45 * errors[1]


def test_new_trials_are_measured_beside_their_neighbours(design, error_apart):
    epochs, truth, fit = design
    fit, new = p3().fit(epochs[:90]), epochs[90:]
    error, coverage = accuracy(fit.add_metadata(new).metadata, truth.metadata["p3_delay"][90:])
    assert error < 1.6 * error_apart and coverage > 0.8
    assert_allclose(fit.transform(epochs)[:90], fit.transform(epochs[:90]))
    assert fit.score(new) > 0


def test_the_model_of_a_trial_holds_its_neighbours(design):
    epochs, truth, fit = design
    signal = (epochs.get_data() - truth.noise.get_data())[:, CHANNELS.index("Pz")]
    model = fit.reconstruct(epochs).get_data()[:, CHANNELS.index("Pz")]
    later = epochs.times > 0.7
    assert np.corrcoef(signal[:, later].ravel(), model[:, later].ravel())[0, 1] > 0.7


def test_a_saved_fit_corrects_as_before(design, tmp_path):
    epochs, _, fit = design
    fit.save(tmp_path / "p3-trialvar.h5")
    back = tv.read_estimator(tmp_path / "p3-trialvar.h5")
    assert_allclose(back.average(epochs[:40]).data, fit.average(epochs[:40]).data)


@pytest.mark.parametrize(
    "estimator",
    [
        tv.SWALE(name="p3", correct_overlap=True, **WINDOW),
        tv.CommonWaveformEstimator(
            [tv.Component("n1", 0.05, 0.25), tv.Component("p3", **WINDOW)], correct_overlap=True
        ),
    ],
)
def test_the_other_estimators(design, error_apart, estimator):
    epochs, truth, _ = design
    table = clone(estimator).fit(epochs).metadata_
    assert accuracy(table, truth.metadata["p3_delay"])[0] < 1.5 * error_apart


def test_the_tests_are_not_misled_by_neighbours():
    slow = np.random.default_rng(0).permutation(150) % 2
    delays = 0.03 * (slow - 0.5) + np.random.default_rng(1).normal(0, 0.02, 150)
    epochs, _ = fast(3, delays=delays)
    epochs.metadata = pd.DataFrame({"slow": np.take(["no", "yes"], slow)})
    row = tv.compare_conditions(p3(), epochs, by="slow").loc["p3"].loc["latency"]
    assert row["ci_low"] < delays[slow == 1].mean() - delays[slow == 0].mean() < row["ci_high"]
    assert row["p_value"] < 0.001
    still = tv.jitter_test(p3(), fast(3, jitter=0)[0], n_surrogates=19, random_state=0).iloc[0]
    assert still["p_value"] > 0.05 and still["jitter"] < 0.01


def test_a_constant_interval_draws_a_warning_and_gives_the_peak_to_the_window():
    epochs, truth = fast(n_trials=80, interval=0.5)
    with pytest.warns(RuntimeWarning) as caught:
        fit = p3().fit(epochs)
    assert any("constant at 0.5 s" in str(one.message) for one in caught)
    assert accuracy(fit.metadata_, truth.metadata["p3_delay"])[0] < 0.025


def test_the_source_scan_is_not_drawn_to_a_neighbours_other_peak():
    info = make_info()
    places = np.array([[x, y, 0.06] for x in (-0.03, 0.0, 0.03) for y in (-0.04, 0.0, 0.04)])
    sources = mne.setup_volume_source_space(pos=dict(rr=places, nn=[[0.0, 0.0, 1.0]] * 9))
    forward = mne.make_forward_solution(info, None, sources, mne.make_sphere_model((0, 0, 0.04)))
    fields = forward["sol"]["data"][:, 2::3]
    parts = [
        tv.SimulatedComponent(peak=0.42, width=0.06, jitter=0.04, snr=1.5, topography=fields[:, 3]),
        tv.SimulatedComponent("n1", peak=0.1, width=0.04, jitter=0, snr=4, topography=fields[:, 8]),
    ]
    epochs, truth = tv.simulate_epochs(parts, info=info, interval=(0.25, 0.5), random_state=0)
    fit = p3(forward=forward).fit(epochs)
    assert_allclose(fit.dipole_.pos[0], places[3], atol=1e-6)
    assert accuracy(fit.metadata_, truth.metadata["p3_delay"])[0] < 0.025


def test_slow_designs_are_left_alone():
    epochs, _ = fast(n_trials=40, interval=(1.4, 1.8))
    assert p3().fit(epochs).metadata_.equals(p3(correct_overlap=False).fit(epochs).metadata_)


@pytest.mark.parametrize("shortest", [0.6, 0.8, 1.0, 1.2])
def test_epochs_that_overlap_only_at_their_ends(shortest):
    epochs, truth = fast(n_trials=80, interval=(shortest, shortest + 0.3))
    fitted = p3().fit(epochs)
    error, covered = accuracy(fitted.metadata_, truth.metadata["p3_delay"])
    assert error < 0.02
    assert covered > 0.75
    part = epochs.copy().apply_function(lambda trace: 1.01 * trace)[::3]  # new, and further apart
    assert accuracy(fitted.add_metadata(part).metadata, truth.metadata["p3_delay"][::3])[0] < 0.02


def test_a_contrast_in_a_fast_design(tmp_path):
    target = np.random.default_rng(0).permutation(240) % 4 == 0
    epochs, truth = fast(n_trials=240, gains=1.0 * target)
    epochs.metadata = pd.DataFrame({"target": target})
    fitted = p3(polarity=1, roi=["Pz"], contrast=("target", "not target")).fit(epochs)
    error, covered = accuracy(fitted.metadata_[target], truth.metadata["p3_delay"][target])
    assert error < 0.012
    assert covered > 0.75
    average = fitted.average(epochs["target"])
    height = truth.evokeds["p3"].get_data("Pz").max()
    assert average.get_data("Pz").max() == pytest.approx(height, rel=0.15)
    fitted.save(tmp_path / "p3-trialvar.h5")
    back = tv.read_estimator(tmp_path / "p3-trialvar.h5")
    assert_allclose(back.average(epochs["target"]).data, average.data)


def test_events_that_tell_nothing():
    epochs, _ = fast(n_trials=40, interval=None)
    for X in epochs, epochs[::2]:
        with pytest.raises(ValueError, match="merely count the trials"):
            p3().fit(X)
    with pytest.raises(ValueError, match="has no events"):
        p3(info=epochs.info, epoch_tmin=epochs.tmin).fit(epochs.get_data())
    with pytest.raises(ValueError, match="method='extended'"):
        p3(method="published").fit(epochs)
    epochs.events[:, 0] *= 50
    p3(correct_overlap=False).fit(epochs)  # the samples show that nothing overlaps
    with pytest.warns(RuntimeWarning) as caught:
        p3().fit(epochs)
    assert any("raw_sfreq" in str(one.message) for one in caught)
