"""The options --compare, --jitter-test and --stability."""

from typing import Any

import mne
import pandas as pd

from .._estimators.base import TrialEstimator
from .._group.estimator import GroupEstimator
from .._input.units import shown_unit
from .._input.words import p_in_words
from .._report.statistics import all_effects, overall_tests
from .._statistics.conditions import check_formula, compare_conditions
from .._statistics.jitter import jitter_test
from .._statistics.measures import measure_conditions
from .._statistics.stability import check_stability
from .settings import Settings


def check_tests(settings: Settings, estimator: TrialEstimator, epochs: mne.BaseEpochs) -> None:
    """Find out before the fit whether the formula suits the trials."""
    if settings.compare is not None:
        check_formula(estimator, epochs, settings.compare)


def run_tests(settings: Settings, estimator: Any, epochs: Any, **shared: Any) -> dict[str, Any]:
    """Run the tests that were asked for; return them by the names that ``add_to_report`` takes."""
    results = {}
    if settings.compare is not None or isinstance(estimator, GroupEstimator):
        results["measures"] = measure_conditions(estimator, epochs, settings.compare, **shared)
    shared["quantities"] = settings.quantities
    if settings.compare is not None:
        results["effects"] = compare_conditions(
            estimator, epochs, settings.compare, details=True, **shared
        )
    if settings.jitter_test:
        results["jitter"] = jitter_test(estimator, epochs, random_state=0)
    if settings.stability:
        results["stability"] = check_stability(estimator, epochs, settings.compare, **shared)
    return results


def as_tables(tests: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """Return each table by the ending of its file, with its index as columns."""
    tables = {f"_{name}.tsv": tests[name] for name in ("jitter", "stability") if name in tests}
    for name in ("effects", "conventional", "cells") if "effects" in tests else ():
        tables[f"_{name}.tsv"] = tests["effects"][name]
    flat = {ending: table.reset_index(allow_duplicates=True) for ending, table in tables.items()}
    return flat | {"_measures.tsv": tests.get("measures")}


def in_words(tests: dict[str, Any]) -> list[str]:
    """Return a line for each row of the tests."""
    lines = []
    if "jitter" in tests:
        for name, row in tests["jitter"].iterrows():
            lines.append(f"Jitter of {name}: {_estimate(row, 'jitter', 's')}.")
    if "effects" in tests:
        effects = all_effects(tests["effects"])
        for (name, term), text in overall_tests(effects).items():
            lines.append(f"{name}, all of {term}: {text}.")
        for (name, quantity), row in effects.dropna(subset="difference").iterrows():
            effect = _estimate(row, "difference", row.unit)
            lines.append(f"{name} {quantity}, {row.term} ({row.contrast}): {effect}.")
            if quantity == "amplitude" and row.shape_p_value < 0.05:
                lines.append(
                    f"{row.term} has a condition-specific wave beside {name}, "
                    f"{p_in_words(row.shape_p_value)}."
                )
    if "stability" in tests:
        lines.append(tests["stability"].attrs["summary"])
    return list(dict.fromkeys(lines))


def _estimate(row: pd.Series, column: str, unit: str) -> str:
    factor, unit = shown_unit(unit)
    value, low, high = factor * row[[column, "ci_low", "ci_high"]]
    return f"{value:.3g} {unit} [{low:.3g}, {high:.3g}], {p_in_words(row.p_value)}"
