"""A source scan's map in three views of the head, drawn without an MRI."""

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from .._input.words import rounded
from .._numerics.arrays import Array
from .common import RED, new_figure, styled

_VIEWS = {"From the right": (1, 2), "From behind": (0, 2), "From above": (0, 1)}
_AXIS_LABELS = "Left to right (mm)", "Back to front (mm)", "Down to up (mm)"


@styled()
def plot_source_map(positions: Array, values: Array, dipole: mne.Dipole) -> Figure:
    """Draw the largest value along each line of sight; sources with NaN were not searched."""
    order = np.argsort(-values)[::-1]  # NaN at the bottom, and the largest on top
    sources, best = 1e3 * positions[order], 1e3 * dipole.pos[0]
    radius = max(np.ptp(sources, axis=0).max() / 2, 30) + 10
    limits = np.add.outer(sources.min(axis=0) + np.ptp(sources, axis=0) / 2, [-radius, radius])
    spacing = np.median(KDTree(sources).query(sources, [2])[0])
    diameter = np.clip(125 * spacing / radius, 2, 22)  # points; half a panel is about 125
    arrow = np.column_stack([best, best + radius / 4 * dipole.ori[0]])
    figure = new_figure(13, 4.4)
    axes = figure.subplots(1, 3)
    for ax, (title, (x, y)) in zip(axes, _VIEWS.items(), strict=True):
        dots = ax.scatter(
            sources[:, x],
            sources[:, y],
            diameter**2,
            values[order],
            cmap=plt.get_cmap("viridis").with_extremes(bad="0.88"),
            norm=Normalize(min(np.nanmin(values), 0), max(np.nanmax(values), 1e-9)),
            linewidths=0,
            plotnonfinite=True,
            rasterized=True,
        )
        ax.plot(arrow[x], arrow[y], "o-", color=RED, lw=2.5, mec="w", ms=7, markevery=[0])
        ax.set(title=title, xlabel=_AXIS_LABELS[x], ylabel=_AXIS_LABELS[y], aspect="equal")
        ax.set(xlim=limits[x], ylim=limits[y])
    figure.colorbar(dots, ax=axes, label="Log-likelihood over no response", shrink=0.85)
    figure.suptitle(
        f"Best source at {tuple(map(round, best))} mm in head coordinates: "
        f"{rounded(1e9 * dipole.amplitude[0])} nAm at {rounded(1e3 * dipole.times[0])} ms, "
        f"goodness of fit {dipole.gof[0]:.0f} %"
    )
    return figure
