"""Latency against reaction time."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from .common import FITTED, in_ms, new_figure, plain_text


@plain_text
def plot_against_response(table: pd.DataFrame, names: Sequence[str], column: str) -> Figure:
    """A panel for each named component, from a table with its columns and the response times."""
    figure = new_figure(1 + 4.5 * len(names), 4)
    axes = figure.subplots(ncols=len(names), squeeze=False)
    for ax, name in zip(axes[0], names, strict=True):
        latency, error = table[f"{name}_latency"], table.get(f"{name}_latency_sd")
        ax.errorbar(table[column], latency, error, fmt="o", ms=4, color=FITTED, ecolor="0.8", lw=1)
        ax.set(
            title=f"{name}: Spearman correlation {latency.corr(table[column], 'spearman'):.2f}",
            xlabel=f"Response time ({column})",
        )
        in_ms(ax, "Latency" + ("" if error is None else " ± 1 SD"), "y")
    return figure
