"""WeightedAverager against Eq. 17 and against known noise."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import butter, sosfiltfilt

from mne_trialvar import WeightedAverager

TIMES = np.arange(200) / 200
WAVE = 1e-6 * np.outer([1, 2, -1], np.exp(-(((TIMES - 0.4) / 0.1) ** 2)))


def as_epochs(data, types="eeg", **kwargs):
    return mne.EpochsArray(data, mne.create_info(["a", "b", "c"], 200.0, types), **kwargs)


def noise(sizes, seed=0):
    sizes = np.reshape(sizes, (len(sizes), -1, 1))
    return 1e-6 * sizes * np.random.default_rng(seed).normal(size=(len(sizes), *WAVE.shape))


@given(seed=st.integers(0, 999), n_trials=st.integers(3, 12))
def test_published_is_equation_17(seed, n_trials):
    rng = np.random.default_rng(seed)
    data = WAVE + noise(rng.uniform(1, 2, (n_trials, 3)), seed) + 1e-4
    fit = WeightedAverager(method="published").fit(as_epochs(data))
    weights = 1 / data.var(axis=2)
    weights /= weights.sum(axis=0)
    assert_allclose(fit.weights_, weights, rtol=1e-8)
    assert_allclose(fit.evoked_.data, np.einsum("jc,jct->ct", weights, data), rtol=1e-8)
    assert fit.evoked_.nave == pytest.approx(3 / (weights**2).sum())
    assert_allclose(fit.metadata_["weighted_weight"], n_trials * weights.mean(axis=1))


def test_extended_finds_the_noise_under_a_large_response():
    sizes = np.tile([1.0, 3.0], 30)
    epochs = as_epochs(50 * WAVE + noise(sizes))
    weights = WeightedAverager().fit(epochs).metadata_["weighted_weight"].to_numpy()
    assert weights[::2].mean() / weights[1::2].mean() == pytest.approx(9, rel=0.1)
    blind = WeightedAverager(method="published").fit_transform(epochs)
    assert blind[::2].mean() / blind[1::2].mean() < 1.2


def test_extended_does_not_shrink_a_response_of_varying_gain():
    gains = 1 + 0.5 * np.linspace(-1, 1, 100)
    epochs = as_epochs(10 * gains[:, None, None] * WAVE + noise(np.ones(100)))
    sizes = {
        method: np.vdot(WeightedAverager(method=method).fit(epochs).evoked_.data, WAVE)
        / np.vdot(10 * WAVE, WAVE)
        for method in ("extended", "published")
    }
    assert sizes["extended"] == pytest.approx(1, abs=0.02)
    assert sizes["published"] < 0.9


@pytest.mark.parametrize("n_trials", [2, 3, 5])
def test_weight_does_not_collapse_onto_one_of_few_trials(n_trials):
    fit = WeightedAverager().fit(as_epochs(WAVE + noise(np.ones(n_trials))))
    assert fit.evoked_.nave > 0.95 * n_trials


def test_identical_trials_count_alike():
    fit = WeightedAverager().fit(as_epochs(np.tile(WAVE, (6, 1, 1))))
    assert_allclose(fit.weights_, 1 / 6)


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e6])
def test_flat_and_saturated_trials_are_found_in_any_unit(unit):
    data = WAVE + noise(np.tile([1, 1, 1, 6], 10))
    data[1] = 7e-5
    data[2] = 1e-3 * data[2] + 5e-5
    data[4, 0, 60:] = 4e-6  # stuck at the limit, with an ordinary variance
    data[5] = (data[5] + 1e-5 * TIMES).clip(max=4e-6)
    fit = WeightedAverager().fit(as_epochs(unit * data))
    expected = np.zeros((40, 3), bool)
    expected[[1, 2, 5]] = expected[4, 0] = True
    assert_array_equal(fit.weights_ == 0, expected)
    assert_allclose(fit.metadata_["weighted_left_out"], expected.mean(axis=1))


def test_saturation_is_found_after_filtering():
    sos = butter(4, 40, fs=200, output="sos")
    data = noise(np.ones(30))
    data[3, :, 50:150] = 3e-6
    fit = WeightedAverager().fit(as_epochs(sosfiltfilt(sos, data)))
    assert_array_equal(np.flatnonzero(fit.metadata_["weighted_left_out"]), [3])


def test_sound_trials_stay_in():
    coarse = np.round(noise(np.ones(40)) / 2e-6) * 2e-6
    mostly_noisy = noise(np.tile([1, 15, 15], 14))
    for data in coarse, mostly_noisy:
        assert (WeightedAverager().fit(as_epochs(data)).weights_ > 0).all(axis=None)


def test_no_recorded_trial_is_left_out(eeglab_epochs):
    assert not WeightedAverager().fit(eeglab_epochs).metadata_["weighted_left_out"].any()


def test_published_needs_the_floor_and_says_so():
    data = 5 * WAVE + noise(np.full(40, 10))
    data[7] *= 1e-2
    with pytest.warns(RuntimeWarning, match="rests on about 1.0 of 40 trials, above all trial 7"):
        WeightedAverager(method="published").fit(as_epochs(data))
    fit = WeightedAverager(method="published", min_variance=30e-12).fit(as_epochs(data))
    without = WeightedAverager(method="published").fit(as_epochs(np.delete(data, 7, axis=0)))
    assert_allclose(fit.evoked_.data, without.evoked_.data)
    assert fit.metadata_.loc[7].tolist() == [0, 1]


def test_leaving_out_much_draws_a_warning():
    data = noise(np.ones(20))
    data[:12] = 0
    with pytest.warns(RuntimeWarning, match="12 of 20 trials are left out"):
        fit = WeightedAverager().fit(as_epochs(data))
    assert fit.evoked_.nave == pytest.approx(8, rel=0.05)


@pytest.mark.parametrize("method", ["extended", "published"])
def test_one_weight_per_trial_keeps_the_reference(method):
    sizes = np.random.default_rng(0).uniform(1, 3, (30, 3))
    epochs = as_epochs(WAVE + noise(sizes)).set_eeg_reference()
    shared = WeightedAverager(method=method, per_channel=False).fit(epochs)
    assert_allclose(shared.evoked_.data.sum(axis=0), 0, atol=1e-18)
    assert abs(WeightedAverager(method=method).fit(epochs).evoked_.data.sum(axis=0)).max() > 1e-8
    assert shared.evoked_.nave == pytest.approx(1 / (shared.weights_["a"] ** 2).sum())


def test_one_weight_per_trial_hears_every_channel_type():
    sizes = np.ones((20, 3))
    sizes[0, 2] = 5
    data = noise(sizes) * np.array([1, 1, 1e-8])[:, None]
    data[1, 0] = 0
    fit = WeightedAverager(per_channel=False).fit(as_epochs(data, ["eeg", "eeg", "mag"]))
    assert fit.metadata_["weighted_weight"][0] == pytest.approx(3 / 27, rel=0.3)
    assert fit.metadata_.loc[1].tolist() == [0, 1]


def test_channels_outside_picks_get_the_trials_weights():
    data = WAVE + noise(np.tile([1, 3], 10))
    fit = WeightedAverager(picks=["a"]).fit(as_epochs(data))
    assert_allclose(fit.evoked_.data[2], fit.weights_["a"] @ data[:, 2])


@pytest.fixture
def conditions():
    code = np.tile([1, 2, 2], 12)
    data = 5 * np.where(code == 1, 1, -1)[:, None, None] * WAVE + noise(np.tile([1, 2], 18))
    events = np.column_stack([np.arange(36), 0 * code, code])
    table = pd.DataFrame({"load": 1.0 * code, "rt": np.where(code == 1, np.nan, 0.5)})
    return as_epochs(data, events=events, event_id={"go": 1, "stop": 2}, metadata=table)


@pytest.mark.parametrize(("by", "names"), [("event_type", ["go", "stop"]), ("load", ["1", "2"])])
def test_each_condition_is_averaged_as_if_alone(conditions, by, names):
    fit = WeightedAverager(by=by).fit(conditions)
    assert list(fit.evokeds_) == names
    for name, event in zip(names, ["go", "stop"], strict=True):
        alone = WeightedAverager().fit(conditions[event])
        assert_allclose(fit.evokeds_[name].data, alone.evoked_.data)
        assert fit.evokeds_[name].nave == pytest.approx(alone.evoked_.nave)
        assert_allclose(fit.transform(conditions[event]), alone.transform(conditions[event]))
    mixed = mne.combine_evoked(list(fit.evokeds_.values()), [1 / 3, 2 / 3])
    assert_allclose(fit.evoked_.data, mixed.data, atol=1e-18)
    assert fit.evoked_.nave == pytest.approx(mixed.nave)
    model = fit.reconstruct(conditions, names[1]).get_data()
    assert not model[0].any()
    assert_allclose(model[1], fit.evokeds_[names[1]].data)


def test_a_new_condition_is_refused(conditions):
    fit = WeightedAverager(by="event_type").fit(conditions["go"])
    with pytest.raises(ValueError, match=r"conditions \['stop'\]"):
        fit.transform(conditions)


def test_score_prefers_the_better_average():
    train, test = (WAVE + noise(np.full(40, 2), seed) for seed in (0, 1))
    train[3] *= 0.05
    test[5] = 0
    with pytest.warns(RuntimeWarning, match="rests on"):
        captured = WeightedAverager(method="published").fit(as_epochs(train))
    sound = WeightedAverager().fit(as_epochs(train)).score(as_epochs(test))
    ideal = np.log1p(WAVE.var(axis=1) / 4e-12).mean() / 2
    assert captured.score(as_epochs(test)) < sound < ideal


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (dict(method="robust"), ValueError, "method='robust'"),
        (dict(per_channel="no"), TypeError, "per_channel"),
        (dict(min_variance=30), ValueError, "Every trial is left out in channel 'a'.*30e-12"),
        (dict(min_variance=-1), ValueError, "at least 0"),
        (dict(min_variance=dict(mag=1e-26)), ValueError, "'mag' is unknown"),
        (dict(by="colour"), ValueError, "neither 'event_type' nor"),
        (dict(by="rt"), ValueError, "empty in 12 of 36"),
    ],
)
def test_bad_arguments(conditions, arguments, error, message):
    with pytest.raises(error, match=message):
        WeightedAverager(**arguments).fit(conditions)


def test_one_floor_cannot_serve_two_channel_types():
    with pytest.raises(ValueError, match="differ in their units"):
        WeightedAverager(min_variance=1e-12).fit(as_epochs(noise([1, 1]), ["eeg", "eeg", "mag"]))
