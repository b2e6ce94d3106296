"""The tables that the statistics return."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._input.messages import warn
from .conventional import AREA_LATENCY, WINDOW_MEAN
from .design import Design
from .effects import Effect, holm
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
    term_p_value: float
    n_subjects: int | None


def rows_of(
    component: str,
    effects: Mapping[str, list[Effect]],
    design: Design,
    shape_p_values: Mapping[str, float],
    unit: Callable[[str], str],
    test: Callable[[str, list[Effect]], float],
    counts: Mapping[str, Sequence[int]] | None = None,
) -> list[Row]:
    """From each quantity's effects at all columns of a design, and in a group their ``counts``.

    ``test`` gives the p-value of a term from several effects, and ``unit`` that of a quantity.
    """
    rows, labels = [], design.contrasts
    for quantity in filter(effects.__contains__, QUANTITIES):
        for term, columns in design.columns.items():
            own = [effects[quantity][k] for k in columns]
            is_known = np.isfinite([one.p_value for one in own]).all()
            overall = np.nan if not is_known else test(term, own) if own[1:] else own[0].p_value
            shared = term, shape_p_values[term], unit(quantity), overall
            for k, effect in zip(columns, own, strict=True):
                count = None if counts is None else counts[quantity][k]
                rows.append(Row(component, quantity, effect, labels[k - 1][1], *shared, count))
    return rows


def effects_table(rows: Sequence[Row], quantities: Sequence[str]) -> pd.DataFrame:
    """What ``compare_conditions`` returns; the rows come by component and then by quantity."""
    if not (rows := [row for row in rows if row.quantity in quantities]):
        raise ValueError(f"Every max_shift is zero, so there is no {quantities[0]}. Raise one.")
    levels = [list(dict.fromkeys(row.component for row in rows)), list(QUANTITIES)]
    codes = [[levels[k].index(str(row[k])) for row in rows] for k in (0, 1)]
    index = pd.MultiIndex(levels, codes, names=["component", "quantity"])
    table = pd.DataFrame(
        [(effect.value, *effect.interval, effect.p_value, *rest) for _, _, effect, *rest in rows],
        index.remove_unused_levels(),
        ["difference", "ci_low", "ci_high", "p_value", *Row._fields[3:]],
    )
    if (counts := table.pop("n_subjects")).notna().all():
        table.insert(table.columns.get_loc("unit"), "n_subjects", counts.to_numpy())
    return table.assign(p_holm=holm(table["p_value"].to_numpy()))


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
        elif selections:
            reason = "channels that were chosen by a contrast cannot test it. Give roi="
        else:
            reason = "too few people have the conditions of its grand averages"
        unknown.setdefault((row.component, row.term, reason), []).append(row.quantity)
    for (name, term, reason), quantities in unknown.items():
        listed = " and ".join(dict.fromkeys(quantities))
        warn(f"The effects of {term!r} on the {listed} of {name!r} are NaN: {reason}.")


def cell_name(cell: str | tuple[str, ...]) -> str:
    """A combination of levels as MNE writes an event's tags."""
    return cell if isinstance(cell, str) else "/".join(cell)
