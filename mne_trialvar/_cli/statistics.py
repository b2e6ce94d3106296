"""The options --compare and --jitter-test."""

from typing import Any

import mne
import pandas as pd

from .._estimators.base import TrialEstimator
from .._statistics.conditions import compare_conditions
from .._statistics.design import make_design, table_of
from .._statistics.evidence import read_for
from .._statistics.jitter import jitter_test
from .._statistics.recording import MIN_TRIALS
from .settings import Settings

_SHOWN = {"s": (1e3, "ms"), "share": (1e2, "%"), "V": (1e6, "uV"), "T": (1e15, "fT")}


def check_tests(settings: Settings, estimator: TrialEstimator, epochs: mne.BaseEpochs) -> None:
    """Find out before the fit whether the formula suits the trials."""
    if settings.compare is not None:
        design = make_design(table_of(read_for(estimator, epochs)), settings.compare)
        design.check(design.known, MIN_TRIALS, "trials")


def run_tests(
    settings: Settings, estimator: TrialEstimator, epochs: mne.BaseEpochs
) -> dict[str, Any]:
    """The results that were asked for, as ``effects`` and ``jitter``."""
    found = {}
    if settings.compare is not None:
        found["effects"] = compare_conditions(estimator, epochs, settings.compare, details=True)
    if settings.jitter_test:
        found["jitter"] = jitter_test(estimator, epochs, random_state=0)
    return found


def as_tables(tests: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """By the ending of its file, each table with its index as columns."""
    tables = {"_jitter.tsv": tests["jitter"]} if "jitter" in tests else {}
    if "effects" in tests:
        tables |= {"_effects.tsv": tests["effects"].effects, "_cells.tsv": tests["effects"].cells}
    return {ending: table.reset_index(allow_duplicates=True) for ending, table in tables.items()}


def in_words(tests: dict[str, Any]) -> list[str]:
    """A line for each row of the tests."""
    lines = []
    for name, row in tests["jitter"].iterrows() if "jitter" in tests else ():
        lines.append(f"Jitter of {name}: {_estimate(row, 'jitter', 1e3, 'ms')}.")
    for (name, quantity), row in tests["effects"].effects.iterrows() if "effects" in tests else ():
        unit = row.get("unit", "share" if quantity == "amplitude" else "s")
        found = _estimate(row, "difference", *_SHOWN.get(unit, (1.0, unit)))
        lines.append(f"{name} {quantity}, {row['term']} ({row['contrast']}): {found}.")
        if quantity == "amplitude" and row["shape_p_value"] < 0.05:
            term, p_value = row["term"], row["shape_p_value"]
            lines.append(f"{term} has a wave of its own beside {name}, p = {p_value:.2g}.")
    return list(dict.fromkeys(lines))


def _estimate(row: pd.Series, column: str, factor: float, unit: str) -> str:
    value, low, high = (factor * row[key] for key in (column, "ci_low", "ci_high"))
    return f"{value:.3g} {unit} [{low:.3g}, {high:.3g}], p = {row['p_value']:.2g}"
