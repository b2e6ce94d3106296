"""The figures of a group: its grand average, and each subject's fit and estimates."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from .common import (
    BLUE,
    GREY,
    PALETTE,
    RED,
    add_grid,
    channel_unit,
    channels_in_words,
    combine_channels,
    draw_topography_at,
    format_time_axes,
    new_grid,
    new_rows,
    styled,
)

_MAX_SUBJECTS_NAMED = 60  # beyond which only the flagged ones are
_OTHER_UNITS = "other units"  # the flag of subjects whose values are not drawn


@dataclass(frozen=True)
class Panel:
    """What is shown of one component."""

    name: str
    channels: list[str]  # whose mean is shown
    locked_to: str | None
    evoked: mne.Evoked  # its grand average
    subjects: Mapping[Any, mne.Evoked]


@styled()
def plot_group(
    plain: mne.Evoked, corrected: mne.Evoked, panels: Sequence[Panel], subjects: pd.DataFrame
) -> Figure:
    """Draw for each component a row of waveforms, and a row of the subjects' estimates."""
    heights = [3, 1 + 0.17 * min(len(subjects), _MAX_SUBJECTS_NAMED)]
    figure, rows = new_rows(11, heights * len(panels))
    for panel, (above, below) in zip(panels, rows.reshape(-1, 2), strict=True):
        name, channels, evoked = panel.name, panel.channels, panel.evoked
        flags = subjects[f"{name}_flag"]
        factor, unit = channel_unit(evoked, channels)
        averages, waveforms, head = above.subplots(1, 3, width_ratios=[2, 2, 1])

        _draw_evoked(averages, plain, channels, color=GREY)
        _draw_evoked(averages, corrected, channels, color=BLUE)
        averages.legend(["Plain", "Jitter-corrected"])
        title = f"Grand average (n = {plain.nave})"
        format_time_axes(averages, title, f"{channels_in_words(channels)} ({unit})")
        _draw_waveforms(waveforms, panel, flags)
        format_time_axes(waveforms, f"{name} in each subject", unit, panel.locked_to)

        peak = subjects[flags == ""].get(f"{name}_latency", pd.Series()).mean()
        if pd.isna(peak) or panel.locked_to:
            peak = evoked.times[np.abs(combine_channels(evoked, channels)).argmax()]
        marked = list(map(evoked.ch_names.index, channels))
        draw_topography_at(head, peak, evoked.times, evoked.data, evoked.info, marked)
        units = {"latency": (1e3, "ms"), "jitter": (1e3, "ms"), "peak": (factor, unit)}
        _draw_estimates(below, subjects, name, flags, units)
    return figure


@styled()
def plot_subject_fits(
    fits: Mapping[Any, tuple[pd.DataFrame, float, float, float]],
    flags: pd.Series,
    unit: str,
) -> Figure:
    """Draw each subject's fit over their own averages, so that a wrong peak is seen at a glance.

    Each subject has a table over time, the window's start and end, and the time of the peak. The
    table's last column is the fit, and its index is named for the channels.
    """
    figure, axes = new_grid(len(fits), 4, 2.6, 2.3)
    colors: dict[str, str] = defaultdict(cycle(PALETTE[1:]).__next__)  # alike in all panels
    lines = {}
    for ax, subject in zip(axes, fits, strict=True):
        table, tmin, tmax, peak = fits[subject]
        flag = flags[subject]
        ax.axvspan(tmin, tmax, color="0.95", zorder=-1)
        ax.axvline(peak, color=BLUE, lw=0.8, ls="--")
        for label, average in table.iloc[:, :-1].items():
            (lines[label],) = ax.plot(average, color=colors[label], lw=0.9)
        (lines["fit"],) = ax.plot(table.iloc[:, -1], color=BLUE, lw=2)
        format_time_axes(ax, f"{subject} at {table.index.name}\n{flag}".strip(), unit)
        ax.title.set(color=RED if flag else "k", fontsize="medium")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=5)
    return figure


def _draw_evoked(ax: Axes, evoked: mne.Evoked, channels: list[str], **style: Any) -> None:
    """Draw the mean of those channels that it has and that are good, if there are any."""
    good = [one for one in channels if one in evoked.ch_names and one not in evoked.info["bads"]]
    if good:
        ax.plot(evoked.times, combine_channels(evoked, good), **style)


def _draw_waveforms(ax: Axes, panel: Panel, flags: pd.Series) -> None:
    """Draw each subject's component behind their grand average."""
    mean = combine_channels(panel.evoked, panel.channels)
    ax.plot(panel.evoked.times, mean, color=BLUE, lw=2.5, zorder=3)
    for subject, evoked in panel.subjects.items():
        if not flags[subject]:
            _draw_evoked(ax, evoked, panel.channels, color="0.6", lw=0.8)
    ax.set_ylim(ax.get_ylim())  # flagged subjects may be of any size, and do not set the scale
    for subject, evoked in panel.subjects.items():
        if flags[subject] not in ("", _OTHER_UNITS):
            _draw_evoked(ax, evoked, panel.channels, color=RED, lw=0.8)


def _draw_estimates(
    row: SubFigure,
    subjects: pd.DataFrame,
    name: str,
    flags: pd.Series,
    units: dict[str, tuple[float, str]],
) -> None:
    """Draw each subject's estimates with their 95 % intervals; the dashed line is the median."""
    y = np.arange(len(flags))
    flagged = flags != ""
    colors = np.where(flagged, RED, BLUE)
    quantities = [one for one in units if f"{name}_{one}" in subjects]
    axes = add_grid(row, len(quantities))
    for ax, quantity in zip(axes, quantities, strict=True):
        factor, unit = units[quantity]
        value, low, high = (
            factor * subjects[f"{name}_{quantity}{end}"].mask(flags == _OTHER_UNITS)
            for end in ("", "_ci_low", "_ci_high")
        )
        ax.hlines(y, low, high, colors)
        counted = ~flagged | (quantity == "peak")  # every subject's amplitude counts
        first, last = low[counted].min(), high[counted].max()
        if first < last:
            ax.axvline(value[counted].median(), color="0.7", lw=0.8, ls="--", zorder=0)
            margin = 0.1 * (last - first)
            ax.set_xlim(first - margin, last + margin)
        # A flagged subject beyond the others' range is an arrow at its end.
        x = value.clip(*ax.get_xlim())
        ax.scatter(x.where(x == value), y, 20, colors)
        for marker, beyond in ("<", x > value), (">", x < value):
            ax.scatter(x[beyond], y[beyond], 70, RED, marker=marker, clip_on=False, zorder=3)
        ax.set_xlabel(f"{quantity.capitalize()} of {name} ({unit})")
    labels = np.array([f"{who} ({flag})" if flag else str(who) for who, flag in flags.items()])
    named = flagged | (len(flags) <= _MAX_SUBJECTS_NAMED)
    axes[0].set_yticks(y[named], labels[named], fontsize="small")
    axes[0].set_ylim(len(flags) - 0.4, -0.6)
    for text in np.compress(flagged[named], axes[0].get_yticklabels()):
        text.set_color(RED)
