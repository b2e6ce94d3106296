"""Each person's fit over their own averages."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from .common import CONDITIONS, FITTED, FLAGGED, in_ms, new_figure, plain_text

_PER_ROW = 4


@plain_text
def plot_people(
    sketches: Mapping[Any, pd.DataFrame],
    windows: Mapping[Any, tuple[float, float]],
    latencies: pd.Series,
    flags: pd.Series,
    unit: str,
) -> Figure:
    """A panel for each person, from tables over time whose last column is the fit."""
    n_columns = min(len(sketches), _PER_ROW)
    n_rows = -(-len(sketches) // n_columns)
    figure = new_figure(11, 0.5 + 2.1 * n_rows)
    axes = figure.subplots(n_rows, n_columns, squeeze=False)
    handles: dict[str, Any] = {}
    labels = list(
        dict.fromkeys(label for table in sketches.values() for label in table.columns[:-1])
    )
    for k, (ax, (subject, table)) in enumerate(zip(axes.flat, sketches.items(), strict=False)):
        ax.axvspan(*windows[subject], color="0.95")
        ax.axhline(0, color="0.85", lw=0.8)
        for column, label in enumerate(table.columns[:-1]):
            is_difference = column == 2 and label == " - ".join(table.columns[:2])
            colour = (
                "k" if is_difference else CONDITIONS[1:][labels.index(label) % len(CONDITIONS[1:])]
            )
            (handles[label],) = ax.plot(table.index, table.iloc[:, column], color=colour, lw=0.9)
        (handles["fit"],) = ax.plot(table.index, table.iloc[:, -1], color=FITTED, lw=2)
        ax.axvline(latencies.get(subject, float("nan")), color=FITTED, lw=0.8, ls="--")
        flag = flags[subject]
        title = f"{subject} at {table.index.name}" + f"\n{flag}" * bool(flag)
        ax.set_title(title, color=FLAGGED if flag else "k", fontsize="medium")
        in_ms(ax, "Time" if k >= len(sketches) - n_columns else None)
        ax.set(xmargin=0, ylabel="" if k % n_columns else unit)
    for ax in axes.flat[len(sketches) :]:
        ax.remove()
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=5, frameon=False)
    return figure
