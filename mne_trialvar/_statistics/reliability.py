"""How well a measure tells people apart."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.stats import chi2

from .subject.scores import MEASURES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GOAL = 0.8
MIN_PEOPLE = 4
_COLUMNS = ["n_subjects", "n_trials", "reliability", "ci_low", "ci_high", "trials_needed"]


def measure_reliability(table: pd.DataFrame) -> pd.DataFrame:
    """Say how much of each measure's variance between people is true, and not error.

    The reliability is one less the mean squared standard error over the variance between people.
    It is the correlation to expect between two such sets of trials of the same
    people. A correlation with a trait is weakened by its square root.

    Parameters
    ----------
    table : pandas.DataFrame
        What :func:`measure_conditions` returned for a group, or some of its rows, such as those of
        the patients.

    Returns
    -------
    reliabilities : pandas.DataFrame
        A row for each ``component``, condition and ``measure``, with the ``reliability`` from 0 to
        1 and its 95 % interval (``ci_low``, ``ci_high``). ``n_trials`` is the people's mean number
        of trials, and ``trials_needed`` the number that would bring the reliability to 0.8; it is
        infinite if people differ no more than their errors do. ``n_subjects`` counts the people
        who have a value; rows with a flag count for no latency or jitter, be it ours or a usual
        one. With fewer than four people the values are NaN.

    See Also
    --------
    plot_reliability : Draws them.
    """
    needed = {"subject", "component", "n_trials", "flag"}
    if not isinstance(table, pd.DataFrame) or not needed <= set(table):
        raise TypeError(
            "table must be a result of measure_conditions for a GroupEstimator, with the columns "
            f"{sorted(needed)}. One recording has no variance between people."
        )
    factors = table.loc[:, :"n_trials"].drop(columns=list(needed), errors="ignore")
    varies = factors.groupby(table["subject"]).nunique(dropna=False).max() > 1
    keys, rows = ["component", *factors.columns[varies]], []
    if table.duplicated(["subject", *keys]).any():
        raise ValueError(
            f"table has several rows for one person and combination of {keys}. Keep the columns of "
            "all factors, before n_trials."
        )
    for cell, own in table.groupby(keys, sort=False, observed=True):
        for name in (name for name in MEASURES if {name, f"{name}_se"} <= set(table)):
            counts = own[[name, f"{name}_se"]].notna().all(axis=1)
            if name.endswith(("latency", "jitter")):
                counts &= own["flag"].fillna("") == ""
            values = own.loc[counts, [name, f"{name}_se", "n_trials"]].to_numpy(float)
            rows.append((*cell, name, *_reliability(*values.T)))
    ours = ["measure", *_COLUMNS]
    return pd.DataFrame(rows, columns=[*(key + "_metadata" * (key in ours) for key in keys), *ours])


def plot_reliability(table: pd.DataFrame, *, show: bool = True) -> "Figure":
    """Draw the reliability of each of our measures beside that of the usual ones.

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
        raise ValueError(f"There is no reliability to draw: one needs {MIN_PEOPLE} people.")
    return finish(plot_reliabilities(table, GOAL), show)


def _reliability(values: np.ndarray, errors: np.ndarray, n_trials: np.ndarray) -> tuple[float, ...]:
    """The ``_COLUMNS`` of (person,) values. An error's variance falls as one over the trials."""
    if (count := len(values)) < MIN_PEOPLE:
        return count, *np.full(len(_COLUMNS) - 1, np.nan)
    observed, noise = values.var(ddof=1), np.mean(errors**2)
    chances = np.r_[1, chi2.ppf([0.975, 0.025], count - 1) / (count - 1)]
    shares = (1 - chances * noise / (observed + 1e-300)).clip(0)
    needed = np.inf
    if observed > noise:
        needed = GOAL / (1 - GOAL) * np.mean(errors**2 * n_trials) / (observed - noise)
    return count, n_trials.mean(), *shares, np.ceil(needed)
