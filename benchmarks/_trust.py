"""Counting, over many runs, how often a test rejects and how often an interval holds the truth."""

import argparse
import warnings

import mne
import numpy as np
import pandas as pd
from _common import print_table
from joblib import Parallel, delayed

LEVEL = 0.05


def row(test, true, estimate=np.nan, low=np.nan, high=np.nan, p=np.nan, unit=1e3):
    return test, unit * true, unit * estimate, unit * low, unit * high, p


def summarise(title, one_run, arguments):
    """Print each test's share of rejections, and of intervals that hold the truth."""

    def quietly(run):
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            return list(one_run(run))

    runs = Parallel(arguments.n_jobs)(map(delayed(quietly), range(arguments.runs)))
    columns = ["Test", "True", "Mean estimate", "low", "high", "p"]
    table = pd.DataFrame([one for rows in runs for one in rows], columns=columns)
    table["Significant (%)"] = (100.0 * (table.p <= LEVEL + 1e-12)).where(table.p.notna())
    covered = (table.low <= table["True"] + 1e-9) & (table["True"] <= table.high)
    table["Covered (%)"] = (100.0 * covered).where(table.low.notna())
    shown = table.drop(columns=["low", "high", "p"]).groupby("Test", sort=False).mean()
    print_table(f"{title}: {arguments.runs} runs (ms; amplitude and peak in %)", shown.round(1) + 0)
    return table


def run_parts(description, *functions):
    """Run those that the command line names, or all."""
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--n-jobs", type=int, default=1)
    given = parser.parse_args()
    for name in given.parts:
        with warnings.catch_warnings(action="ignore"):
            parts[name](given)
