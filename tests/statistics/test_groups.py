"""Statistics with people as the unit."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from studies import epochs_of, p3, person

from mne_trialvar import GroupEstimator, compare_conditions, jitter_test, plot_conditions
from mne_trialvar._model.group_prior import solve_around
from mne_trialvar._statistics.group.designs import make_study_design
from mne_trialvar._statistics.group.random_effects import RandomEffects

SEEDS = st.integers(0, 2**32 - 1)


@pytest.fixture(scope="module")
def study():
    """Patients are 50 ms later, have a negativity of half the size, and no task effect."""
    return epochs_of(
        {
            f"s{k}": person(k, peak=0.42, snr=2.5, polarity=-1)
            if k % 2
            else person(k, peak=0.37, snr=5.0, polarity=-1, slowing=0.06)
            for k in range(8)
        }
    )


@pytest.fixture(scope="module")
def participants(study):
    columns = dict(participant_id=list(study), group=["control", "patient"] * 4, age=range(20, 28))
    return pd.DataFrame(columns)[::-1]


@pytest.fixture(scope="module")
def group(study):
    return GroupEstimator(p3()).fit(study)


def test_effects_within_and_between_people(study, group, participants):
    found = compare_conditions(
        group, study, "task * group", participants=participants, details=True
    )
    table = found.effects.loc["p3"].set_index("term", append=True)
    control = person(0, snr=5.0).peak
    truth = {("latency", "task"): 0.03, ("latency", "group"): 0.05}
    truth |= {("latency", "task:group"): -0.06, ("amplitude", "group"): -control / 2}
    for key, row in table.iterrows():
        assert row.ci_low < truth.get(key, 0.0) < row.ci_high, key
        assert (row.p_value < 0.05) == (key in truth), key
    assert list(table.unit) == ["s"] * 6 + ["V"] * 3 and (table.n_subjects == 8).all()
    cells = found.cells.loc["p3"]
    assert_allclose(cells.latency, [0.34, 0.42, 0.4, 0.42], atol=0.015)
    assert_allclose(cells.peak, -control * np.array([1, 0.5, 1, 0.5]), rtol=0.15)
    assert list(cells.n_subjects) == [4] * 4
    for cell, latency in zip(found.corrected.values(), cells.latency, strict=True):
        assert cell.get_peak()[1] == pytest.approx(latency, abs=0.016)
    assert any("µV" in ax.get_xlabel() for ax in plot_conditions(found, show=False).axes)


def test_a_fitted_group_gives_what_an_unfitted_one_does(study, group, participants):
    fitted, unfitted = (
        compare_conditions(one, study, "task + age", participants=participants)
        for one in (group, GroupEstimator(p3()))
    )
    assert_frame_equal(fitted, unfitted, rtol=1e-3)  # rounding moves where the optimiser stops


def test_nobody_is_left_out_in_silence(study):
    some = {name: study[name] for name in list(study)[:4]}
    some |= dict(easy=study["s4"]["task == 'easy'"], none=person(9, snr=0.0).epochs)
    with pytest.warns(RuntimeWarning) as caught:
        table = compare_conditions(GroupEstimator(p3()), some, "task")
    said = " ".join(str(one.message) for one in caught)
    assert "Not compared: easy. Condition 'hard' has 0 trials" in said
    assert "in none no response stands out from the noise. They count" in said
    assert list(table.n_subjects) == [5, 5, 5] and table.attrs["not_compared"] == ["easy"]


@pytest.mark.parametrize(
    ("change", "by", "words"),
    [
        (lambda table: table[1:], "group", "no row for s7"),
        (lambda table: pd.concat([table, table[:1]]), "group", "several rows for s7"),
        (lambda table: table.assign(task="x"), "group", "in both participants and the metadata"),
        (lambda table: table.assign(group=list("abbbbbbb")), "group", "'a' has 1 people"),
        (lambda table: table.assign(twice=2 * table.age), "age + twice", "collinear"),
    ],
)
def test_bad_designs_are_refused(study, group, participants, change, by, words):
    with pytest.raises(ValueError, match=words):
        compare_conditions(group, study, by, participants=change(participants))


@pytest.mark.parametrize("jitter", [0.0, 0.03])
def test_jitter(jitter):
    people = {k: person(k, jitter=jitter, peak=0.34 + 0.025 * k) for k in range(5)}
    study = epochs_of(people)
    row = jitter_test(GroupEstimator(p3()), study, n_surrogates=19, random_state=0).loc["p3"]
    assert row.ci_low <= jitter <= row.ci_high < jitter + 0.012
    assert (row.p_value < 0.05) == (jitter > 0) == (row.ci_low > 0)


@given(SEEDS, st.integers(3, 30))
def test_equally_precise_people_give_the_t_test(seed, count):
    values = np.random.default_rng(seed).normal(0.5, 1, count)
    found = RandomEffects(values, np.full(count, 1e-3), np.ones((count, 1))).effect(np.ones(1))
    expected = stats.ttest_1samp(values, 0)
    assert found.p_value == pytest.approx(expected.pvalue, rel=1e-3)
    assert_allclose(found.interval, expected.confidence_interval(), atol=1e-3)


@given(SEEDS)
def test_the_variance_between_people_solves_the_reml_equation(seed):
    rng = np.random.default_rng(seed)
    errors, design = rng.uniform(0.1, 1, 20), np.c_[np.ones(20), rng.normal(size=20)]
    values = rng.normal(design @ [1, 2], np.hypot(errors, 2))
    fit = RandomEffects(1e-6 * values, 1e-6 * errors, design)
    weights = np.diag(1 / (errors**2 + (1e6 * fit.between) ** 2))
    solver = np.linalg.inv(design.T @ weights @ design) @ design.T @ weights
    projector = weights - weights @ design @ solver
    assert values @ projector @ projector @ values == pytest.approx(np.trace(projector), rel=1e-4)
    assert 1e6 * fit.effect(np.array([0, 1])).value == pytest.approx((solver @ values)[1])


def test_a_small_and_more_varied_group_does_not_seem_to_differ():
    rng, small = np.random.default_rng(0), np.arange(24) < 6
    errors, design = rng.uniform(0.2, 1, 24), np.c_[np.ones(24), small - 0.5]
    draws = rng.normal(0, np.hypot(errors, np.where(small, 2, 0.5)), (400, 24))
    p_values = [
        RandomEffects(one, errors, design).effect(np.array([0, 1])).p_value for one in draws
    ]
    assert np.mean(np.less(p_values, 0.05)) < 0.08


@given(SEEDS)
def test_the_two_stages_give_the_regression_over_all_trials(seed):
    """Exactly so, where the trials hold nothing but the effects."""
    rng, read = np.random.default_rng(seed), {}
    for k in range(12):
        columns = dict(load=rng.permutation(list("abc") * 6), rt=rng.normal(size=18))
        table = pd.DataFrame(columns | dict(kind="xyz"[k % 3], age=rng.normal()))
        read[k] = SimpleNamespace(table=table, span=(0, 1))
    design = make_study_design(read, "kind * load + rt * age", None)
    true = rng.normal(size=design.whole.matrix.shape[1])
    values = design.whole.matrix @ true
    own = [np.linalg.pinv(design.within(k).matrix) @ values[design.trials[k]] for k in read]
    for column in range(1, len(true)):
        position, (matrix, weights) = design.position(column), design.across(column, list(read))
        found = weights @ np.linalg.pinv(matrix) @ np.array(own)[:, position]
        assert found == pytest.approx(true[column])


@given(SEEDS)
def test_shared_directions_are_a_low_rank_part_of_the_prior(seed):
    rng = np.random.default_rng(seed)
    root, shared, prior = rng.normal(size=(8, 6)), rng.normal(size=(6, 2)), rng.uniform(0.1, 1, 6)
    evidence = rng.normal(size=6)
    mean, cov, _, _ = solve_around(root.T @ root, evidence, prior, shared)
    expected = np.linalg.inv(root.T @ root + np.linalg.inv(np.diag(prior) + shared @ shared.T))
    assert_allclose(cov, expected, atol=1e-8)
    assert_allclose(mean, expected @ evidence, atol=1e-8)
