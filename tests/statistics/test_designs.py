"""Designs as people have them: tags, missing conditions, folders and timeouts."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from planting import PARIETAL, in_noise, jittered, named_p3, peaks
from scipy import stats

import mne_trialvar as tv
from mne_trialvar._statistics.subject.design import make_design

TYPES = ["auditory/left", "auditory/right", "visual/left", "visual/right"]
RT = np.random.default_rng(0).normal(0.5, 0.08, 40)


def coefficients(design, values):
    found = np.linalg.lstsq(design.matrix[design.known], values[design.known], rcond=None)[0]
    return dict(zip([label for _, label in design.contrasts], found[1:], strict=True))


def test_tags_are_factors():
    design = make_design(pd.DataFrame({"event_type": TYPES * 5}), "auditory * left")
    expected = {
        "auditory - visual": 6,
        "left - right": 3,
        "(auditory - visual) x (left - right)": 2,
    }
    assert coefficients(design, np.tile([9.0, 5, 2, 0], 5)) == pytest.approx(expected)


def test_a_tag_is_set_against_all_the_rest_and_gives_way_to_a_column():
    table = pd.DataFrame({"event_type": [*TYPES, "smiley"], "left": list("xyxyy")})
    contrasts = make_design(table, "auditory + left").contrasts
    assert contrasts == [("auditory", "auditory - not auditory"), ("left", "y - x")]
    with pytest.raises(ValueError, match="nor a tag of an event type"):
        make_design(table, "audio")


@pytest.mark.parametrize(("times", "key"), [([2.0004, 2.0011], "left"), ([0.9], "None")])
def test_timeouts_are_not_compared(times, key):
    table = pd.DataFrame({"key": "left", "rt": RT})
    table.loc[: len(times) - 1, ["key", "rt"]] = [[key, time] for time in times]
    with pytest.warns(RuntimeWarning, match=f"in {len(times)} of 40 trials.*not compared"):
        assert list(np.flatnonzero(~make_design(table, "rt").known)) == list(range(len(times)))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("rt", np.r_[2.5, RT]),
        ("wait_time", np.r_[2.0, 2.0, 2.0, RT]),
        ("mean_rt", np.repeat(np.r_[1.2, RT], 10)),
    ],
)
def test_a_slow_response_a_capped_interval_and_a_slow_person_are_no_timeouts(name, values):
    assert make_design(pd.DataFrame({name: values}), name).known.all()


@given(st.lists(st.sampled_from([0, 2, 6, 9]), min_size=6, max_size=6))
def test_a_contrast_is_estimated_exactly_if_its_cells_have_enough_trials(counts):
    cells = np.repeat(range(6), 9)
    table = pd.DataFrame({"load": np.take(list("abc"), cells // 2), "cue": cells % 2 == 1})
    whole, which = make_design(table, "load * cue"), np.tile(range(9), 6) < np.repeat(counts, 9)
    design, estimated = whole.reduced(lambda rows: (rows & which).sum() >= 5, which)
    a, b, c = (np.reshape(counts, (3, 2)) >= 5).all(axis=1)
    assert list(estimated) == [a & b & c, a & b, a & c, a & b & c, a & b, a & c]
    if estimated.any():
        true, rows = np.arange(1.0, 7), design.known & which
        found = np.linalg.pinv(design.matrix[rows]) @ whole.matrix[rows] @ true
        assert_allclose(found[np.delete(estimated, design.lacking)], true[estimated])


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


@pytest.mark.parametrize(
    "pattern",
    ["{drug}/{subject}_epo.fif", "x/{subject}-{drug}_epo.fif", "{subject}/*/{subject}_{drug}.fif"],
)
def test_a_path_says_which_of_its_parts_is_the_person(pattern, tmp_path):
    for drug in "real", "sham":
        for subject in "S_1", "S_2":
            path = tmp_path / pattern.format(drug=drug, subject=subject).replace("*", "eeg")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
    study = tv.io.read_study(tmp_path / pattern)
    found = {subject: [run.columns["drug"] for run in runs] for subject, runs in study.items()}
    assert found == {"S_1": ["real", "sham"], "S_2": ["real", "sham"]}


def test_a_path_that_fits_in_two_ways_or_none_is_refused(tmp_path):
    Path(tmp_path, "S_1_real_epo.fif").touch()
    with pytest.raises(ValueError, match=r"'subject': 'S',.* and as .*'subject': 'S_1'"):
        tv.io.read_study(tmp_path / "{subject}_{drug}_epo.fif")
    with pytest.raises(FileNotFoundError, match="no file"):
        tv.io.read_study(tmp_path / "{subject}_{drug}.set")
