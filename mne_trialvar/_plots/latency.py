"""The figure of the three latency estimators: one block of panels per component."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._input.layout import Layout
from .._input.trials import Trials
from .._input.units import display_unit
from .._numerics.arrays import Array
from .._numerics.shifting import shift
from .common import (
    FITTED,
    channels_in_words,
    draw_average,
    draw_topography,
    in_ms,
    new_figure,
    plain_text,
)

_FIXED, _CORRECTED = "#009E73", "#E69F00"


@dataclass(frozen=True)
class Panel:
    """What is shown of one component; times are in seconds."""

    name: str
    times: Array
    window: tuple[float, float]
    waveform: Array  # (modelled channel, times)
    peak: float
    column: str | None
    site: Array  # (modelled channel,) weights of the trace that is shown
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


@plain_text
def plot_latencies(
    trials: Trials, layout: Layout, panels: Sequence[Panel], averages: Averages
) -> Figure:
    """Draw the trials beside what was estimated from them."""
    figure = new_figure(11, 5.6 * len(panels))
    info = layout.info
    for row, panel in zip(figure.subfigures(len(panels), squeeze=False)[:, 0], panels, strict=True):
        mosaic = "abt;abt;acl;acg" if len(info.ch_names) > 1 else "abl;acg"
        axes = row.subplot_mosaic(mosaic, width_ratios=[3, 4, 2.2])
        row.suptitle(panel.name, fontweight="bold")
        at_peak = panel.waveform[:, np.abs(panel.times - panel.peak).argmin()]
        channels = np.flatnonzero(panel.site)
        factor, unit = display_unit(info, channels[0])
        names = [info.ch_names[k] for k in channels]
        where = channels_in_words(names)
        mix = factor * panel.site
        traces = layout.at_site(trials, mix)
        _draw_trials(axes["a"], traces, layout.times, panel, unit)
        axes["a"].set_title(f"Trials at {where}")
        _draw_model(axes["b"], layout.times, traces, mix @ averages.moving, mix @ averages.fixed)
        _draw_component(
            axes["c"], traces, layout, panel, mix @ panel.waveform, mix @ averages.unsmearing
        )
        for ax, title in (
            (axes["b"], f"The whole model at {where}"),
            (axes["c"], "Without the jitter"),
        ):
            ax.axhline(0, color="0.85", lw=0.8, zorder=0)
            ax.margins(x=0)
            _leave_room(ax)
            ax.set(title=title, ylabel=unit)
            ax.legend(fontsize="small", frameon=False, ncols=2, loc="upper left")
        if "t" in axes:
            draw_topography(axes["t"], at_peak, info, list(channels))
            axes["t"].set_title(f"At {1e3 * panel.peak:.3g} ms")
        _draw_spread(axes["l"], 1e3 * panel.latency, "Latency (ms)")
        _draw_spread(axes["g"], panel.amplitude, "Amplitude (gain)")
    return figure


def _leave_room(ax: Axes) -> None:
    """For the legend, above the traces."""
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.3 * (high - low))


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
    ax.set(ylabel="Trials by latency (line ± 1 SD)", xlim=(times[0], times[-1]))
    in_ms(ax)
    ax.figure.colorbar(image, ax=ax, label=unit, pad=0.02)


def _draw_model(ax: Axes, times: Array, traces: Array, moving: Array, fixed: Array) -> None:
    draw_average(ax, times, traces)
    ax.plot(times, moving + fixed, color="k", lw=1.2, label="Whole model")
    if moving.any() and fixed.any():
        ax.plot(times, moving, color=FITTED, lw=1.2, label="Moving part")
        ax.plot(times, fixed, color=_FIXED, lw=1.2, ls="--", label="Fixed and other peaks")
    in_ms(ax)


def _draw_component(
    ax: Axes, traces: Array, layout: Layout, panel: Panel, fitted: Array, unsmearing: Array
) -> None:
    if panel.column is None:
        plain = traces.mean(axis=0)
        ax.axvspan(*panel.window, color="0.95", zorder=-1)
        draw_average(ax, layout.times, traces)
        ax.plot(layout.times, plain + unsmearing, color=_CORRECTED, label="Corrected average")
        in_ms(ax)
    else:
        present = np.isfinite(panel.delay)
        lags = (layout.times[0] - panel.times[0] - panel.delay[present]) * layout.sfreq
        moved = [
            shift(trace, lag, len(panel.times), "edge")
            for trace, lag in zip(traces[present], lags, strict=True)
        ]
        if moved:
            ax.plot(panel.times, np.mean(moved, axis=0), color=_CORRECTED, label="Aligned average")
        in_ms(ax, f"Time from {panel.column}")
    ax.plot(panel.times, fitted, color=FITTED, lw=2, label="Component")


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
