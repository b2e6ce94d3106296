"""A finding under other settings."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .._input.units import shown_unit
from .common import FITTED, FLAGGED, new_figure, plain_text

_PER_ROW = 4


@plain_text
def plot_variants(table: pd.DataFrame) -> Figure:
    """For each component, a panel for its mean latency and one for each effect."""
    units, panels = {"latency": "s"} | table.attrs["units"], []
    for name, rows in table.groupby("component", sort=False):
        rows = rows.droplevel("component")
        panels += [(name, rows, column) for column in units if rows[column].notna().any()]
    n_columns = min(len(panels), _PER_ROW)
    n_rows = -(-len(panels) // n_columns)
    figure = new_figure(1.5 + 2.5 * n_columns, 3 * n_rows)
    axes = figure.subplots(n_rows, n_columns, sharey=True, squeeze=False)
    for ax, (name, rows, column) in zip(axes.flat, panels, strict=False):
        (factor, unit), places = shown_unit(units[column]), np.arange(len(rows))
        held = rows["latency_held" if column == "latency" else "effects_held"].fillna(True)
        colours = np.where(held, FITTED, FLAGGED)
        ax.axvline(factor * rows[column].iloc[0], color="0.7", lw=0.8, ls="--")
        ax.scatter(factor * rows[column], places, s=18, c=colours, zorder=3)
        if column == "latency":
            ax.set(title=f"Mean latency of {name}", xlabel="Latency (ms)")
        else:
            ends = factor * rows[[f"{column}_ci_low", f"{column}_ci_high"]].to_numpy(float).T
            ax.hlines(places, *ends, colors=colours)
            ax.axvline(0, color="0.3", lw=0.8)
            ax.set(title=f"{name} {column}".replace(": ", "\n"), xlabel=f"Difference ({unit})")
        ax.set_yticks(places, rows.index)
        ax.set_ylim(len(rows) - 0.5, -0.5)
        ax.margins(x=0.15)
        ax.locator_params("x", nbins=4)
    for ax in axes.flat[len(panels) :]:
        ax.remove()
    return figure
