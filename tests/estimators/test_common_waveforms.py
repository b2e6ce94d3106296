"""CommonWaveformEstimator on trials whose waveforms and delays are known."""

import pickle
from dataclasses import replace

import joblib
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import eigh
from scipy.signal import hilbert
from scipy.stats import ks_2samp
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from mne_trialvar import CommonWaveformEstimator, Component
from mne_trialvar._papers.takeda import search as takeda_search

SFREQ, TIMES = 100.0, np.arange(-20, 90) / 100
STIMULUS = Component("stimulus", tmin=0.0, tmax=0.3)
RESPONSE = Component("response", tmin=-0.15, tmax=0.15, locked_to="rt")
P3 = Component("p3", tmin=0.25, tmax=0.55, max_shift=0.12)
THREE = [STIMULUS, RESPONSE, P3]
PATTERNS = 1e-6 * np.array([[3, 1, -1, 0.5], [0.5, -3, 1, 1], [1, 2, 3, -2]])
METHODS = "published", "extended"


def bump(peak, width=0.03):
    u = (TIMES - np.asarray(peak)[..., None, None]) / width
    return (1 - u**2) * np.exp(-(u**2) / 2)  # of zero mean, so both methods can hold it


def simulate(seed=0, sizes=(1, 1, 1), noise=0.4, n_trials=40):
    """Returns the Epochs, and the true latency and gain of the unlocked component."""
    rng = np.random.default_rng(seed)
    rt, latency = rng.integers(35, 70, n_trials) / SFREQ, rng.integers(33, 48, n_trials) / SFREQ
    rt[[3, 11]] = np.nan
    gain = rng.uniform(0.7, 1.3, n_trials)
    waves = bump(0.15), np.nan_to_num(bump(rt)), gain[:, None, None] * bump(latency)
    data = sum(s * p[:, None] * w for s, p, w in zip(sizes, PATTERNS, waves, strict=True))
    data = data + 1e-6 * noise * rng.normal(size=data.shape)
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz"], SFREQ, "eeg")
    epochs = mne.EpochsArray(data, info, tmin=TIMES[0], metadata=pd.DataFrame({"rt": rt}))
    return epochs, latency, gain


def make(components=None, method="published", **kwargs):
    few_restarts = {"n_init": 4} if method == "published" else {}
    return CommonWaveformEstimator(components, method=method, **few_restarts | kwargs)


def error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


@pytest.fixture(scope="module")
def epochs():
    return simulate()[0]


@pytest.fixture(scope="module", params=METHODS)
def fit(request, epochs):
    return make(THREE, method=request.param).fit(epochs)


def test_three_kinds_of_waveform_are_separated(fit):
    _, latency, gain = simulate()
    assert_allclose(fit.metadata_["p3_latency"], latency, atol=0.006)
    assert np.corrcoef(fit.metadata_["p3_amplitude"], gain)[0, 1] > 0.9
    assert abs(fit.metadata_["p3_delay"].mean()) <= 0.5 / SFREQ
    assert_allclose(fit.metadata_.filter(regex="amplitude$").mean(), 1, atol=0.01)
    peaks = 0.15, 0.0, (fit.metadata_["p3_latency"] - fit.metadata_["p3_delay"]).iloc[0]
    for evoked, pattern, peak in zip(fit.evokeds_.values(), PATTERNS, peaks, strict=True):
        true = pattern[:, None] * bump(peak + TIMES[0] - evoked.times[0])[..., : len(evoked.times)]
        assert error(evoked.data, true) < 0.3
    assert fit.n_components_ == 3


