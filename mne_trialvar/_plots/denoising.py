"""The figures of WeightedAverager, ERPSUB and their comparison with the plain average."""

from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from mne import create_info, pick_info

from .._input.layout import Layout
from .._input.units import display_unit
from .._numerics.arrays import Array
from .common import (
    FITTED,
    FLAGGED,
    PLAIN,
    channels_in_words,
    draw_average,
    draw_topography,
    in_ms,
    new_figure,
    plain_text,
)

_METHODS = {
    "plain": ("Plain average", PLAIN),
    "weighted": ("WeightedAverager", FITTED),
    "erpsub": ("ERPSUB", "#E69F00"),
}
_MEASURES = {
    "msd": "Change that the last trial made",
    "noise": "Noise left, by alternating signs",
    "error": "Error, from odd against even trials",
}
_MAX_SHOWN = 4  # components in the figure of a fit
_MAPS_PER_ROW = 6


@dataclass(frozen=True)
class Subspace:
    """What is shown of an ERPSUB fit."""

    names: list[str]
    filters: Array  # (component, picked channel)
    patterns: Array
    eigenvalues: Array
    explained: Array


@plain_text
def plot_weights(
    data: Array, layout: Layout, weights: Array, fitted: Array, channels: Array | None
) -> Figure:
    """Draw (trial, picked channel) weights of mean one, and the average that the fit gave."""
    figure = new_figure(12, 6)
    axes = figure.subplot_mosaic("ac;bc", height_ratios=[2, 1], width_ratios=[3, 2])
    names, trials = layout.picked_names, np.arange(len(weights))
    image = axes["a"].imshow(
        np.ma.masked_equal(weights.T, 0),
        cmap=plt.get_cmap("cividis").with_extremes(bad=FLAGGED),
        norm=LogNorm(0.1, 4),
        aspect="auto",
        interpolation="nearest",
    )
    shown = range(0, len(names), -(-len(names) // 16))
    axes["a"].set_yticks(shown, [names[k] for k in shown], fontsize="small")
    axes["a"].set_title("Weight of each trial and channel (red: left out)")
    figure.colorbar(image, ax=axes["a"], label="Weight", extend="both", pad=0.02)
    axes["b"].sharex(axes["a"])
    axes["b"].bar(trials, weights.mean(axis=1), color=FITTED)
    if len(out := trials[(weights == 0).any(axis=1)]):
        axes["b"].plot(out, 0 * out, "x", color=FLAGGED, clip_on=False, zorder=3)
    axes["b"].axhline(1, color=PLAIN, lw=0.8)
    axes["b"].set(xlabel="Trial", ylabel="Mean weight")
    _draw_averages(axes["c"], data, fitted, layout, "Weighted average", channels)
    return figure


@plain_text
def plot_subspace(data: Array, layout: Layout, fit: Subspace, channels: Array | None) -> Figure:
    """Draw the spectrum, the evidence, the denoised average and the leading components."""
    count = len(fit.names)
    figure = new_figure(13, 7)
    top, bottom = figure.subfigures(2, squeeze=False)[:, 0]
    spectrum, evidence, averages = top.subplots(1, 3, width_ratios=[1, 1, 1.5])
    for ax, values in (spectrum, fit.eigenvalues), (evidence, fit.explained):
        values = values[: max(30, 2 * count)]
        numbers = np.arange(1, len(values) + 1)
        ax.plot(numbers, values, ".-", color=PLAIN)
        ax.plot(numbers[:count], values[:count], "o", color=FITTED, label="Kept")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    spectrum.set(title="Eigenvalues", xlabel="Component", ylabel="Variance left in the average")
    spectrum.legend(frameon=False)
    evidence.set(title="Held-out trials", xlabel="Components kept", ylabel="Variance predicted")
    plain = data.mean(axis=0)
    _draw_averages(
        averages, data, fit.patterns.T @ fit.filters @ plain, layout, "Denoised", channels
    )

    info = pick_info(layout.info, layout.picks, verbose="error")
    n_shown = min(count, _MAX_SHOWN)
    grid = bottom.subplots(1, 2 * n_shown, width_ratios=[1, 1.6] * n_shown)
    for k, (map_ax, ax) in enumerate(grid.reshape(-1, 2)):
        draw_topography(map_ax, fit.patterns[k], info, channel=_largest(fit.patterns[k], layout))
        map_ax.set_title(fit.names[k], fontweight="bold")
        courses = fit.filters[k] @ data
        courses -= courses.mean(axis=1, keepdims=True)
        ax.fill_between(layout.times, *np.quantile(courses, [0.25, 0.75], axis=0), color="0.85")
        ax.plot(layout.times, courses.mean(axis=0), color=FITTED)
        ax.set_title("Mean and quartiles")
        in_ms(ax)
    return figure


@plain_text
def plot_patterns(patterns: Array, layout: Layout, names: Sequence[str]) -> Figure:
    """Map each of the (component, picked channel) patterns for each channel type."""
    info = pick_info(layout.info, layout.picks, verbose="error")
    types = info.get_channel_types()
    maps = [(k, kind) for k in range(len(names)) for kind in dict.fromkeys(types)]
    n_columns = min(len(maps), _MAPS_PER_ROW)
    n_rows = -(-len(maps) // n_columns)
    figure = new_figure(2.4 * n_columns, 2.5 * n_rows)
    for position, (k, kind) in enumerate(maps, start=1):
        ax = figure.add_subplot(n_rows, n_columns, position)
        draw_topography(ax, patterns[k], info, channel=types.index(kind))
        ax.set_title(f"{names[k]} ({kind})")
    return figure


def plot_tracks(
    table: pd.DataFrame, targets: dict[str, float], needed: dict[tuple[str, str], float]
) -> Figure:
    """Draw a row for each channel type, and in it a panel for each measure."""
    kinds = table.groupby("ch_type", sort=False)
    figure = new_figure(13, 4 * len(kinds))
    for axes, (kind, part) in zip(
        figure.subplots(len(kinds), 3, squeeze=False), kinds, strict=True
    ):
        factor, unit = display_unit(create_info(1, 1.0, kind), 0)
        axes[2].sharey(axes[1])
        for method, track in part.groupby("method", sort=False):
            label, color = _METHODS[method]
            if np.isfinite(count := needed.get((kind, method), np.nan)):
                label += f": {'about ' * bool(count > track['n_trials'].max())}{count:.0f} trials"
            for ax, measure in zip(axes, _MEASURES, strict=True):
                size = factor * track[measure] ** 0.5
                ax.loglog(track["n_trials"], size, ".-", ms=3, color=color, label=label)
        if kind in targets:
            axes[2].axhline(factor * targets[kind], color="k", ls=":", label="Target")
        axes[2].legend(frameon=False)
        for ax, title in zip(axes, _MEASURES.values(), strict=True):
            ax.set(title=title, xlabel="Trials", ylabel=f"Root mean square, {kind} ({unit})")
            for axis in ax.xaxis, ax.yaxis:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(NullFormatter())
    return figure


def _largest(values: Array, layout: Layout) -> int:
    return int(np.abs(values / layout.scale).argmax())


def _draw_averages(
    ax: Axes, data: Array, fitted: Array, layout: Layout, label: str, channels: Array | None
) -> None:
    """At some of the modelled ``channels``, or where the (picked channel, time) fit is largest."""
    rows = np.r_[_largest(fitted.std(axis=1), layout)]
    if channels is not None:
        if not np.isin(channels, layout.picks).all():
            raise ValueError(f"picks must be among the fitted channels {layout.picked_names}.")
        rows = np.flatnonzero(np.isin(layout.picks, channels))
    factor, unit = display_unit(layout.info, layout.picks[rows[0]])
    draw_average(ax, layout.times, factor * data[:, rows].mean(axis=1))
    ax.plot(layout.times, factor * fitted[rows].mean(axis=0), color=FITTED, lw=2, label=label)
    where = channels_in_words([layout.picked_names[k] for k in rows])
    ax.set(title=f"Average at {where}", ylabel=unit, xmargin=0)
    in_ms(ax)
    ax.legend(fontsize="small", frameon=False)
