"""From a table of trials or people and a formula to a design matrix."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from ..._input.conditions import label_of
from ..._numerics.arrays import Array
from .formulas import Variable
from .variables import MANY_VALUES, check_levels, is_slope, read_variables

_FEW_LEVELS = 4
_MOST_CONTRASTS = 200
_COLLINEAR = 1e-6  # share of a column's length that the others leave of it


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
    lacking: tuple[int, ...] = ()  # columns of the complete design that its rows cannot tell apart

    @classmethod
    def of_cells(cls, members: Array) -> "Design":
        """One factor, whose levels are the disjoint sets of (cell, row) rows."""
        cells = pd.Series(members.argmax(axis=0))
        known: Array = members.sum(axis=0) > 0
        coding = code(Variable("cell", True), cells, known)
        return cls({"cell": coding}, [("cell",)], known)

    @property
    def matrix(self) -> Array:
        """(row, column)."""
        return self._expand({name: coding.columns for name, coding in self.codings.items()})

    @property
    def contrasts(self) -> list[tuple[str, str]]:
        """The term and the name of each column after the first."""
        every = [
            (":".join(term), parts[0] if len(term) == 1 else " x ".join(f"({p})" for p in parts))
            for term in self.terms
            for parts in product(*(self.codings[name].contrasts for name in term))
        ]
        return [one for k, one in enumerate(every, start=1) if k not in self.lacking]

    @property
    def columns(self) -> dict[str, Array]:
        """The positions of each term's columns."""
        terms = np.array([term for term, _ in self.contrasts])
        return {str(term): 1 + np.flatnonzero(terms == term) for term in dict.fromkeys(terms)}

    def metric(self, term: tuple[str, ...]) -> Array:
        """(contrast, contrast) products of a term's columns, were all its cells of one size."""
        metric: Array = np.ones((1, 1))
        for size in (len(self.codings[name].contrasts) for name in term):
            metric = np.kron(metric, np.eye(size) - 1 / (size + 1))
        return metric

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
        for term, cell, inside in self._cells_of_terms():
            if (count := int((which & inside).sum())) < least:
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
        if lost := _dependent(matrix):
            raise ValueError(
                f"The term {self.contrasts[lost[0] - 1][0]!r} follows from the terms before it in "
                f"these {unit} (they are collinear), so their effects cannot be told apart. Leave "
                "one of them out."
            )

    def reduced(self, suffice: Callable[[Array], bool], which: Array) -> tuple["Design", Array]:
        """Without the conditions whose rows do not ``suffice``, and the columns that need them.

        Also (column,) which coefficients of the complete design the marked rows still estimate.
        """
        known = self.known
        while small := [
            inside
            for _, _, inside in self._cells_of_terms()
            if (known & inside).any() and not suffice(known & inside)
        ]:
            known = known & ~np.any(small, axis=0)
        matrix = self.matrix[known & which]
        lacking = _dependent(matrix)
        # A coefficient is estimable if its column is no sum of the others, nor they of it.
        scaled = matrix / (np.linalg.norm(matrix, axis=0) + 1e-300)
        estimated = np.diag(np.linalg.pinv(scaled, _COLLINEAR) @ scaled) > 1 - _COLLINEAR
        estimated &= len(matrix) >= 2 * (matrix.shape[1] - len(lacking))
        return replace(self, known=known, lacking=lacking), estimated

    def freedom(self, which: Array, columns: Array, kept: Array) -> float:
        """The degrees of freedom of some of the ``kept`` columns, by how evenly rows bear on them.

        This is Satterthwaite's rule, so that a small group counts as small beside a large one. Each
        of several columns has a variance of its own, and so only its share of the rows.
        """
        matrix = self.matrix[which][:, kept]
        shares = (np.linalg.qr(np.linalg.pinv(matrix)[np.cumsum(kept)[columns] - 1].T)[0] ** 2).sum(
            1
        )
        effective = shares.sum() ** 2 / (shares**2).sum() / len(columns)
        return max(float(effective) * (1 - matrix.shape[1] / len(matrix)) - 1, 2)

    def _cells_of_terms(self) -> Iterator[tuple[tuple[str, ...], tuple[str, ...], Array]]:
        """Each term, with each combination of its levels and the (row,) rows that have it."""
        for term in self.terms:
            factors = [self.codings[name] for name in term if self.codings[name].levels]
            for cell in product(*(coding.levels for coding in factors)):
                inside = [c.labels == level for c, level in zip(factors, cell, strict=True)]
                yield term, cell, np.logical_and.reduce(np.array([self.known, *inside]))

    def _expand(self, columns: dict[str, Array]) -> Array:
        parts = [np.ones((len(next(iter(columns.values()))), 1))]
        for term in self.terms:
            parts.append(parts[0])
            for name in term:
                products = parts[-1][:, :, None] * columns[name][:, None]
                parts[-1] = np.hstack(list(products.swapaxes(0, 1)))
        return np.delete(np.hstack(parts), self.lacking, axis=1)