def test_a_fixed_component_has_all_that_stays_in_its_window():
    """A step with a slow decay at the window's start, of which the background takes a part."""
    rng, times = np.random.default_rng(0), np.arange(-50, 100) / 100
    fixed = 5.0 * np.exp(-times / 0.1) * (times > 0)
    lags = times - rng.normal(0.38, 0.05, (100, 1, 1))
    data = fixed + 3.0 * np.exp(-((lags / 0.05) ** 2)) + 0.5 * rng.normal(size=(100, 1, 150))
    epochs = mne.EpochsArray(1e-6 * data, mne.create_info(1, 100.0, "eeg"), tmin=-0.5)
    components = [Component("fixed", 0.0, 0.45), Component("late", 0.2, 0.6, max_shift=0.15)]
    evokeds = CommonWaveformEstimator(components, verbose="error").fit(epochs).evokeds_
    smooth = np.abs(times) > 0.015  # the step itself is faster than the fit resolves
    assert_allclose(1e6 * evokeds["fixed"].data[0, smooth], fixed[smooth], atol=0.4)
    assert 1e6 * evokeds["late"].data.max() == pytest.approx(3.0, rel=0.1)


def test_a_trial_without_a_response_lacks_only_that(fit, epochs):
    absent = epochs.metadata["rt"].isna().to_numpy()
    for column, values in fit.metadata_.items():
        assert_array_equal(values.isna(), absent & column.startswith("response"))
    assert_allclose(fit.metadata_["response_delay"], epochs.metadata["rt"])
    assert [evoked.nave for evoked in fit.evokeds_.values()] == [40, 38, 40]
    assert not fit.reconstruct(epochs, "response").get_data()[absent].any()
    assert np.isfinite(fit.transform(epochs[absent])[:, [0, 1, 4, 5]]).all()


def test_seen_and_new_trials_are_measured(fit, epochs):
    again = pickle.loads(pickle.dumps(fit)).add_metadata(epochs[::-2]).metadata
    assert_allclose(again[list(fit.metadata_)], fit.metadata_[::-2])
    new, latency, gain = simulate(1)
    assert_allclose(fit.add_metadata(new).metadata["p3_latency"], latency, atol=0.008)
    fixed, p3 = (simulate(1, sizes, noise=0)[0].get_data() for sizes in ((1, 1, 0), (0, 0, 1)))
    clean = fixed + (p3 if fit.method == "extended" else p3 / gain[:, None, None])  # Eq. 8
    assert error(fit.reconstruct(new).get_data(), clean) < 0.2
    assert fit.score(new) > 10 + fit.score(simulate(1, sizes=(0, 0, 0))[0])


@pytest.mark.parametrize("name", ["stimulus", "response", "p3"])
def test_contamination_explains_the_plain_average(fit, epochs, name):
    model = fit.contaminated_average(name)
    delays = fit.metadata_[f"{name}_delay"].dropna()
    plain = np.mean(
        [
            [np.interp(model.times + delay, TIMES, row) for row in epochs.get_data()[k]]
            for k, delay in delays.items()
        ],
        axis=0,
    )
    assert error(model.data, plain) < 0.5 * error(fit.evokeds_[name].data, plain)
    assert_array_equal(fit.contaminated_average(name, by=name).data, fit.evokeds_[name].data)


def test_published_contamination_is_the_plain_average_exactly(epochs):
    fit = make([STIMULUS, RESPONSE]).fit(epochs)
    plain = epochs.average().data
    found = fit.contaminated_average("stimulus").data
    assert_allclose(found, plain - plain.mean(axis=1, keepdims=True), atol=1e-18)
    assert (fit.n_iter_, fit.converged_) == (1, True)


def test_published_reconstruct_leaves_the_residual_of_equation_8(epochs):
    fit, n_times = make(THREE).fit(epochs), len(TIMES)
    left = np.fft.fft(epochs.get_data())
    for name, evoked in fit.evokeds_.items():
        tau = SFREQ * (fit.metadata_[f"{name}_delay"].to_numpy() + evoked.tmin - epochs.tmin)
        shifts = np.exp(-2j * np.pi * np.outer(tau, range(n_times)) / n_times)
        left -= np.nan_to_num(shifts)[:, None] * np.fft.fft(evoked.data)
    found = epochs.get_data() - fit.reconstruct(epochs).get_data()
    assert_allclose(found, np.fft.ifft(left).real, atol=1e-17)
    assert fit.metadata_["p3_amplitude"].std() > 0.1  # so the gains would have shown


