"""The reliability of measures across subjects, against simulated sessions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mne_trialvar as tv


def scores_of(true, errors, rng, n_trials=20):
    columns = dict(subject=range(len(true)), component="p3", n_trials=n_trials, flag="")
    return pd.DataFrame(columns | dict(latency=rng.normal(true, errors), latency_se=errors))


@given(st.integers(0, 2**16), st.floats(0.5, 2))
def test_a_reliability_is_the_correlation_of_two_sessions(seed, noise):
    rng = np.random.default_rng(seed)
    true, errors = rng.normal(size=20_000), noise * rng.uniform(0.5, 1.5, 20_000)
    one, other = (scores_of(true, errors, rng) for _ in range(2))
    row = tv.measure_reliability(one).iloc[0]
    assert row["reliability"] == pytest.approx(one["latency"].corr(other["latency"]), abs=0.04)
    longer = scores_of(true, errors * np.sqrt(20 / row["trials_needed"]), rng)
    assert longer["latency"].corr(pd.Series(true)) ** 2 == pytest.approx(0.8, abs=0.04)


def test_a_reliabilitys_interval_holds_the_true_one():
    rng = np.random.default_rng(0)
    tables = [scores_of(rng.normal(size=12), 1.0, rng).assign(component=k) for k in range(300)]
    found = tv.measure_reliability(pd.concat(tables))
    assert np.mean((found["ci_low"] < 0.5) & (found["ci_high"] > 0.5)) == pytest.approx(
        0.95, abs=0.03
    )
    assert np.isinf(found["trials_needed"]).equals(found["reliability"] == 0)
