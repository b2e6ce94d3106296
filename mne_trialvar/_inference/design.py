"""From a table of trials or people and a formula to a design matrix."""

import math
import re
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from .._boundary.conditions import EVENT_TYPE, label_of
from .._boundary.messages import warn
from .._boundary.misses import find_misses, misses_in_words
from .._numerics.arrays import Array
from .formulas import Variable, parse

_MANY_VALUES = 10  # a column with fewer is a designed quantity, not a measured time
_FEW_LEVELS = 4
_A_TIME = re.compile(r"(?i:(^|[^a-z])rts?($|[^a-z])|time|latenc|reaction)|[a-z]RT")
_MOST_CONTRASTS, _MOST_CELLS = 200, 256
_OTHER_UNITS = (
    50.0  # ratio between neighbouring values of a column that only a change of unit makes
)


@dataclass(frozen=True)
class Coding:
    """One variable as centred columns, so that a main effect is an average over the others."""

    name: str
    columns: Array  # (row, contrast)
    contrasts: list[str]
    labels: Array | None = None  # (row,) levels, unless it is numeric
    levels: tuple[str, ...] = ()  # the reference first

    def at(self, level: str | None) -> Array:
        """(contrast,) the columns at one level; None is the centre."""
        if level is None:
            return np.zeros(len(self.contrasts))
        return (np.array(self.levels[1:]) == level) - 1 / len(self.levels)