def test_a_published_filter_is_positive_at_the_named_peak(epochs):
    for polarity in 1, -1:
        named = replace(STIMULUS, polarity=polarity, roi="Fz")
        fit = make([named], verbose="error").fit(epochs)
        evoked = fit.evokeds_["stimulus"]
        peak = evoked.time_as_index(fit.metadata_["stimulus_latency"][0], use_rounding=True)
        assert polarity * evoked.get_data("Fz")[0, peak] > 0
        assert fit.filters_["stimulus"].to_numpy() @ evoked.data[:, peak] > 0


def test_the_filter_maximises_the_waveforms_share_of_variance(fit, epochs):
    data = epochs.get_data()
    total = np.cov(np.hstack(data - data.mean(axis=2, keepdims=True)), bias=True)
    expected = eigh(np.cov(fit.evokeds_["p3"].data), total)[1][:, -1]
    assert_allclose(fit.filters_["p3"], expected * np.sign(expected @ PATTERNS[2]), rtol=1e-6)
    other = epochs.copy().crop(0, 0.6).reorder_channels(epochs.ch_names[::-1])
    other.metadata = None
    activity = fit.apply_filter(other, "p3")
    assert activity.ch_names == ["p3"]
    assert_allclose(activity.get_data()[:, 0], fit.filters_["p3"].to_numpy() @ data[..., 20:81])


def test_hilbert_power_tells_conditions_apart(fit, epochs):
    activity = fit.apply_filter(epochs, "p3").get_data()[:, 0]
    envelope = abs(hilbert(activity - activity.mean(axis=1, keepdims=True))) ** 2
    assert_allclose(fit.hilbert_power(epochs, "p3", smoothing=0), envelope)
    power = fit.hilbert_power(epochs, "p3")
    assert_allclose(power, pd.DataFrame(envelope.T).rolling(21, 1, center=True).mean().T)
    passive = fit.hilbert_power(simulate(1, sizes=(1, 1, 0))[0], "p3")
    assert passive.mean().loc[0.3:0.5].sum() < 0.1 * power.mean().loc[0.3:0.5].sum()
    assert np.corrcoef(power.loc[:, 0.2:0.6].mean(axis=1), simulate()[2])[0, 1] > 0.8
    with pytest.raises(ValueError, match="smoothing=200 s"):
        fit.hilbert_power(epochs, "p3", smoothing=200)


