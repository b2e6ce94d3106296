"""The style, layouts and panels that several figures share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from math import ceil
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import Formatter

from .._input.units import are_gradiometers, display_unit
from .._input.words import rounded
from .._numerics.arrays import Array

# From Okabe and Ito's palette, which colour-blind readers can tell apart. The plain average is
# grey, our estimates are blue, and what is flagged is red.
GREY, BLUE, RED, ORANGE, GREEN = "0.45", "#0072B2", "#D55E00", "#E69F00", "#009E73"
PALETTE = BLUE, ORANGE, GREEN, "black", "#CC79A7", "#56B4E9", RED, "#999999"
_MAX_CHANNELS_NAMED = 3


@contextmanager
def styled() -> Iterator[None]:
    """Apply our style; this decorates every function that makes a figure.

    Matplotlib would otherwise typeset, or fail on, a user's name with dollar signs.
    """
    style: Any = {"text.parse_math": False, "legend.frameon": False, "legend.fontsize": "small"}
    with plt.rc_context(style):
        yield


class TextFigure(Figure):
    """A figure whose text stays text in PDF and SVG, as journals ask."""

    def savefig(self, fname: Any, **kwargs: Any) -> None:
        """Save the figure, without changing Matplotlib's global settings."""
        # PdfPages embeds its fonts only when it is closed, and they must match those drawn here.
        is_page = isinstance(fname, PdfPages)
        with plt.rc_context(None if is_page else {"pdf.fonttype": 42, "svg.fonttype": "none"}):
            Figure.savefig(self, fname, **kwargs)


def new_figure(width: float, height: float) -> Figure:
    """Make an empty figure of that size in inches."""
    return plt.figure(figsize=(width, height), layout="constrained", FigureClass=TextFigure)


def new_rows(width: float, heights: Sequence[float]) -> tuple[Figure, Array]:
    """Make a figure and its stacked subfigures, of those sizes in inches."""
    figure = new_figure(width, sum(heights))
    return figure, figure.subfigures(len(heights), height_ratios=heights, squeeze=False).ravel()


def new_grid(
    n_axes: int, per_row: int, width: float, height: float, sharey: bool = False
) -> tuple[Figure, Array]:
    """Make a figure of like axes, each of that size in inches, with a margin for their labels."""
    n_rows = ceil(n_axes / per_row)
    figure = new_figure(1 + width * ceil(n_axes / n_rows), 0.3 + height * n_rows)
    return figure, add_grid(figure, n_axes, n_rows, sharey)


def add_grid(figure: FigureBase, n_axes: int, n_rows: int = 1, sharey: bool = True) -> Array:
    """Add axes that fill the rows evenly, and return them in reading order."""
    axes = np.ravel(figure.subplots(n_rows, ceil(n_axes / n_rows), sharey=sharey))
    for ax in axes[n_axes:]:
        ax.remove()
    return axes[:n_axes]


def finish(figure: Figure, show: bool) -> Figure:
    """Show the figure if asked to and if there is a screen for it."""
    if show and figure.canvas.required_interactive_framework:
        plt.show()
    return figure


def format_time_axes(ax: Axes, title: str, ylabel: str = "", event: str | None = None) -> None:
    """Label a panel of time courses. Its times are drawn in s, and shown in ms from the event."""
    ax.axhline(0, color="0.85", lw=0.8, zorder=0)
    xlabel = f"Time from {event} (ms)" if event else "Time (ms)"
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel, xmargin=0)
    # Adding zero turns the -0.0 of a rounding error into 0.0.
    ax.xaxis.set_major_formatter(lambda s, _: Formatter.fix_minus(f"{round(1e3 * s, 6) + 0.0:g}"))


def format_row_axes(ax: Axes, labels: Any, **properties: Any) -> None:
    """Label a panel of estimates that has a row for each label, the first at the top."""
    ax.set_yticks(range(len(labels)), labels)
    ax.set(ylim=(len(labels) - 0.5, -0.6), xmargin=0.1, **properties)


def channels_in_words(names: Sequence[str] | Array) -> str:
    """Name a few channels, or else count them."""
    if len(names) > _MAX_CHANNELS_NAMED:
        return f"{names[0]} and {len(names) - 1} more"
    return ", ".join(names)


def channel_unit(evoked: mne.Evoked, names: Sequence[str]) -> tuple[float, str]:
    """Return the factor to the display unit of channels of one type, and that unit."""
    return display_unit(evoked.info, evoked.ch_names.index(names[0]))


def combine_channels(evoked: mne.Evoked, names: list[str]) -> Array:
    """Return the mean of channels, or the RMS of planar gradiometers, in the display unit."""
    data = channel_unit(evoked, names)[0] * evoked.get_data(names)
    if are_gradiometers(evoked.info, names):
        return np.sqrt(np.mean(data**2, axis=0))
    return data.mean(axis=0)


def draw_band(ax: Axes, times: Array, mean: Array, error: Any, color: str, label: str = "") -> None:
    """Draw a time course in a band of its standard error."""
    ax.fill_between(times, mean - error, mean + error, color=color, alpha=0.22, lw=0)
    ax.plot(times, mean, color=color, lw=1.3, label=label)


def draw_average(ax: Axes, times: Array, traces: Array) -> None:
    """Draw the plain average of (trial, time) traces in a band of its standard error."""
    error = traces.std(axis=0) / np.sqrt(max(len(traces) - 1, 1))
    draw_band(ax, times, traces.mean(axis=0), error, GREY, "Plain average")


def draw_topography(
    ax: Axes, values: Array, info: mne.Info, channel: int, marked: Sequence[int] = ()
) -> None:
    """Map (channel,) values over the good sensors of ``channel``'s type, or else draw bars."""
    kind = mne.channel_type(info, channel)
    picks = sorted({channel, *mne.channel_indices_by_type(info, exclude="bads")[kind]})
    sensors = mne.pick_info(info, picks, verbose="error")
    factor, unit = display_unit(info, channel)
    values = factor * values[picks]
    have_positions = all(np.linalg.norm(sensor["loc"][:3]) > 0 for sensor in sensors["chs"])
    if have_positions and len(picks) > 3 and kind in ("eeg", "csd", "mag", "grad"):
        mask = None if kind == "grad" else np.isin(picks, marked)  # MNE merges pairs of them
        with suppress(ValueError, RuntimeError):  # sensors that overlap, or unpaired gradiometers
            image, _ = mne.viz.plot_topomap(values, sensors, mask=mask, axes=ax, show=False)
            ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0.15, 0.05, 0.7)), label=unit)
            return
        ax.clear()
    ax.bar(sensors.ch_names, values, color=BLUE)
    ax.set(xticks=range(0, len(picks), ceil(len(picks) / 8)), ylabel=unit)
    ax.tick_params("x", rotation=90, labelsize="small")


def draw_topography_at(
    ax: Axes, time: float, times: Array, data: Array, info: mne.Info, marked: Any
) -> None:
    """Map (channel, time) data at the sample nearest to a time, and mark some channels."""
    draw_topography(ax, data[:, np.abs(times - time).argmin()], info, marked[0], marked)
    ax.set_title(f"At {rounded(1e3 * time)} ms")
