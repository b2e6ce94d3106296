"""The columns that a formula names, as they are meant: without misses, and with events' tags."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._input.conditions import EVENT_TYPE
from ..._input.messages import warn
from ..._input.misses import find_misses, find_timeouts, misses_in_words
from .formulas import Variable, parse

MANY_VALUES = 10  # a column with no more is a designed quantity, not a measured one
_RT = r"(?i:(^|[^a-z])rts?($|[^a-z])|reaction)|[a-z]RT"
_A_TIME = re.compile(_RT + "|(?i:time|latenc)")
_A_RESPONSE = re.compile(_RT + "|(?i:resp.*(time|latenc))")
_OTHER_UNITS = 50.0  # ratio of a column's neighbouring values that only a change of unit makes


def read_variables(
    table: pd.DataFrame, by: Any, span: tuple[float, float]
) -> tuple[list[tuple[Variable, ...]], pd.DataFrame]:
    """A formula's terms, and its columns of a table of trials whose epochs have that span."""
    if not isinstance(by, str | None):
        raise TypeError(f"by must name a column or be a formula such as 'a * b', but is {by!r}.")
    by = EVENT_TYPE if by is None else by
    table = _with_tags(table, by)
    terms = parse(by, [name for name in table if isinstance(name, str)])
    columns: dict[str, pd.Series] = {}
    for variable in dict.fromkeys(variable for term in terms for variable in term):
        if (name := variable.column) in columns:
            raise ValueError(
                f"by={by!r} writes {name!r} in two ways. Write it alike in every term."
            )
        if list(table).count(name) > 1:
            raise ValueError(f"Several columns are named {name!r}. Rename all but one.")
        columns[name] = table[name]
        if is_slope(variable, table[name].infer_objects()):
            columns[name] = _without_misses(table, name, span)
    if count := (missing := table[list(columns)].isna()).any(axis=1).sum():
        lacking = " or ".join(repr(name) for name in columns if missing[name].any())
        warn(f"{count} of {len(table)} trials have no {lacking} and are not compared.")
    return terms, pd.DataFrame(columns).infer_objects()


def is_slope(variable: Variable, column: pd.Series) -> bool:
    """Whether it counts by its numbers, and not by its levels."""
    return pd.api.types.is_any_real_numeric_dtype(column) and not variable.categorical


def check_levels(variable: Variable, levels: list[str]) -> None:
    """What people type makes levels that they did not mean."""
    plain = pd.Series(levels).str.strip().str.casefold()
    if alike := np.compress(plain.duplicated(keep=False), levels).tolist():
        warn(
            f"Column {variable.column!r} has the levels {alike}, which count as different. If "
            "they are one, spell them alike."
        )
    texts = np.compress(pd.to_numeric(plain, errors="coerce").isna(), levels).tolist()
    if not variable.categorical and 0 < 4 * len(texts) <= len(levels):
        raise ValueError(
            f"Column {variable.column!r} is text, because it has {texts[0]!r} among its numbers, "
            f"so each value would be a level. For a slope, put a number or NaN there; for levels, "
            f"write C({variable.column})."
        )


def _with_tags(table: pd.DataFrame, by: str) -> pd.DataFrame:
    """A column for each tag in the formula: its trials against the rest, as in "auditory/left".

    The rest are named by the one tag that only they all have, if there is such a one.
    """
    if list(table).count(EVENT_TYPE) != 1:
        return table
    types = table[EVENT_TYPE]
    tags = {name: set(str(name).split("/")) for name in types.dropna().unique()}
    for tag in sorted(set().union(*tags.values()) - {"", *table}):
        if re.search(rf"(?<!\w){re.escape(tag)}(?!\w)", by):
            others = [own for own in tags.values() if tag not in own] or [set()]
            tagged = (own for own in tags.values() if tag in own)
            opposite = set.intersection(*others).difference(*tagged)
            rest = opposite.pop() if len(opposite) == 1 else f"not {tag}"
            levels = types.map({name: tag if tag in own else rest for name, own in tags.items()})
            table = pd.concat(
                [table, levels.astype(pd.CategoricalDtype([rest, tag])).rename(tag)], axis=1
            )
    return table


def _without_misses(table: pd.DataFrame, name: str, span: tuple[float, float]) -> pd.Series:
    """Codes such as -1 or 9999, timeouts, or some values in other units, would decide a slope."""
    values = table[name].infer_objects().to_numpy(float, na_value=np.nan)
    if len(np.unique(values)) <= MANY_VALUES:
        return table[name]
    sizes = np.unique(np.abs(values[np.isfinite(values) & (values != 0)]))
    gaps = (sizes[1:] / sizes[:-1])[4:-4]
    if (gaps > _OTHER_UNITS).any():
        low, high = (np.median(part) for part in np.split(sizes, [5 + gaps.argmax()]))
        raise ValueError(
            f"Column {name!r} has some values around {low:.3g} and others around {high:.3g}, as "
            "if in two units, such as seconds and milliseconds. Give all in one."
        )
    missed = find_misses(values, span)
    # Zero is no response time, but may well be a dose or a strength of association.
    doubtful = missed & (values == 0) & (not _A_TIME.search(name))
    if doubtful.any():
        warn(f"{misses_in_words(values, doubtful, name)} If so, put NaN there.")
    missed &= ~doubtful
    # A person's mean response time, which all their trials repeat, has no deadline.
    if _A_RESPONSE.search(name) and 2 * np.count_nonzero(np.diff(values)) > len(values):
        missed |= find_timeouts(pd.Series(values, table.index).mask(missed), table)
    if not missed.any():
        return table[name]
    warn(f"{misses_in_words(values, missed, name)} Those trials are not compared.")
    return pd.Series(np.where(missed, np.nan, values), table.index)
