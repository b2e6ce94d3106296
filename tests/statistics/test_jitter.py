"""jitter_test in a recording and a group, against planted jitter."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from planting import FRONTAL, PARIETAL, in_noise, jittered, peaks
from studies import ESTIMATORS, P3, P3_WINDOW, epochs_of, holds, interleaved, p3, person

from mne_trialvar import (
    CommonWaveformEstimator,
    Component,
    GroupEstimator,
    SimulatedComponent,
    TriViAL,
    compare_conditions,
    jitter_test,
    simulate_epochs,
)
from mne_trialvar._statistics import jitter
from mne_trialvar._statistics.subject.effects import Effect

QUICK = dict(n_surrogates=19, random_state=0)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_real_jitter_is_found_and_measured(estimator):
    table = jitter_test(estimator, interleaved(), **QUICK)
    assert list(table) == ["jitter", "ci_low", "ci_high", "p_value"]
    assert list(table.index) == ["p3"]
    assert table.loc["p3", "p_value"] == 1 / 20
    assert table.loc["p3", "jitter"] == pytest.approx(0.03, abs=0.004)
    assert holds(table.loc["p3"], 0.03)
    assert not hasattr(estimator, "evoked_")


def test_an_interval_starts_at_zero_exactly_if_the_test_finds_no_jitter(monkeypatch):
    """The test is one-sided, so it can reject where the two-sided interval reaches zero."""
    variances = (Effect(k * 1e-4, 1e-4, 100) for k in (1.5, 1.68, 3.0))
    monkeypatch.setattr(jitter, "squared_jitter", lambda _: next(variances))
    monkeypatch.setattr(jitter, "rank_among_surrogates", lambda *_: (0, 99))
    table = pd.concat(jitter_test(P3, interleaved()) for _ in range(3))
    assert list(table["p_value"] < 0.05) == list(table["ci_low"] > 0) == [False, True, True]


def test_without_jitter_small_p_values_are_rare():
    """Of twelve valid p-values, five reach 0.1, or their mean is 0.3, under once in 200 times."""
    still = (in_noise(6 * PARIETAL * peaks(np.full(40, 0.4)), seed=seed) for seed in range(12))
    table = pd.concat(
        jitter_test(P3, epochs, n_surrogates=9, random_state=k) for k, epochs in enumerate(still)
    )
    assert (table["p_value"] <= 0.1).sum() < 5 and table["p_value"].mean() > 0.3
    assert table["ci_high"].max() < 0.015


def test_only_components_that_can_move_are_tested():
    early = SimulatedComponent("early", peak=0.1, width=0.025, jitter=0.0, topography="O1")
    epochs = simulate_epochs([SimulatedComponent(), early], random_state=0)[0]
    epochs.metadata = pd.DataFrame({"condition": list("ab") * 50})
    both = CommonWaveformEstimator([Component("early", 0.0, 0.2), Component("p3", **P3_WINDOW)])
    table = jitter_test(both, epochs, **QUICK)
    assert list(table.index) == ["p3"]
    assert holds(table.loc["p3"], 0.05)
    assert list(compare_conditions(both, epochs, "condition").loc["early"].index) == ["amplitude"]
    with pytest.raises(ValueError, match="Set max_shift above zero"):
        jitter_test(TriViAL(max_shift=0), epochs)


def test_results_do_not_depend_on_n_jobs():
    """With two components, since those are what a comparison spreads over the workers."""
    signal = 10 * PARIETAL * peaks(jittered(30, sd=0.002)) - 10 * FRONTAL * peaks([0.1], 0.025)
    epochs = in_noise(signal, condition=list("ab") * 15)
    both = CommonWaveformEstimator([Component("early", 0.0, 0.2), Component("p3", **P3_WINDOW)])
    for call in partial(jitter_test, **QUICK), partial(compare_conditions, by="condition"):
        assert_frame_equal(call(both, epochs), call(both, epochs, n_jobs=2), atol=1e-5)


@pytest.mark.parametrize("true", [0.0, 0.03])
def test_the_jitter_of_a_group(true):
    people = {k: person(k, jitter=true, peak=0.34 + 0.025 * k) for k in range(5)}
    study = epochs_of(people)
    row = jitter_test(GroupEstimator(p3()), study, n_surrogates=19, random_state=0).loc["p3"]
    assert row.ci_low <= true <= row.ci_high < true + 0.012
    assert (row.p_value < 0.05) == (true > 0) == (row.ci_low > 0)
