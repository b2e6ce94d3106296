"""Tests of whole terms and Holm's correction, against textbook tests."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from planting import PARIETAL, in_noise, jittered, named_p3, peaks
from scipy import stats
from scipy.linalg import helmert
from studies import report_text

import mne_trialvar as tv
from mne_trialvar._statistics.group.designs import StudyDesign
from mne_trialvar._statistics.group.pooling import pooled
from mne_trialvar._statistics.samples import all_trials
from mne_trialvar._statistics.subject.design import make_design
from mne_trialvar._statistics.subject.effects import Effect, holm, wald_p_value
from mne_trialvar._statistics.subject.regression import Regression

SEEDS = st.integers(0, 2**16)
QUANTITIES = ["latency", "jitter", "amplitude", "window_mean", "area_latency"]


def over_trials(levels, by="level"):
    """Make the function that gives the term's p-value from (trial,) values."""
    design = make_design(pd.DataFrame({"level": levels}), by)
    regression = Regression(design, design.known, np.ones(len(levels)))
    df = design.df(design.known, design.terms["level",])
    return lambda values: wald_p_value(list(regression.effects(values).values())[1:], df)


def over_subjects(levels, between, by):
    """Make the same for (subject, level) values without measurement error."""
    tables = {
        k: pd.DataFrame({"within": list(levels), "between": one}) for k, one in enumerate(between)
    }
    design, term = StudyDesign(*all_trials(tables, None), by, (0, 1)), tuple(by.split(" * "))
    columns = [design.whole.columns[k] for k in design.whole.terms[term]]
    parts = [design.within(0).columns.index(design.within_parts[column]) for column in columns]
    designs = [design.across(column, list(tables)) for column in columns]

    def p_value(values):
        own = np.c_[values.mean(axis=1), values[:, 1:] - values[:, :1]]
        effects = [
            pooled([Effect(value, 1e-6, 20) for value in own[:, part]], *across)
            for part, across in zip(parts, designs, strict=True)
        ]
        return design.test_term(term, effects)

    return p_value


@given(SEEDS)
def test_in_one_recording_it_is_no_bolder_than_an_anova_whatever_the_reference(seed):
    values = np.random.default_rng(seed).normal([0, 0.1, 0.2, 0], size=(200, 4))
    levels, expected = np.tile(list("abcd"), 200), stats.f_oneway(*values.T)
    found = over_trials(levels)(values.ravel())
    assert 0.8 < stats.f.isf(found, 3, 796 / 3 - 1) / expected.statistic < 1 + 1e-6
    assert over_trials(levels, "C(level, ref='c')")(values.ravel()) == pytest.approx(found)


def test_a_small_and_noisy_condition_gives_no_false_effect():
    levels = np.repeat(list("abc"), [60, 30, 8])
    draws = np.random.default_rng(0).normal(0, np.where(levels == "c", 3, 1), (300, 98))
    assert np.mean(np.less(list(map(over_trials(levels), draws)), 0.05)) < 0.08


@given(SEEDS, st.integers(3, 12))
def test_within_subjects_it_is_the_anova_of_greenhouse_and_geisser(seed, count):
    values = np.random.default_rng(seed).normal([0, 0.5, 1, 0], [1, 1, 2, 0.5], (count, 4))
    residuals = values - values.mean(0) - values.mean(1, keepdims=True) + values.mean()
    statistic = count * values.mean(0).var(ddof=1) / ((residuals**2).sum() / 3 / (count - 1))
    spread = np.linalg.eigvalsh(np.cov(helmert(4) @ values.T))
    epsilon = spread.sum() ** 2 / (3 * (spread**2).sum())
    expected = stats.f.sf(statistic, 3 * epsilon, 3 * epsilon * (count - 1))
    assert over_subjects("abcd", "x" * count, "within")(values) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("by", ["between", "within * between"])
def test_small_and_more_varied_groups_give_no_false_effect(by):
    groups = np.repeat(list("xyz"), [10, 6, 4])
    sds = np.where(groups == "z", 3, 1)[:, None] * [1, 1, 2]
    draws = np.random.default_rng(0).normal(0, sds, (100, 20, 3))
    p_value = over_subjects("abc", groups, by)
    assert np.mean([p_value(one) < 0.05 for one in draws]) <= 0.08
    assert p_value(draws[0] + 20 * np.outer(groups == "y", [0, 0, 1])) < 0.01


@given(st.lists(st.floats(0, 1) | st.just(np.nan), min_size=1, max_size=8))
def test_holms_p_values_reject_what_his_procedure_rejects(p_values):
    tested = sorted(p for p in p_values if np.isfinite(p))
    adjusted = holm(np.array(p_values))
    for level in 0.05, 0.5:
        failed = [k for k, p in enumerate(tested) if p * (len(tested) - k) > level]
        rejected = tested[: min(failed, default=len(tested))]
        assert list(adjusted <= level) == [p in rejected for p in p_values]
    assert list(np.isnan(adjusted)) == list(np.isnan(p_values))


def test_the_table_and_the_report_of_a_recording():
    level = np.repeat(list("abc"), 16)
    latencies = np.concatenate([jittered(16, mean) for mean in (0.38, 0.38, 0.45)])
    epochs = in_noise(10 * PARIETAL * peaks(latencies), level=level, half=np.arange(48) % 2 == 1)
    table, other = (
        tv.compare_conditions(named_p3(), epochs, by, quantities=QUANTITIES)
        for by in ("level + half", "C(level, ref='c') + half")
    )
    overall = table.query("term == 'level'")["term_p_value"].groupby("quantity", sort=False)
    assert list(overall.nunique()) == [1] * 5
    assert list(overall.first() < 0.01) == [True, False, False, False, True]
    assert_allclose(np.log(other["term_p_value"]), np.log(table["term_p_value"]), atol=0.05)
    half = table.query("term == 'half'")
    assert_allclose(half["term_p_value"], half["p_value"])
    assert table["p_holm"].min() == pytest.approx(15 * table["p_value"].min())
    page = report_text(named_p3().fit(epochs), epochs, effects=table)
    first = page.index("the overall test of level gave p &lt; 0.001 for latency")
    assert first < page.index("the effect of level (b - a)") and "overall test of half" not in page