@dataclass(frozen=True)
class Design:
    """The first column of ``matrix`` is one, and each further one is a contrast of a term."""

    codings: dict[str, Coding]
    terms: list[tuple[str, ...]]
    known: Array  # (row,) whether it has a value for every variable

    @property
    def matrix(self) -> Array:
        """(row, column)."""
        return self._expand({name: coding.columns for name, coding in self.codings.items()})

    @property
    def contrasts(self) -> list[tuple[str, str]]:
        """The term and the name of each column after the first."""
        return [
            (":".join(term), parts[0] if len(term) == 1 else " x ".join(f"({p})" for p in parts))
            for term in self.terms
            for parts in product(*(self.codings[name].contrasts for name in term))
        ]

    def columns_of(self, term: str) -> Array:
        """The positions of a term's columns."""
        return 1 + np.flatnonzero([own == term for own, _ in self.contrasts])

    def cells(self) -> tuple[pd.Index, Array, Array]:
        """Each combination of levels, its row of the matrix, and the (cell, row) rows that have it.

        Numeric variables are at their centre. If there are only such, the cells are the lower and
        the upper half of the first. Of many factors, the later ones are at their centre too.
        """
        factors = [coding for coding in self.codings.values() if coding.levels]
        while math.prod(len(coding.levels) for coding in factors) > _MOST_CELLS:
            factors.pop()
        if not factors:
            first = next(iter(self.codings.values()))
            values = first.columns[:, 0]
            middle = np.median(values[self.known])
            high = values > middle if (values[self.known] > middle).any() else values >= middle
            members = np.array([~high, high]) & self.known
            index = pd.Index(["low", "high"], name=first.name)
            return index, members @ self.matrix / members.sum(axis=1, keepdims=True), members
        levels = list(product(*(coding.levels for coding in factors)))
        chosen = [
            {c.name: level for c, level in zip(factors, cell, strict=True)} for cell in levels
        ]
        rows = {
            n: np.array([c.at(cell.get(n)) for cell in chosen]) for n, c in self.codings.items()
        }
        members = np.array(
            [np.all([c.labels == cell[c.name] for c in factors], 0) for cell in chosen]
        )
        index = pd.MultiIndex.from_tuples(levels, names=[coding.name for coding in factors])
        return (
            index if len(factors) > 1 else index.get_level_values(0),
            self._expand(rows),
            members & self.known,
        )

    def points(self) -> Array:
        """(point, column) rows at each term's combinations of levels; numbers at mean ± SD."""
        choices, points = {}, list[tuple[Array, ...]]()
        for name, coding in self.codings.items():
            values = coding.columns[self.known]
            numeric = [values.mean(axis=0) + side * values.std(axis=0) for side in (-1, 1)]
            choices[name] = [coding.at(level) for level in coding.levels] or numeric
        for term in self.terms:
            if not any(set(term) < set(other) for other in self.terms):
                points += product(
                    *(own if n in term else [np.mean(own, axis=0)] for n, own in choices.items())
                )
        columns = map(np.array, zip(*points, strict=True))
        return self._expand(dict(zip(self.codings, columns, strict=True)))

    def check(self, which: Array, least: int, unit: str) -> None:
        """Refuse a design that the marked rows cannot estimate."""
        for term in self.terms:
            factors = [self.codings[name] for name in term if self.codings[name].levels]
            for cell in product(*(coding.levels for coding in factors)):
                inside = [c.labels == level for c, level in zip(factors, cell, strict=True)]
                if (count := int(np.array([which, *inside]).all(axis=0).sum())) < least:
                    name = " with ".join(map(repr, cell)) or repr(":".join(term))
                    raise ValueError(
                        f"Condition {name} has {count} {unit}, but at least {least} are needed. "
                        + (
                            "Merge it with another, or leave it out."
                            if len(term) == 1
                            else "Leave the interaction out, with + for *, or merge levels."
                        )
                    )
        matrix = self.matrix[which]
        if len(matrix) < 2 * matrix.shape[1]:
            raise ValueError(
                f"{len(matrix)} {unit} are too few for {matrix.shape[1] - 1} contrasts."
            )
        scaled = matrix / (np.linalg.norm(matrix, axis=0) + 1e-300)
        if len(lost := np.flatnonzero(np.abs(np.diag(np.linalg.qr(scaled, "r"))) < 1e-6)):
            raise ValueError(
                f"The term {self.contrasts[lost[0] - 1][0]!r} follows from the terms before it in "
                f"these {unit} (they are collinear), so their effects cannot be told apart. Leave "
                "one of them out."
            )

    def freedom(self, which: Array, columns: Array | slice = np.s_[:]) -> Array:
        """Each column's degrees of freedom in the marked rows, by how evenly they bear on it.

        This is Satterthwaite's rule, so that a small group counts as small beside a large one.
        """
        matrix = self.matrix[which][:, columns]
        shares = np.linalg.pinv(matrix) ** 2
        effective = shares.sum(axis=1) ** 2 / (shares**2).sum(axis=1)
        return np.maximum(effective * (1 - matrix.shape[1] / len(matrix)) - 1, 2)

    def _expand(self, columns: dict[str, Array]) -> Array:
        parts = [np.ones((len(next(iter(columns.values()))), 1))]
        for term in self.terms:
            parts.append(parts[0])
            for name in term:
                parts[-1] = (parts[-1][:, :, None] * columns[name][:, None]).reshape(
                    len(parts[0]), -1
                )
        return np.hstack(parts)


def _without_misses(table: pd.DataFrame, name: str, span: tuple[float, float]) -> pd.DataFrame:
    """Codes such as -1 or 9999, or some values in other units, would decide a slope."""
    values = table[name].infer_objects().to_numpy(float, na_value=np.nan)
    if len(np.unique(values)) <= _MANY_VALUES:
        return table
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
    if (missed := missed & ~doubtful).any():
        warn(f"{misses_in_words(values, missed, name)} Those trials are not compared.")
        return table.assign(**{name: np.where(missed, np.nan, values)})
    return table


def kinds_of_trials(table: pd.DataFrame, which: Array) -> list[Array]:
    """(trial, level) centred indicators of the first columns that look like conditions."""
    indicators = []
    for _, column in table.items():
        codes = pd.factorize(column.map(label_of), sort=True)[0]
        levels, counts = np.unique(codes[which], return_counts=True)
        if 1 < len(levels) <= _FEW_LEVELS and counts.min() >= _MANY_VALUES:
            indicators.append((codes[:, None] == levels[1:]) - 1 / len(levels))
    return indicators[:_FEW_LEVELS]


