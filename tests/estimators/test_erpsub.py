"""ERPSUB against the paper's equations, against meegkit, and against known sources."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from meegkit.dss import dss1
from numpy.testing import assert_allclose, assert_array_equal
from oddball import with_types
from planting import PARIETAL, TIMES, in_noise, jittered, peaks
from scipy.linalg import subspace_angles
from sklearn.model_selection import GridSearchCV

from mne_trialvar import ERPSUB, SimulatedComponent, simulate_epochs


def simulate(count=2, snr=1.0, seed=0, **kwargs):
    components = [
        SimulatedComponent(f"c{k}", peak=0.15 + 0.25 * k, snr=snr, jitter=0, topography=channel)
        for k, channel in enumerate(["Pz", "F7", "T8"][:count])
    ]
    return simulate_epochs(components, n_trials=60, sfreq=64.0, random_state=seed, **kwargs)


def centred(epochs):
    return epochs.copy().apply_baseline((None, None))


@pytest.fixture(scope="module")
def epochs():
    return simulate()[0]


@given(count=st.integers(1, 6))
def test_equations_21_to_26(epochs, count):
    trials = centred(epochs).get_data()
    joined = np.hstack(trials)
    d, w = np.linalg.eigh(joined @ joined.T / (joined.shape[1] - 1))
    white = np.diag(d**-0.5) @ w.T @ trials.mean(axis=0)
    values, w_bar = np.linalg.eigh(white @ white.T / (white.shape[1] - 1))
    keep = np.diag(np.arange(len(d)) >= len(d) - count)
    through = w @ np.diag(d**0.5) @ w_bar @ keep @ w_bar.T @ np.diag(d**-0.5) @ w.T
    fit = ERPSUB(count).fit(centred(epochs))
    assert_allclose(fit.evoked_.data, through @ trials.mean(axis=0), atol=1e-13)
    assert_allclose(fit.transform(centred(epochs)).get_data(), through @ trials, atol=1e-13)
    assert_allclose(fit.eigenvalues_, values[::-1], rtol=0.02)  # the paper divides by T - 1
    assert_allclose(fit.filters_ @ fit.patterns_.T, np.eye(count), atol=1e-9)


def test_same_subspace_as_meegkit(epochs):
    data = 1e6 * centred(epochs).get_data()
    to_dss, _, before, after = dss1(data.transpose(2, 1, 0))
    fit = ERPSUB(3).fit(epochs)
    assert subspace_angles(to_dss[:, :3], fit.filters_.T).max() < 1e-6
    ratio = after / before
    assert_allclose(fit.eigenvalues_ / fit.eigenvalues_[0], ratio / ratio[0], rtol=1e-6)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_auto_finds_the_sources(count):
    epochs, truth = simulate(count, snr=2.0, seed=count)
    fit = ERPSUB().fit(epochs)
    assert fit.n_components_ == count
    assert fit.evidence_.query("chosen")["n_components"].tolist() == [count]
    true = sum(evoked.data for evoked in truth.evokeds.values())
    errors = [(e.data - true).std(axis=1).mean() for e in (fit.evoked_, epochs.average())]
    assert errors[0] < 0.75 * errors[1]


def test_amplitudes_are_the_gains():
    epochs, truth = simulate(1, snr=5.0)
    gains = ERPSUB(1, name="p3_").fit(epochs).metadata_["p3_1_amplitude"]
    assert gains.mean() == pytest.approx(1)
    assert np.corrcoef(gains, truth.metadata["c0_amplitude"])[0, 1] > 0.9


def test_units_of_a_channel_type_do_not_matter(epochs):
    factors = np.where(np.arange(32) < 12, 1e-8, 1.0)[:, None]
    info = mne.create_info(epochs.ch_names, 64.0, ["mag"] * 12 + ["eeg"] * 20)
    mixed = ERPSUB().fit(mne.EpochsArray(factors * epochs.get_data(), info, tmin=epochs.tmin))
    assert_allclose(mixed.evoked_.data / factors, ERPSUB().fit(epochs).evoked_.data, atol=1e-13)
    titles = [ax.get_title() for ax in mixed.plot_patterns(show=False).axes]
    assert titles[:2] == ["erpsub1 (mag)", "erpsub1 (eeg)"]


def test_all_components_of_referenced_data_give_them_back(epochs):
    referenced = epochs.copy().set_eeg_reference()
    fit = ERPSUB(31).fit(referenced)
    assert len(fit.eigenvalues_) == 31
    assert_allclose(fit.transform(referenced).get_data(), referenced.get_data(), atol=1e-13)
    with pytest.raises(ValueError, match=r"n_components=32.*has rank 31"):
        ERPSUB(32).fit(referenced)
    assert len(ERPSUB(2, rank=10).fit(referenced).eigenvalues_) == 10


def test_transform_returns_what_it_was_given(epochs):
    epochs = epochs.copy().apply_baseline((None, 0))
    described = dict(info=epochs.info, epoch_tmin=epochs.tmin)
    fit = ERPSUB(2, picks=epochs.ch_names[2:], **described).fit(epochs.copy().crop(0, 0.7))
    denoised = fit.set_output(transform="pandas").transform(epochs)
    assert denoised.baseline == epochs.baseline
    assert_array_equal(denoised.get_data()[:, :2], epochs.get_data()[:, :2])
    assert np.linalg.matrix_rank(np.hstack(denoised.get_data()[:, 2:])) == 2
    assert_allclose(fit.transform(epochs.get_data()), denoised.get_data())
    assert_allclose(fit.transform([epochs[0], epochs[1]]).get_data(), denoised.get_data()[:2])
    backward = epochs.copy().reorder_channels(epochs.ch_names[::-1])
    assert_allclose(fit.transform(backward).get_data()[:, ::-1], denoised.get_data())


def test_an_unpicked_copy_of_a_channel_gets_its_waveform(epochs):
    data = epochs.get_data(copy=True)
    data[:, 0] = 2 * data[:, 5]
    fit = ERPSUB(2, picks=epochs.ch_names[1:]).fit(mne.EpochsArray(data, epochs.info))
    assert_allclose(fit.evoked_.data[0], 2 * fit.evoked_.data[5], atol=1e-15)


def test_score_finds_the_number_of_components():
    epochs = simulate(snr=2.0)[0]
    estimator = ERPSUB(info=epochs.info, epoch_tmin=epochs.tmin)
    search = GridSearchCV(estimator, {"n_components": [1, 2, 20]}, cv=3).fit(epochs.get_data())
    assert search.best_params_ == {"n_components": 2}


@pytest.mark.parametrize("n_components", [0, 1.5, "all", None])
def test_bad_n_components(epochs, n_components):
    with pytest.raises(ValueError, match="n_components must be"):
        ERPSUB(n_components).fit(epochs)


def test_it_says_what_it_removes_and_keeps_it_on_request():
    side = np.arange(200) % 2
    effect = SimulatedComponent("e", topography="C3", snr=1.5, jitter=0.0, gains=2.0 * side - 1)
    epochs, truth = simulate_epochs(
        [SimulatedComponent(peak=0.2), effect], n_trials=200, random_state=0
    )
    epochs = with_types(epochs, np.take(["a", "b"], side))
    with pytest.warns(
        RuntimeWarning, match="removes .* of the difference 'b - a'.*n_components='auto'"
    ):
        pooled = ERPSUB(1).fit(epochs)
    kept, true = ERPSUB(by="event_type").fit(epochs), truth.evokeds["e"].data
    for fit in pooled, kept:
        lost = 1 - np.vdot(fit.patterns_.T @ fit.filters_ @ true, true) / np.vdot(true, true)
        assert fit.removed_["b - a"] == pytest.approx(lost, abs=0.15)
    assert kept.removed_.item() < 0.2 < 0.7 < pooled.removed_.item()


@pytest.mark.parametrize("every", [2, 5])
def test_it_keeps_a_clear_difference_between_event_types(every):
    target = np.arange(150) % every == 0
    lateral = np.array([0, 0, 0, 0, 1, -1])[:, None] * peaks([0.25], 0.03)
    signal = 10 * PARIETAL * peaks([0.4]) + 4 * (target - 1 / every)[:, None, None] * lateral
    denoised = ERPSUB().fit_transform(in_noise(signal, target))
    at_c3 = 1e6 * denoised.get_data("C3")[:, 0, np.abs(TIMES - 0.25) < 0.011].mean(axis=1)
    assert at_c3[target].mean() - at_c3[~target].mean() == pytest.approx(3.9, abs=0.8)


@given(st.integers(0, 1000))
def test_it_takes_no_notice_of_shuffled_labels(seed):
    epochs = in_noise(10 * PARIETAL * peaks(jittered(40)))
    shuffled = epochs.copy()
    shuffled.events[:, 2] = 1 + np.random.default_rng(seed).permutation(40) % 2
    shuffled.event_id = {"a": 1, "b": 2}
    assert_allclose(ERPSUB().fit(shuffled).filters_, ERPSUB().fit(epochs).filters_)
