"""The tables that the statistics return."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._boundary.messages import warn
from .conventional import AREA_LATENCY, WINDOW_MEAN
from .population import Effect
from .recording import QUANTITIES


class Row(NamedTuple):
    """One effect."""

    component: str
    quantity: str
    effect: Effect
    contrast: str
    term: str
    shape_p_value: float  # of the term, for a wave of its own
    unit: str


def effects_table(rows: Sequence[Row]) -> pd.DataFrame:
    """What ``compare_conditions`` returns; the rows come by component and then by quantity."""
    levels = [list(dict.fromkeys(row.component for row in rows)), list(QUANTITIES)]
    codes = [[levels[k].index(str(row[k])) for row in rows] for k in (0, 1)]
    index = pd.MultiIndex(levels, codes, names=["component", "quantity"])
    return pd.DataFrame(
        [(effect.value, *effect.interval, effect.p_value, *rest) for _, _, effect, *rest in rows],
        index.remove_unused_levels(),
        ["difference", "ci_low", "ci_high", "p_value", "contrast", "term", "shape_p_value", "unit"],
    )


def unit_of(quantity: str, of_channels: str, is_read: bool = True) -> str:
    """That of a quantity's rows. An amplitude that is not read off the trials is the gain."""
    if quantity == "gain" or (quantity == "amplitude" and not is_read):
        return "share"
    return of_channels if quantity in ("amplitude", WINDOW_MEAN) else "s"


def warn_of_unknown(rows: Sequence[Row], selections: Sequence[str] | None) -> None:
    """Say why effects are NaN, for a fit with those ``selections`` of a contrast or with none."""
    unknown: dict[tuple[str, str, str], list[str]] = {}
    for row in (row for row in rows if np.isnan(row.effect.value)):
        if row.quantity == "gain" and not selections:
            reason = "a gain is relative to each person's own mean. Compare people's amplitude"
        elif selections and row.quantity not in ("amplitude", WINDOW_MEAN, AREA_LATENCY):
            reason = (
                f"only {selections[0]!r} has that component, and {row.term!r} does not vary enough "
                "there. Leave them out with quantities="
            )
        elif row.quantity == AREA_LATENCY:
            reason = "an average has no area of the component's sign, or no roi was given"
        else:
            reason = "channels that were chosen by a contrast cannot test it. Give roi="
        unknown.setdefault((row.component, row.term, reason), []).append(row.quantity)
    for (name, term, reason), quantities in unknown.items():
        listed = " and ".join(dict.fromkeys(quantities))
        warn(f"The effects of {term!r} on the {listed} of {name!r} are NaN: {reason}.")


def with_interval(name: str, value: float, low: float, high: float) -> dict[str, float]:
    """Three columns of a table of cells."""
    return {name: value, f"{name}_ci_low": low, f"{name}_ci_high": high}


def cell_name(cell: str | tuple[str, ...]) -> str:
    """A combination of levels as MNE writes an event's tags."""
    return cell if isinstance(cell, str) else "/".join(cell)