def make_design(table: pd.DataFrame, by: Any, span: tuple[float, float] = (0.0, np.inf)) -> Design:
    """Code a formula, or one column, over a table of trials whose epochs have that span."""
    if not isinstance(by, str | None):
        raise TypeError(f"by must name a column or be a formula such as 'a * b', but is {by!r}.")
    parsed = parse(EVENT_TYPE if by is None else by, [c for c in table if isinstance(c, str)])
    variables = list(dict.fromkeys(variable for term in parsed for variable in term))
    names, terms = [one.column for one in variables], [tuple(v.column for v in t) for t in parsed]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(
            f"by={by!r} writes {twice[0]!r} in two ways. Write it alike in every term."
        )
    for term in terms:
        for lower in combinations(term, len(term) - 1):
            if lower and set(lower) not in map(set, terms):
                raise ValueError(
                    f"by={by!r} has the interaction {':'.join(term)!r} without "
                    f"{':'.join(lower)!r}. Write {' * '.join(term)!r}, which includes it."
                )
    if twice := [name for name in names if list(table).count(name) > 1]:
        raise ValueError(f"Several columns are named {twice[0]!r}. Rename all but one.")
    missing = table[names].isna()
    known = ~missing.any(axis=1).to_numpy()
    if not known.all():
        lacking = " or ".join(repr(name) for name in names if missing[name].any())
        warn(f"{(~known).sum()} of {len(known)} trials have no {lacking} and are not compared.")
    for variable in variables:
        if _is_slope(variable, table[variable.column].infer_objects()):
            table = _without_misses(table, variable.column, span)
    known = table[names].notna().all(axis=1).to_numpy()
    sizes = {v.column: _count_contrasts(v, table[v.column].infer_objects()) for v in variables}
    if (count := sum(math.prod(sizes[name] for name in term) for term in terms)) > _MOST_CONTRASTS:
        largest = max(sizes, key=sizes.__getitem__)
        raise ValueError(
            f"by={by!r} has {count} contrasts, but at most {_MOST_CONTRASTS} are estimated. "
            f"{largest!r} has {sizes[largest] + 1} levels: merge some, or leave interactions out."
        )
    return Design(
        {v.column: _code(v, table[v.column].infer_objects(), known) for v in variables},
        terms,
        known,
    )


def _is_slope(variable: Variable, column: pd.Series) -> bool:
    return pd.api.types.is_any_real_numeric_dtype(column) and not variable.categorical


def _count_contrasts(variable: Variable, column: pd.Series) -> int:
    return 1 if _is_slope(variable, column) else int(column.nunique()) - 1


def _check_levels(variable: Variable, levels: list[str]) -> None:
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


def _code(variable: Variable, column: pd.Series, known: Array) -> Coding:
    name = variable.column
    if _is_slope(variable, column):
        values = column.to_numpy(float, na_value=np.nan)
        distinct = np.unique(values[known])
        if len(distinct) < 2 or not np.isfinite(distinct).all():
            raise ValueError(
                f"Column {name!r} must hold finite values that differ, to give a slope."
            )
        centre = distinct.mean() if len(distinct) == 2 else values[known].mean()
        return Coding(name, np.where(known, values - centre, 0)[:, None], [f"slope on {name}"])
    levels = list(dict.fromkeys(map(label_of, pd.factorize(column[known], sort=True)[1])))
    if len(levels) < 2:
        raise ValueError(
            f"by={name!r} has only the levels {levels}, so there is nothing to compare. Name a "
            "metadata column that tells the conditions apart."
        )
    _check_levels(variable, levels)
    if variable.reference is not None:
        if (reference := label_of(variable.reference)) not in levels:
            raise ValueError(
                f"The reference {reference!r} is none of the levels {levels} of {name!r}."
            )
        levels.sort(key=lambda level: level != reference)
    labels = np.array([label_of(value) for value in column])
    columns = (labels[:, None] == np.array(levels[1:])) - 1 / len(levels)
    return Coding(
        name, columns, [f"{one} - {levels[0]}" for one in levels[1:]], labels, tuple(levels)
    )
