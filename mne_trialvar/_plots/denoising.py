"""The figures of WeightedAverager, ERPSUB and their comparison with the plain average."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import ceil

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from .._input.layout import Layout
from .._input.units import display_unit
from .._numerics.arrays import Array
from .common import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    channels_in_words,
    draw_average,
    draw_topography,
    format_time_axes,
    new_figure,
    new_grid,
    new_rows,
    styled,
)

_METHODS = {
    "plain": ("Plain average", GREY),
    "weighted": ("WeightedAverager", BLUE),
    "erpsub": ("ERPSUB", ORANGE),
}
_MEASURES = {
    "msd": "Change that the last trial made",
    "noise": "Noise left, by alternating signs",
    "error": "Error, from odd against even trials",
}
_MAX_COMPONENTS_SHOWN = 4


@dataclass(frozen=True)
class Subspace:
    """What is shown of an ERPSUB fit."""

    names: list[str]
    filters: Array  # (component, picked channel)
    patterns: Array
    eigenvalues: Array
    explained: Array  # of held-out trials, for each number of components


@styled()
def plot_weights(
    data: Array, layout: Layout, weights: Array, fitted: Array, channels: Array | None
) -> Figure:
    """Draw (trial, picked channel) weights of mean one, and the average that the fit gave."""
    figure = new_figure(12, 6)
    axes = figure.subplot_mosaic("ma;ba", height_ratios=[2, 1], width_ratios=[3, 2])
    matrix, bars = axes["m"], axes["b"]
    names = layout.picked_names
    colors = plt.get_cmap("cividis").with_extremes(bad=RED)  # zero has no logarithm
    image = matrix.imshow(
        weights.T, colors, LogNorm(0.1, 4), aspect="auto", interpolation="nearest"
    )
    figure.colorbar(image, label="Weight", extend="both", pad=0.02, format="%g")
    step = ceil(len(names) / 16)
    matrix.set_yticks(range(0, len(names), step), names[::step], fontsize="small")
    matrix.set_title("Weight of each trial and channel (red: left out)")
    bars.sharex(matrix)
    bars.bar(range(len(weights)), weights.mean(axis=1), color=BLUE)
    bars.plot(np.where(weights.all(axis=1), np.nan, 0), "x", color=RED, clip_on=False, zorder=3)
    bars.axhline(1, color=GREY, lw=0.8)
    bars.set(xlabel="Trial", ylabel="Mean weight")
    _draw_averages(axes["a"], data, fitted, layout, "Weighted average", channels)
    return figure


@styled()
def plot_subspace(data: Array, layout: Layout, fit: Subspace, channels: Array | None) -> Figure:
    """Draw the eigenvalues, their cross-validation, the denoised average and the components."""
    n_kept = len(fit.names)
    figure, (top, bottom) = new_rows(13, [3.5, 3.5])
    spectrum, evidence, averages = top.subplots(1, 3, width_ratios=[1, 1, 1.5])
    for ax, values in (spectrum, fit.eigenvalues), (evidence, fit.explained):
        shown = pd.Series(values, range(1, len(values) + 1)).head(max(30, 2 * n_kept))
        ax.plot(shown, ".-", color=GREY)
        ax.plot(shown.head(n_kept), "o", color=BLUE, label="Kept")
        ax.locator_params("x", integer=True, min_n_ticks=1)
    spectrum.set(title="Eigenvalues", xlabel="Component", ylabel="Variance left in the average")
    spectrum.legend()
    evidence.set(title="Held-out trials", xlabel="Components kept", ylabel="Variance predicted")
    denoised = fit.patterns.T @ fit.filters @ data.mean(axis=0)
    _draw_averages(averages, data, denoised, layout, "Denoised", channels)

    info = mne.pick_info(layout.info, layout.picks, verbose="error")
    n_shown = min(n_kept, _MAX_COMPONENTS_SHOWN)
    grid = bottom.subplots(1, 2 * n_shown, width_ratios=[1, 1.6] * n_shown)
    for k, (head, ax) in enumerate(grid.reshape(-1, 2)):
        draw_topography(head, fit.patterns[k], info, _largest(fit.patterns[k], layout))
        head.set_title(fit.names[k], fontweight="bold")
        courses = fit.filters[k] @ data
        courses -= courses.mean(axis=1, keepdims=True)
        ax.fill_between(layout.times, *np.quantile(courses, [0.25, 0.75], axis=0), color="0.85")
        ax.plot(layout.times, courses.mean(axis=0), color=BLUE)
        format_time_axes(ax, "Mean and quartiles", "Amplitude (SD)")
    return figure


@styled()
def plot_patterns(patterns: Array, layout: Layout, names: Sequence[str]) -> Figure:
    """Map each of the (component, picked channel) patterns for each channel type."""
    info = mne.pick_info(layout.info, layout.picks, verbose="error")
    types = info.get_channel_types()
    maps = list(product(range(len(names)), dict.fromkeys(types)))
    figure, axes = new_grid(len(maps), 6, 2.3, 2.4)
    for ax, (k, kind) in zip(axes, maps, strict=True):
        draw_topography(ax, patterns[k], info, types.index(kind))
        ax.set_title(f"{names[k]} ({kind})")
    return figure


@styled()
def plot_tracks(
    table: pd.DataFrame, targets: dict[str, float], needed: dict[tuple[str, str], float]
) -> Figure:
    """Draw each measure of noise against the number of trials, in a row for each channel type."""
    by_type = table.groupby("ch_type", sort=False)
    figure, grid = new_grid(3 * len(by_type), 3, 4, 3.8)
    for axes, (kind, tracks) in zip(grid.reshape(-1, 3), by_type, strict=True):
        factor, unit = display_unit(mne.create_info(1, 1.0, kind), 0)
        axes[2].sharey(axes[1])
        for method, track in tracks.groupby("method", sort=False):
            label, color = _METHODS[method]
            if np.isfinite(count := needed.get((kind, method), np.nan)):
                about = "about " if count > track["n_trials"].max() else ""
                label += f": {about}{count:.0f} trials"
            for ax, measure in zip(axes, _MEASURES, strict=True):
                rms = factor * track[measure] ** 0.5
                ax.loglog(track["n_trials"], rms, ".-", ms=3, color=color, label=label)
        if kind in targets:
            axes[2].axhline(factor * targets[kind], color="k", ls=":", label="Target")
        axes[2].legend()
        for ax, title in zip(axes, _MEASURES.values(), strict=True):
            ax.set(title=title, xlabel="Trials", ylabel=f"Root mean square, {kind} ({unit})")
            for axis in ax.xaxis, ax.yaxis:
                axis.set(
                    major_locator=LogLocator(subs=(1, 2, 5)),
                    major_formatter="{x:g}",
                    minor_formatter="",
                )
    return figure


def _largest(values: Array, layout: Layout) -> int:
    """Find the largest of (picked channel,) values, relative to each channel type's scale."""
    return int(np.abs(values / layout.scale).argmax())


def _draw_averages(
    ax: Axes, data: Array, fitted: Array, layout: Layout, label: str, channels: Array | None
) -> None:
    """Draw the plain and the (picked channel, time) fitted average.

    They are shown at some of the modelled ``channels``, or else where the fit is largest.
    """
    if channels is None:
        rows: Array = np.array([_largest(fitted.std(axis=1), layout)])
    elif np.isin(channels, layout.picks).all():
        rows = np.flatnonzero(np.isin(layout.picks, channels))
    else:
        raise ValueError(f"picks must be among the fitted channels {layout.picked_names}.")
    factor, unit = display_unit(layout.info, layout.picks[rows[0]])
    draw_average(ax, layout.times, factor * data[:, rows].mean(axis=1))
    ax.plot(layout.times, factor * fitted[rows].mean(axis=0), color=BLUE, lw=2, label=label)
    where = channels_in_words(np.take(layout.picked_names, rows))
    format_time_axes(ax, f"Average at {where}", unit)
    ax.legend()
