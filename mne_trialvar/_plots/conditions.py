"""Condition effects with their intervals, and the averages that they are to be held against."""

from typing import Any

import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from .._input.units import display_unit, shown_unit
from .._input.words import p_in_words
from .common import (
    CONDITIONS,
    FITTED,
    channels_in_words,
    combined,
    draw_topography,
    in_ms,
    new_figure,
    plain_text,
)

_PER_ROW = 5


@plain_text
def plot_effects(
    table: pd.DataFrame, details: Any = None, picks: list[str] | None = None
) -> Figure:
    """The effects, below each component's averages and own waves if the ``details`` are given."""
    rows = table.rename_axis(["component", "quantity"]).reset_index()
    rows["label"] = rows["component"] + ": " + rows["contrast"]
    if "term" in rows and rows["term"].nunique() > 1:
        rows["label"] = rows["component"] + ", " + rows["term"] + ": " + rows["contrast"]
    names = list(details.cells.index.unique("component")) if details and details.plain else []
    waves = {} if details is None else details.waves
    estimated = rows.dropna(subset="difference") if rows["difference"].notna().any() else rows
    n_rows = -(-len(estimated.groupby(["quantity", "unit"])) // _PER_ROW)
    heights = (
        [3.2] * len(names) + [2.3] * len(waves) + [n_rows * (1.2 + 0.55 * rows["label"].nunique())]
    )
    figure = new_figure(11, sum(heights))
    parts = iter(figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0])
    for name in names:
        _draw_averages(next(parts), details, name, picks or _site(details, name))
    for (name, contrast), wave in waves.items():
        title = f"A wave of its own beside {name}: {contrast}"
        _draw_wave(next(parts), wave, title + _evidence(rows, name, contrast))
    _draw_effects(next(parts), estimated, n_rows)
    return figure


def _site(details: Any, name: str) -> list[str]:
    """A component's roi, or else its channel."""
    cell, known = details.cells.xs(name).iloc[0], next(iter(details.plain.values())).ch_names
    site = [one for one in str(cell.get("roi")).split(", ") if one in known]
    return site or ([cell["channel"]] if cell["channel"] in known else known[:1])


def _evidence(rows: pd.DataFrame, name: str, label: str) -> str:
    """A wave is in the model on slight evidence already, so its title says how much there is."""
    meant = (rows["contrast"] == label) | (rows["term"] + ": " + rows["contrast"] == label)
    p_values = rows["shape_p_value"][meant & (rows["component"] == name)]
    return f" ({p_in_words(p_values.iloc[0])})" if len(p_values) else ""


def _draw_averages(part: SubFigure, details: Any, name: str, site: list[str]) -> None:
    """A band is the mean of the channels' standard errors: no less than that of their mean."""
    axes, first = part.subplots(1, 3, sharey=True), next(iter(details.plain))
    times, info = details.plain[first].times, details.plain[first].info
    factor, unit = display_unit(info, info.ch_names.index(site[0]))

    def trace(kind: str, cell: str) -> Any:
        return factor * combined(details[kind][cell], site)

    for k, (cell, evoked) in enumerate(details.plain.items()):
        colour, plain, error = (
            CONDITIONS[k % len(CONDITIONS)],
            trace("plain", cell),
            trace("errors", cell),
        )
        axes[0].plot(times, plain, color=colour, label=f"{cell} (n = {evoked.nave})")
        axes[1].plot(times, corrected := trace("corrected", cell), color=colour)
        bands = [(axes[0], plain, error), (axes[1], corrected, error)]
        if k:
            axes[2].plot(times, difference := plain - trace("plain", first), color=colour)
            if "n_subjects" not in details.cells:  # people's own differences vary less than that
                bands.append((axes[2], difference, np.hypot(error, trace("errors", first))))
        for ax, middle, half in bands:
            ax.fill_between(times, middle - half, middle + half, color=colour, alpha=0.2, lw=0)
    where = channels_in_words(site)
    titles = f"{name}: plain average ± SE", "Without the jitter", f"Plain, less {first}"
    for ax, title in zip(axes, titles, strict=True):
        ax.axhline(0, color="0.85", lw=0.8, zorder=0)
        ax.set(title=title, xmargin=0)
        in_ms(ax)
    axes[0].set_ylabel(f"{where} ({unit})")
    part.legend(loc="outside upper center", ncols=4, fontsize="small", frameon=False)


def _draw_wave(part: SubFigure, wave: mne.Evoked, title: str) -> None:
    ax, head = part.subplots(1, 2, width_ratios=[3, 1])
    kinds = np.array(wave.get_channel_types())
    alike = np.flatnonzero(kinds == kinds[0])
    largest, sample = np.unravel_index(np.abs(wave.data[alike]).argmax(), wave.data[alike].shape)
    factor, unit = display_unit(wave.info, channel := int(alike[largest]))
    ax.plot(wave.times, factor * wave.data[alike].T, color="0.8", lw=0.6)
    ax.plot(
        wave.times, factor * wave.data[channel], color=FITTED, lw=2, label=wave.ch_names[channel]
    )
    ax.set(title=title, ylabel=unit, xmargin=0)
    in_ms(ax)
    ax.legend(fontsize="small", frameon=False)
    draw_topography(head, wave.data[:, sample], wave.info, [channel])
    head.set_title(f"At {1e3 * wave.times[sample]:.3g} ms")


def _draw_effects(part: SubFigure, rows: pd.DataFrame, n_rows: int) -> None:
    """A panel for each quantity, and a line in it for each component and contrast."""
    labels, panels = list(rows["label"].unique()), rows.groupby(["quantity", "unit"], sort=False)
    axes = part.subplots(n_rows, -(-len(panels) // n_rows), sharey=True, squeeze=False)
    per_unit = " per unit" if rows["contrast"].str.startswith("slope on ").all() else ""
    for ax, ((quantity, unit), own) in zip(axes.flat, panels, strict=False):
        factor, unit = shown_unit(unit)
        _draw_intervals(ax, own, labels, factor)
        ax.set(
            title=quantity.replace("_", " ").capitalize(), xlabel=f"Difference\n({unit}{per_unit})"
        )
    for ax in axes.flat[len(panels) :]:
        ax.remove()
    axes[0, 0].set_yticks(range(len(labels)), labels)
    axes[0, 0].set_ylim(len(labels) - 0.5, -0.7)


def _draw_intervals(ax: Axes, rows: pd.DataFrame, labels: list[str], factor: float) -> None:
    ax.axvline(0, color="0.6", lw=1)
    for row in rows.dropna(subset="difference").itertuples():
        y, middle = labels.index(row.label), factor * row.difference
        ax.plot([factor * row.ci_low, factor * row.ci_high], [y, y], color=FITTED, lw=2)
        ax.plot(middle, y, "o", color=FITTED, mfc=FITTED if row.p_value < 0.05 else "white")
        ax.annotate(
            p_in_words(row.p_value),
            (0.5, y),
            (0, 7),
            ("axes fraction", "data"),
            "offset points",
            ha="center",
            size=8,
            bbox=dict(color="white", pad=0.5),
        )
    ax.margins(x=0.15)
    ax.locator_params("x", nbins=4)
