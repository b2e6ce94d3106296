"""The section of a report on condition effects, jitter and their stability."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._input.units import shown_unit
from .._input.words import and_list, p_in_words, rounded
from .._statistics.conditions import plot_conditions
from .._statistics.reliability import GOAL, measure_reliability, plot_reliability
from .._statistics.stability import plot_stability
from .html import table_html

_EFFECTS = (
    "<p>{people}A positive difference in amplitude is a larger response of either polarity. The "
    "window mean and the area latency are the usual measures of the plain averages. Intervals are "
    "95 %. <code>term_p_value</code> tests all of a term's contrasts at once, and "
    "<code>p_holm</code> corrects <code>p_value</code> for the rows that were asked for; usual "
    "measures that were not are corrected among themselves. A small "
    "<code>shape_p_value</code> says that the term also changes the response in a way that delay "
    "and gain do not explain.</p>"
)
_JITTER = (
    "<p>The SD of the true latencies in ms, with its 95 % interval, and the p-value against "
    "no jitter at all.</p>"
)
_MEASURES = (
    "<p>Our latency, jitter and amplitude, and the usual measures of the plain average, each with "
    "its standard error.</p>"
)
_RELIABILITY = (
    "<p>The share of each measure's variance between people that is not measurement error, with "
    "its 95 % interval, and the number of trials that would bring it to {goal:g}. That is n/a "
    "where people differ no more than their errors do. People with a flag count for no latency or "
    "jitter. The bootstrap understates the plain peak latency's reliability, often by 0.1 to 0.2. "
    "With under 20 trials, that of our latency can be overstated.</p>"
)
_ENDS = "", "_ci_low", "_ci_high", "_se"
_TIMES = "latency", "jitter", "onset", "width"
_SIZES = "peak", "amplitude", "window_mean"


def statistics_items(effects: Any, jitter: Any, stability: Any, unit: str) -> dict[str, Any]:
    """Figures and HTML by title, from what the tests returned; ``unit`` is that of the peaks."""
    items: dict[str, Any] = {}
    if jitter is not None:
        if not isinstance(jitter, pd.DataFrame) or "jitter" not in jitter:
            raise TypeError(
                f"jitter must be a result of jitter_test, but is {type(jitter).__name__}."
            )
        shown = jitter.assign(**{key: 1e3 * jitter[key] for key in ("jitter", "ci_low", "ci_high")})
        items["Jitter"] = _JITTER + table_html(_with_p_values(shown), digits=3)
    if effects is not None:
        if isinstance(effects, Bunch):
            effects = Bunch(**effects | {"effects": all_effects(effects)})
        items["Conditions"] = plot_conditions(effects, show=False)
        table = all_effects(effects)
        items["Effects"] = _EFFECTS.format(people="People are the unit. " * ("n_subjects" in table))
        items["Effects"] += table_html(_with_p_values(_in_shown_units(table)), digits=3)
        items["Effects"] += f"<h6>Results</h6><p>{escape(results_paragraph(table))}</p>"
        if isinstance(effects, Bunch):
            items["Effects"] += "<h6>Each condition</h6>" + values_html(effects.cells, unit)
    if stability is not None:
        items["Stability"] = plot_stability(stability, show=False)
        brief = stability[["latency", "agreement", "note", "latency_held", "effects_held"]]
        items["Refits"] = f"<p>{escape(stability.attrs['summary'])}</p>" + values_html(brief, unit)
    return items


def measures_items(measures: Any, unit: str) -> dict[str, Any]:
    """The table of ``measure_conditions``, if there is one."""
    if measures is None:
        return {}
    if not isinstance(measures, pd.DataFrame) or "window_mean_se" not in measures:
        raise TypeError(
            f"measures must be a result of measure_conditions, but is {type(measures).__name__}."
        )
    shown = measures.set_index(list(measures.loc[:, :"n_trials"])[:-1])
    return {"Measures": _MEASURES + values_html(shown, unit, scroll=True)}


def reliability_items(measures: pd.DataFrame) -> dict[str, Any]:
    """The figure and table of a group's reliabilities, if there are enough people for any."""
    if (table := measure_reliability(measures).dropna(subset="reliability")).empty:
        return {}
    shown = table.set_index(list(table.loc[:, :"measure"])).replace(np.inf, np.nan)
    return {
        "Reliability": plot_reliability(table, show=False),
        "Reliability of each measure": _RELIABILITY.format(goal=GOAL)
        + table_html(shown.round(2), scroll=True),
    }


def all_effects(effects: Any) -> pd.DataFrame:
    """The table of ``compare_conditions``, with the usual measures if its details have them."""
    if not isinstance(effects, Bunch):
        return effects
    usual = effects.conventional
    return pd.concat([effects.effects, usual[~usual.index.isin(effects.effects.index)]])


def values_html(table: pd.DataFrame, unit: str, scroll: bool = False) -> str:
    """A table of cells or people, with its times in ms and its sizes as they are usually shown."""
    table, (factor, shown) = table.copy(), shown_unit(unit)
    for column in table:
        for quantities, scale in (_TIMES, 1e3), (_SIZES, factor):
            if any(f"_{column}".endswith(f"_{one}{end}") for one in quantities for end in _ENDS):
                table[column] *= scale
    note = f"<p>Times are in ms, and sizes in {escape(shown)}.</p>"
    return note + table_html(table, scroll, digits=3)


def results_paragraph(table: pd.DataFrame) -> str:
    """For each component and term its overall test, and then each contrast with its intervals."""
    rows, sentences = _in_shown_units(table).dropna(subset="difference").reset_index(), []
    rows["quantity"], overall = rows["quantity"].str.replace("_", " "), overall_tests(table)
    for (name, term), of_term in rows.groupby(["component", "term"], sort=False):
        if (name, term) in overall:
            sentences.append(
                f"For {name!r}, the overall test of {term} gave {overall[name, term]}."
            )
        for contrast, own in of_term.groupby("contrast", sort=False):
            effects = [
                f"{rounded(row.difference)} {row.unit} in {row.quantity} (95 % CI "
                f"{rounded(row.ci_low)} to {rounded(row.ci_high)}, {p_in_words(row.p_value)})"
                for row in own.itertuples()
            ]
            what = contrast if contrast.startswith("slope on") else f"effect of {term} ({contrast})"
            sentences.append(f"For {name!r}, the {what} was {and_list(effects)}.")
    return " ".join(sentences)


def overall_tests(table: pd.DataFrame) -> dict[tuple[str, str], str]:
    """By component and term, the p-values in words. A term of one contrast has only that one's."""
    rows = table.reset_index().reindex(columns=["component", "term", "quantity", "term_p_value"])
    rows = rows[rows.duplicated()].dropna().drop_duplicates()
    return {
        key: and_list(
            f"{p_in_words(row.term_p_value)} for {row.quantity.replace('_', ' ')}"
            for row in own.itertuples()
        )
        for key, own in rows.groupby(["component", "term"], sort=False)
    }


def _in_shown_units(table: pd.DataFrame) -> pd.DataFrame:
    factors, units = zip(*map(shown_unit, table["unit"]), strict=True)
    scaled = {key: table[key] * np.array(factors) for key in ("difference", "ci_low", "ci_high")}
    return table.assign(**scaled, unit=list(units))


def _with_p_values(table: pd.DataFrame) -> pd.DataFrame:
    def in_words(p_value: float) -> str:
        return "n/a" if np.isnan(p_value) else p_in_words(p_value)[2:].removeprefix("= ")

    return table.assign(**{key: table[key].map(in_words) for key in table if "p_" in key})
