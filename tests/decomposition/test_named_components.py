"""A component that is named by polarity, roi and contrast is the one that a reader sees."""

import pickle
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oddball import TARGET, make_oddball, with_types
from scipy.stats import ttest_ind
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import mne_trialvar as tv
from mne_trialvar import SWALE, CommonWaveformEstimator, Component, SimulatedComponent, TriViAL

WINDOW = dict(tmin=0.3, tmax=0.6, max_shift=0.1)
P3 = dict(WINDOW, polarity="pos", roi="Pz", contrast=("target", "standard"))


@pytest.fixture(scope="module")
def oddball():
    return make_oddball()


@pytest.fixture(scope="module")
def fit(oddball):
    return TriViAL(name="p3", **P3).fit(oddball[0])


@pytest.fixture(scope="module")
def riding():
    """A small negativity on the flank of a positivity that is three times as large."""
    n2 = SimulatedComponent("n2", peak=0.3, width=0.02, snr=1.5, jitter=0.012, polarity=-1)
    p3 = SimulatedComponent(peak=0.42, width=0.1, snr=4.5, jitter=0.0)
    return tv.simulate_epochs([replace(n2, topography="Cz"), p3], random_state=0)


@pytest.mark.parametrize(
    "estimator",
    [
        TriViAL(name="p3", **P3),
        SWALE(name="p3", **P3),
        CommonWaveformEstimator([Component("p3", **P3)]),
        CommonWaveformEstimator(
            [Component("p3", **P3 | {"contrast": None})], contrast=P3["contrast"]
        ),
    ],
)
def test_a_contrast_finds_what_only_rare_trials_have(oddball, estimator):
    epochs, truth = oddball
    found = estimator.fit(epochs).metadata_
    errors = (found["p3_latency"] - truth.metadata["p3_latency"])[TARGET]
    assert np.sqrt(np.mean(errors**2)) < 0.015
    assert_allclose(found["p3_amplitude"].groupby(TARGET).mean(), [0, 1], atol=0.15)


def test_the_roi_column_is_each_selections_signal_at_the_true_latencies(oddball, fit):
    epochs, truth = oddball
    traces = zip(truth.metadata["p3_latency"], 1e6 * epochs.get_data("Pz")[:, 0], strict=True)
    true = pd.Series([np.interp(at, epochs.times, trace) for at, trace in traces]).groupby(TARGET)
    means = fit.metadata_["p3_roi"].groupby(TARGET).mean()
    assert_allclose(means, true.mean(), atol=0.1 * np.ptp(true.mean()))


def test_the_roi_column_is_not_shrunk():
    epochs, truth = tv.simulate_epochs(SimulatedComponent(snr=1.0), n_trials=300, random_state=0)
    sizes = TriViAL(name="p3", tmin=0.2, tmax=0.6, roi="Pz").fit(epochs).metadata_["p3_roi"]
    true = truth.metadata["p3_amplitude"] * truth.evokeds["p3"].get_data("Pz", "uV").max()
    assert sizes.mean() == pytest.approx(true.mean(), rel=0.15)
    assert np.polyfit(true, sizes, 1)[0] == pytest.approx(1, abs=0.35)


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_with_shuffled_labels_the_window_is_read_evenly(oddball, seed):
    labels = np.random.default_rng(seed).permutation(np.where(TARGET, "target", "standard"))
    other = TriViAL(name="p3", verbose="error", **P3).fit(with_types(oddball[0], labels))
    means = 1e6 * oddball[0].get_data("Pz", tmin=0.3, tmax=0.6).mean(axis=(1, 2))
    slope, level = np.polyfit(means, other.metadata_["p3_roi"], 1)
    assert np.corrcoef(other.metadata_["p3_roi"], means)[0, 1] > 0.99
    assert slope == pytest.approx(1, abs=0.1) and abs(level) < 0.3


def test_a_trials_own_label_does_not_decide_its_estimates(oddball, fit):
    labels = np.where(TARGET, "target", "standard")
    labels[[0, 1]] = labels[[1, 0]]
    swapped = clone(fit).fit(with_types(oddball[0], labels)).metadata_
    assert_allclose(swapped["p3_amplitude"][:2], fit.metadata_["p3_amplitude"][:2], atol=0.15)
    assert_allclose(swapped["p3_roi"][:2], fit.metadata_["p3_roi"][:2], atol=2.0)  # of 20 µV
    assert swapped["p3_latency"][0] == pytest.approx(fit.metadata_["p3_latency"][0], abs=0.008)


