"""From a formula to contrasts, against the means of cells."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mne_trialvar._statistics.subject.conditions import cells_of
from mne_trialvar._statistics.subject.design import make_design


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
    design.check(design.known, 5, "trials")
    found = np.linalg.lstsq(design.matrix[design.known], table["y"][design.known], rcond=None)[0]
    return pd.Series(found[1:], [contrast for _, contrast in design.contrasts])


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
