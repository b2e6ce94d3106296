"""A source scan's map in three views of the head, drawn without an MRI."""

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from .._numerics.arrays import Array
from .common import new_figure

_VIEWS = {"From the right": (1, 2), "From behind": (0, 2), "From above": (0, 1)}
_AXES = "Left to right (mm)", "Back to front (mm)", "Down to up (mm)"
_DIPOLE = "#D55E00"


def plot_source_map(positions: Array, values: Array, dipole: mne.Dipole) -> Figure:
    """Show the largest value along each line of sight; sources with NaN were not searched."""
    figure = new_figure(13, 4.4)
    axes = figure.subplots(1, 3)
    millimetres, best = 1e3 * positions, 1e3 * dipole.pos[0]
    order = np.argsort(np.nan_to_num(values, nan=-np.inf), kind="stable")  # the largest on top
    norm = Normalize(min(np.nanmin(values), 0), max(np.nanmax(values), 1e-9))
    spacing = 10.0
    if len(positions) > 1:
        spacing = float(np.median(KDTree(millimetres).query(millimetres, 2)[0][:, 1]))
    half = max(np.ptp(millimetres, axis=0).max() / 2, 30.0) + 10
    centre = (millimetres.min(axis=0) + millimetres.max(axis=0)) / 2
    width = np.clip(250 * spacing / (2 * half), 2, 22)  # points; a panel is about 250 wide
    colours = plt.get_cmap("viridis").with_extremes(bad="0.88")
    for ax, (title, (across, up)) in zip(axes, _VIEWS.items(), strict=True):
        dots = ax.scatter(
            *millimetres[order][:, [across, up]].T,
            c=values[order],
            s=width**2,
            cmap=colours,
            norm=norm,
            linewidths=0,
            plotnonfinite=True,
            rasterized=True,
        )
        _draw_dipole(ax, best[[across, up]], 0.25 * half * dipole.ori[0, [across, up]])
        ax.set(title=title, xlabel=_AXES[across], ylabel=_AXES[up], aspect="equal")
        ax.set(xlim=centre[across] + [-half, half], ylim=centre[up] + [-half, half])
    figure.colorbar(dots, ax=axes, label="Log-likelihood over no response", shrink=0.85)
    place = ", ".join(str(round(x)) for x in best)
    figure.suptitle(
        f"Best source at ({place}) mm in head coordinates: {1e9 * dipole.amplitude[0]:.3g} nAm at "
        f"{1e3 * dipole.times[0]:.3g} ms, goodness of fit {dipole.gof[0]:.0f} %"
    )
    return figure


def _draw_dipole(ax: Axes, position: Array, direction: Array) -> None:
    ax.plot(*np.transpose([position, position + direction]), color=_DIPOLE, lw=2.5)
    ax.plot(*position, "o", color=_DIPOLE, markeredgecolor="w", markersize=7)
