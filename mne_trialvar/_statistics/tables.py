"""The tables that the statistics return."""

from collections.abc import Sequence

import pandas as pd

from .effects import Effect
from .recording import QUANTITIES

# Component, quantity, effect, contrast, term, and the term's p-value for a wave of its own
Row = tuple[str, str, Effect, str, str, float]


def effects_table(rows: Sequence[Row]) -> pd.DataFrame:
    """What ``compare_conditions`` returns; the rows come by component and then by quantity."""
    levels = [list(dict.fromkeys(row[0] for row in rows)), list(QUANTITIES)]
    codes = [[levels[0].index(row[0]) for row in rows], [levels[1].index(row[1]) for row in rows]]
    return pd.DataFrame(
        [(effect.value, *effect.interval, effect.p_value, *rest) for _, _, effect, *rest in rows],
        pd.MultiIndex(levels, codes, names=["component", "quantity"]),
        ["difference", "ci_low", "ci_high", "p_value", "contrast", "term", "shape_p_value"],
    )


def with_interval(name: str, value: float, low: float, high: float) -> dict[str, float]:
    """Three columns of a table of cells."""
    return {name: value, f"{name}_ci_low": low, f"{name}_ci_high": high}


def cell_name(cell: str | tuple[str, ...]) -> str:
    """A combination of levels as MNE writes an event's tags."""
    return cell if isinstance(cell, str) else "/".join(cell)
