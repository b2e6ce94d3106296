"""Which trials make up each condition: the cells of a comparison, and the rows of a table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._input.definitions import MIN_SELECTED
from ..._numerics.arrays import Array
from .design import Coding, Design, code
from .evidence import Evidence
from .recording import MIN_TRIALS
from .variables import MANY_VALUES, is_slope, read_variables

_MOST_CELLS = 256  # of a comparison, each of which has its averages


def cells_of(design: Design) -> tuple[pd.Index, Array]:
    """The combinations of levels that occur, and the (cell, trial) trials of each.

    If all variables are numeric, the cells are the lower and the upper half of the first. Of very
    many factors, only the first ones count.
    """
    factors = [coding for coding in design.codings.values() if coding.levels]
    while math.prod(len(coding.levels) for coding in factors) > _MOST_CELLS:
        factors.pop()
    factors = factors or [_halves(next(iter(design.codings.values())), design.known)]
    members = _combinations(factors, design.known)
    levels = pd.DataFrame({one.name: one.labels for one in factors}).iloc[members.argmax(axis=1)]
    return levels.set_index(list(levels)).index, members


def list_conditions(
    tables: Sequence[pd.DataFrame], by: Any, span: tuple[float, float]
) -> list[tuple[pd.DataFrame, Array]]:
    """For each person: the factors' values in each condition, and its (cell, trial) trials.

    The conditions are those that anyone has, of the columns that vary within people. A number
    counts by its values if it has few. Otherwise it is halved if nothing else varies, or else left
    out.
    """
    owners = np.repeat(range(len(tables)), list(map(len, tables)))
    terms, table = read_variables(pd.concat(tables, ignore_index=True), by, span)
    varies = table.groupby(owners).nunique(dropna=False).max() > 1
    known = table.loc[:, varies].notna().all(axis=1).to_numpy()
    if not known.any():
        raise ValueError(f"No trial has a value for every column of by={by!r}.")
    codings = []
    for variable in dict.fromkeys(one for term in terms for one in term if varies[one.column]):
        column = table[variable.column]
        if is_slope(variable, column) and column.nunique() <= MANY_VALUES:
            variable = replace(variable, categorical=True)
        codings.append(code(variable, column, known))
    if not (factors := [coding for coding in codings if coding.levels]) and codings:
        factors = [_halves(codings[0], known)]
        table[factors[0].name] = factors[0].labels
    members, names = _combinations(factors, known), [coding.name for coding in factors]
    levels = table[names].iloc[members.argmax(axis=1)].reset_index(drop=True)
    found = []
    for person in range(len(tables)):
        own = table.loc[np.full(len(members), np.argmax(owners == person)), ~varies]
        values = pd.concat([own.reset_index(drop=True), levels], axis=1)
        found.append(
            (values[[name for name in table if name in values]], members[:, owners == person])
        )
    return found


@dataclass(frozen=True)
class Selections:
    """What a contrast makes of some conditions. Without one, all trials are of the first."""

    first: Array  # (trial,)
    second: Array
    are_compared: bool  # whether the conditions themselves tell the two apart

    @classmethod
    def of(cls, evidence: Evidence, members: Array) -> "Selections":
        """For the (cell, trial) trials of those conditions."""
        sides = np.ones(members.shape[1]) if evidence.sides is None else evidence.sides
        first, second = sides > 0, sides < 0
        has_first, has_second = (members & first).any(axis=1), (members & second).any(axis=1)
        some_lack_it = (members.any(axis=1) & ~has_first).any()
        return cls(first, second, bool(some_lack_it and not (has_first & has_second).any()))

    def split(self, members: Array, clean: Array) -> tuple[Array, Array]:
        """(trial,) the clean ones of a condition's average, and those of what is taken off it."""
        if self.are_compared:
            return members & clean, np.zeros_like(members)
        second = self.second & clean
        less = second & members if (second & members).any() else second
        return members & self.first & clean, less

    def suffice(self, members: Array, clean: Array) -> bool:
        """Whether a condition has enough clean trials, in all and for its average.

        All of a person's trials do, since they were enough for the fit.
        """
        enough = (members & clean).sum() >= MIN_TRIALS
        return bool(
            members.all() or (enough and self.split(members, clean)[0].sum() >= MIN_SELECTED)
        )


def _combinations(factors: Sequence[Coding], known: Array) -> Array:
    """(cell, trial) for each combination of levels that occurs, in the order of the levels."""
    places = (pd.Index(one.levels).get_indexer(one.labels) for one in factors)
    codes = np.column_stack([known, *places])
    return np.array([(codes == cell).all(axis=1) for cell in np.unique(codes[known], axis=0)])


def _halves(coding: Coding, known: Array) -> Coding:
    """A numeric variable as a factor, split at its median."""
    values = coding.columns[:, 0]
    middle = np.median(values[known])
    high = values > middle if (values[known] > middle).any() else values >= middle
    return replace(coding, labels=np.where(high, "high", "low"), levels=("low", "high"))
