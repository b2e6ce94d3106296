"""What each number of components leaves of the trials (Takeda et al. 2010, Figs. 5A and 6)."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._input.layout import Layout
from .._input.units import display_unit
from .._numerics.arrays import Array
from .common import BLUE, GREY, PALETTE, format_time_axes, new_figure, styled


@styled()
def plot_residuals(
    moments: Array, evidence: pd.DataFrame, layout: Layout, name: str | None
) -> Figure:
    """Draw the residual's mean and SD over time at a picked channel, and the evidence.

    ``moments`` has the shape (the data and each fit, mean and SD, picked channel, time).
    """
    names = layout.picked_names
    if name is None:
        name = names[(moments[0].var(axis=2).sum(axis=0) / layout.scale**2).argmax()]
    elif name not in names:
        raise ValueError(f"channel={name!r} is none of the picked channels {names}.")
    channel = names.index(name)
    factor, unit = display_unit(layout.info, layout.picks[channel])
    colors = np.where(evidence["chosen"], BLUE, np.resize(PALETTE[1:], len(evidence)))
    figure = new_figure(12, 3.6)
    axes = figure.subplots(1, 3, width_ratios=[3, 3, 2])
    for k, moment in enumerate(["Mean", "SD"]):
        data, *residuals = factor * moments[:, k, channel]
        axes[k].plot(layout.times, data, color=GREY, label="Data")
        for residual, fit, color in zip(residuals, evidence.itertuples(), colors, strict=True):
            label = f"K = {fit.n_components}"
            (line,) = axes[k].plot(layout.times, residual, color=color, lw=1.2, label=label)
            if fit.chosen:
                line.set(lw=2.2, zorder=3, label=f"{label} (chosen)")
        format_time_axes(axes[k], f"{moment} of the residual at {name}", unit)
    axes[0].legend()
    _draw_evidence(axes[2], evidence, colors)
    return figure


def _draw_evidence(ax: Axes, evidence: pd.DataFrame, colors: Array) -> None:
    """Draw the published method's p-values, or the extended one's cross-validated gains."""
    counts = evidence["n_components"].astype(str)
    if "p_value" in evidence:
        ax.scatter(counts, evidence["p_value"].clip(1e-12), c=colors, zorder=2)
        ax.axhline(0.05, color=GREY, ls=":")
        ax.set(
            yscale="log", ylabel="p (at least 1e-12)", title="Residual before and\nafter time zero"
        )
        ax.yaxis.set_major_formatter("{x:g}")
    else:
        ax.bar(counts, evidence["gain"], yerr=2 * evidence["gain_se"], color=colors, capsize=3)
        ax.axhline(0, color=GREY, lw=0.8)
        ax.set(ylabel="Log-likelihood per trial ± 2 SE", title="Gain on left-out trials")
    ax.set(xlabel="Number of components", xmargin=0.15)
