"""The columns that a formula names, as they are meant: without misses, and with events' tags."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._input.conditions import EVENT_TYPE, label_of
from ..._input.messages import warn
from ..._input.misses import find_misses, find_timeouts, misses_in_words
from .formulas import Variable, parse

MAX_DESIGNED_VALUES = 10  # a column with no more is a designed quantity, not a measured one
_RT = r"(?i:(^|[^a-z])rts?($|[^a-z])|reaction)|[a-z]RT"
_NAME_OF_TIME = _RT + "|(?i:time|latenc)"
_NAME_OF_RESPONSE_TIME = _RT + "|(?i:resp.*(time|latenc))"
_UNIT_GAP = 50.0  # ratio of a column's neighbouring values that only a change of unit makes


def read_variables(
    table: pd.DataFrame, by: Any, span: tuple[float, float]
) -> tuple[list[tuple[str, ...]], dict[Variable, pd.Series]]:
    """Return a formula's terms, and each variable's values in trials of epochs with that span."""
    if not isinstance(by, str | None):
        raise TypeError(f"by must name a column or be a formula such as 'a * b', but is {by!r}.")
    by = EVENT_TYPE if by is None else by
    table = _with_tags(table, by)
    terms = parse(by, [name for name in table if isinstance(name, str)])
    variables = dict.fromkeys(variable for term in terms for variable in term)
    names, columns = [variable.name for variable in variables], {}
    for variable, name in zip(variables, names, strict=True):
        if names.count(name) > 1:
            raise ValueError(
                f"by={by!r} writes {name!r} in two ways. Write it alike in every term."
            )
        if list(table).count(name) > 1:
            raise ValueError(f"Several columns are named {name!r}. Rename all but one.")
        column = table[name].infer_objects()
        if is_slope(variable, column) and column.nunique() > MAX_DESIGNED_VALUES:
            column = _without_misses(column, name, table, span)
        columns[variable] = column
    missing = table[names].isna()
    if count := missing.any(axis=1).sum():
        lacking = " or ".join(map(repr, missing.columns[missing.any()]))
        warn(f"{count} of {len(table)} trials have no {lacking} and are not compared.")
    return [tuple(variable.name for variable in term) for term in terms], columns


def is_slope(variable: Variable, column: pd.Series) -> bool:
    """Say whether a variable counts by its numbers, and not by its levels."""
    return pd.api.types.is_any_real_numeric_dtype(column) and not variable.categorical


def code_variables(columns: dict[Variable, pd.Series]) -> pd.DataFrame:
    """Code each variable as centred numbers, or as a Categorical whose reference level is first.

    A row that lacks any of the values is NaN throughout.
    """
    known = pd.concat(columns.values(), axis=1).notna().all(axis=1)
    coded = {}
    for variable, column in columns.items():
        code = _centred if is_slope(variable, column) else _as_factor
        coded[variable.name] = code(variable, column[known])
    return pd.DataFrame(coded, known.index)


def _centred(variable: Variable, column: pd.Series) -> pd.Series:
    """Subtract the mean, or the midpoint if there are only two values."""
    values = column.astype(float)
    distinct = values.unique()
    if len(distinct) < 2 or not np.isfinite(distinct).all():
        raise ValueError(
            f"Column {variable.name!r} must hold finite values that differ, to give a slope."
        )
    return values - (distinct if len(distinct) == 2 else values).mean()


def _as_factor(variable: Variable, column: pd.Series) -> pd.Series:
    """Label and order the levels, and point out those that come from typing mistakes."""
    name = variable.name
    levels = pd.Index(map(label_of, pd.factorize(column, sort=True)[1]), dtype=str).unique()
    folded = levels.str.strip().str.casefold()
    if alike := list(levels[folded.duplicated(keep=False)]):
        warn(
            f"Column {name!r} has the levels {alike}, which count as different. If they are one, "
            "spell them alike."
        )
    texts = levels[pd.to_numeric(folded, errors="coerce").isna()]
    if not variable.categorical and 0 < 4 * len(texts) <= len(levels):
        raise ValueError(
            f"Column {name!r} is text, because it has {texts[0]!r} among its numbers, so each "
            f"value would be a level. For a slope, put a number or NaN there; for levels, write "
            f"C({name})."
        )
    if variable.reference is not None:
        if (reference := label_of(variable.reference)) not in levels:
            raise ValueError(
                f"The reference {reference!r} is none of the levels {list(levels)} of {name!r}."
            )
        levels = levels.drop(reference).insert(0, reference)
    return pd.Series(pd.Categorical(list(map(label_of, column)), levels), column.index)


def _with_tags(table: pd.DataFrame, by: str) -> pd.DataFrame:
    """Add a factor for each tag in the formula: its trials against the rest ("auditory/left").

    The rest are named by the one tag that only they all have, if there is such a tag.
    """
    if by in table or list(table).count(EVENT_TYPE) != 1:
        return table
    table, types = table.copy(), table[EVENT_TYPE]
    names = list(types.dropna().unique())
    tags = pd.Series(names, names, str).str.get_dummies("/")  # (event type, tag)
    for tag, has in tags.items():
        if tag not in table and re.search(rf"(?<!\w){re.escape(tag)}(?!\w)", by):
            opposite = tags.columns[tags.ne(has, axis=0).all()]
            levels = [opposite[0] if len(opposite) == 1 else f"not {tag}", tag]
            table[tag] = pd.Categorical(types.map(has.map(levels.__getitem__)), levels)
    return table


def _without_misses(
    column: pd.Series, name: str, table: pd.DataFrame, span: tuple[float, float]
) -> pd.Series:
    """Put NaN for codes such as -1 or 9999 and for timeouts, and refuse values in two units.

    Any of those would decide a slope.
    """
    values = column.to_numpy(float, na_value=np.nan)
    sizes = np.unique(np.abs(values[np.isfinite(values) & (values != 0)]))
    gaps = (sizes[1:] / sizes[:-1])[4:-4]  # with at least five values on either side
    if (gaps > _UNIT_GAP).any():
        low, high = map(np.median, np.split(sizes, [5 + gaps.argmax()]))
        raise ValueError(
            f"Column {name!r} has some values around {low:.3g} and others around {high:.3g}, as "
            "if in two units, such as seconds and milliseconds. Give all in one."
        )
    missed = find_misses(values, span)
    # Zero is no response time, but may well be a dose or a strength of association.
    zeros = missed & (values == 0)
    if zeros.any() and not re.search(_NAME_OF_TIME, name):
        warn(f"{misses_in_words(values, zeros, name)} If so, put NaN there.")
        missed &= ~zeros
    # A subject's mean response time, which all their trials repeat, has no deadline.
    varies = 2 * np.count_nonzero(np.diff(values)) > len(values)
    if varies and re.search(_NAME_OF_RESPONSE_TIME, name):
        missed |= find_timeouts(pd.Series(values, table.index).mask(missed), table)
    if missed.any():
        warn(f"{misses_in_words(values, missed, name)} Those trials are not compared.")
    return column.mask(missed)
