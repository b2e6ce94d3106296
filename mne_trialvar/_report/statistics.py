"""The figures, tables and sentences that give the results of the statistics."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._input.units import shown_unit
from .._input.words import and_list, p_in_words, rounded
from .._statistics.conditions import plot_conditions
from .._statistics.stability import plot_stability
from .html import Items, measures_html, table_html


def statistics_items(
    unit: str, measures: Any = None, effects: Any = None, jitter: Any = None, stability: Any = None
) -> Items:
    """Make the items of those results that are given; ``unit`` is the amplitudes' SI unit."""
    items: Items = {}
    if measures is not None:
        _check_result("measures", measures, "measure_conditions", "window_mean_se")
        table = measures.set_index(list(measures.loc[:, :"n_trials"])[:-1])
        items["Measures"] = (
            "<p>The model's latency, jitter and amplitude, and the conventional measures of the "
            "plain average, each with its standard error.</p>" + measures_html(table, unit)
        )
    if jitter is not None:
        _check_result("jitter", jitter, "jitter_test", "jitter")
        table = jitter.copy()
        table[["jitter", "ci_low", "ci_high"]] *= 1e3
        items["Jitter"] = (
            "<p>The SD of the true latencies in ms, with its 95 % interval, and the p-value "
            "against no jitter at all.</p>" + _tests_html(table)
        )
    if effects is not None:
        table, has_details = all_effects(effects), isinstance(effects, Bunch)
        drawn = Bunch(**effects | {"effects": table}) if has_details else table
        items["Conditions"] = plot_conditions(drawn, show=False)
        items["Effects"] = _effects_html(table)
        if has_details:
            items["Each condition"] = measures_html(effects.cells, unit)
    if stability is not None:
        items["Stability"] = plot_stability(stability, show=False)
        table = stability[["latency", "agreement", "note", "latency_held", "effects_held"]]
        items["Refits"] = f"<p>{escape(stability.attrs['summary'])}</p>{measures_html(table, unit)}"
    return items


def all_effects(effects: Any) -> pd.DataFrame:
    """Give the table of ``compare_conditions``, with the conventional measures of its details."""
    if not isinstance(effects, Bunch):
        return effects
    asked, conventional = effects.effects, effects.conventional
    return pd.concat([asked, conventional[~conventional.index.isin(asked.index)]])


def overall_tests(table: pd.DataFrame) -> dict[tuple[str, str], str]:
    """Give in words, by component and term, the p-values of terms with several contrasts."""
    rows = table.reset_index().reindex(columns=["component", "term", "quantity", "term_p_value"])
    rows = rows[rows.duplicated()].dropna().drop_duplicates()
    return {
        key: and_list(
            f"{p_in_words(row.term_p_value)} for {row.quantity.replace('_', ' ')}"
            for row in own.itertuples()
        )
        for key, own in rows.groupby(["component", "term"], sort=False)
    }


def _check_result(name: str, table: Any, function: str, column: str) -> None:
    if column not in getattr(table, "columns", ()):
        raise TypeError(f"{name} must be a result of {function}, but is {type(table).__name__}.")


def _effects_html(table: pd.DataFrame) -> str:
    factors, units = zip(*map(shown_unit, table["unit"]), strict=True)
    table = table.assign(unit=units)
    table[["difference", "ci_low", "ci_high"]] *= np.c_[list(factors)]
    level = "Subjects are the unit of analysis. " if "n_subjects" in table else ""
    return (
        f"<p>{level}A positive difference in amplitude is a larger response of either polarity. "
        "The window mean and the area latency are conventional measures of the plain averages. "
        "Intervals are 95 %. <code>term_p_value</code> tests all of a term's contrasts at once, "
        "and <code>p_holm</code> corrects <code>p_value</code> for the rows that were asked for; "
        "conventional measures that were not are corrected among themselves. A small "
        "<code>shape_p_value</code> says that the term also changes the response in a way that "
        f"delay and gain do not explain.</p>{_tests_html(table)}"
        f"<h6>Results</h6><p>{escape(' '.join(_describe_effects(table)))}</p>"
    )


def _describe_effects(table: pd.DataFrame) -> Iterator[str]:
    """Give for each component and term its overall test, and then each contrast's effects."""
    rows, overall = table.dropna(subset="difference").reset_index(), overall_tests(table)
    for (name, term), of_term in rows.groupby(["component", "term"], sort=False):
        if tests := overall.get((name, term)):
            yield f"For {name!r}, the overall test of {term} gave {tests}."
        for contrast, own in of_term.groupby("contrast", sort=False):
            effects = and_list(
                f"{rounded(row.difference)} {row.unit} in {row.quantity.replace('_', ' ')} (95 % "
                f"CI {rounded(row.ci_low)} to {rounded(row.ci_high)}, {p_in_words(row.p_value)})"
                for row in own.itertuples()
            )
            what = contrast if contrast.startswith("slope on") else f"effect of {term} ({contrast})"
            yield f"For {name!r}, the {what} was {effects}."


def _tests_html(table: pd.DataFrame) -> str:
    """Write a table whose p-values read as in a paper, such as "< 0.001"."""
    p_values = table.filter(like="p_").map(lambda p: p_in_words(p).lstrip("p ="), "ignore")
    return table_html(table.assign(**p_values), digits=3)
