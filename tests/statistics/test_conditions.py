"""jitter_test and compare_conditions, against planted effects and textbook tests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from mne_trialvar import (
    ERPSUB,
    SWALE,
    CommonWaveformEstimator,
    Component,
    SimulatedComponent,
    TriViAL,
    compare_conditions,
    jitter_test,
    plot_conditions,
    simulate_epochs,
)
from mne_trialvar._statistics import jitter
from mne_trialvar._statistics.subject.effects import Effect

WINDOW = dict(tmin=0.2, tmax=0.6, max_shift=0.15)
P3 = TriViAL(name="p3", **WINDOW)
ESTIMATORS = [
    P3,
    SWALE(name="p3", **WINDOW),
    CommonWaveformEstimator([Component("p3", **WINDOW)]),
]
QUICK = dict(n_surrogates=19, random_state=0)


def planted(delays=(0.0, 0.0), jitters=(0.03, 0.03), gains=(1.0, 1.0), snr=1.0, seed=0):
    """Interleaved conditions "a", "b", ..., whose means and SDs are exactly those given."""
    rng, count = np.random.default_rng(seed), len(delays)
    late, large = stats.zscore(rng.normal(size=(2, 60, count)), axis=1)
    response = SimulatedComponent(
        snr=snr,
        delays=(delays + jitters * late).ravel(),
        gains=(gains * (1 + 0.2 * large)).ravel(),
    )
    epochs = simulate_epochs(response, random_state=rng)[0]
    epochs.metadata = pd.DataFrame({"condition": list("abcd")[:count] * 60})
    return epochs


@pytest.fixture(scope="module")
def slowed():
    return planted(delays=(-0.015, 0.015))


def holds(row, true):
    return row["ci_low"] <= true <= row["ci_high"]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_real_jitter_is_found_and_measured(estimator):
    table = jitter_test(estimator, planted(), **QUICK)
    assert list(table) == ["jitter", "ci_low", "ci_high", "p_value"]
    assert list(table.index) == ["p3"]
    assert table.loc["p3", "p_value"] == 1 / 20
    assert table.loc["p3", "jitter"] == pytest.approx(0.03, abs=0.004)
    assert holds(table.loc["p3"], 0.03)
    assert not hasattr(estimator, "evoked_")


def test_an_interval_of_jitter_starts_at_zero_exactly_if_the_test_finds_none(monkeypatch):
    """The test is one-sided, so it can reject where the two-sided interval reaches zero."""
    variances = {k: (Effect(k * 1e-4, 1e-4, 100), 0.01, 1) for k in (1.5, 1.68, 3.0)}
    monkeypatch.setattr(jitter, "_jitter_in_recording", lambda *_: variances)
    table = jitter_test(P3, None)
    assert list(table["p_value"] < 0.05) == list(table["ci_low"] > 0) == [False, True, True]


def test_without_jitter_p_values_are_not_small():
    still = (planted(jitters=(0.0, 0.0), seed=seed) for seed in range(5))
    table = pd.concat(jitter_test(P3, epochs, **QUICK) for epochs in still)
    assert stats.kstest(table["p_value"], "uniform", alternative="greater").pvalue > 0.05
    assert table["ci_low"].median() == 0
    assert table["ci_high"].max() < 0.015


def test_only_components_that_can_move_are_tested():
    early = SimulatedComponent("early", peak=0.1, width=0.025, jitter=0.0, topography="O1")
    epochs = simulate_epochs([SimulatedComponent(), early], random_state=0)[0]
    epochs.metadata = pd.DataFrame({"condition": list("ab") * 50})
    both = CommonWaveformEstimator([Component("early", 0.0, 0.2), Component("p3", **WINDOW)])
    table = jitter_test(both, epochs, **QUICK)
    assert list(table.index) == ["p3"]
    assert holds(table.loc["p3"], 0.05)
    assert list(compare_conditions(both, epochs, "condition").loc["early"].index) == ["amplitude"]
    with pytest.raises(ValueError, match="Set max_shift above zero"):
        jitter_test(TriViAL(max_shift=0), epochs)


def test_results_do_not_depend_on_n_jobs():
    epochs = planted(jitters=(0.004, 0.004))
    assert_frame_equal(jitter_test(P3, epochs, **QUICK), jitter_test(P3, epochs, n_jobs=2, **QUICK))
    assert_frame_equal(
        compare_conditions(P3, epochs, "condition"),
        compare_conditions(P3, epochs, "condition", n_jobs=2),
        atol=1e-5,
    )


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_latency_effect_is_only_that(estimator, slowed):
    table = compare_conditions(estimator, slowed, by="condition", random_state=0).loc["p3"]
    assert list(table.index) == ["latency", "jitter", "amplitude"]
    assert table.loc["latency", "difference"] == pytest.approx(0.03, abs=0.006)
    assert list(table["p_value"] < 0.05) == [True, False, False]


def test_a_latency_effect_is_not_shrunk_as_the_column_is():
    within, naive = [], []
    for seed in range(4):
        epochs = planted(delays=(-0.02, 0.02), snr=0.4, seed=seed)
        within.append(compare_conditions(P3, epochs, "condition")["difference"]["p3", "latency"])
        latency = TriViAL(**WINDOW).fit(epochs).metadata_["trivial_latency"]
        naive.append(latency[1::2].mean() - latency[::2].mean())
    assert np.mean(within) == pytest.approx(0.04, abs=0.006)
    assert np.mean(naive) < 0.03


def test_jitter_and_amplitude_are_told_apart():
    table = compare_conditions(P3, planted(jitters=(0.02, 0.06)), "condition").loc["p3"]
    assert list(table["p_value"] < 0.05) == [False, True, False]
    assert holds(table.loc["jitter"], 0.04)
    table = compare_conditions(P3, planted(gains=(1.2, 0.8)), "condition").loc["p3"]
    assert list(table["p_value"] < 0.05) == [False, False, True]
    assert holds(table.loc["amplitude"], -0.4)


def test_each_further_level_is_compared_with_the_first():
    epochs = planted((0.0, 0.03, -0.03), (0.02,) * 3, (1.0,) * 3)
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
    epochs = planted(delays=(-0.015, 0.015), snr=4.0)
    with pytest.warns(RuntimeWarning, match="statistics come from the extended method"):
        table = compare_conditions(TriViAL(method="published", **WINDOW), epochs, "condition")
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
