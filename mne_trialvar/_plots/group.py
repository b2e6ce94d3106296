"""A study: its grand average, and each person's waveform, latency, jitter and peak."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from .._input.units import display_unit
from .._input.words import count_people
from .._numerics.arrays import Array
from .common import (
    FITTED,
    FLAGGED,
    PLAIN,
    channels_in_words,
    combined,
    draw_topography,
    in_ms,
    new_figure,
    plain_text,
)

_MOST_NAMES = 60  # of people, beyond which only the flagged ones are named


@dataclass(frozen=True)
class Panel:
    """One component."""

    name: str
    site: list[str]  # the channels whose mean is shown
    column: str | None  # the event that it is locked to
    evoked: mne.Evoked  # its grand average
    people: Mapping[Any, mne.Evoked]


@plain_text
def plot_group(
    plain: mne.Evoked, corrected: mne.Evoked, panels: Sequence[Panel], subjects: pd.DataFrame
) -> Figure:
    """For each component a row of waveforms, and a row of the people's values."""
    heights = [3.0, 1.0 + 0.17 * min(len(subjects), _MOST_NAMES)] * len(panels)
    figure = new_figure(11, sum(heights))
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    for panel, above, below in zip(panels, parts[::2], parts[1::2], strict=True):
        flags = subjects[f"{panel.name}_flag"]
        rows = [panel.evoked.ch_names.index(name) for name in panel.site]
        unit = display_unit(panel.evoked.info, rows[0])
        averages, people, head = above.subplots(1, 3, width_ratios=[3, 3, 1.5])
        _draw_averages(averages, plain, corrected, panel.site, unit)
        _draw_waveforms(people, panel, flags, unit)
        sample = np.abs(combined(panel.evoked, panel.site)).argmax()
        latency = subjects[flags == ""].get(f"{panel.name}_latency", pd.Series(dtype=float)).mean()
        if np.isfinite(latency) and panel.column is None:
            sample = np.abs(panel.evoked.times - latency).argmin()
        draw_topography(head, panel.evoked.data[:, sample], panel.evoked.info, rows)
        head.set_title(f"At {1e3 * panel.evoked.times[sample]:.3g} ms")
        _draw_values(below, subjects, panel, unit)
    return figure


def _trace(evoked: mne.Evoked, site: list[str]) -> Array | None:
    """The mean of those channels that it has and that are good, if there are any."""
    good = [name for name in site if name in evoked.ch_names and name not in evoked.info["bads"]]
    return combined(evoked, good) if good else None


def _draw_averages(
    ax: Axes, plain: mne.Evoked, corrected: mne.Evoked, site: list[str], unit: tuple[float, str]
) -> None:
    for evoked, colour, label in (plain, PLAIN, "plain"), (corrected, FITTED, "lined up"):
        if (trace := _trace(evoked, site)) is not None:
            ax.plot(evoked.times, unit[0] * trace, color=colour, label=label)
            ax.legend(fontsize="small", frameon=False)
    ax.axhline(0, color="0.85", lw=0.8, zorder=0)
    ax.set(ylabel=f"{channels_in_words(site)} ({unit[1]})", xmargin=0)
    ax.set_title(f"Grand average of {count_people(plain.nave)}")
    in_ms(ax)


def _draw_waveforms(ax: Axes, panel: Panel, flags: pd.Series, unit: tuple[float, str]) -> None:
    mean = unit[0] * combined(panel.evoked, panel.site)
    ax.plot(panel.evoked.times, mean, color=FITTED, lw=2.5, zorder=3)
    for flagged in False, True:
        if flagged:  # they may be of any size, and do not set the scale
            ax.set_ylim(ax.get_ylim())
        for subject, evoked in panel.people.items():
            trace = _trace(evoked, panel.site)
            if (
                trace is not None
                and bool(flags[subject]) == flagged
                and flags[subject] != "other units"
            ):
                ax.plot(evoked.times, unit[0] * trace, color=FLAGGED if flagged else "0.6", lw=0.8)
    ax.set(title=f"{panel.name} in each person", ylabel=unit[1], xmargin=0)
    in_ms(ax, "Time" if panel.column is None else f"Time from {panel.column}")


def _draw_values(
    part: SubFigure, subjects: pd.DataFrame, panel: Panel, unit: tuple[float, str]
) -> None:
    """A line for each person, with their 95 % interval; the dashed one is the median."""
    flags, rows = subjects[f"{panel.name}_flag"], np.arange(len(subjects))
    flagged, shown = (flags != "").to_numpy(), (flags != "other units").to_numpy()
    colours = np.where(flagged, FLAGGED, FITTED)
    kinds = {"latency": (1e3, "ms"), "jitter": (1e3, "ms"), "peak": unit}
    kinds = {kind: one for kind, one in kinds.items() if f"{panel.name}_{kind}" in subjects}
    axes = part.subplots(1, len(kinds), sharey=True, squeeze=False)[0]
    for ax, (kind, (factor, label)) in zip(axes, kinds.items(), strict=True):
        value, low, high = (
            np.where(shown, factor * subjects[f"{panel.name}_{kind}{end}"], np.nan)
            for end in ("", "_ci_low", "_ci_high")
        )
        ax.hlines(rows, low, high, colors=colours, lw=1.2)
        counted = ~flagged | (kind == "peak")  # everyone's amplitude counts
        ends = np.r_[low[counted], high[counted]]
        if np.isfinite(ends).any() and (span := np.nanmax(ends) - np.nanmin(ends)):
            ax.axvline(np.nanmedian(value[counted]), color="0.7", lw=0.8, ls="--", zorder=0)
            ax.set_xlim(np.nanmin(ends) - 0.1 * span, np.nanmax(ends) + 0.1 * span)
        # A flagged person beyond the others' range is an arrow at its end.
        first, last = ax.get_xlim()
        places = value.clip(first + 0.02 * (last - first), last - 0.02 * (last - first))
        for marker, which in ("o", places == value), ("<", places > value), (">", places < value):
            ax.scatter(places[which], rows[which], s=14, c=colours[which], marker=marker, zorder=3)
        ax.set_xlabel(f"{kind.capitalize()} of {panel.name} ({label})")
        ax.locator_params("x", nbins=5)
    named = rows if len(rows) <= _MOST_NAMES else rows[flagged]
    labels = [f"{subjects.index[k]}" + f" ({flags.iloc[k]})" * bool(flagged[k]) for k in named]
    axes[0].set_yticks(named, labels, fontsize="small")
    for text, k in zip(axes[0].get_yticklabels(), named, strict=True):
        text.set_color(FLAGGED if flagged[k] else "black")
    axes[0].set_ylim(len(rows) - 0.4, -0.6)
