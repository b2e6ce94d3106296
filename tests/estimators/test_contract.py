"""What all five estimators promise, by either method."""

import inspect
import pickle
from functools import cache

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from estimators import (
    LATENCY,
    column,
    correlation,
    every_estimator,
    latency_estimators,
    make,
    simulate,
)
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import cross_val_score

from mne_trialvar import CommonWaveformEstimator, Component
from mne_trialvar._numerics.shifting import shift

EEG = ["Fz", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz"]
GOOD = [name for name in EEG if name != "C3"]


@cache
def _recording(seed):
    info = mne.create_info([*EEG, "EOG", "STI"], 110.0, ["eeg"] * 8 + ["eog", "stim"])
    epochs, truth = simulate(info.set_montage("biosemi64"), 32, -0.21, seed=seed)
    epochs.metadata = pd.DataFrame({"rt": np.linspace(0.4, 0.6, 32), "word": ["a", "b"] * 16})
    epochs.info["bads"] = ["C3"]
    return epochs.drop([3, 20]).resample(64.0), truth.metadata.drop([3, 20])


def recording(seed=0):
    """Epochs with dropped trials, a bad channel, other channels, and a start between samples."""
    return _recording(seed)[0].copy()


def truth(seed=0):
    return _recording(seed)[1]


@cache
def fitted(kind):
    """Shared between tests, none of which may change it."""
    return make(kind).fit(recording())


def assert_same_columns(table, expected, atol=1e-6):
    assert_frame_equal(table[list(expected)], expected, rtol=0, atol=atol, check_index_type=False)


def values(result):
    return result.get_data() if isinstance(result, mne.BaseEpochs) else result


@every_estimator
def test_arguments(kind):
    estimator = make(kind)
    parameters = inspect.signature(type(estimator)).parameters
    positional = {name for name, p in parameters.items() if p.kind is not p.KEYWORD_ONLY}
    assert positional == {"ERPSUB": {"n_components"}, "Common": {"components"}}.get(kind[:6], set())
    assert {"picks", "info", "epoch_tmin", "verbose"} <= parameters.keys()
    marks = {name: object() for name in parameters}
    assert vars(type(estimator)(**marks)) == marks
    assert clone(fitted(kind)).get_params() == estimator.get_params()
    if kind != "ERPSUB":
        assert parameters["method"].default == "extended"
        with pytest.raises(ValueError, match="'extended' or 'published'"):
            make(kind, method="best").fit(recording())


@pytest.mark.parametrize(
    ("kind", "option", "value"),
    [
        *((kind, "contrast", ("word == 'a'", "word == 'b'")) for kind in LATENCY if "pub" in kind),
        *((kind, "correct_overlap", True) for kind in LATENCY if "pub" in kind),
        ("TriViAL-extended", "temporal_cov", np.eye(65)),
        ("SWALE-extended", "detrend", False),
        ("SWALE-published", "rank", 3),
        ("SWALE-published", "waveforms", []),
        ("CommonWaveformEstimator-extended", "channel_weights", np.ones(7)),
        ("CommonWaveformEstimator-extended", "frequency_weights", np.sqrt),
        ("CommonWaveformEstimator-extended", "n_init", 3),
        ("CommonWaveformEstimator-extended", "init_spread", 0.05),
        ("CommonWaveformEstimator-extended", "residual_window", (-0.2, 0.5)),
        ("CommonWaveformEstimator-published", "tol", 0.1),
    ],
)
def test_an_option_of_the_other_method_is_refused(kind, option, value):
    other = "extended" if "published" in kind else "published"
    with pytest.raises(ValueError, match=f"{option} is for method='{other}'"):
        make(kind).set_params(**{option: value}).fit(recording())


def test_a_components_contrast_is_refused_too_but_no_correction_of_overlap_is_not():
    component = Component("p3", contrast=("word == 'a'", "word == 'b'"))
    with pytest.raises(ValueError, match="contrast is for method='extended'"):
        CommonWaveformEstimator([component], method="published").fit(recording())
    fit = make("TriViAL-published", correct_overlap=False).fit(recording())
    assert_frame_equal(fit.metadata_, fitted("TriViAL-published").metadata_)


@every_estimator
def test_defaults_are_sensible(kind):
    estimator = make(kind, tmin=None, tmax=None, max_shift=None).fit(recording())
    assert correlation(estimator.evoked_.get_data(GOOD), recording().average(GOOD).data) > 0.9
    if kind in LATENCY:
        assert_allclose(column(estimator.metadata_, "latency"), truth()["p3_latency"], atol=0.025)


@every_estimator
def test_input_is_never_changed_or_shared(kind):
    epochs, before = recording(), recording()
    estimator = make(kind).fit(epochs)
    results = [estimator.add_metadata(epochs), estimator.reconstruct(epochs)]
    results += [estimator.align(epochs)] if kind in LATENCY else []
    results += [estimator.transform(epochs)] if kind == "ERPSUB" else []
    estimator.score(epochs)
    for result in results:
        result.apply_function(lambda x: 0 * x, picks="all")
        result.info["bads"].append("Oz")
        result.metadata.iloc[0, 0] = -1.0
        result.events[:, 0] += 1
    estimator.evoked_.info["bads"].append("Oz")
    assert_array_equal(epochs.get_data(), before.get_data())
    assert_array_equal(epochs.events, before.events)
    assert_frame_equal(epochs.metadata, before.metadata)
    assert epochs.info["bads"] == ["C3"]
    assert_frame_equal(estimator.metadata_, fitted(kind).metadata_, check_exact=True)


@every_estimator
def test_every_form_of_input_gives_the_same(kind, tmp_path):
    epochs, expected = recording(), fitted(kind)
    listed = [epochs[k] for k in range(len(epochs))]
    assert_same_columns(make(kind).fit(listed).metadata_, expected.metadata_)
    epochs.save(tmp_path / "lazy-epo.fif", fmt="double")
    lazy = mne.read_epochs(tmp_path / "lazy-epo.fif", preload=False)
    loaded = mne.read_epochs(tmp_path / "lazy-epo.fif")
    assert_same_columns(make(kind).fit(lazy).metadata_, make(kind).fit(loaded).metadata_)
    assert not lazy.preload
    described = make(kind, info=epochs.info, epoch_tmin=epochs.tmin)
    features = described.fit_transform(epochs.get_data())
    assert isinstance(features, np.ndarray)
    assert_allclose(features, values(expected.transform(epochs)), rtol=1e-6, atol=1e-12)
    assert_allclose(described.evoked_.times, epochs.times)
    with pytest.raises(ValueError, match=r"info=epochs\.info"):
        make(kind).fit(epochs.get_data())


@every_estimator
@pytest.mark.filterwarnings('ignore:converting "nave" to integer')
def test_evoked_is_like_the_average(kind, tmp_path):
    estimator, average = fitted(kind), recording().average()
    assert average.times[0] * 64 % 1 > 0.1
    for evoked in estimator.evoked_, *estimator.evokeds_.values():
        assert evoked.ch_names == average.ch_names
        assert evoked.info["bads"] == ["C3"]
        assert_allclose(mne.combine_evoked([evoked, average], "equal").times, average.times)
        assert 0.8 * average.nave < evoked.nave <= average.nave
    assert_allclose(
        estimator.evoked_.data, sum(e.data for e in estimator.evokeds_.values()), 0, 1e-15
    )
    estimator.evoked_.save(tmp_path / "fit-ave.fif")
    saved = mne.read_evokeds(tmp_path / "fit-ave.fif", 0)
    assert_allclose(saved.data, estimator.evoked_.data, atol=1e-10)


@every_estimator
def test_picks_drive_the_estimate_and_all_channels_get_a_waveform(kind):
    epochs, picks = recording(), ["Cz", "Pz", "Oz"]
    estimator = make(kind, picks=picks).fit(epochs)
    assert_same_columns(estimator.metadata_, make(kind).fit(epochs.copy().pick(picks)).metadata_)
    found, average = estimator.evoked_.get_data("P4"), epochs.average().get_data("P4")
    assert correlation(found, average) > 0.9
    assert np.ptp(found) == pytest.approx(np.ptp(average), rel=0.25)


@every_estimator
def test_units_bad_channels_and_other_channels_do_not_matter(kind):
    epochs = recording().apply_function(lambda x: 1e-8 * x, picks="all")
    epochs.apply_function(lambda x: 1e3 * x[::-1], picks=["C3", "EOG"])
    assert_same_columns(make(kind).fit(epochs).metadata_, fitted(kind).metadata_, atol=1e-4)


@every_estimator
def test_metadata_has_a_numeric_row_for_each_trial(kind):
    table = fitted(kind).metadata_
    assert_array_equal(table.index, recording().selection)
    assert (table.dtypes == "float64").all()
    assert np.isfinite(table).all(axis=None)
    assert column(table, "weight" if "Weighted" in kind else "amplitude").mean() == pytest.approx(
        1, abs=0.02
    )


@latency_estimators
def test_columns_mean_what_they_say(kind):
    estimator = fitted(kind)
    (name,) = estimator.evokeds_
    assert name == {"T": "trivial", "S": "swale", "C": "cwe1"}[kind[0]]
    endings = ["delay", "latency", "amplitude"] + ["latency_sd", "amplitude_sd"] * ("ext" in kind)
    endings += ["amplitude_sd"] * (kind == "TriViAL-published")
    assert list(estimator.metadata_) == [f"{name}_{ending}" for ending in endings]
    delay, latency = (column(estimator.metadata_, ending) for ending in endings[:2])
    assert abs(delay.mean()) < 0.5 / 64
    assert_allclose(latency - delay, estimator.evokeds_[name].get_peak()[1], atol=1 / 64)
    assert_allclose(latency, truth()["p3_latency"], atol=0.025)


@pytest.mark.parametrize("kind", [kind for kind in LATENCY if "extended" in kind])
def test_uncertainty_is_of_the_size_of_the_errors(kind):
    tables = [fitted(kind).add_metadata(recording(seed)).metadata for seed in (0, 1)]
    table, true = pd.concat(tables), pd.concat([truth(0), truth(1)])
    for ending in "latency", "amplitude":
        miss = column(table, ending) - column(true, ending)
        assert 0.6 < np.std((miss - miss.mean()) / column(table, f"{ending}_sd")) < 1.6


@every_estimator
def test_add_metadata(kind, tmp_path):
    estimator, epochs = fitted(kind), recording()
    added = estimator.add_metadata(epochs)
    marks = [*(f"{name}_flag" for name in estimator.evokeds_), "artifact"]
    marks *= hasattr(estimator, "artifacts_")
    assert list(added.metadata) == ["rt", "word", *estimator.metadata_, *marks]
    assert_array_equal(added.get_data(), epochs.get_data())
    assert_same_columns(added.metadata, estimator.metadata_)
    some = estimator.add_metadata(epochs[[7, 2, 25]]).metadata
    assert_same_columns(some, estimator.metadata_.iloc[[7, 2, 25]])
    added.save(tmp_path / "added-epo.fif")
    saved = mne.read_epochs(tmp_path / "added-epo.fif")
    assert_same_columns(saved.metadata, estimator.metadata_, atol=1e-9)
    epochs.metadata = None
    assert_same_columns(estimator.add_metadata(epochs).metadata, estimator.metadata_)


@every_estimator
def test_new_trials_are_measured_each_on_its_own(kind):
    estimator, epochs = fitted(kind), recording(1)
    table = estimator.add_metadata(epochs).metadata
    assert_same_columns(table[4:5], estimator.add_metadata(epochs[4]).metadata)
    if kind in LATENCY:
        assert_allclose(column(table, "latency"), truth(1)["p3_latency"], atol=0.025)
    elif kind == "ERPSUB":
        assert correlation(column(table, "amplitude"), truth(1)["p3_amplitude"]) > 0.7
    else:
        louder = estimator.transform(epochs.apply_function(lambda x: 3 * x))[:, 0]
        assert (louder < column(table, "weight") / 8).all()


@every_estimator
def test_transform(kind):
    estimator, epochs = pickle.loads(pickle.dumps(fitted(kind))), recording()
    result = estimator.transform(epochs)
    if kind == "ERPSUB":
        assert_frame_equal(result.metadata, epochs.metadata)
        assert_allclose(result.average().get_data(GOOD), estimator.evoked_.get_data(GOOD))
        assert list(estimator.get_feature_names_out()) == result.ch_names
        return
    endings = ["latency", "amplitude"] if kind in LATENCY else ["weight"]
    names = [f"{name}_{ending}" for name in estimator.evokeds_ for ending in endings]
    assert list(estimator.get_feature_names_out()) == names
    assert_allclose(result, estimator.metadata_[names], atol=1e-6)
    table = estimator.set_output(transform="pandas").transform(epochs)
    assert list(table) == names
    assert_array_equal(table, result)


@every_estimator
def test_reconstruct(kind):
    estimator, epochs = fitted(kind), recording()
    model = estimator.reconstruct(epochs)
    assert model.ch_names == epochs.ch_names
    assert_allclose(model.times, epochs.times)
    assert_array_equal(model.events, epochs.events)
    assert_frame_equal(model.metadata, epochs.metadata)
    assert (epochs.get_data("Pz") - model.get_data("Pz")).var() < 0.5 * epochs.get_data("Pz").var()
    parts = [estimator.reconstruct(epochs, name).get_data() for name in estimator.evokeds_]
    assert_allclose(sum(parts), model.get_data(), atol=1e-15)
    with pytest.raises(ValueError, match="no component 'n400'"):
        estimator.reconstruct(epochs, "n400")


@latency_estimators
def test_a_trial_is_the_shifted_and_scaled_evoked(kind):
    estimator = fitted(kind)
    delays, gains = (column(estimator.metadata_, ending) for ending in ("delay", "amplitude"))
    if kind == "CommonWaveformEstimator-published":  # whose model has no gains
        gains = np.ones_like(gains)
    waveform = estimator.evoked_.get_data("Pz")
    summed = [gain * shift(waveform, 64 * delay) for delay, gain in zip(delays, gains, strict=True)]
    model = estimator.reconstruct(recording()).get_data("Pz")
    # The first of these shifts only to first order, and the second in a circle.
    slack = {"SWALE-published": 0.3, "CommonWaveformEstimator-published": 0.1}.get(kind, 0.02)
    assert np.std(model - summed) < slack * model.std()


@latency_estimators
def test_align_neither_wraps_nor_rebaselines(kind):
    estimator, epochs = fitted(kind), recording()
    data = epochs.get_data(copy=True)
    data[:, 8] = 1 + epochs.times  # a clock in the EOG channel shows what was moved where
    epochs.apply_function(lambda _: data, picks="all", channel_wise=False)
    aligned = estimator.align(epochs)
    assert_allclose(aligned.times, epochs.times)
    assert_frame_equal(aligned.metadata, epochs.metadata)
    moved = epochs.times + column(estimator.metadata_, "delay")[:, None]
    expected = 1 + moved.clip(epochs.tmin, epochs.tmax)
    assert_allclose(aligned.get_data("EOG")[:, 0], expected, atol=0.003)
    assert aligned.average().get_data("Pz").max() > 1.04 * epochs.average().get_data("Pz").max()


@every_estimator
def test_score_is_held_out_and_compares_settings(kind):
    estimator, new = fitted(kind), recording(1)
    backward = recording(1).apply_function(lambda x: -x)
    assert estimator.score(new) > max(0, estimator.score(backward))
    if kind in LATENCY:
        rigid = make(kind, max_shift=0, verbose="error")  # it would warn that it does not fit
        assert estimator.score(new) > rigid.fit(recording()).score(new)
    assert (cross_val_score(make(kind), new, cv=2, error_score="raise") > 0).all()


@latency_estimators
def test_convergence_is_reported(kind):
    assert fitted(kind).converged_ is True
    assert 1 <= fitted(kind).n_iter_ <= fitted(kind).max_iter
    if kind != "CommonWaveformEstimator-published":  # one pass of its search may be enough
        with pytest.warns(ConvergenceWarning, match="max_iter"):
            assert make(kind, max_iter=1, tol=0).fit(recording()).converged_ is False


@every_estimator
def test_plot_is_one_figure(kind):
    figure = fitted(kind).plot(recording(), show=False)
    assert plt.get_fignums() == [figure.number]
    average = 1e6 * recording().average().get_data("Pz")[0]
    lines = [line for ax in figure.axes for line in ax.lines if line.get_label() == "Plain average"]
    assert_allclose(lines[0].get_ydata(), average)


@every_estimator
def test_before_a_fit_and_after_a_failed_one(kind):
    estimator, epochs = make(kind), recording()
    for method in "transform", "add_metadata", "reconstruct", "score", "plot":
        with pytest.raises(NotFittedError):
            getattr(estimator, method)(epochs)
    estimator = pickle.loads(pickle.dumps(fitted(kind)))
    with pytest.raises(ValueError, match="picks"):
        estimator.set_params(picks=["nowhere"]).fit(recording(1))
    assert_same_columns(estimator.add_metadata(epochs).metadata, fitted(kind).metadata_)
