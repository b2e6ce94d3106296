"""The running sums against refitting for each number of trials, and against known noise."""

import re

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from mne_trialvar import ERPSUB, WeightedAverager, compare_averages, plot_averages


def make_epochs(n_trials, types="eeg"):
    """White noise of 4 µV on a response."""
    rng = np.random.default_rng(0)
    response = np.outer([3, 1, -2, 0.5], np.sin(np.linspace(0, 2 * np.pi, 300)))
    data = 1e-6 * (response + 4 * rng.normal(size=(n_trials, 4, 300)))
    return mne.EpochsArray(data, mne.create_info(4, 300.0, types), baseline=(None, None))


def refitted(epochs, method):
    """Trials whose plain mean is the method's estimate."""
    if method == "weighted":
        weights = WeightedAverager(method="published").fit(epochs).weights_.to_numpy()
        return len(epochs) * weights[:, :, None] * epochs.get_data()
    return (ERPSUB(2).fit_transform(epochs) if method == "erpsub" else epochs).get_data()


@pytest.mark.parametrize("method", ["plain", "weighted", "erpsub"])
@pytest.mark.filterwarnings("ignore:No response stands out")  # in three trials
def test_running_sums_equal_refits(method):
    epochs = make_epochs(12)
    table = compare_averages(epochs, n_components=2, method="published")
    table = table.set_index(["method", "n_trials"])
    for count in 7, 12:
        now, before = refitted(epochs[:count], method), refitted(epochs[: count - 1], method)
        odd, even = (refitted(epochs[k:count:2], method).mean(axis=0) for k in (0, 1))
        signs = (-1.0) ** np.arange(1, count + 1)[:, None, None]
        expected = [
            np.mean((now.mean(axis=0) - before.mean(axis=0)) ** 2),
            (signs * now).mean(axis=0).var(axis=1).mean(),
            (odd - even).var(axis=1).mean() / (1 / (count // 2) + 1 / (count - count // 2)) / count,
        ]
        assert_allclose(table.loc[(method, count)].tolist()[1:], expected, rtol=1e-8)


def test_erpsub_leaves_a_single_trial_as_it_is():
    """Otherwise rounding errors would choose its components."""
    errors = compare_averages(make_epochs(12), n_trials=[2]).set_index("method")["error"]
    assert errors["erpsub"] == errors["plain"]


def test_some_counts_give_the_same_rows():
    epochs = make_epochs(12)
    expected = compare_averages(epochs).query("n_trials in (5, 9)").reset_index(drop=True)
    assert_frame_equal(compare_averages(epochs, n_trials=[9, 5]), expected, atol=0)


def test_plot_says_how_many_trials_reach_a_target():
    figure = plot_averages(compare_averages(make_epochs(60)), target=0.4e-6, show=False)
    plain, _, erpsub, _ = (text.get_text() for text in figure.axes[2].get_legend().get_texts())
    assert int(re.fullmatch(r"Plain average: about (\d+) trials", plain)[1]) == pytest.approx(
        (4 / 0.4) ** 2, rel=0.1
    )
    # One of four equal directions of noise is kept.
    assert int(re.fullmatch(r"ERPSUB: (\d+) trials", erpsub)[1]) == pytest.approx(25, rel=0.2)


def test_channel_types_are_kept_apart():
    table = compare_averages(make_epochs(10, ["eeg", "eeg", "mag", "mag"]))
    assert list(table["ch_type"].unique()) == ["eeg", "mag"]
    assert len(plot_averages(table, target={"eeg": 1e-6}, show=False).axes) == 6
    with pytest.raises(ValueError, match="differ in their units"):
        plot_averages(table, target=1e-6)


def test_a_flat_first_trial_does_not_spoil_the_track():
    epochs = make_epochs(20)
    data = epochs.get_data(copy=True)
    data[0] = 0
    table = compare_averages(mne.EpochsArray(data, epochs.info)).query("method == 'weighted'")
    assert table["noise"].iloc[-1] == pytest.approx(16e-12 / 19, rel=0.15)


@pytest.mark.parametrize("method", ["published", "extended"])
def test_truncated_trials_are_dropped_from_all_three(method):
    epochs = make_epochs(20)
    data = epochs.get_data(copy=True)
    data[3, 0] *= 0.01
    data[[3, 8], 1:] *= 10  # what saturates one channel is large in the others
    data[8, 2] = 0
    found = compare_averages(mne.EpochsArray(data, epochs.info), method=method, min_variance=1e-12)
    assert_frame_equal(found, compare_averages(epochs.drop([3, 8]), method=method), atol=0)


def test_a_floor_that_drops_many_or_all_is_named():
    with pytest.warns(RuntimeWarning, match=r"drops \d+ of 40 trials"):
        compare_averages(make_epochs(40), min_variance=15.5e-12)
    with pytest.raises(ValueError, match=r"drops 10 of 10 trials.*squared SI units"):
        compare_averages(make_epochs(10), min_variance=30)


@pytest.mark.parametrize("n_trials", [[1], [11], [], [2.5]])
def test_bad_counts(n_trials):
    with pytest.raises(ValueError, match="n_trials"):
        compare_averages(make_epochs(10), n_trials=n_trials)
