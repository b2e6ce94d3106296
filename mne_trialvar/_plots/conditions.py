"""Condition effects with their intervals."""

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from .common import FITTED

_UNITS = {"latency": (1e3, "ms"), "jitter": (1e3, "ms"), "amplitude": (1e2, "% of the mean")}


def plot_effects(table: pd.DataFrame) -> Figure:
    """A panel for each quantity, and a line in it for each component and contrast."""
    rows = table.rename_axis(["component", "quantity"]).reset_index()
    rows["label"] = rows["component"] + ": " + rows["contrast"]
    labels, quantities = list(rows["label"].unique()), set(rows["quantity"])
    shown = [quantity for quantity in _UNITS if quantity in quantities]
    figure, axes = plt.subplots(
        ncols=len(shown),
        sharey=True,
        squeeze=False,
        figsize=(1.5 + 3 * len(shown), 1.3 + 0.55 * len(labels)),
        layout="constrained",
    )
    for ax, quantity in zip(axes[0], shown, strict=True):
        factor, unit = _UNITS[quantity]
        ax.axvline(0, color="0.6", lw=1)
        for row in rows[rows["quantity"] == quantity].itertuples():
            y, middle = labels.index(row.label), factor * row.difference
            ax.plot([factor * row.ci_low, factor * row.ci_high], [y, y], color=FITTED, lw=2)
            ax.plot(middle, y, "o", color=FITTED, mfc=FITTED if row.p_value < 0.05 else "white")
            text = "p < 0.001" if row.p_value < 0.001 else f"p = {row.p_value:.2g}"
            ax.annotate(text, (middle, y), (0, 7), textcoords="offset points", ha="center", size=8)
        per_unit = " per unit" if rows["contrast"].str.startswith("slope on ").all() else ""
        ax.set(title=quantity.capitalize(), xlabel=f"Difference ({unit}{per_unit})")
        ax.margins(x=0.15)
    axes[0, 0].set_yticks(range(len(labels)), labels, parse_math=False)
    axes[0, 0].set_ylim(len(labels) - 0.5, -0.7)
    return figure