@pytest.mark.parametrize("method", METHODS)
def test_a_known_waveform_and_a_range_around_a_column(method):
    epochs, latency, _ = simulate()
    true_rt = epochs.metadata["rt"].copy()
    epochs.metadata["rt"] += np.resize([-0.02, 0.0, 0.02], len(epochs))
    template = mne.EvokedArray(0.5 * PATTERNS[2][:, None] * bump(0.4), epochs.info, TIMES[0])
    components = [STIMULUS, replace(RESPONSE, max_shift=0.04), replace(P3, waveform=template)]
    fit = make(components, method=method).fit(epochs)
    assert_allclose(fit.metadata_["response_latency"], true_rt, atol=0.011)
    assert_allclose(fit.metadata_["p3_latency"], latency, atol=0.006)
    assert np.corrcoef(fit.evokeds_["p3"].data.ravel(), template.data.ravel())[0, 1] > 0.999
    assert_allclose(fit.metadata_["p3_amplitude"].mean(), 1, atol=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_delays_from_few_channels_and_waveforms_for_all(epochs, method):
    fit = make(THREE, method=method, picks=["Cz", "Pz"], spatial_rank=1).fit(epochs)
    assert_allclose(fit.metadata_["p3_latency"], simulate()[1], atol=0.011)
    waveform = fit.evokeds_["p3"].data
    assert_allclose(waveform[:, waveform[2].argmax()], PATTERNS[2], atol=0.4e-6)
    if method == "published":
        assert np.linalg.matrix_rank(waveform, tol=1e-12) == 1


@pytest.mark.parametrize("method", METHODS)
def test_the_number_of_components_is_found(method):
    epochs, latency, _ = simulate(sizes=(1, 0, 1))
    fit = make(n_components="auto", max_components=3, tmax=0.6, max_shift=0.1, method=method).fit(
        epochs
    )
    assert list(fit.evokeds_) == ["cwe1", "cwe2"]
    assert_allclose(fit.metadata_["cwe2_latency"], latency, atol=0.006)
    assert fit.evidence_.query("chosen")["n_components"].tolist() == [2]
    mean, sd, _ = fit.plot_evidence("Pz").axes
    assert len(mean.lines) == len(fit.evidence_) + 2  # with the data and the zero line
    assert_allclose(
        sd.lines[0].get_ydata().max(), 1e6 * epochs.get_data("Pz").std(axis=0).max(), rtol=0.02
    )
    assert sd.lines[2].get_ydata().max() < 0.5 * sd.lines[0].get_ydata().max()
    with pytest.raises(ValueError, match="none of the picked"):
        fit.plot_evidence("T7")


def test_auto_adds_to_the_listed_and_says_when_it_ran_out(epochs):
    settings = dict(n_components="auto", tmin=0.25, tmax=0.55, max_shift=0.12)
    fit = make([STIMULUS, RESPONSE], **settings).fit(epochs)
    assert list(fit.evokeds_) == ["stimulus", "response", "cwe1"]
    assert (fit.evidence_["p_value"] < 0.05).tolist() == [True, False]
    with pytest.warns(RuntimeWarning, match="still rejects at max_components=1"):
        make(**settings, max_components=1).fit(epochs)


@pytest.mark.filterwarnings("ignore:.*still rejects")
def test_the_residual_is_tested_within_its_window():
    epochs = simulate(sizes=(1, 0, 0))[0]
    epochs.apply_function(lambda x: x * np.where(TIMES > 0.75, 3, 1))  # no waveform explains this
    auto = dict(components=[STIMULUS], n_components="auto", max_components=1)
    assert make(**auto).fit(epochs).evidence_["p_value"].item() < 0.05
    found = make(**auto, residual_window=(-0.1, 0.7)).fit(epochs).evidence_
    left = epochs.get_data() - epochs.average().data
    left -= left.mean(axis=2, keepdims=True)
    expected = ks_2samp(left[..., 10:20].ravel(), left[..., 20:91].ravel(), method="asymp")
    assert_allclose(found[["statistic", "p_value"]].to_numpy()[0], expected[:2])
    assert expected.pvalue > 0.05


def test_published_waveforms_go_to_their_windows():
    epochs, latency, _ = simulate(sizes=(1, 0, 1))
    early, late = replace(STIMULUS, max_shift=0.12), P3
    for components in [early, late], [late, early]:
        fit = make(components).fit(epochs)
        assert_allclose(fit.metadata_["p3_latency"], latency, atol=0.006)
        assert_allclose(fit.metadata_["stimulus_latency"], 0.15, atol=0.006)


def test_three_unknown_delays_are_read_out_again():
    epochs = simulate(noise=2.5, n_trials=20)[0]
    fit = make(n_components=3, max_shift=0.1, n_init=1, verbose="error").fit(epochs)
    assert fit.converged_
    lags = fit._fitted._lags
    assert_array_equal(
        (lags - np.rint(lags.mean(axis=0))) / SFREQ, fit.metadata_.filter(like="delay")
    )
    assert_allclose(fit.transform(epochs[7]), fit.transform(epochs)[[7]])


def test_weights_shut_out_a_noisy_channel_or_band():
    epochs, latency, _ = simulate(sizes=(0, 0, 1))
    hum = 2e-5 * np.sin(2 * np.pi * (400 / 11 * TIMES + np.random.default_rng(0).random((40, 1))))
    at_oz = np.equal(epochs.ch_names, "Oz")[:, None]
    epochs = epochs.apply_function(lambda x: x + at_oz * hum[:, None], channel_wise=False)

    def miss(**weights):
        fit = make([P3], verbose="error", **weights).fit(epochs)
        return np.std(fit.metadata_["p3_delay"] - latency)

    assert miss() > 0.005
    assert miss(channel_weights={"Oz": 0}) == miss(channel_weights=[1, 1, 1, 0]) < 1e-9
    assert (
        miss(frequency_weights=lambda f: f < 20)
        == miss(frequency_weights=np.arange(56) < 22)
        < 1e-9
    )


def test_the_result_is_the_same_for_any_n_jobs(monkeypatch):
    monkeypatch.setattr(takeda_search, "_BATCH_SIZE", 110)
    epochs = simulate(noise=6, n_trials=15)[0]
    one = make([P3], verbose="error")
    with joblib.parallel_config("threading"):  # spares the start of processes
        tables = [clone(one).set_params(n_jobs=n).fit(epochs).metadata_ for n in (None, 2)]
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert not one.set_params(random_state=1).fit(epochs).metadata_.equals(tables[0])


def test_published_ignores_units_and_offsets(epochs):
    mixed = epochs.copy().set_channel_types({"Fz": "mag", "Cz": "mag"}, on_unit_change="ignore")
    expected = make(THREE).fit(mixed).metadata_
    mixed.apply_function(lambda x: 1e-8 * (x + 100 * x[0]), picks="mag")
    assert_allclose(make(THREE).fit(mixed).metadata_, expected, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_power_is_decomposed_with_frequencies_as_channels(method):
    rng = np.random.default_rng(0)
    times, latency = np.arange(-100, 200) / 200, rng.uniform(0.32, 0.48, 30)
    carrier = np.cos(2 * np.pi * (30 * times + rng.random((30, 1))))  # no phase in common
    burst = carrier * np.exp(-(((times - latency[:, None]) / 0.06) ** 2))
    data = burst[:, None] * [[3], [2], [0]] + rng.normal(size=(30, 3, 300))
    epochs = mne.EpochsArray(
        1e-6 * data, mne.create_info(["Cz", "Pz", "Oz"], 200, "eeg"), tmin=-0.5
    )
    power = epochs.compute_tfr("morlet", [15, 30, 50], n_cycles=4, decim=2).crop(-0.2, 0.8)
    fit = make([replace(P3, tmin=0.2, tmax=0.6)], method=method, picks=["Cz"]).fit(power)
    assert list(fit.filters_.index) == ["Cz 15 Hz", "Cz 30 Hz", "Cz 50 Hz"]
    assert np.std(fit.metadata_["p3_latency"] - latency) < 0.012
    found = fit.tfrs_["p3"]
    assert found.data.shape == power.data.shape[1:]
    at_peak = power.data[np.arange(30), :2, 1, np.searchsorted(power.times, latency)].mean(axis=0)
    floor = power.data[:, :2, 1, :20].mean(axis=(0, 2))
    assert_allclose(found.data[:2, 1].max(axis=1), at_peak - floor, rtol=0.15)
    assert_allclose(fit.transform([power[0], power[5]]), fit.transform(power)[[0, 5]])
    assert_array_equal(fit.add_metadata(power).data, power.data)
    assert "p3_latency" in fit.add_metadata(power).metadata
    assert power.metadata is None
    assert fit.align(power).average().data.max() > 1.2 * power.average().data.max()
    assert fit.reconstruct(power).data.shape == power.data.shape
    with pytest.raises(TypeError, match="no single trials"):
        fit.transform(power.average())
    with pytest.raises(TypeError, match="output='power'"):
        fit.transform(epochs.compute_tfr("morlet", [30], output="complex"))


@pytest.mark.parametrize("method", METHODS)
def test_delays_that_are_too_alike_are_named(method):
    epochs = simulate(sizes=(1, 0, 0))[0]
    epochs.metadata["rt"] = 0.15 + np.resize([0, 0.001], len(epochs))
    with pytest.warns(RuntimeWarning) as caught:
        make([STIMULUS, RESPONSE], method=method).fit(epochs)
    assert any("'stimulus' and 'response' are too alike" in str(w.message) for w in caught)


def test_published_warnings(epochs):
    with pytest.warns(RuntimeWarning, match="No response stands out"):
        make([STIMULUS]).fit(simulate(sizes=(0, 0, 0))[0])
    with pytest.warns(RuntimeWarning, match="sits at max_shift"):
        make([replace(P3, max_shift=0.02)]).fit(simulate(sizes=(0, 0, 1))[0])
    with pytest.warns(RuntimeWarning, match="wraps 'response' around"):
        make([STIMULUS, RESPONSE]).fit(epochs.copy().crop(None, 0.6))
    with pytest.warns(ConvergenceWarning):
        make([P3], max_iter=1, n_init=1).fit(epochs)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("change", "kind", "message"),
    [
        (lambda t: t.rename(columns={"rt": "RT"}), ValueError, "'rt' is needed.*'RT'"),
        (lambda t: t.astype(str), TypeError, "not numeric"),
        (lambda t: 1000 * t, ValueError, "divide it by 1000"),
        (lambda t: t * np.nan, ValueError, "at least 3 trials, but 0 have it"),
        (lambda t: t + 1, ValueError, "0 of those within the epoch"),
    ],
)
def test_bad_columns(epochs, method, change, kind, message):
    epochs = epochs.copy()
    epochs.metadata = change(epochs.metadata)
    with pytest.raises(kind, match=message):
        make(THREE, method=method).fit(epochs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(components=[P3, STIMULUS, P3]), r"Duplicate component names: \['p3'\]"),
        (dict(components=3), "use n_components="),
        (dict(components=[replace(P3, tmin=250, tmax=550)]), "'p3'.*milliseconds"),
        (dict(components=THREE, n_components=2), "3 components are listed"),
        (dict(components=THREE, max_shift=0.1), "Give it to a Component"),
        (dict(n_components=2, max_shift=0), "less than a sample"),
        (dict(n_components="many"), "whole number"),
        (dict(n_init=0), "n_init must be"),
        (dict(init_spread=0), "init_spread=0"),
        (dict(init_spread=50), "init_spread=50.*milliseconds"),
        (dict(residual_window=(-0.2, 0.5)), "n_components='auto'"),
        (dict(n_components="auto", residual_window=0.5), "two times in seconds"),
        (dict(n_components="auto", residual_window=(0.1, 0.5)), "residual_window runs from 0.1"),
        (dict(n_components="auto", residual_window=(-200, 700)), "residual_window.*milliseconds"),
        (dict(channel_weights={"T7": 1}), r"names \['T7'\]"),
        (dict(channel_weights=[1, 2]), "one weight for each"),
        (dict(channel_weights=[1, 1, -1, 1]), "not negative"),
        (dict(frequency_weights=[1, 2]), "56 frequencies"),
        (dict(frequency_weights=lambda f: f > 99), "not all zero"),
    ],
)
def test_bad_arguments(epochs, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make(**arguments).fit(epochs)


def test_bad_components_and_requests(epochs):
    for arguments in dict(locked_to=np.ones(3)), dict(waveform=np.ones(3)), dict(max_shift=None):
        with pytest.raises(TypeError, match=f"{next(iter(arguments))} of 'a'"):
            Component("a", **arguments)
    average = epochs.average()
    for waveform, message in (
        (average.copy().resample(50), "sampled at 50 Hz"),
        (average.copy().drop_channels("Cz"), "the first is 'Cz'"),
        (average.copy().crop(None, 0), "zero on the picked channels"),
    ):
        with pytest.raises(ValueError, match=message):
            make([replace(P3, waveform=waveform)]).fit(epochs)
    with pytest.raises(ValueError, match="before and after time zero"):
        make(n_components="auto").fit(epochs.copy().crop(0))
    with pytest.raises(ValueError, match="n_components='auto'"):
        make([STIMULUS]).fit(epochs).plot_evidence()
