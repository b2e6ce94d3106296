"""The mean latency and the effects under other settings."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .._input.units import shown_unit
from .common import BLUE, RED, format_row_axes, new_grid, styled


@styled()
def plot_variants(table: pd.DataFrame) -> Figure:
    """Draw for each component a panel of its mean latency, and one of each effect."""
    units = {"latency": "s"} | table.attrs["units"]
    panels = [
        (name, column)
        for name in table.index.unique("component")
        for column in units
        if table.loc[name][column].notna().any()
    ]
    figure, axes = new_grid(len(panels), 4, 2.7, 2.8, sharey=True)
    for ax, (name, column) in zip(axes, panels, strict=True):
        variants = table.loc[name]
        factor, unit = shown_unit(units[column])
        values = factor * variants[column]
        y = range(len(variants))
        held = variants["latency_held" if column == "latency" else "effects_held"]
        colors = np.where(held.fillna(True), BLUE, RED)
        ax.axvline(values.iloc[0], color="0.7", lw=0.8, ls="--")
        ax.scatter(values, y, 18, colors, zorder=3)
        format_row_axes(ax, variants.index)
        if column == "latency":
            ax.set(title=f"Mean latency of {name}", xlabel="Latency (ms)")
        else:
            low, high = variants[f"{column}_ci_low"], variants[f"{column}_ci_high"]
            ax.hlines(y, factor * low, factor * high, colors)
            ax.axvline(0, color="0.3", lw=0.8)
            ax.set(title=f"{name} {column}".replace(": ", "\n"), xlabel=f"Difference ({unit})")
    return figure
