"""Condition effects with their intervals, below the averages of the conditions."""

from itertools import cycle
from math import ceil
from typing import Any

import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from .._input.units import display_unit, shown_unit
from .._input.words import p_in_words
from .common import (
    BLUE,
    PALETTE,
    add_grid,
    channel_unit,
    channels_in_words,
    combine_channels,
    draw_band,
    draw_topography_at,
    format_row_axes,
    format_time_axes,
    new_rows,
    styled,
)

_QUANTITIES_PER_ROW = 5


@styled()
def plot_effects(
    table: pd.DataFrame, details: Any = None, picks: list[str] | None = None
) -> Figure:
    """Draw the effects, and with ``details`` the averages and the condition-specific waves."""
    effects = table.rename_axis(["component", "quantity"]).reset_index()
    terms = ", " + effects["term"] if effects["term"].nunique() > 1 else ""
    effects["label"] = effects["component"] + terms + ": " + effects["contrast"]
    labels = list(effects["label"].unique())
    if effects["difference"].notna().any():
        effects = effects.dropna(subset="difference")
    quantities = effects.groupby(["quantity", "unit"], sort=False)
    n_rows = ceil(len(quantities) / _QUANTITIES_PER_ROW)
    names = details.cells.index.unique("component") if details and details.plain else []
    waves = details.waves if details else {}

    heights = [3.2] * len(names) + [2.3] * len(waves) + [n_rows * (1.2 + 0.55 * len(labels))]
    figure, rows = new_rows(11, heights)
    for row, name in zip(rows, names, strict=False):
        _draw_averages(row, details, name, picks)
    for row, (name, label) in zip(rows[len(names) :], waves, strict=False):
        _draw_wave(row, waves[name, label], _wave_title(table, name, label))
    axes = add_grid(rows[-1], len(quantities), n_rows)
    per_unit = " per unit" if effects["contrast"].str.startswith("slope on ").all() else ""
    for ax, ((quantity, unit), own) in zip(axes, quantities, strict=True):
        factor, unit = shown_unit(unit)
        _draw_intervals(ax, own, labels, factor)
        title = quantity.replace("_", " ").capitalize()
        format_row_axes(ax, labels, title=title, xlabel=f"Difference\n({unit}{per_unit})")
    return figure


def _draw_averages(row: SubFigure, details: Any, name: str, picks: list[str] | None) -> None:
    """Draw each condition's plain and corrected average, and its difference from the first.

    A band is the mean of the channels' standard errors, which is no less than that of their mean.
    """
    reference, evoked = next(iter(details.plain.items()))
    times = evoked.times
    component = details.cells.xs(name).iloc[0].dropna()
    own = component.get("roi", component["channel"]).split(", ")
    picks = picks or [one for one in own if one in evoked.ch_names] or evoked.ch_names[:1]
    plain, corrected, errors = (
        {cell: combine_channels(one, picks) for cell, one in details[kind].items()}
        for kind in ("plain", "corrected", "errors")
    )
    left, middle, right = row.subplots(1, 3, sharey=True)
    for cell, color in zip(plain, cycle(PALETTE)):
        label = f"{cell} (n = {details.plain[cell].nave})"
        draw_band(left, times, plain[cell], errors[cell], color, label)
        draw_band(middle, times, corrected[cell], errors[cell], color)
        if cell != reference:
            # A group's averages are paired, so their errors do not give that of their difference.
            error = (
                0 if "n_subjects" in details.cells else np.hypot(errors[cell], errors[reference])
            )
            draw_band(right, times, plain[cell] - plain[reference], error, color)
    ylabel = f"{channels_in_words(picks)} ({channel_unit(evoked, picks)[1]})"
    format_time_axes(left, f"{name}: plain average ± SE", ylabel)
    format_time_axes(middle, "Without the jitter")
    format_time_axes(right, f"Plain difference from {reference}")
    row.legend(loc="outside upper center", ncols=4)


def _wave_title(table: pd.DataFrame, name: str, label: str) -> str:
    """Name a wave and its p-value, since slight evidence is enough to put it in the model."""
    title = f"Condition-specific wave beside {name}: {label}"
    for row in table.itertuples():
        if row.Index[0] == name and label in (row.contrast, f"{row.term}: {row.contrast}"):
            return f"{title} ({p_in_words(row.shape_p_value)})"
    return title


def _draw_wave(row: SubFigure, wave: mne.Evoked, title: str) -> None:
    """Draw a wave on the channels of the first type, and its topography at its peak."""
    ax, head = row.subplots(1, 2, width_ratios=[3, 1])
    types = np.array(wave.get_channel_types())
    picks = np.flatnonzero(types == types[0])
    factor, unit = display_unit(wave.info, 0)
    data = factor * wave.data[picks]
    best, sample = np.unravel_index(np.abs(data).argmax(), data.shape)
    ax.plot(wave.times, data.T, color="0.8", lw=0.6)
    ax.plot(wave.times, data[best], color=BLUE, lw=2, label=wave.ch_names[picks[best]])
    format_time_axes(ax, title, unit)
    ax.legend()
    draw_topography_at(head, wave.times[sample], wave.times, wave.data, wave.info, [picks[best]])


def _draw_intervals(ax: Axes, effects: pd.DataFrame, labels: list[str], factor: float) -> None:
    """Draw each effect in the row of its label. A filled marker is significant."""
    ax.axvline(0, color="0.6", lw=1)
    on_rows = ax.get_yaxis_transform()
    for effect in effects.dropna(subset="difference").itertuples():
        y = labels.index(effect.label)
        face = BLUE if effect.p_value < 0.05 else "white"
        ax.plot([factor * effect.ci_low, factor * effect.ci_high], [y, y], color=BLUE, lw=2)
        ax.plot(factor * effect.difference, y, "o", color=BLUE, mfc=face)
        text = ax.text(0.5, y - 0.2, p_in_words(effect.p_value), transform=on_rows, ha="center")
        text.set(size=8, bbox={"color": "white", "pad": 0.5})
