"""The figures of the three latency estimators."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._input.layout import Layout
from .._input.trials import Trials
from .._input.units import display_unit
from .._input.words import rounded
from .._numerics.arrays import Array
from .._numerics.shifting import shift
from .common import (
    BLUE,
    GREEN,
    ORANGE,
    channels_in_words,
    draw_average,
    draw_topography_at,
    format_time_axes,
    new_grid,
    new_rows,
    styled,
)


@dataclass(frozen=True)
class Panel:
    """What is shown of one component. Times are in seconds, and estimates are (trial,)."""

    name: str
    times: Array
    window: tuple[float, float]
    waveform: Array  # (modelled channel, times)
    peak: float
    locked_to: str | None
    channel_weights: Array  # (modelled channel,) of the traces that are shown
    delay: Array
    latency: Array
    amplitude: Array
    latency_sd: Array | None


@dataclass(frozen=True)
class Averages:
    """The whole model as (modelled channel, time) parts of the plain average."""

    moving: Array  # the components whose delays vary, smeared by them
    fixed: Array  # all else
    unsmearing: Array  # what putting the components at their mean delays adds


@styled()
def plot_latencies(
    trials: Trials, layout: Layout, panels: Sequence[Panel], averages: Averages
) -> Figure:
    """Draw the trials beside what was estimated from them, in a block for each component."""
    figure, rows = new_rows(11, [5.6] * len(panels))
    info, times = layout.info, layout.times
    # The trials' image, the model, the component, its topography, its latencies and its gains
    mosaic = "imt;imt;icl;icg" if len(info.ch_names) > 1 else "iml;icg"
    for row, panel in zip(rows, panels, strict=True):
        axes = row.subplot_mosaic(mosaic, width_ratios=[3, 4, 2.2])
        row.suptitle(panel.name, fontweight="bold")
        channels = np.flatnonzero(panel.channel_weights)
        where = channels_in_words(np.take(info.ch_names, channels))
        factor, unit = display_unit(info, channels[0])
        weights = factor * panel.channel_weights
        traces = layout.weighted_sum(trials, weights)

        _draw_trials(axes["i"], times, traces, panel, unit)
        format_time_axes(axes["i"], f"Trials at {where}", "Trials by latency (line ± 1 SD)")
        _draw_model(axes["m"], times, traces, weights @ averages.moving, weights @ averages.fixed)
        format_time_axes(axes["m"], f"The whole model at {where}", unit)
        _draw_corrected(axes["c"], layout, traces, panel, weights @ averages.unsmearing)
        axes["c"].plot(panel.times, weights @ panel.waveform, color=BLUE, lw=2, label="Component")
        format_time_axes(axes["c"], "Without the jitter", unit, panel.locked_to)
        for ax in axes["m"], axes["c"]:
            low, high = ax.get_ylim()
            ax.set_ylim(top=high + 0.3 * (high - low))  # room for the legend
            ax.legend(ncols=2, loc="upper left")
        if "t" in axes:
            draw_topography_at(axes["t"], panel.peak, panel.times, panel.waveform, info, channels)
        _draw_histogram(axes["l"], 1e3 * panel.latency, "Latency (ms)")
        _draw_histogram(axes["g"], panel.amplitude, "Amplitude (gain)")
    return figure


@styled()
def plot_against_response(tables: dict[str, pd.DataFrame], column: str) -> Figure:
    """Draw the latencies in each component's table against a column of response times."""
    figure, axes = new_grid(len(tables), 3, 4.5, 3.7)
    for ax, (name, table) in zip(axes, tables.items(), strict=True):
        latency = 1e3 * table[f"{name}_latency"]
        error = 1e3 * table.get(f"{name}_latency_sd", 0)  # a published method has none
        ax.errorbar(table[column], latency, error, fmt="o", ms=4, color=BLUE, ecolor="0.8")
        ax.set(
            title=f"{name}: Spearman correlation {latency.corr(table[column], 'spearman'):.2f}",
            xlabel=f"Response time ({column})",
            ylabel="Latency ± 1 SD (ms)" if np.any(error) else "Latency (ms)",
        )
    return figure


def _draw_trials(ax: Axes, times: Array, traces: Array, panel: Panel, unit: str) -> None:
    """Draw an ERP image of the (trial, time) traces, sorted by latency."""
    order = np.argsort(panel.latency, kind="stable")  # trials without the component come last
    shown = traces[order] - np.median(traces[order], axis=1, keepdims=True)
    limit = np.quantile(np.abs(shown), 0.98)
    rows = range(len(order))
    latency = panel.latency[order]
    image = ax.pcolormesh(
        times, rows, shown, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True
    )
    ax.figure.colorbar(image, label=unit, pad=0.02)
    if panel.latency_sd is not None:
        sd = panel.latency_sd[order]
        ax.fill_betweenx(rows, latency - sd, latency + sd, color="k", alpha=0.2, lw=0)
    ax.plot(latency, rows, "k")
    ax.set_xlim(times[0], times[-1])


def _draw_model(ax: Axes, times: Array, traces: Array, moving: Array, fixed: Array) -> None:
    draw_average(ax, times, traces)
    ax.plot(times, moving + fixed, "k", label="Whole model")
    if moving.any() and fixed.any():
        ax.plot(times, moving, color=BLUE, label="Moving part")
        ax.plot(times, fixed, "--", color=GREEN, label="Fixed and other peaks")


def _draw_corrected(
    ax: Axes, layout: Layout, traces: Array, panel: Panel, unsmearing: Array
) -> None:
    """Draw the jitter-corrected average, or that aligned to the event that it is locked to."""
    if panel.locked_to is None:
        ax.axvspan(*panel.window, color="0.95", zorder=-1)
        draw_average(ax, layout.times, traces)
        corrected = traces.mean(axis=0) + unsmearing
        ax.plot(layout.times, corrected, color=ORANGE, label="Corrected average")
        return
    lags = (layout.times[0] - panel.times[0] - panel.delay) * layout.sfreq
    aligned = [
        shift(trace, lag, len(panel.times), "edge")
        for trace, lag in zip(traces, lags, strict=True)
        if np.isfinite(lag)
    ]
    if aligned:
        ax.plot(panel.times, np.mean(aligned, axis=0), color=ORANGE, label="Aligned average")


def _draw_histogram(ax: Axes, values: Array, label: str) -> None:
    values = values[np.isfinite(values)]
    if len(values) and np.ptp(values) > 1e-6 * np.abs(values).max():
        ax.hist(values, bins=20, color=BLUE)
        ax.set(xlabel=label, ylabel="Trials")
    else:
        text = f"{rounded(values[0])} in every trial" if len(values) else "In no trial"
        ax.text(0.5, 0.5, text, ha="center", va="center")
        ax.set(xlabel=label, xticks=[], yticks=[])
