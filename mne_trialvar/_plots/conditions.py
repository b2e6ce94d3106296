"""Condition effects with their intervals."""

from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure, SubFigure

from .._boundary.units import display_unit, shown_unit
from .common import FITTED, draw_topography

_UNITS = {"latency": (1.0, "s"), "jitter": (1.0, "s"), "amplitude": (1e2, "% of the mean")}


def plot_effects(table: pd.DataFrame, details: Any = None) -> Figure:
    """The effects, below each component's averages and own waves if the ``details`` are given."""
    rows = table.rename_axis(["component", "quantity"]).reset_index()
    rows["label"] = rows["component"] + ": " + rows["contrast"]
    if "term" in rows and rows["term"].nunique() > 1:
        rows["label"] = rows["component"] + ", " + rows["term"] + ": " + rows["contrast"]
    names = [] if details is None else list(details.cells.index.unique("component"))
    waves = {} if details is None else details.waves
    heights = [2.8] * len(names) + [2.3] * len(waves) + [1.2 + 0.55 * rows["label"].nunique()]
    figure = plt.figure(figsize=(10, sum(heights)), layout="constrained")
    parts = iter(figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0])
    for name in names:
        _draw_averages(next(parts), details, name)
    for (name, contrast), wave in waves.items():
        title = f"A wave of its own beside {name}: {contrast}"
        _draw_wave(next(parts), wave, title + _evidence(rows, name, contrast))
    _draw_effects(next(parts), rows)
    return figure


def _evidence(rows: pd.DataFrame, name: str, label: str) -> str:
    """A wave is in the model on slight evidence already, so its title says how much there is."""
    meant = (rows["contrast"] == label) | (rows["term"] + ": " + rows["contrast"] == label)
    p_values = rows["shape_p_value"][meant & (rows["component"] == name)]
    return f" (p = {p_values.iloc[0]:.2g})" if len(p_values) else ""


def _draw_averages(part: SubFigure, details: Any, name: str) -> None:
    channel, axes = details.cells["channel"].xs(name).iloc[0], part.subplots(1, 2, sharey=True)
    for ax, kind in zip(axes, ("plain", "corrected"), strict=True):
        for cell, evoked in details[kind].items():
            factor, unit = display_unit(evoked.info, evoked.ch_names.index(channel))
            ax.plot(
                evoked.times,
                factor * evoked.get_data([channel])[0],
                label=f"{cell} ({evoked.nave})",
            )
        ax.axhline(0, color="0.85", lw=0.8, zorder=0)
        ax.set(title=f"{name}: {kind} average at {channel}", xlabel="Time (s)", xmargin=0)
    axes[0].set_ylabel(unit)
    axes[0].legend(fontsize="small", frameon=False)


def _draw_wave(part: SubFigure, wave: mne.Evoked, title: str) -> None:
    ax, head = part.subplots(1, 2, width_ratios=[3, 1])
    kinds = np.array(wave.get_channel_types())
    alike = np.flatnonzero(kinds == kinds[0])
    largest, sample = np.unravel_index(np.abs(wave.data[alike]).argmax(), wave.data[alike].shape)
    factor, unit = display_unit(wave.info, channel := int(alike[largest]))
    ax.plot(wave.times, factor * wave.data[alike].T, color="0.8", lw=0.6)
    ax.plot(
        wave.times, factor * wave.data[channel], color=FITTED, lw=2, label=wave.ch_names[channel]
    )
    ax.set(title=title, xlabel="Time (s)", ylabel=unit, xmargin=0)
    ax.legend(fontsize="small", frameon=False)
    draw_topography(head, wave.data[:, sample], wave.info, channel)
    head.set_title(f"At {wave.times[sample]:.3g} s")


def _draw_effects(part: SubFigure, rows: pd.DataFrame) -> None:
    """A panel for each quantity, and a line in it for each component and contrast."""
    labels, quantities = list(rows["label"].unique()), set(rows["quantity"])
    shown = [quantity for quantity in _UNITS if quantity in quantities]
    axes = part.subplots(ncols=len(shown), sharey=True, squeeze=False)
    for ax, quantity in zip(axes[0], shown, strict=True):
        factor, unit = _UNITS[quantity]
        if "unit" in rows:
            unit = " or ".join(rows["unit"][rows["quantity"] == quantity].unique())
            factor, unit = shown_unit(unit)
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
        ax.locator_params("x", nbins=4)
    axes[0, 0].set_yticks(range(len(labels)), labels, parse_math=False)
    axes[0, 0].set_ylim(len(labels) - 0.5, -0.7)
