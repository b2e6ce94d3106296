"""What a fit found, in a few lines for the console and the report."""

import pandas as pd

from .._estimators.base import TrialEstimator
from .._report.summary import timed_trials, trials_in_words, used_windows, windows_in_words

_MIN_LATENCY_SD = 1e-9  # seconds; less is rounding error


def summarise(
    estimator: TrialEstimator, table: pd.DataFrame, rt: str | None = None, applied: bool = False
) -> list[str]:
    """Describe the trials and windows that were used, and each component's latency."""
    names = ", ".join(estimator.evokeds_)
    lines = [f"Fitted {type(estimator).__name__} to {trials_in_words(estimator)}: {names}."]
    if applied:
        lines = [f"Measured {len(table)} trials with a saved {type(estimator).__name__}: {names}."]
    lines += windows_in_words(estimator)
    for name, window in used_windows(estimator).items():
        latency = timed_trials(table, name)[f"{name}_latency"]
        line = f"{name}: mean latency {1e3 * latency.mean():.0f} ms"
        if "locked_to" in window and not window["max_shift"]:
            line += f", at the times given by {window['locked_to']!r}"
        elif latency.std() > _MIN_LATENCY_SD:
            line += f", SD of the estimates {1e3 * latency.std():.0f} ms"
            if rt and table[rt].nunique() > 2 and window.get("locked_to") != rt:
                line += (
                    f", Spearman correlation with {rt} {latency.corr(table[rt], 'spearman'):.2f}"
                )
        lines.append(line + ".")
    if (dipole := getattr(estimator, "dipole_", None)) is not None:
        place = ", ".join(f"{1e3 * x:.0f}" for x in dipole.pos[0])
        lines.append(f"The most likely source is at ({place}) mm in head coordinates.")
    return lines


def verdicts(estimator: TrialEstimator) -> list[str]:
    """Say how far to trust each component's estimates."""
    if not hasattr(estimator, "reliability_"):
        return []
    return [
        f"Reliability of {name}: {text}" for name, text in estimator.reliability_.verdict.items()
    ]
