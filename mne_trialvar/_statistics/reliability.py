"""How well a measure tells subjects apart."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.stats import chi2

from .subject.quantities import MEASURES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GOAL = 0.8
_MIN_SUBJECTS = 4
_COLUMNS = [
    "measure",
    "n_subjects",
    "n_trials",
    "reliability",
    "ci_low",
    "ci_high",
    "trials_needed",
]


def measure_reliability(table: pd.DataFrame) -> pd.DataFrame:
    """Estimate the share of each measure's variance between subjects that is not error.

    The reliability is one minus the mean squared standard error over the variance between subjects.
    It is the correlation to expect between two such sets of trials of the same subjects. A
    correlation with a trait is weakened by its square root.

    Parameters
    ----------
    table : pandas.DataFrame
        What :func:`measure_conditions` returned for a group, or some of its rows, such as those of
        the patients.

    Returns
    -------
    reliabilities : pandas.DataFrame
        A row for each ``component``, condition and ``measure``, with the ``reliability`` from 0 to
        1 and its 95 % interval (``ci_low``, ``ci_high``). ``n_trials`` is the subjects' mean number
        of trials, and ``trials_needed`` the number that would bring the reliability to 0.8; it is
        infinite if subjects differ no more than their errors do. ``n_subjects`` counts the subjects
        who have a value; flagged rows are left out of the jitter and of all measures of latency.
        With fewer than four subjects the values are NaN.

    See Also
    --------
    plot_reliability : Draws them.
    """
    needed = {"subject", "component", "n_trials", "flag"}
    if not isinstance(table, pd.DataFrame) or not needed <= set(table):
        raise TypeError(
            "table must be a result of measure_conditions for a GroupEstimator, with the columns "
            f"{sorted(needed)}. One recording has no variance between subjects."
        )
    factors = table.loc[:, :"n_trials"].drop(columns=list(needed), errors="ignore")
    varies = factors.groupby(table["subject"]).nunique(dropna=False).max() > 1
    keys, rows = ["component", *factors.columns[varies]], []
    if table.duplicated(["subject", *keys]).any():
        raise ValueError(
            f"table has several rows for one subject and combination of {keys}. Keep the columns "
            "of all factors, before n_trials."
        )
    for cell, own in table.groupby(keys, sort=False, observed=True):
        unflagged = own[own["flag"].fillna("") == ""]
        for name in MEASURES:
            if {name, f"{name}_se"} <= set(table):
                counted = unflagged if name.endswith(("latency", "jitter")) else own
                values = counted[[name, f"{name}_se", "n_trials"]].dropna().to_numpy(float)
                rows.append((*cell, name, len(values), *_reliability(*values.T)))
    keys = [f"{key}_metadata" if key in _COLUMNS else key for key in keys]
    return pd.DataFrame(rows, columns=keys + _COLUMNS)


def plot_reliability(table: pd.DataFrame, *, show: bool = True) -> "Figure":
    """Draw the reliability of the model's measures beside that of the conventional ones.

    Parameters
    ----------
    table : pandas.DataFrame
        What :func:`measure_reliability` or :func:`measure_conditions` returned.
    show : bool
        Whether to show the figure on the screen.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel each for latency, jitter and amplitude, with 95 % intervals, and the number of
        trials that would bring each measure to 0.8.
    """
    from .._plots.common import finish
    from .._plots.reliability import plot_reliabilities

    if "trials_needed" not in getattr(table, "columns", ()):
        table = measure_reliability(table)
    if (table := table.dropna(subset="reliability")).empty:
        raise ValueError(f"There is no reliability to draw: one needs {_MIN_SUBJECTS} subjects.")
    return finish(plot_reliabilities(table, GOAL), show)


def _reliability(values: np.ndarray, errors: np.ndarray, n_trials: np.ndarray) -> tuple[float, ...]:
    """Return the last five ``_COLUMNS``. An error's variance falls as one over the trials."""
    if len(values) < _MIN_SUBJECTS:
        return (np.nan,) * 5
    observed, noise, df = values.var(ddof=1), np.mean(errors**2), len(values) - 1
    ratios = np.r_[df, chi2.ppf([0.975, 0.025], df)] / df
    reliabilities = (1 - ratios * noise / (observed + 1e-300)).clip(0)
    needed = np.inf
    if observed > noise:
        needed = GOAL / (1 - GOAL) * np.mean(errors**2 * n_trials) / (observed - noise)
    return n_trials.mean(), *reliabilities, np.ceil(needed)
