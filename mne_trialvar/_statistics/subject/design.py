"""The design matrix of a formula over a table of trials or subjects."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._numerics.arrays import Array
from .effects import effective_count
from .variables import code_variables, read_variables

Term = tuple[str, ...]  # the variables of a main effect or of an interaction

MIN_TRIALS = 5  # of each condition
_MAX_CONTRASTS = 200
_COLLINEAR = 1e-6  # singular value of columns of unit length, below which they are dependent


class Contrast(NamedTuple):
    """One level of a factor against its reference, or the slope on a numeric variable."""

    variable: str
    level: Any  # None for a slope
    label: str


class Column(tuple[Contrast, ...]):
    """A column of a design matrix, which is the product of these contrasts."""

    @property
    def term(self) -> Term:
        """The variables that it is made of."""
        return tuple(one.variable for one in self)

    @property
    def label(self) -> str:
        """What it compares, such as "b - a" or "(b - a) x (slope on rt)"."""
        return self[0].label if len(self) == 1 else " x ".join(f"({one.label})" for one in self)


INTERCEPT = Column()


@dataclass(frozen=True)
class Design:
    """Coded variables (see ``code_variables``), and the columns that are made of them."""

    table: pd.DataFrame
    columns: list[Column]  # the intercept first

    @classmethod
    def of(cls, table: pd.DataFrame, terms: Iterable[Term]) -> "Design":
        """Make the design that has all columns of some terms."""
        columns = [INTERCEPT]
        for term in terms:
            columns += map(Column, product(*(_contrasts(table[name]) for name in term)))
        return cls(table, columns)

    @cached_property
    def known(self) -> Array:
        """(row,) whether it has a value for every variable."""
        return self.table.notna().all(axis=1).to_numpy()

    @cached_property
    def matrix(self) -> Array:
        """(row, column) products of centred contrasts; a missing value lies at the centre.

        The contrast of one of k levels is its indicator less 1 / k, so that a main effect is an
        unweighted average over the other factors' levels.
        """
        matrix = np.ones((len(self.table), len(self.columns)))
        for k, column in enumerate(self.columns):
            for name, level, _ in column:
                values = coded = self.table[name]
                if level is not None:
                    coded = (values == level) - 1 / len(levels_of(values))
                matrix[:, k] *= np.where(values.isna(), 0.0, coded)
        return matrix

    @cached_property
    def terms(self) -> dict[Term, list[int]]:
        """The positions of each term's columns."""
        terms: dict[Term, list[int]] = {}
        for k, column in enumerate(self.columns[1:], start=1):
            terms.setdefault(column.term, []).append(k)
        return terms

    def grid(self) -> Array:
        """Return the (point, column) rows at the combinations of levels of each highest term.

        Its numeric variables lie at their mean ± SD, and all other variables at their centre.
        """
        table, points = self.table, list[tuple[Any, ...]]()
        means, sds = table.mean(numeric_only=True), table.std(ddof=0, numeric_only=True)
        values = {
            name: levels_of(table[name]) or [means[name] - sds[name], means[name] + sds[name]]
            for name in table
        }
        for term in self.terms:
            if not any(set(term) < set(other) for other in self.terms):
                points += product(*(values[n] if n in term else [means.get(n)] for n in table))
        grid = pd.DataFrame(points, columns=table.columns).astype(table.dtypes)
        return Design(grid, self.columns).matrix

    def objection(self, which: Array, unit: str, minimum: int = MIN_TRIALS) -> str:
        """Say why the marked rows cannot estimate the design; empty if they can."""
        which = which & self.known
        for term, levels, inside in self._cells():
            if (count := (which & inside).sum()) < minimum:
                name = " with ".join(map(repr, levels)) or repr(":".join(term))
                remedy = "Merge it with another, or leave it out."
                if len(term) > 1:
                    remedy = "Leave the interaction out, with + for *, or merge levels."
                return (
                    f"Condition {name} has {count} {unit}, but at least {minimum} are needed. "
                    f"{remedy}"
                )
        if which.sum() < 2 * len(self.columns):
            return f"{which.sum()} {unit} are too few for {len(self.columns) - 1} contrasts."
        estimable = self.estimable(which).terms
        for term in self.terms:
            if term not in estimable:
                return (
                    f"The term {':'.join(term)!r} follows from the terms before it in these {unit} "
                    "(they are collinear), so their effects cannot be told apart. Leave one of "
                    "them out."
                )
        return ""

    def check(self, which: Array, unit: str, minimum: int = MIN_TRIALS) -> None:
        """Refuse a design that the marked rows cannot estimate."""
        if objection := self.objection(which, unit, minimum):
            raise ValueError(objection)

    def estimable(self, which: Array, groups: Iterable[list[int]] = ()) -> "Design":
        """Keep the terms that the marked rows can tell from the terms before them.

        With ``groups`` of column positions, those are kept or dropped instead of whole terms.
        """
        matrix, kept = self._normalised(which), [0]
        for group in groups or self.terms.values():
            tried = kept + group
            if len(matrix) > len(tried) == np.linalg.matrix_rank(matrix[:, tried], _COLLINEAR):
                kept = tried
        return Design(self.table, [self.columns[k] for k in kept])

    def reduced(
        self, suffice: Callable[[Array], bool], which: Array
    ) -> tuple["Design", list[Column]]:
        """Drop the conditions whose rows do not ``suffice``, and the columns that need them.

        Also return the columns whose coefficient, in the marked rows, keeps its meaning.
        """
        known = self.known
        while small := [
            inside
            for _, _, inside in self._cells()
            if (known & inside).any() and not suffice(known & inside)
        ]:
            known = known & ~np.any(small, axis=0)
        which = which & known
        columns = self.estimable(which, [[k] for k in range(1, len(self.columns))]).columns
        design = Design(self.table[known].reindex(self.table.index), columns)
        if which.sum() < 2 * len(columns):
            return design, []
        # A coefficient is estimable if its column is no sum of the others, nor they of it.
        matrix = self._normalised(which)
        is_estimable = np.diag(np.linalg.pinv(matrix, _COLLINEAR) @ matrix) > 1 - _COLLINEAR
        return design, [self.columns[k] for k in np.flatnonzero(is_estimable)]

    def df(self, which: Array, positions: list[int]) -> float:
        """Return some columns' degrees of freedom, by how evenly the marked rows bear on them.

        This is Satterthwaite's rule, so that a small group counts as small beside a large one. Each
        of several columns has a variance of its own, and so only its share of the rows.
        """
        basis = np.linalg.qr(np.linalg.pinv(self.matrix[which])[positions].T)[0]
        count = effective_count((basis**2).sum(axis=1)) / len(positions)
        return max(count * (1 - len(self.columns) / which.sum()) - 1, 2)

    def _normalised(self, which: Array) -> Array:
        matrix = self.matrix[which]
        return matrix / (np.linalg.norm(matrix, axis=0) + 1e-300)

    def _cells(self) -> Iterator[tuple[Term, tuple[str, ...], Array]]:
        """Yield each term with each combination of its levels, and the (row,) rows that have it."""
        for term in self.terms:
            factors = self.table[list(term)].select_dtypes("category")
            labels = factors.to_numpy()
            for levels in product(*(levels_of(factors[name]) for name in factors)):
                yield term, levels, (labels == levels).all(axis=1)


