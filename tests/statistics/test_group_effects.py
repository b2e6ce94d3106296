"""compare_conditions with subjects as the unit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from planting import PARIETAL, in_noise, jittered, named_p3, peaks
from scipy import stats
from studies import epochs_of, p3, person

import mne_trialvar as tv
from mne_trialvar import GroupEstimator, compare_conditions, plot_conditions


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


def test_effects_within_and_between_subjects(study, group, participants):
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


def test_nobody_is_left_out_in_silence(study):
    some = {name: study[name] for name in list(study)[:2]}
    some |= dict(easy=study["s4"]["task == 'easy'"], none=person(9, snr=0.0).epochs)
    with pytest.warns(RuntimeWarning) as caught:
        table = compare_conditions(GroupEstimator(p3()), some, "task")
    said = " ".join(str(one.message) for one in caught)
    assert "Not compared: easy. Condition 'hard' has 0 trials" in said
    assert "in none no response stands out from the noise. They count" in said
    assert list(table.n_subjects) == [3, 3, 3] and table.attrs["not_compared"] == ["easy"]


@pytest.mark.parametrize(
    ("change", "by", "words"),
    [
        (lambda table: table[1:], "group", "no row for s7"),
        (lambda table: pd.concat([table, table[:1]]), "group", "several rows for s7"),
        (lambda table: table.assign(task="x"), "group", "in both participants and the metadata"),
        (lambda table: table.assign(group=list("abbbbbbb")), "group", "'a' has 1 subjects"),
        (lambda table: table.assign(twice=2 * table.age), "age + twice", "collinear"),
    ],
)
def test_bad_designs_are_refused(study, group, participants, change, by, words):
    with pytest.raises(ValueError, match=words):
        compare_conditions(group, study, by, participants=change(participants))


def test_each_contrast_uses_everyone_who_has_its_levels():
    later, study = {"a": 0.0, "b": 0.04, "c": 0.08}, {}
    for k, doses in enumerate(["abc", "abc", "abc", "ab", "ab", "ac", "bc"]):
        latencies = np.concatenate([jittered(8, 0.36 + 0.01 * k + later[d], 0.015) for d in doses])
        study[k] = in_noise(12 * PARIETAL * peaks(latencies), seed=k, dose=np.repeat([*doses], 8))
    group = tv.GroupEstimator(named_p3()).fit(study)
    with pytest.warns(RuntimeWarning) as caught:
        found = tv.compare_conditions(group, study, "dose", details=True)
    said = " ".join(str(one.message) for one in caught)
    assert "Not compared: 6." in said and "levels they have: 3, 4. Condition 'c' has 0" in said
    assert found.effects.attrs == {"not_compared": [6], "incomplete": [3, 4, 5]}
    effects = pd.concat([found.effects, found.conventional]).loc["p3"]
    assert list(effects["n_subjects"]) == [5, 4] * 5
    assert_allclose(effects.loc["latency", "difference"], [0.04, 0.08], atol=0.004)
    assert_allclose(effects.loc["area_latency", "difference"], [0.04, 0.08], atol=0.012)
    assert effects.loc[["latency", "area_latency"], "term_p_value"].max() < 0.01
    means = group.to_data_frame(study).pivot_table("p3_window_mean", "subject", "dose")
    for level, row in zip("bc", effects.loc["window_mean"].itertuples(), strict=True):
        expected = stats.ttest_rel(means[level], means["a"], nan_policy="omit")
        assert row.p_value == pytest.approx(expected.pvalue, abs=0.03)
        assert 1e6 * row.difference == pytest.approx((means[level] - means["a"]).mean(), abs=0.01)
    with pytest.warns(RuntimeWarning, match="4 of 21 rows have no values"):
        table = tv.measure_conditions(group, study, "dose")
    assert table["latency"].isna().equals(table["n_trials"] == 0)


def test_a_contrast_that_too_few_subjects_have_is_nan_with_its_reason():
    study = {}
    for k, doses in enumerate(["abc", "ab"]):
        signal = 12 * PARIETAL * peaks(jittered(8 * len(doses)))
        study[k] = in_noise(signal, seed=k, dose=np.repeat([*doses], 8))
    with pytest.warns(RuntimeWarning) as caught:
        table = compare_conditions(GroupEstimator(named_p3()), study, "dose", quantities="latency")
    assert list(table["n_subjects"]) == [2, 1] and list(table["difference"].isna()) == [False, True]
    assert "for want of subjects in 'c - a'. That leaves 1 subject" in str(caught[-1].message)
