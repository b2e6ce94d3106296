"""Panels and habits that all figures share."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, FuncFormatter, MaxNLocator

from .._input.units import are_gradiometers, display_unit
from .._numerics.arrays import Array

PLAIN, FITTED = "0.45", "#0072B2"  # colours of the plain average and of our estimate
FLAGGED = "#D55E00"
CONDITIONS = FITTED, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", FLAGGED, "#000000", "#999999"
_MOST_NAMES = 3  # of channels in a label

Arguments = ParamSpec("Arguments")


class TextFigure(Figure):
    """Keeps its text as text in PDF and SVG, which journals ask for and editors can change."""

    def savefig(self, fname: Any, **kwargs: Any) -> None:
        """As Matplotlib's own, whose global settings are left as they are."""
        # PdfPages embeds its fonts only when it is closed, and they must match those drawn here.
        is_page = isinstance(fname, PdfPages)
        with plt.rc_context(None if is_page else {"pdf.fonttype": 42, "svg.fonttype": "none"}):
            Figure.savefig(self, fname, **kwargs)


def new_figure(width: float, height: float) -> Figure:
    """An empty one, of that size in inches."""
    return plt.figure(figsize=(width, height), layout="constrained", FigureClass=TextFigure)


def plain_text(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Matplotlib would typeset, or fail on, a user's name with dollar signs."""

    @wraps(draw)
    def drawn(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with plt.rc_context({"text.parse_math": False}):
            return draw(*args, **kwargs)

    return drawn


def in_ms(ax: Axes, label: str | None = "Time", axis: str = "x") -> None:
    """Label in milliseconds an axis whose data are in seconds."""
    own = ax.xaxis if axis == "x" else ax.yaxis
    own.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    own.set_major_formatter(FuncFormatter(_milliseconds))
    own.set_label_text(f"{label} (ms)" if label else "")


def _milliseconds(seconds: float, position: int) -> str:
    return Formatter.fix_minus(f"{round(1e3 * seconds, 6) + 0.0:g}")


def channels_in_words(names: Sequence[str]) -> str:
    """A few by name, and more by their number."""
    return (
        ", ".join(names) if len(names) <= _MOST_NAMES else f"{names[0]} and {len(names) - 1} more"
    )


def combined(evoked: mne.Evoked, names: Sequence[str]) -> Array:
    """The mean of some channels, or the RMS of planar gradiometers."""
    data = evoked.get_data(list(names))
    if are_gradiometers(evoked.info, names):
        return np.sqrt(np.mean(data**2, axis=0))
    return data.mean(axis=0)


def finish(figure: Figure, show: bool) -> Figure:
    """Show the figure if asked to and if there is a screen for it."""
    if show and figure.canvas.required_interactive_framework is not None:
        plt.show()
    return figure


def draw_average(ax: Axes, times: Array, traces: Array) -> None:
    """The plain average of (trial, time) traces, in a band of its standard error."""
    mean, error = traces.mean(axis=0), traces.std(axis=0) / np.sqrt(max(len(traces) - 1, 1))
    ax.fill_between(times, mean - error, mean + error, color=PLAIN, alpha=0.25, lw=0)
    ax.plot(times, mean, color=PLAIN, lw=1.2, label="Plain average")


def draw_topography(
    ax: Axes, values: Array, info: mne.Info, marked: Sequence[int] = (), channel: int | None = None
) -> None:
    """Map (channel,) values over the good sensors of one type; bars without a map.

    The type is that of the ``marked`` channels, or of ``channel`` if none is to be marked.
    """
    types, channel = info.get_channel_types(), marked[0] if channel is None else channel
    same = [
        k
        for k, name in enumerate(info.ch_names)
        if k == channel or (types[k] == types[channel] and name not in info["bads"])
    ]
    places = np.array([info["chs"][k]["loc"][:3] for k in same])
    placed = np.isfinite(places).all() and places.any(axis=1).all()
    factor, unit = display_unit(info, channel)
    if placed and len(same) > 3 and types[channel] in ("eeg", "csd", "mag", "grad"):
        part = mne.pick_info(info, same, verbose="error")
        try:
            mask = None if types[channel] == "grad" else np.isin(same, marked)
            image = mne.viz.plot_topomap(
                factor * values[same], part, mask=mask, axes=ax, show=False
            )[0]
            ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0.15, 0.05, 0.7)), label=unit)
            return
        except (ValueError, RuntimeError):  # sensors that overlap, or unpaired gradiometers
            ax.clear()
    ax.bar(range(len(same)), factor * values[same], color=FITTED)
    shown = range(0, len(same), -(-len(same) // 8))
    ax.set_xticks(shown, [info.ch_names[same[k]] for k in shown], rotation=90, fontsize="small")
    ax.set_ylabel(unit)
