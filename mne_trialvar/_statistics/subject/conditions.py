"""Which trials make up each condition: the cells of a comparison, and the rows of a table."""

from typing import Any

import numpy as np
import pandas as pd

from ..._input.definitions import MIN_SELECTED
from ..._numerics.arrays import Array
from .design import MIN_TRIALS, Design
from .formulas import Variable
from .variables import MAX_DESIGNED_VALUES, code_variables, is_slope, read_variables

_MAX_CELLS = 256  # of a comparison, each of which has its averages


def cells_of(design: Design) -> tuple[pd.Index, Array]:
    """Return the combinations of levels that occur, and the (cell, trial) trials of each.

    Of very many factors, only the first ones count.
    """
    factors = _factors(design.table)
    factors = factors.loc[:, factors.nunique().astype(float).cumprod() <= _MAX_CELLS]
    members = _combinations(factors)
    levels = factors.iloc[members.argmax(axis=1)].astype(str)
    return levels.set_index(list(levels)).index, members


def list_conditions(
    table: pd.DataFrame, subjects: Array, by: Any, span: tuple[float, float]
) -> dict[Any, tuple[pd.DataFrame, Array]]:
    """Return, by subject, the variables' values in each condition and its (cell, trial) trials.

    The conditions are those that anyone has, of the variables that vary within the (trial,)
    ``subjects``. A number with few values is a factor. The other variables are copied.
    """
    columns = read_variables(table, by, span)[1]
    values = pd.DataFrame({variable.name: column for variable, column in columns.items()})
    varies = values.groupby(subjects).nunique(dropna=False).max() > 1
    if not values.loc[:, varies].notna().all(axis=1).any():
        raise ValueError(f"No trial has a value for every column of by={by!r}.")
    within = {}
    for variable, column in columns.items():
        if is_slope(variable, column) and column.nunique() <= MAX_DESIGNED_VALUES:
            variable = Variable(variable.name, categorical=True)
        if varies[variable.name]:
            within[variable] = column
    factors = values[[]]
    if within:
        coded = code_variables(within)
        factors = _factors(coded)
        for name in factors.columns.intersection(coded.select_dtypes(float).columns):
            values[name] = factors[name].astype(str)  # its halves
    members = _combinations(factors)
    levels = values[factors.columns].iloc[members.argmax(axis=1)].reset_index(drop=True)
    names = [name for name in values if name in factors or not varies[name]]
    return {
        subject: (
            levels.join(own.loc[:, ~varies].head(1), how="cross")[names],
            members[:, subjects == subject],
        )
        for subject, own in values.groupby(subjects, sort=False)
    }


class Selections:
    """What a contrast makes of some conditions. Without one, all trials are its first selection."""

    def __init__(self, sides: Array, clean: Array, members: Array) -> None:
        """Take each trial's side and whether it is clean, and the (cell, trial) conditions."""
        self._first, self._second, self._clean = sides > 0, sides < 0, clean
        has_first, has_second = members @ self._first, members @ self._second
        some_lack_it = (members.any(axis=1) & ~has_first).any()
        self._are_compared = some_lack_it and not (has_first & has_second).any()

    def split(self, cell: Array) -> tuple[Array, Array]:
        """Mark the clean trials of a condition's average, and those whose average is subtracted.

        Nothing is subtracted if the conditions themselves tell the two selections apart.
        """
        own = cell & self._clean
        if self._are_compared:
            return own, np.zeros_like(own)
        subtracted = self._second & (own if (own & self._second).any() else self._clean)
        return own & self._first, subtracted

    def suffice(self, cell: Array) -> bool:
        """Say whether a condition has enough clean trials, in all and for its average.

        All of a subject's trials do, since they were enough for the fit.
        """
        enough = (cell & self._clean).sum() >= MIN_TRIALS
        return bool(cell.all() or (enough and self.split(cell)[0].sum() >= MIN_SELECTED))


def _factors(coded: pd.DataFrame) -> pd.DataFrame:
    """Select the factors; if there is none, split the first variable at its median."""
    if not (factors := coded.select_dtypes("category")).empty:
        return factors
    values = coded.iloc[:, 0]
    middle = values.median()
    high = values > middle if values.max() > middle else values >= middle
    halves = high.map({False: "low", True: "high"}).mask(values.isna())
    return halves.astype(pd.CategoricalDtype(["low", "high"])).to_frame()


def _combinations(factors: pd.DataFrame) -> Array:
    """Mark the (cell, trial) trials of each combination of levels that occurs, in their order."""
    known = factors.notna().all(axis=1)
    codes = np.column_stack([known, *(factors[name].cat.codes for name in factors)])
    return np.array([(codes == cell).all(axis=1) for cell in np.unique(codes[known], axis=0)])
