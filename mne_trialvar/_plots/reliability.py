"""The reliability of the model's measures across subjects, beside that of conventional ones."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .common import BLUE, GREY, ORANGE, format_row_axes, new_grid, styled

_PANELS = {  # in the order of the styles
    "Latency": ["latency", "area_latency", "peak_latency"],
    "Jitter": ["jitter"],
    "Amplitude": ["amplitude", "window_mean", "peak_amplitude"],
}
_STYLES = (
    ("Single-trial model", BLUE, "o"),
    ("Area latency, or window mean", ORANGE, "s"),
    ("Plain peak", GREY, "^"),
)
_MEASURE_SPACING = 0.27  # where conditions lie one apart


@styled()
def plot_reliabilities(table: pd.DataFrame, goal: float) -> Figure:
    """Draw the table of ``measure_reliability``, with a row for each component and condition."""
    cells = table.loc[:, :"measure"].astype(str).to_numpy()
    names = [f"{name}: {'/'.join(levels)}" if levels else name for name, *levels, _ in cells]
    rows, labels = pd.factorize(np.array(names))
    panels = [title for title in _PANELS if table["measure"].isin(_PANELS[title]).any()]
    figure, axes = new_grid(len(panels), 3, 3.4, 1.2 + 0.75 * len(labels), sharey=True)
    for ax, title in zip(axes, panels, strict=True):
        measures = _PANELS[title]
        on_rows = ax.get_yaxis_transform()
        for k, measure in enumerate(measures):
            label, color, marker = _STYLES[k]
            is_measure = table["measure"] == measure
            own = table[is_measure]
            y = rows[is_measure] + _MEASURE_SPACING * (k - len(measures) // 2)
            ax.hlines(y, own["ci_low"], own["ci_high"], color)
            ax.plot(own["reliability"], y, marker, color=color, label=label)
            for at, needed in zip(y, own["trials_needed"], strict=True):
                text = f"{needed:.0f}" if np.isfinite(needed) else "n/a"
                ax.text(1.02, at, text, transform=on_rows, va="center", size=8, color=color)
        ax.text(1.02, 1.01, f"Trials\nfor {goal:g}", transform=ax.transAxes, size=8)
        ax.axvline(goal, color="0.7", lw=0.8, ls="--", zorder=0)
        ax.hlines(np.arange(1, len(labels)) - 0.5, -1, 2, "0.9", lw=0.8)
        format_row_axes(
            ax, labels, title=title, xlabel="Reliability across subjects", xlim=(-0.03, 1.03)
        )
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