def test_trials_of_neither_selection_have_no_say(oddball, fit):
    data = oddball[0].get_data()
    novel = data[TARGET][:15] - 2 * data[TARGET].mean(axis=0)
    every = mne.EpochsArray(np.r_[data, novel], oddball[0].info, tmin=oddball[0].tmin)
    labels = np.r_[np.where(TARGET, "target", "standard"), ["novel"] * 15]
    found = clone(fit).fit(with_types(every, labels)).metadata_
    assert found.notna().all(axis=None)
    assert_allclose(
        found["p3_latency"][:180][TARGET], fit.metadata_["p3_latency"][TARGET], atol=0.01
    )


def test_the_corrected_average_sharpens_only_the_first_selection(oddball, fit):
    targets, standards = (oddball[0][kind] for kind in ("target", "standard"))
    assert_allclose(fit.average(standards).data, standards.average().data)
    assert fit.average(targets).get_data("Pz").max() > 1.05 * targets.average().get_data("Pz").max()


def test_a_small_peak_is_found_on_a_larger_one_of_the_other_sign(riding):
    epochs, truth = riding
    found = TriViAL(name="n2", tmin=0.24, tmax=0.4, polarity=-1, roi=["Cz"]).fit(epochs).metadata_
    assert found["n2_delay"].corr(truth.metadata["n2_delay"]) > 0.85
    assert found["n2_latency"].mean() == pytest.approx(0.3, abs=0.01)
    plain = epochs.average().crop(0.29, 0.31).get_data("Cz", "uV").min()
    size = truth.evokeds["n2"].get_data("Cz", "uV").min()
    assert found["n2_roi"].mean() == pytest.approx(plain, abs=-0.4 * size)


@pytest.mark.parametrize("method", ["extended", "published"])
def test_a_sign_that_is_not_there_is_said_to_be_missing(method):
    epochs = tv.simulate_epochs(SimulatedComponent(snr=3.0, width=0.08), random_state=0)[0]
    estimator = TriViAL(tmin=0.3, tmax=0.5, polarity=-1, roi="Pz", method=method, verbose="error")
    assert estimator.fit(epochs).reliability_["verdict"].item().startswith("No response")


def test_a_contrast_of_like_trials_is_no_response(oddball):
    alike = oddball[0]["standard"]
    with pytest.warns(RuntimeWarning, match="No response.*positive peak at Pz in a less b"):
        TriViAL(**P3 | {"contrast": ("a", "b")}).fit(with_types(alike, np.tile(["a", "b"], 80)))


def test_queries_select_as_event_types_do(oddball, fit):
    epochs = oddball[0].copy()
    epochs.metadata = pd.DataFrame({"rare": TARGET.astype(int)})
    queried = clone(fit).set_params(contrast=("rare == 1", "rare == 0")).fit(epochs)
    assert_allclose(queried.metadata_, fit.metadata_)


def test_a_contrast_works_in_a_pipeline_on_epochs_and_arrays(oddball, fit):
    epochs, labels = oddball[0], np.where(TARGET, "target", "standard")
    on_arrays = clone(fit).set_params(info=epochs.info, epoch_tmin=epochs.tmin)
    assert_allclose(on_arrays.fit_transform(epochs.get_data(), labels), fit.transform(epochs))
    assert list(fit.get_feature_names_out()) == ["p3_latency", "p3_amplitude", "p3_roi"]
    pipeline = make_pipeline(clone(fit), LogisticRegression())
    assert cross_val_score(pipeline, epochs, labels, cv=2, scoring="roc_auc").mean() > 0.95


def test_a_named_fit_is_saved_and_pickled(oddball, fit, tmp_path):
    fit.save(tmp_path / "fit.h5")
    new = mne.EpochsArray(1.1 * oddball[0].get_data()[:10], oddball[0].info, tmin=oddball[0].tmin)
    for again in tv.read_estimator(tmp_path / "fit.h5"), pickle.loads(pickle.dumps(fit)):
        assert again.get_params() == fit.get_params()
        assert_allclose(again.transform(new), fit.transform(new))


def test_the_plot_and_the_methods_name_the_component(oddball, fit):
    titles = [ax.get_title() for ax in fit.plot(oddball[0], show=False).axes]
    assert "The whole model at Pz" in titles
    html = "".join(tv.add_to_report(mne.Report(), fit, oddball[0]).html)
    assert "positive deflection at Pz in &#x27;target&#x27; minus &#x27;standard&#x27;" in html
    assert "blind to" not in html


