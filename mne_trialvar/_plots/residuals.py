"""What each number of components leaves of the trials (Takeda et al. 2010, Figs. 5A and 6)."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._input.layout import Layout
from .._input.units import display_unit
from .._numerics.arrays import Array
from .common import FITTED, PLAIN, in_ms, new_figure

_COLOURS = "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9"


def plot_residuals(
    moments: Array, evidence: pd.DataFrame, layout: Layout, name: str | None
) -> Figure:
    """Draw a picked channel's (data and each fit, mean and SD, picked channel, time) moments."""
    if name is None:
        channel = int((moments[0].var(axis=2).sum(axis=0) / layout.scale**2).argmax())
    elif name in layout.picked_names:
        channel = layout.picked_names.index(name)
    else:
        raise ValueError(f"channel={name!r} is none of the picked channels {layout.picked_names}.")
    figure = new_figure(12, 3.6)
    axes = figure.subplots(1, 3, width_ratios=[3, 3, 2])
    factor, unit = display_unit(layout.info, layout.picks[channel])
    styles: list[dict[str, Any]] = [dict(label="Data", color=PLAIN, lw=1.2)]
    for k, row in enumerate(evidence.itertuples()):
        label = f"K = {row.n_components}{' (chosen)' * row.chosen}"
        colour = FITTED if row.chosen else _COLOURS[k % len(_COLOURS)]
        styles.append(dict(label=label, color=colour, lw=1.2 + row.chosen, zorder=2 + row.chosen))
    for ax, title, curves in zip(
        axes, ("Mean", "SD"), moments[:, :, channel].swapaxes(0, 1), strict=False
    ):
        for curve, style in zip(curves, styles, strict=True):
            ax.plot(layout.times, factor * curve, **style)
        ax.set(ylabel=unit, xlim=layout.times[[0, -1]])
        in_ms(ax)
        ax.set_title(f"{title} of the residual at {layout.picked_names[channel]}")
    axes[1].set_ylim(bottom=0)
    axes[0].legend(fontsize="small", frameon=False)
    _draw_evidence(axes[2], evidence, [style["color"] for style in styles[1:]])
    return figure


def _draw_evidence(ax: Axes, evidence: pd.DataFrame, colours: list[str]) -> None:
    counts = evidence["n_components"]
    if "p_value" in evidence:
        ax.scatter(counts, np.maximum(evidence["p_value"], 1e-12), c=colours, zorder=2)
        ax.axhline(0.05, color=PLAIN, ls=":")
        ax.set(yscale="log", ylabel="p (at least 1e-12)", title="Residual before and after zero")
    else:
        ax.bar(counts, evidence["gain"], yerr=2 * evidence["gain_se"], color=colours, capsize=3)
        ax.axhline(0, color=PLAIN, lw=0.8)
        ax.set(ylabel="Log-likelihood per trial ± 2 SE", title="Gain on left-out trials")
    ax.set(
        xlabel="Number of components", xticks=counts, xlim=(counts.min() - 0.6, counts.max() + 0.6)
    )
