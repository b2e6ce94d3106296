"""Panels and habits that all figures share."""

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._boundary.units import display_unit
from .._numerics.arrays import Array

PLAIN, FITTED = "0.45", "#0072B2"  # colours of the plain average and of our estimate


def finish(figure: Figure, show: bool) -> Figure:
    """Show the figure if asked to and if there is a screen for it."""
    if show and figure.canvas.required_interactive_framework is not None:
        plt.show()
    return figure


def draw_topography(ax: Axes, values: Array, info: mne.Info, channel: int) -> None:
    """Map (channel,) values over the good sensors of ``channel``'s type; bars without a map."""
    types = info.get_channel_types()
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
            image = mne.viz.plot_topomap(factor * values[same], part, axes=ax, show=False)[0]
            ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0.15, 0.05, 0.7)), label=unit)
            return
        except (ValueError, RuntimeError):  # sensors that overlap, or unpaired gradiometers
            ax.clear()
    ax.bar(range(len(same)), factor * values[same], color=FITTED)
    shown = range(0, len(same), -(-len(same) // 8))
    ax.set_xticks(shown, [info.ch_names[same[k]] for k in shown], rotation=90, fontsize="small")
    ax.set_ylabel(unit)