def test_the_contrast_itself_is_tested_on_the_roi_column(oddball, fit):
    with pytest.warns(RuntimeWarning, match="latency and jitter of 'p3' are NaN: only 'target'"):
        found = tv.compare_conditions(fit, oddball[0], details=True)
    sizes = fit.metadata_["p3_roi"]
    row = found.effects.loc["p3"].loc["amplitude"]
    assert row["unit"] == "V" and row["p_value"] < 0.001
    assert 1e6 * row["difference"] == pytest.approx(sizes[TARGET].mean() - sizes[~TARGET].mean())
    assert found.cells["peak"].diff().iloc[1] == pytest.approx(row["difference"])
    assert ttest_ind(sizes[TARGET], sizes[~TARGET]).pvalue < row["p_value"]


def test_another_factor_is_tested_in_the_difference():
    """Load delays the targets' P3, and adds a wave to all trials, which is no part of that."""
    target, load = np.divmod(np.arange(200) % 4, 2)
    delays = 0.04 * load + np.random.default_rng(0).normal(0, 0.02, 200)
    p3 = SimulatedComponent(peak=0.43, snr=2.0, delays=delays, gains=1.0 * target)
    shared = SimulatedComponent("all", peak=0.45, width=0.12, snr=1.5, jitter=0, gains=1.0 * load)
    epochs = tv.simulate_epochs([p3, shared], n_trials=200, random_state=0)[0]
    epochs = with_types(epochs, np.where(target, "target", "standard"))
    epochs.metadata = pd.DataFrame({"load": load})
    table = tv.compare_conditions(TriViAL(name="p3", **P3), epochs, "load", verbose="error").loc[
        "p3"
    ]
    assert table.loc["latency", "difference"] == pytest.approx(0.04, abs=0.012)
    assert table.loc["amplitude", "p_value"] > 0.05


def test_the_roi_joins_the_picks_and_does_without_bad_channels(oddball):
    epochs = oddball[0]["target"]
    epochs.set_montage(None).info["bads"] = ["P3"]
    with pytest.warns(RuntimeWarning, match="roi is read without channel 'P3'"):
        fit = TriViAL(**WINDOW, polarity=1, roi=["Pz", "P3"], picks=["Cz"]).fit(epochs)
    assert set(fit.noise_cov_.ch_names) == {"Cz", "Pz"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(polarity="up"), "polarity must be 1 or 'pos'"),
        (dict(polarity=True), "polarity must be"),
        (dict(roi="Pzz"), "which the data lack. Did you mean 'Pz'"),
        (dict(roi=[]), "roi must name one or more channels"),
        (dict(roi=["Pz", "Fz"]), "mixes the channel types"),
        (dict(contrast="target"), "contrast must be two selections"),
        (dict(contrast=("rare", "standard")), "'rare' selects no trials.*'standard', 'target'"),
        (dict(contrast=(["target", "standard"], "standard")), "160 trials are in both"),
        (dict(contrast=([0], "standard")), "selects 1 trials"),
        (dict(method="published"), "For a contrast use method='extended'"),
    ],
)
def test_bad_definitions(oddball, arguments, message):
    epochs = oddball[0].copy().set_channel_types({"Fz": "ecog"})
    with pytest.raises((TypeError, ValueError), match=message):
        TriViAL(**P3 | arguments).fit(epochs)


def test_the_components_of_one_fit_share_their_contrast(oddball):
    components = [Component("n", 0.2, 0.45), Component("p3", **P3)]
    with pytest.raises(ValueError, match="the components of one fit share it"):
        CommonWaveformEstimator(components).fit(oddball[0])


def test_a_recorded_n400_is_the_one_in_the_difference_wave(recordings):
    epochs = mne.read_epochs(recordings / "n400" / "subject04-epo.fif", verbose="error")
    roi, contrast = ["Pz", "CP1", "CP2"], ("unrelated", "related")
    fit = TriViAL(tmin=0.3, tmax=0.55, polarity=-1, roi=roi, contrast=contrast, verbose="error")
    wave = np.subtract(*(epochs[kind].get_data(roi).mean(axis=(0, 1)) for kind in contrast))
    found = fit.fit(epochs).evoked_.get_data(roi).mean(axis=0)
    assert epochs.times[found.argmin()] == pytest.approx(epochs.times[wave.argmin()], abs=0.025)
    assert found.min() == pytest.approx(wave.min(), rel=0.25)
