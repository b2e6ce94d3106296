"""The figure of the three latency estimators: one row of panels per component."""

from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._boundary.layout import Layout
from .._numerics.arrays import Array
from .._numerics.shifting import shift
from .common import FITTED, PLAIN, display_unit, draw_topography


@dataclass(frozen=True)
class Panel:
    """What is shown of one component."""

    name: str
    times: Array
    waveform: Array  # (modelled channel, times)
    peak: float
    column: str | None
    delay: Array
    latency: Array
    amplitude: Array
    latency_sd: Array | None


def plot_latencies(data: Array, layout: Layout, panels: Sequence[Panel]) -> Figure:
    """Draw (trial, picked channel, time) data beside what was estimated from them."""
    figure = plt.figure(figsize=(14, 3.7 * len(panels)), layout="constrained")
    info = layout.info
    rows = figure.subfigures(len(panels), squeeze=False)[:, 0]
    for row, panel in zip(rows, panels, strict=True):
        if len(info.ch_names) > 1:
            axes = row.subplot_mosaic("abcd;abce", width_ratios=[3, 3, 2, 2.2])
        else:
            axes = row.subplot_mosaic("abd;abe", width_ratios=[3, 3, 2.2])
        row.suptitle(panel.name, fontweight="bold")
        at_peak = panel.waveform[:, np.abs(panel.times - panel.peak).argmin()]
        best = int(np.abs(at_peak[layout.picks] / layout.scale).argmax())
        channel = int(layout.picks[best])
        factor, unit = display_unit(info, channel)
        name, traces = info.ch_names[channel], factor * data[:, best]
        _draw_trials(axes["a"], traces, layout.times, panel, unit)
        axes["a"].set_title(f"Trials at {name}, by latency")
        _draw_averages(axes["b"], traces, layout, panel, factor * panel.waveform[channel])
        axes["b"].set(title=f"Waveform at {name}", ylabel=unit)
        if "c" in axes:
            draw_topography(axes["c"], at_peak, info, channel)
            axes["c"].set_title(f"At {1e3 * panel.peak:.{int(abs(panel.peak) < 0.03)}f} ms")
        _draw_spread(axes["d"], 1e3 * panel.latency, "Latency (ms)")
        _draw_spread(axes["e"], panel.amplitude, "Amplitude (gain)")
    return figure


def _draw_trials(ax: Axes, traces: Array, times: Array, panel: Panel, unit: str) -> None:
    order = np.argsort(panel.latency, kind="stable")  # trials without the component come last
    shown = traces[order] - np.median(traces[order], axis=1, keepdims=True)
    limit = np.quantile(np.abs(shown), 0.98)
    rows = np.arange(len(order))
    image = ax.pcolormesh(
        times, rows, shown, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True
    )
    latency = panel.latency[order]
    if panel.latency_sd is not None:
        spread = panel.latency_sd[order]
        ax.fill_betweenx(rows, latency - spread, latency + spread, color="k", alpha=0.2, lw=0)
    ax.plot(latency, rows, "k", lw=1.2)
    ax.set(xlabel="Time (s)", ylabel="Trial", xlim=(times[0], times[-1]))
    ax.figure.colorbar(image, ax=ax, label=unit, pad=0.02)


def _draw_averages(ax: Axes, traces: Array, layout: Layout, panel: Panel, fitted: Array) -> None:
    present = np.isfinite(panel.delay)
    lags = (layout.times[0] - panel.times[0] - panel.delay[present]) * layout.sfreq
    moved = [
        shift(trace, lag, len(panel.times), "edge")
        for trace, lag in zip(traces[present], lags, strict=True)
    ]
    if panel.column is None:
        ax.plot(layout.times, traces.mean(axis=0), color=PLAIN, label="Plain average")
        ax.set_xlabel("Time (s)")
    else:
        ax.set_xlabel(f"Time from {panel.column} (s)", parse_math=False)
    if moved and lags.any():
        ax.plot(panel.times, np.mean(moved, axis=0), color="#E69F00", lw=1, label="Aligned average")
    ax.plot(panel.times, fitted, color=FITTED, lw=2, label="Fitted")
    ax.axhline(0, color="0.85", lw=0.8, zorder=0)
    ax.legend(fontsize="small", frameon=False)


def _draw_spread(ax: Axes, values: Array, label: str) -> None:
    values = values[np.isfinite(values)]
    if len(values) and np.ptp(values) > 1e-6 * np.abs(values).max():
        ax.hist(values, bins=20, color=FITTED)
        ax.set_ylabel("Trials")
    else:
        text = f"{values[0]:.3g} in every trial" if len(values) else "In no trial"
        ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
    ax.set_xlabel(label)
