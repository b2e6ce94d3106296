"""The reliability of our measures across people, beside that of the usual ones."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .common import FITTED, PLAIN, new_figure, plain_text

_PANELS = {  # ours first
    "Latency": ["latency", "area_latency", "peak_latency"],
    "Jitter": ["jitter"],
    "Amplitude": ["amplitude", "window_mean", "peak_amplitude"],
}
_STYLES = (
    ("Ours", FITTED, "o"),
    ("Area latency, or window mean", "#E69F00", "s"),
    ("Plain peak", PLAIN, "^"),
)
_APART = 0.27  # of two measures, where conditions lie one apart


@plain_text
def plot_reliabilities(table: pd.DataFrame, goal: float) -> Figure:
    """A line for each component and condition, from the table of ``measure_reliability``."""
    cells = table.loc[:, :"measure"].iloc[:, :-1].astype(str)
    labels = cells.apply(
        lambda cell: ": ".join(filter(None, [cell.iloc[0], "/".join(cell.iloc[1:])])), axis=1
    )
    places, names = pd.factorize(labels)
    panels = {title: own for title, own in _PANELS.items() if table["measure"].isin(own).any()}
    figure = new_figure(11, 1.5 + 0.75 * len(names))
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for ax, (title, measures) in zip(axes, panels.items(), strict=True):
        for k, (name, style) in enumerate(zip(measures, _STYLES, strict=False)):
            own = (table["measure"] == name).to_numpy()
            _draw(ax, table[own], places[own] + _APART * (k - (len(measures) - 1) / 2), *style)
        ax.axvline(goal, color="0.7", lw=0.8, ls="--", zorder=0)
        ax.hlines(np.arange(1, len(names)) - 0.5, -1, 2, color="0.9", lw=0.8)
        ax.set(xlim=(-0.03, 1.03), xlabel="Reliability across people")
        ax.set_title(title, loc="left")
        ax.annotate(f"Trials\nfor {goal:g}", (1.02, 1.01), xycoords="axes fraction", size=8)
    axes[0].set_yticks(range(len(names)), names)
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    figure.legend(
        *axes[-1].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure


def _draw(
    ax: Axes, rows: pd.DataFrame, at: np.ndarray, label: str, colour: str, marker: str
) -> None:
    ax.hlines(at, rows["ci_low"], rows["ci_high"], color=colour, lw=1.2)
    ax.plot(rows["reliability"], at, marker, color=colour, ms=5, label=label)
    for y, needed in zip(at, rows["trials_needed"], strict=True):
        text = f"{needed:.0f}" if np.isfinite(needed) else "n/a"
        ax.annotate(
            text, (1.02, y), xycoords=("axes fraction", "data"), va="center", size=8, color=colour
        )