def _dependent(matrix: Array) -> tuple[int, ...]:
    """The columns that follow from those before them."""
    left, found = matrix / (np.linalg.norm(matrix, axis=0) + 1e-300), []
    for k in range(matrix.shape[1]):
        if (length := np.linalg.norm(left[:, k])) < _COLLINEAR:
            found.append(k)
        else:
            left = left - np.outer(left[:, k], left[:, k] @ left) / length**2
    return tuple(found)


def kinds_of_trials(table: pd.DataFrame, which: Array) -> list[Array]:
    """(trial, level) centred indicators of the first columns that look like conditions."""
    indicators = []
    for _, column in table.items():
        codes = pd.factorize(column.map(label_of), sort=True)[0]
        levels, counts = np.unique(codes[which], return_counts=True)
        if 1 < len(levels) <= _FEW_LEVELS and counts.min() >= MANY_VALUES:
            indicators.append((codes[:, None] == levels[1:]) - 1 / len(levels))
    return indicators[:_FEW_LEVELS]


def make_design(table: pd.DataFrame, by: Any, span: tuple[float, float] = (0.0, np.inf)) -> Design:
    """Code a formula, or one column, over a table of trials whose epochs have that span."""
    parsed, table = read_variables(table, by, span)
    variables = {variable.column: variable for term in parsed for variable in term}
    terms = [tuple(variable.column for variable in term) for term in parsed]
    for term in terms:
        for lower in combinations(term, len(term) - 1):
            if lower and set(lower) not in map(set, terms):
                raise ValueError(
                    f"by={by!r} has the interaction {':'.join(term)!r} without "
                    f"{':'.join(lower)!r}. Write {' * '.join(term)!r}, which includes it."
                )
    sizes = {name: _count_contrasts(one, table[name]) for name, one in variables.items()}
    if (count := sum(math.prod(sizes[name] for name in term) for term in terms)) > _MOST_CONTRASTS:
        largest = max(sizes, key=sizes.__getitem__)
        raise ValueError(
            f"by={by!r} has {count} contrasts, but at most {_MOST_CONTRASTS} are estimated. "
            f"{largest!r} has {sizes[largest] + 1} levels: merge some, or leave interactions out."
        )
    known = table.notna().all(axis=1).to_numpy()
    codings = {name: code(one, table[name], known) for name, one in variables.items()}
    for name, coding in codings.items():
        if not coding.contrasts:
            raise ValueError(
                f"by={name!r} has only the levels {list(coding.levels)}, so there is nothing to "
                "compare. Name a metadata column that tells the conditions apart."
            )
    return Design(codings, terms, known)


def _count_contrasts(variable: Variable, column: pd.Series) -> int:
    return 1 if is_slope(variable, column) else int(column.nunique()) - 1


def code(variable: Variable, column: pd.Series, known: Array) -> Coding:
    """One variable, centred over the ``known`` rows."""
    name = variable.column
    if is_slope(variable, column):
        values = column.to_numpy(float, na_value=np.nan)
        distinct = np.unique(values[known])
        if len(distinct) < 2 or not np.isfinite(distinct).all():
            raise ValueError(
                f"Column {name!r} must hold finite values that differ, to give a slope."
            )
        centre = distinct.mean() if len(distinct) == 2 else values[known].mean()
        return Coding(name, np.where(known, values - centre, 0)[:, None], [f"slope on {name}"])
    levels = list(dict.fromkeys(map(label_of, pd.factorize(column[known], sort=True)[1])))
    check_levels(variable, levels)
    if variable.reference is not None:
        if (reference := label_of(variable.reference)) not in levels:
            raise ValueError(
                f"The reference {reference!r} is none of the levels {levels} of {name!r}."
            )
        levels.sort(key=lambda level: level != reference)
    labels = np.array([label_of(value) for value in column])
    columns = (labels[:, None] == np.array(levels[1:], str)) - 1 / len(levels)
    return Coding(
        name, columns, [f"{one} - {levels[0]}" for one in levels[1:]], labels, tuple(levels)
    )
