"""A formula over a study, split into what varies within people and what varies between them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..._group.intake import Intake
from ..._group.study import Subject, listed
from ..._input.conditions import label_of
from ..._input.words import count_subjects
from ..._numerics.arrays import Array
from ..subject.design import Coding, Design, make_design
from ..subject.effects import Effect, anova_p_value

Column = frozenset[tuple[str, int]]  # the contrast of each variable whose product it is

MIN_PER_GROUP = 2
ID_COLUMN = "participant_id"
_OTHER_UNITS = 200.0  # ratio of two people's SDs of a column


@dataclass(frozen=True)
class StudyDesign:
    """One coding of all trials, so that a contrast means the same in everyone."""

    whole: Design
    trials: dict[Subject, slice]  # each person's rows of it
    between: frozenset[str]  # the variables that no person has two values of

    def within(self, subject: Subject) -> Design | None:
        """The terms that vary within people, over one person's trials."""
        terms = [term for term in self.whole.terms if self.between.isdisjoint(term)]
        rows = self.trials[subject]
        codings = {name: _at(self.whole.codings[name], rows) for term in terms for name in term}
        return Design(codings, terms, self.whole.known[rows]) if terms else None

    def position(self, column: int) -> int:
        """The column of people's own designs from which one of the whole design is estimated."""
        columns = _columns(self.whole)
        return [one for one in columns if one == self._own(one)].index(self._own(columns[column]))

    def test(self, name: str, effects: list[Effect]) -> float:
        """The p-value of a whole term, from its effects."""
        term = next(term for term in self.whole.terms if ":".join(term) == name)
        between = (
            len(self.whole.codings[one].contrasts) for one in self.between.intersection(term)
        )
        return anova_p_value(effects, self.whole.metric(term), math.prod(between))

    def across(self, column: int, subjects: Sequence[Subject]) -> tuple[Array, Array]:
        """How to estimate a column of the whole design from some people.

        Returns the (person, column) design over them, and the weights of its coefficients.
        """
        columns = _columns(self.whole)
        own = self._own(columns[column])
        crossed = {name for name, _ in own}
        terms = [
            tuple(name for name in term if name in self.between)
            for term in self.whole.terms
            if set(term) - self.between == crossed and len(term) > len(crossed)
        ]
        if not terms:
            if len(subjects) < MIN_PER_GROUP:
                raise ValueError(
                    f"That leaves {count_subjects(len(subjects))}, and {MIN_PER_GROUP} are needed."
                )
            return np.ones((len(subjects), 1)), np.ones(1)
        first = np.array(
            [self.trials[s].start + self.whole.known[self.trials[s]].argmax() for s in subjects],
            int,
        )
        codings = {name: _at(self.whole.codings[name], first) for term in terms for name in term}
        design = Design(codings, terms, np.ones(len(first), bool))
        design.check(design.known, MIN_PER_GROUP, "people")
        wanted = np.array([one == columns[column] - own for one in _columns(design)], float)
        return design.matrix, wanted

    def _own(self, column: Column) -> Column:
        return frozenset(pair for pair in column if pair[0] not in self.between)


def make_study_design(intakes: Mapping[Subject, Intake], by: Any, participants: Any) -> StudyDesign:
    """Code a formula over the people's tables, which gain the columns of ``participants``."""
    tables = tables_of(intakes, participants)
    ends = np.cumsum([len(table) for table in tables.values()])
    trials = {s: slice(end - len(tables[s]), end) for s, end in zip(tables, ends, strict=True)}
    table = pd.concat(tables.values(), ignore_index=True)
    whole = make_design(table, by, next(iter(intakes.values())).span)
    each = [np.flatnonzero(whole.known[rows]) + rows.start for rows in trials.values()]
    each = [rows for rows in each if len(rows)]
    codings, between = dict(whole.codings), set()
    for name, coding in whole.codings.items():
        if all(not np.ptp(coding.columns[rows], axis=0).any() for rows in each):
            between.add(name)
            values = coding.columns[[rows[0] for rows in each]]
            if not coding.levels and len(np.unique(values)) > 2:  # its mean is over people
                codings[name] = replace(coding, columns=coding.columns - values.mean())
        elif not coding.levels:
            values = pd.Series(coding.columns[:, 0]).where(whole.known)
            _require_one_unit(name, {subject: values[rows] for subject, rows in trials.items()})
    design = StudyDesign(replace(whole, codings=codings), trials, frozenset(between))
    known = [subject for subject, rows in trials.items() if whole.known[rows].any()]
    for column in range(1, 1 + len(whole.contrasts)):
        design.across(column, known)
    return design


def tables_of(intakes: Mapping[Subject, Intake], participants: Any) -> dict[Subject, pd.DataFrame]:
    """Each person's table of trials, with the columns of any ``participants``."""
    if participants is None:
        return {subject: one.table for subject, one in intakes.items()}
    people = index_participants(participants, list(intakes))
    return {s: _with_traits(one.table, people.loc[[s]], s) for s, one in intakes.items()}


def _require_one_unit(name: str, values: Mapping[Subject, pd.Series]) -> None:
    spreads = pd.Series({subject: one.std() for subject, one in values.items()})
    spreads = spreads[spreads > 0]
    if len(large := spreads.index[spreads > _OTHER_UNITS * spreads.min()]):
        raise ValueError(
            f"Column {name!r} varies far more in {listed(large)} than in {spreads.idxmin()}, as if "
            "in other units, such as milliseconds for seconds. Give everyone's in one unit."
        )


def index_participants(participants: Any, subjects: list[Subject]) -> pd.DataFrame:
    """The rows of those subjects, who are named by the table's index or its ``participant_id``."""
    if not isinstance(participants, pd.DataFrame):
        raise TypeError(
            f"participants must be a DataFrame with a row for each subject, but is a "
            f"{type(participants).__name__}. Read a file with pandas.read_csv."
        )
    table = participants.set_index(ID_COLUMN) if ID_COLUMN in participants else participants
    if missing := [subject for subject in subjects if subject not in table.index]:
        raise ValueError(
            f"participants has no row for {listed(missing)}; its first is for "
            f"{next(iter(table.index), 'nobody')!r}. Name the subjects as the study does, in the "
            f"index or in a column {ID_COLUMN!r}."
        )
    if len(table := table.loc[subjects]) > len(subjects):
        twice = table.index[table.index.duplicated()].unique()
        raise ValueError(f"participants has several rows for {listed(twice)}. Keep one of each.")
    return table


def _with_traits(table: pd.DataFrame, row: pd.DataFrame, subject: Subject) -> pd.DataFrame:
    traits = row.iloc[np.zeros(len(table), int)].reset_index(drop=True)
    for name in table.columns.intersection(traits.columns):
        if set(map(label_of, table[name].dropna())) - set(map(label_of, row[name])):
            raise ValueError(
                f"Column {name!r} is in both participants and the metadata of {subject}, with "
                "different values. Rename one of them."
            )
    return pd.concat([table.drop(columns=traits.columns, errors="ignore"), traits], axis=1)


def _at(coding: Coding, rows: Array | slice) -> Coding:
    labels = None if coding.labels is None else coding.labels[rows]
    return replace(coding, columns=coding.columns[rows], labels=labels)


def _columns(design: Design) -> list[Column]:
    """In the order of its matrix."""
    columns: list[Column] = [frozenset()]
    for term in design.terms:
        each = ([(n, k) for k in range(len(design.codings[n].contrasts))] for n in term)
        columns += map(frozenset, product(*each))
    return columns