def levels_of(values: pd.Series) -> list[Any]:
    """List a coded variable's levels, the reference first. A numeric one has none."""
    return list(values.cat.categories) if values.dtype == "category" else []


def _contrasts(values: pd.Series) -> list[Contrast]:
    if not (levels := levels_of(values)):
        return [Contrast(values.name, None, f"slope on {values.name}")]
    return [Contrast(values.name, level, f"{level} - {levels[0]}") for level in levels[1:]]


def make_design(table: pd.DataFrame, by: Any, span: tuple[float, float] = (0.0, np.inf)) -> Design:
    """Code a formula, or one column, over a table of trials whose epochs have that span."""
    terms, columns = read_variables(table, by, span)
    for term in terms:
        for lower in combinations(term, len(term) - 1):
            if lower and set(lower) not in map(set, terms):
                raise ValueError(
                    f"by={by!r} has the interaction {':'.join(term)!r} without "
                    f"{':'.join(lower)!r}. Write {' * '.join(term)!r}, which includes it."
                )
    coded = code_variables(columns)
    for name, factor in coded.select_dtypes("category").items():
        if factor.nunique() < 2:
            raise ValueError(
                f"by={name!r} has only the levels {levels_of(factor)}, so there is nothing to "
                "compare. Name a metadata column that tells the conditions apart."
            )
    sizes = {name: len(_contrasts(values)) for name, values in coded.items()}
    if (count := sum(math.prod(sizes[name] for name in term) for term in terms)) > _MAX_CONTRASTS:
        largest = max(sizes, key=sizes.__getitem__)
        raise ValueError(
            f"by={by!r} has {count} contrasts, but at most {_MAX_CONTRASTS} are estimated. "
            f"{largest!r} has {sizes[largest] + 1} levels: merge some, or leave interactions out."
        )
    return Design.of(coded, terms)
