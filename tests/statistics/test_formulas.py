"""From a formula to contrasts, against the means of cells."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mne_trialvar._statistics.subject.conditions import cells_of, list_conditions
from mne_trialvar._statistics.subject.design import make_design

TYPES = ["auditory/left", "auditory/right", "visual/left", "visual/right"]
RT = np.random.default_rng(0).normal(0.5, 0.08, 40)


def unbalanced(seed=0):
    rng = np.random.default_rng(seed)
    cells = np.repeat(np.arange(6), rng.integers(5, 30, 6))
    return pd.DataFrame(
        {
            "load": np.take(["high", "low", "mid"], cells // 2),
            "cue": cells % 2 == 1,
            "rt": rng.normal(0.5 + 0.02 * cells, 0.1),
            "word length": cells // 2 + 3,
            "y": rng.normal(cells**2),
        }
    )


def solve(table, by):
    design = make_design(table, by)
    design.check(design.known, "trials")
    found = np.linalg.lstsq(design.matrix[design.known], table["y"][design.known], rcond=None)[0]
    return pd.Series(found[1:], [column.label for column in design.columns[1:]])


@given(st.integers(0, 2**16))
def test_main_effects_are_differences_of_unweighted_marginal_means(seed):
    table = unbalanced(seed)
    means = table.pivot_table("y", "load", "cue")
    by_load, by_cue = means.mean(axis=1), means[True] - means[False]
    expected = {
        "low - high": by_load["low"] - by_load["high"],
        "mid - high": by_load["mid"] - by_load["high"],
        "True - False": by_cue.mean(),
        "(low - high) x (True - False)": by_cue["low"] - by_cue["high"],
        "(mid - high) x (True - False)": by_cue["mid"] - by_cue["high"],
    }
    assert solve(table, "load * cue").to_dict() == pytest.approx(expected)
    design = make_design(table, "load * cue")
    index, members = cells_of(design)
    rows = design.matrix[members.argmax(axis=1)]
    assert list(index[:2]) == [("high", "False"), ("high", "True")]
    assert_allclose(rows @ np.linalg.pinv(design.matrix) @ table["y"], means.to_numpy().ravel())
    assert_allclose(members @ table["y"] / members.sum(axis=1), means.to_numpy().ravel())


def test_beside_a_covariate_a_factor_is_compared_at_its_mean():
    table = unbalanced()
    off, on = (np.polyfit(one["rt"], one["y"], 1) for _, one in table.groupby("cue"))
    expected = np.polyval(on - off, table["rt"].mean()), (on + off)[0] / 2, (on - off)[0]
    assert_allclose(solve(table, "cue * rt"), expected)


@pytest.mark.parametrize(
    "by",
    [
        "C(load, ref='mid')",
        'C(load, Treatment("mid"))',
        "C(load, contr.treatment(base='mid'))",
        "C(Q('load'), Treatment(reference='mid'))",
    ],
)
def test_the_reference_level_can_be_chosen(by):
    means = (table := unbalanced()).groupby("load")["y"].mean()
    expected = {f"{level} - mid": means[level] - means["mid"] for level in ("high", "low")}
    assert solve(table, by).to_dict() == pytest.approx(expected)


def test_a_categorical_keeps_its_order_and_loses_unused_levels():
    table = unbalanced()
    table["load"] = pd.Categorical(table["load"], ["none", "low", "mid", "high"])
    assert list(solve(table, "load").index) == ["mid - low", "high - low"]


def test_names_with_spaces_and_signs():
    table = unbalanced()
    assert solve(table, "word length").equals(solve(table, "`word length`"))
    assert list(solve(table, "C(`word length`, ref=5) + cue").index)[:2] == ["3 - 5", "4 - 5"]
    table["load + cue"] = table["rt"]
    assert list(solve(table, "load + cue").index) == ["slope on load + cue"]


@pytest.mark.parametrize("dtypes", [{}, {"rt": "Float64", "load": "string"}, object])
def test_rows_with_a_missing_value_are_counted_and_left_out(dtypes):
    table = unbalanced()
    table.loc[[0, 40], "rt"], table.loc[[40, 41], "load"] = np.nan, None
    table = table.astype(dtypes).astype({"y": float})
    with pytest.warns(RuntimeWarning, match=r"3 of \d+ trials have no 'load' or 'rt'"):
        assert_allclose(solve(table, "load * rt"), solve(table.dropna(), "load * rt"))


def test_an_empty_cell_only_rules_out_the_interaction():
    table = unbalanced().query("load != 'mid' or cue")
    assert len(solve(table, "load + cue")) == 3
    with pytest.raises(ValueError, match=r"'mid' with 'False' has 0 trials.*interaction out"):
        solve(table, "load * cue")


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("load + `word length`", "'word length' follows from the terms before it"),
        ("load + cu", "'cu', which is none of the columns"),
        ("word length + rt", "in backticks"),
        ("load:cue", r"Write 'load \* cue'"),
        ("y ~ load", "only the right side"),
        ("load - 1", "with its intercept"),
        ("1", "names no column"),
        ("", "names no column"),
        ("load +", "neither one of the columns"),
        (".", "neither one of the columns"),
        ("C(load, ref='none')", "none of the levels"),
        ("load + C(load)", "in two ways"),
        ("C(rt)", "has 1 trials"),
        ("2:rt", "not run as code"),
        ("(load + cue + rt)**40", "too many terms"),
        ("load**(40 + 2)", "too many terms"),
        ("cue + (1|item)", "random effect.*to_data_frame"),
        ("C(cue, ref=rt)", "not run as code"),
    ],
)
def test_mistakes_are_named(by, message):
    with pytest.raises(ValueError, match=message):
        solve(unbalanced(), by)


def test_two_columns_of_one_name():
    with pytest.raises(ValueError, match="Several columns are named 'rt'"):
        make_design(unbalanced().rename(columns={"y": "rt"}), "rt")


@pytest.mark.parametrize("form", ["{}", "{{{}}}", "rt + I({})", "C(load, ref={})", "C({})", "`{}`"])
def test_nothing_is_run(form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, table = "open('ran', 'w')", unbalanced()
    with pytest.raises(ValueError, match=r"not run as code|none of the columns"):
        make_design(table, form.format(code))
    assert len(solve(table.rename(columns={"rt": code}), f"C(cue) + `{code}`")) == 2
    assert not list(tmp_path.iterdir())


@given(st.text("ab1 +-*:/()`C,=.{}'~|^%", max_size=10))
def test_any_text_gives_a_design_or_a_value_error(by):
    try:
        make_design(pd.DataFrame({"a": [1, 2, 3, 4], "b": list("xyxy")}), by)
    except ValueError as error:
        assert "by=" in str(error)


def coefficients(design, values):
    found = np.linalg.lstsq(design.matrix[design.known], values[design.known], rcond=None)[0]
    return dict(zip([column.label for column in design.columns[1:]], found[1:], strict=True))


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
    columns = make_design(table, "auditory + left").columns[1:]
    assert [one.term for one in columns] == [("auditory",), ("left",)]
    assert [one.label for one in columns] == ["auditory - not auditory", "y - x"]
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
def test_a_slow_response_a_capped_interval_and_a_slow_subject_are_no_timeouts(name, values):
    assert make_design(pd.DataFrame({name: values}), name).known.all()


@given(st.lists(st.sampled_from([0, 2, 6, 9]), min_size=6, max_size=6))
def test_a_contrast_is_estimated_exactly_if_its_cells_have_enough_trials(counts):
    cells = np.repeat(range(6), 9)
    table = pd.DataFrame({"load": np.take(list("abc"), cells // 2), "cue": cells % 2 == 1})
    whole, which = make_design(table, "load * cue"), np.tile(range(9), 6) < np.repeat(counts, 9)
    design, columns = whole.reduced(lambda rows: (rows & which).sum() >= 5, which)
    estimated = np.array([column in columns for column in whole.columns])
    a, b, c = (np.reshape(counts, (3, 2)) >= 5).all(axis=1)
    assert list(estimated) == [a & b & c, a & b, a & c, a & b & c, a & b, a & c]
    if estimated.any():
        true, rows = np.arange(1.0, 7), design.known & which
        found = np.linalg.pinv(design.matrix[rows]) @ whole.matrix[rows] @ true
        assert_allclose(found[[column in columns for column in design.columns]], true[estimated])


@pytest.mark.parametrize("name", ["cue-validity", "class", "dose_µg", "resp.rt", "2back", "C"])
def test_any_name_of_a_column_works_in_a_formula(name):
    table = pd.DataFrame({"cue": ["a", "b"] * 4, name: [1, 1, 2, 2] * 2})
    assert make_design(table, f"cue * {name}").columns[-1].term == ("cue", name)
    assert make_design(table, f"C({name}, ref=2)").columns[1] == ((name, "1", "1 - 2"),)


@pytest.mark.parametrize(
    ("by", "expected"),
    [
        (None, {"event_type": ["go"]}),
        ("load * cue", {"load": [1, 1, 2, 2, 3, 3], "cue": [False, True] * 3}),
        ("cue + rt", {"cue": [False, True]}),
        ("rt", {"rt": ["low", "high"]}),
        ("C(load, ref=3) + site", {"load": [3, 1, 2], "site": ["a"] * 3}),
    ],
)
def test_what_a_formula_makes_a_condition(by, expected):
    k = np.arange(24)
    trials = pd.DataFrame(
        dict(load=1 + k % 3, cue=k % 2 == 1, rt=0.3 + k / 99, site="a", event_type="go")
    )
    ((levels, members),) = list_conditions(trials, np.zeros(24), by, (0, 1)).values()
    assert levels.to_dict("list") == expected
    assert (members.sum(axis=0) == 1).all() and set(members.sum(axis=1)) == {24 / len(members)}


@pytest.mark.parametrize(
    ("by", "terms"),
    [("3-back + a", ["3-back", "a"]), ("C(a, Treatment())", ["a"]), ("Q( 'a' )", ["a"])],
)
def test_other_spellings_of_a_formula(by, terms):
    table = pd.DataFrame({"a": list("xyxy") * 2, "3-back": list("uuvv") * 2})
    assert [name for term in make_design(table, by).terms for name in term] == terms
