"""A study: its grand average, and each person's waveform, latency, jitter and peak."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from .._boundary.units import display_unit
from .common import FITTED, PLAIN, draw_topography

_FLAGGED = "#D55E00"
_MOST_NAMES = 60  # of people, beyond which only the flagged ones are named


@dataclass(frozen=True)
class Panel:
    """One component."""

    name: str
    channel: str
    column: str | None  # the event that it is locked to
    evoked: mne.Evoked  # its grand average
    people: Mapping[Any, mne.Evoked]


def plot_group(
    plain: mne.Evoked, corrected: mne.Evoked, panels: Sequence[Panel], subjects: pd.DataFrame
) -> Figure:
    """For each component a row of waveforms, and a row of the people's values."""
    heights = [3.0, 1.0 + 0.17 * min(len(subjects), _MOST_NAMES)] * len(panels)
    figure = plt.figure(figsize=(11, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    for panel, above, below in zip(panels, parts[::2], parts[1::2], strict=True):
        flags = subjects[f"{panel.name}_flag"]
        names = panel.evoked.ch_names
        channel = names.index(panel.channel) if panel.channel in names else 0
        unit = display_unit(panel.evoked.info, channel)
        averages, people, head = above.subplots(1, 3, width_ratios=[3, 3, 1.5])
        _draw_averages(averages, plain, corrected, names[channel], unit)
        _draw_waveforms(people, panel, flags, names[channel], unit)
        sample = np.abs(panel.evoked.data[channel]).argmax()
        draw_topography(head, panel.evoked.data[:, sample], panel.evoked.info, channel)
        head.set_title(f"At {panel.evoked.times[sample]:.3g} s")
        _draw_values(below, subjects, panel, unit)
    return figure


def _draw_averages(
    ax: Axes, plain: mne.Evoked, corrected: mne.Evoked, channel: str, unit: tuple[float, str]
) -> None:
    for evoked, colour, label in (plain, PLAIN, "plain"), (corrected, FITTED, "lined up"):
        if channel in evoked.ch_names:
            trace = unit[0] * evoked.data[evoked.ch_names.index(channel)]
            ax.plot(evoked.times, trace, color=colour, label=label)
            ax.legend(fontsize="small", frameon=False)
    ax.axhline(0, color="0.85", lw=0.8, zorder=0)
    ax.set(xlabel="Time (s)", ylabel=unit[1], xmargin=0)
    ax.set_title(f"Grand average of {plain.nave} people at {channel}", parse_math=False)


def _draw_waveforms(
    ax: Axes, panel: Panel, flags: pd.Series, channel: str, unit: tuple[float, str]
) -> None:
    mean = unit[0] * panel.evoked.data[panel.evoked.ch_names.index(channel)]
    ax.plot(panel.evoked.times, mean, color=FITTED, lw=2.5, zorder=3)
    for subject, evoked in panel.people.items():
        if channel in evoked.ch_names and channel not in evoked.info["bads"]:
            trace = unit[0] * evoked.data[evoked.ch_names.index(channel)]
            colour = _FLAGGED if flags[subject] else "0.6"
            if flags[subject] != "other units":  # it would flatten all the others
                ax.plot(evoked.times, trace, color=colour, lw=0.8)
    start = "Time" if panel.column is None else f"Time from {panel.column}"
    ax.set_xlabel(f"{start} (s)", parse_math=False)
    ax.set(ylabel=unit[1], xmargin=0)
    ax.set_title(f"{panel.name} in each person", parse_math=False)


def _draw_values(
    part: SubFigure, subjects: pd.DataFrame, panel: Panel, unit: tuple[float, str]
) -> None:
    """A line for each person, with their 95 % interval; the dashed one is the median."""
    flags, rows = subjects[f"{panel.name}_flag"], np.arange(len(subjects))
    flagged, shown = (flags != "").to_numpy(), (flags != "other units").to_numpy()
    colours = np.where(flagged, _FLAGGED, FITTED)
    kinds = {"latency": (1.0, "s"), "jitter": (1.0, "s"), "peak": unit}
    kinds = {kind: one for kind, one in kinds.items() if f"{panel.name}_{kind}" in subjects}
    axes = part.subplots(1, len(kinds), sharey=True, squeeze=False)[0]
    for ax, (kind, (factor, label)) in zip(axes, kinds.items(), strict=True):
        value, low, high = (
            np.where(shown, factor * subjects[f"{panel.name}_{kind}{end}"], np.nan)
            for end in ("", "_ci_low", "_ci_high")
        )
        ax.scatter(value, rows, s=14, c=colours, zorder=3)
        if np.isfinite(value[~flagged]).any():
            ax.axvline(np.nanmedian(value[~flagged]), color="0.7", lw=0.8, ls="--", zorder=0)
        ax.hlines(rows, low, high, colors=colours, lw=1.2)
        ax.set_xlabel(f"{kind.capitalize()} of {panel.name} ({label})", parse_math=False)
        ax.locator_params("x", nbins=5)
    named = rows if len(rows) <= _MOST_NAMES else rows[flagged]
    labels = [f"{subjects.index[k]}" + f" ({flags.iloc[k]})" * bool(flagged[k]) for k in named]
    axes[0].set_yticks(named, labels, fontsize="small", parse_math=False)
    for text, k in zip(axes[0].get_yticklabels(), named, strict=True):
        text.set_color(_FLAGGED if flagged[k] else "black")
    axes[0].set_ylim(len(rows) - 0.4, -0.6)
