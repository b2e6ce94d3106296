"""Tests of whole terms and Holm's correction, against textbook tests."""

from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from planting import PARIETAL, in_noise, jittered, named_p3, peaks
from scipy import stats
from scipy.linalg import helmert

import mne_trialvar as tv
from mne_trialvar._statistics.group.designs import make_study_design
from mne_trialvar._statistics.group.random_effects import RandomEffects
from mne_trialvar._statistics.subject.design import make_design
from mne_trialvar._statistics.subject.effects import holm, wald_p_value
from mne_trialvar._statistics.subject.regression import Regression

SEEDS = st.integers(0, 2**16)
QUANTITIES = ["latency", "jitter", "amplitude", "window_mean", "area_latency"]


def of_trials(values, levels, by="level"):
    design = make_design(pd.DataFrame({"level": levels}), by)
    regression, columns = Regression.of(design, design.known), design.columns["level"]
    effects = [regression.effect(values, row) for row in np.eye(len(columns) + 1)[1:]]
    return wald_p_value(
        effects, design.freedom(design.known, columns, np.ones(len(columns) + 1, bool))
    )


def of_people(values, between, by):
    """The term's p-value, from (person, level) values without measurement error."""
    levels = list("abcd")[: values.shape[1]]
    tables = (pd.DataFrame({"within": levels, "between": one}) for one in between)
    intakes = {k: SimpleNamespace(table=one, span=(0, 1)) for k, one in enumerate(tables)}
    design, term, effects = make_study_design(intakes, by, None), by.replace(" * ", ":"), []
    own = np.c_[values.mean(axis=1), values[:, 1:] - values[:, :1]]
    for column in design.whole.columns[term]:
        matrix, weights = design.across(column, list(intakes))
        fit = RandomEffects(own[:, design.position(column)], np.full(len(own), 1e-6), matrix)
        effects.append(fit.effect(weights))
    return design.test(term, effects)


@given(SEEDS)
def test_in_one_recording_it_is_no_bolder_than_an_anova_whatever_the_reference(seed):
    values = np.random.default_rng(seed).normal([0, 0.1, 0.2, 0], size=(200, 4))
    levels, expected = np.tile(list("abcd"), 200), stats.f_oneway(*values.T)
    found = of_trials(values.ravel(), levels)
    assert 0.8 < stats.f.isf(found, 3, 796 / 3 - 1) / expected.statistic < 1 + 1e-6
    assert of_trials(values.ravel(), levels, "C(level, ref='c')") == pytest.approx(found)


def test_a_small_and_noisy_condition_gives_no_false_effect():
    levels = np.repeat(list("abc"), [60, 30, 8])
    draws = np.random.default_rng(0).normal(0, np.where(levels == "c", 3, 1), (300, 98))
    assert np.mean([of_trials(one, levels) < 0.05 for one in draws]) < 0.08


@given(SEEDS, st.integers(3, 12))
def test_within_people_it_is_the_anova_of_greenhouse_and_geisser(seed, count):
    values = np.random.default_rng(seed).normal([0, 0.5, 1, 0], [1, 1, 2, 0.5], (count, 4))
    residuals = values - values.mean(0) - values.mean(1, keepdims=True) + values.mean()
    statistic = count * values.mean(0).var(ddof=1) / ((residuals**2).sum() / 3 / (count - 1))
    spread = np.linalg.eigvalsh(np.cov(helmert(4) @ values.T))
    epsilon = spread.sum() ** 2 / (3 * (spread**2).sum())
    expected = stats.f.sf(statistic, 3 * epsilon, 3 * epsilon * (count - 1))
    assert of_people(values, "x" * count, "within") == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("by", ["between", "within * between"])
def test_small_and_more_varied_groups_give_no_false_effect(by):
    groups = np.repeat(list("xyz"), [10, 6, 4])
    sds = np.where(groups == "z", 3, 1)[:, None] * [1, 1, 2]
    draws = np.random.default_rng(0).normal(0, sds, (100, 20, 3))
    assert np.mean([of_people(one, groups, by) < 0.05 for one in draws]) <= 0.08
    assert of_people(draws[0] + 20 * np.outer(groups == "y", [0, 0, 1]), groups, by) < 0.01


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
    page = "".join(
        tv.add_to_report(mne.Report(), named_p3().fit(epochs), epochs, effects=table).html
    )
    first = page.index("the overall test of level gave p &lt; 0.001 for latency")
    assert first < page.index("the effect of level (b - a)") and "overall test of half" not in page
