"""The regression over subjects, against textbook tests."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import brentq

from mne_trialvar._model.group_prior import solve_around
from mne_trialvar._statistics.group.designs import StudyDesign
from mne_trialvar._statistics.group.pooling import pooled
from mne_trialvar._statistics.samples import all_trials
from mne_trialvar._statistics.subject.effects import Effect

SEEDS = st.integers(0, 2**32 - 1)


def pool(values, errors, *design):
    return pooled(
        [Effect(value, error, 20) for value, error in np.broadcast(values, errors)], *design
    )


@given(SEEDS, st.integers(3, 30))
def test_equally_precise_subjects_give_the_t_test(seed, count):
    values = np.random.default_rng(seed).normal(0.5, 1, count)
    found = pool(values, 1e-3)
    expected = stats.ttest_1samp(values, 0)
    assert found.p_value == pytest.approx(expected.pvalue, rel=1e-3)
    assert_allclose(found.interval, expected.confidence_interval(), atol=1e-3)


@given(SEEDS)
def test_the_weights_are_those_that_solve_the_reml_equation(seed):
    rng = np.random.default_rng(seed)
    errors, design = rng.uniform(0.1, 1, 20), np.c_[np.ones(20), rng.normal(size=20)]
    values = rng.normal(design @ [1, 2], np.hypot(errors, 2))

    def solved(between):
        weights = np.diag(1 / (errors**2 + between))
        solver = np.linalg.inv(design.T @ weights @ design) @ design.T @ weights
        projector = weights - weights @ design @ solver
        return values @ projector @ projector @ values - np.trace(projector), solver

    between = brentq(lambda one: solved(one)[0], 0, 100)
    slope = solved(between)[1][1]
    found = pool(1e-6 * values, 1e-6 * errors, design, 1).scaled(1e6)
    assert found.value == pytest.approx(slope @ values)
    assert found.parts[0] @ found.parts[0] == pytest.approx(
        slope**2 @ (errors**2 + between), rel=1e-4
    )


def test_a_small_and_more_varied_group_does_not_seem_to_differ():
    rng, small = np.random.default_rng(0), np.arange(24) < 6
    errors, design = rng.uniform(0.2, 1, 24), np.c_[np.ones(24), small - 0.5]
    draws = rng.normal(0, np.hypot(errors, np.where(small, 2, 0.5)), (400, 24))
    p_values = [pool(one, errors, design, 1).p_value for one in draws]
    assert np.mean(np.less(p_values, 0.05)) < 0.08


@given(SEEDS)
def test_the_two_stages_give_the_regression_over_all_trials(seed):
    """Exactly so, where the trials hold nothing but the effects."""
    rng, tables = np.random.default_rng(seed), {}
    for k in range(12):
        columns = dict(load=rng.permutation(list("abc") * 6), rt=rng.normal(size=18))
        table = pd.DataFrame(columns | dict(kind="xyz"[k % 3], age=rng.normal()))
        tables[k] = table
    design = StudyDesign(*all_trials(tables, None), "kind * load + rt * age", (0, 1))
    true = rng.normal(size=design.whole.matrix.shape[1])
    values = design.whole.matrix @ true
    own = [np.linalg.pinv(design.within(k).matrix) @ values[design.subjects == k] for k in tables]
    own = dict(zip(design.within(0).columns, np.transpose(own), strict=True))
    for column, expected in zip(design.whole.columns, true, strict=True):
        matrix, position = design.across(column, list(tables))
        found = np.linalg.pinv(matrix * np.ones((12, 1))) @ own[design.within_parts[column]]
        assert found[position] == pytest.approx(expected)


@given(SEEDS)
def test_shared_directions_are_a_low_rank_part_of_the_prior(seed):
    rng = np.random.default_rng(seed)
    root, shared, prior = rng.normal(size=(8, 6)), rng.normal(size=(6, 2)), rng.uniform(0.1, 1, 6)
    evidence = rng.normal(size=6)
    mean, cov, _, _ = solve_around(root.T @ root, evidence, prior, shared)
    expected = np.linalg.inv(root.T @ root + np.linalg.inv(np.diag(prior) + shared @ shared.T))
    assert_allclose(cov, expected, atol=1e-8)
    assert_allclose(mean, expected @ evidence, atol=1e-8)
