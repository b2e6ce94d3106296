"""compare_conditions in one recording, against planted effects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from studies import ESTIMATORS, P3, P3_WINDOW, holds, interleaved

from mne_trialvar import ERPSUB, TriViAL, compare_conditions, jitter_test, plot_conditions
from mne_trialvar._statistics.samples import Recording


@pytest.fixture(scope="module")
def slowed():
    return interleaved(delays=(-0.015, 0.015))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_latency_effect_is_only_that(estimator, slowed):
    table = compare_conditions(estimator, slowed, by="condition", random_state=0).loc["p3"]
    assert list(table.index) == ["latency", "jitter", "amplitude"]
    assert table.loc["latency", "difference"] == pytest.approx(0.03, abs=0.006)
    assert list(table["p_value"] < 0.05) == [True, False, False]


def test_a_latency_effect_is_not_shrunk_as_the_column_is():
    within, naive = [], []
    for seed in range(4):
        epochs = interleaved(delays=(-0.02, 0.02), snr=0.4, seed=seed)
        within.append(compare_conditions(P3, epochs, "condition")["difference"]["p3", "latency"])
        latency = Recording(P3, epochs).readouts[0].fit.estimator.metadata_["p3_latency"]
        naive.append(latency[1::2].mean() - latency[::2].mean())
    assert np.mean(within) == pytest.approx(0.04, abs=0.006)
    assert np.mean(naive) < 0.03


def test_jitter_and_amplitude_are_told_apart():
    table = compare_conditions(P3, interleaved(jitters=(0.02, 0.06)), "condition").loc["p3"]
    assert list(table["p_value"] < 0.05) == [False, True, False]
    assert holds(table.loc["jitter"], 0.04)
    table = compare_conditions(P3, interleaved(gains=(1.2, 0.8)), "condition").loc["p3"]
    assert list(table["p_value"] < 0.05) == [False, False, True]
    assert holds(table.loc["amplitude"], -0.4)


def test_each_further_level_is_compared_with_the_first():
    epochs = interleaved((0.0, 0.03, -0.03), (0.02,) * 3, (1.0,) * 3)
    table = compare_conditions(P3, epochs, "condition")
    rows = table.loc["p3", "latency"]
    assert list(rows["contrast"]) == ["b - a", "c - a"]
    assert_allclose(rows["difference"], [0.03, -0.03], atol=0.006)
    assert len(plot_conditions(table, show=False).axes) == 3


def test_a_numeric_column_gives_slopes_and_event_types_give_levels(slowed):
    epochs, is_b = slowed.copy(), (slowed.metadata["condition"] == "b").to_numpy()
    levels = compare_conditions(P3, epochs, "condition")
    epochs.metadata = pd.DataFrame({"dose": np.where(is_b, 14, 10)})
    slopes = compare_conditions(P3, epochs, "dose")
    assert_allclose(4 * slopes["difference"], levels["difference"], atol=1e-6)
    epochs.events[:, 2], epochs.event_id = np.where(is_b, 1, 2), {"b": 1, "a": 2}
    assert_frame_equal(compare_conditions(P3, epochs), levels.assign(term="event_type"))


def test_runs_may_number_their_events_differently(slowed):
    runs = [slowed[:60], slowed[60:]]
    for run, ids in zip(runs, ({"a": 1, "b": 2}, {"a": 2, "b": 1}), strict=True):
        run.events[:, 2], run.event_id = run.metadata["condition"].map(ids), ids
    by_column = compare_conditions(P3, slowed, "condition")
    assert_frame_equal(compare_conditions(P3, runs), by_column.assign(term="event_type"))


def test_trials_without_a_value_are_not_compared_and_counted(slowed):
    epochs = slowed.copy()
    epochs.metadata = epochs.metadata.mask(np.arange(120)[:, None] < 7)
    with pytest.warns(RuntimeWarning, match="7 of 120 trials have no 'condition'"):
        assert holds(compare_conditions(P3, epochs, "condition").iloc[0], 0.03)


def test_a_published_method_borrows_the_extended_likelihood():
    epochs = interleaved(delays=(-0.015, 0.015), snr=4.0)
    with pytest.warns(RuntimeWarning, match="statistics come from the extended method"):
        table = compare_conditions(TriViAL(method="published", **P3_WINDOW), epochs, "condition")
    assert holds(table.iloc[0], 0.03)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["a"] * 120, "nothing to compare"),
        (["a"] * 117 + ["b"] * 3, "'b' has 3 trials"),
        ([1.0] * 120, "values that differ"),
        ([1.0] * 119 + [np.inf], "finite"),
    ],
)
def test_refuses_a_column_that_cannot_be_compared(slowed, values, message):
    epochs = slowed.copy()
    epochs.metadata = pd.DataFrame({"x": values})
    with pytest.raises(ValueError, match=message):
        compare_conditions(P3, epochs, "x")


def test_refuses_other_mistakes(slowed):
    with pytest.raises(ValueError, match="condition"):
        compare_conditions(P3, slowed, "conditon")
    with pytest.raises(TypeError, match="estimates latencies"):
        jitter_test(ERPSUB(), slowed)
    with pytest.raises(ValueError, match="n_surrogates"):
        jitter_test(P3, slowed, n_surrogates=0)
    with pytest.raises(TypeError, match="both levels"):
        plot_conditions(compare_conditions(P3, slowed, "condition").loc["p3"])


@pytest.mark.parametrize(("given", "message"), [(["peak"], "'peak', which is none"), ([], "list")])
def test_bad_quantities(slowed, given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare_conditions(P3, slowed, "condition", quantities=given)
