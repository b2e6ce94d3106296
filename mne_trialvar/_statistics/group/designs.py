"""A formula over a study, split into what varies within subjects and what varies between them."""

from collections.abc import Iterable
from functools import cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from ..._group.study import MIN_SUBJECTS, Subject, listed
from ..._input.words import count_subjects
from ..._numerics.arrays import Array
from ..subject.design import Column, Design, Term, make_design
from ..subject.effects import Effect, anova_p_value
from .pooling import MEAN

_MAX_SD_RATIO = 200.0  # between two subjects' SDs of a column, beyond which their units differ


class StudyDesign:
    """One coding of all trials, so that a contrast means the same in every subject.

    Each column of the ``whole`` design is estimated in two stages: its ``within_parts`` entry in
    each subject's trials, and then the rest of it across the subjects. A recording has only the
    first stage.
    """

    def __init__(
        self, table: pd.DataFrame, subjects: Array, by: Any, span: tuple[float, float]
    ) -> None:
        """Code a formula over a table of all trials, which belong to the (trial,) ``subjects``."""
        self.whole, self.subjects = make_design(table, by, span), subjects
        table, columns = self.whole.table, self.whole.columns
        grouped = table.groupby(subjects, sort=False)
        self._between = table.columns[grouped.nunique().max() < 2]
        self._traits = grouped.first()[self._between].dropna()
        for name in table.select_dtypes(float):
            if name not in self._between:
                _require_one_unit(name, grouped[name].std())
            elif self._traits[name].nunique() > 2:  # its mean is over subjects, not over trials
                mean = self._traits[name].mean()
                self._traits[name] -= mean
                table[name] -= mean  # before the design's matrix is first computed
        by_contrasts = {frozenset(column): column for column in columns}
        self.within_parts = {
            column: by_contrasts[frozenset(c for c in column if c.variable not in self._between)]
            for column in columns
        }
        self._matrix = cache(self._between_matrix)
        if grouped.ngroups == 1:
            self.whole.check(self.whole.known, "trials")
        else:
            for column in columns[1:]:
                self.across(column, self._traits.index)

    def within(self, subject: Subject) -> Design:
        """Return the design of the terms that vary within subjects, over one subject's trials."""
        table = self.whole.table[self.subjects == subject].drop(columns=self._between)
        return Design(table, list(dict.fromkeys(self.within_parts.values())))

    def across(self, column: Column, subjects: Iterable[Subject]) -> tuple[Array, int]:
        """Return the design matrix over some subjects that estimates a column, and its position."""
        part = self.within_parts[column]
        crossed = tuple(one for one, other in self.within_parts.items() if other == part)
        return self._matrix(crossed, *subjects), crossed.index(column)

    def _between_matrix(self, crossed: tuple[Column, ...], *subjects: Subject) -> Array:
        """Make the matrix of what columns with one part within subjects have between them."""
        if len(crossed) > 1:
            columns = [Column(c for c in one if c.variable in self._between) for one in crossed]
            design = Design(self._traits.loc[list(subjects)], columns)
            design.check(design.known, "subjects", MIN_SUBJECTS)
            return design.matrix
        if len(subjects) < MIN_SUBJECTS:
            raise ValueError(
                f"That leaves {count_subjects(len(subjects))}, and {MIN_SUBJECTS} are needed."
            )
        return MEAN

    def test_term(self, term: Term, effects: list[Effect]) -> float:
        """Test a whole term by its effects, as an ANOVA does."""
        counts = self.whole.table[list(term)].select_dtypes("category").nunique() - 1
        # The products of the term's columns, were all its cells of one size
        metric = reduce(np.kron, [np.eye(count) - 1 / (count + 1) for count in counts])
        return anova_p_value(effects, metric, counts.filter(self._between).prod())


def _require_one_unit(name: str, sds: pd.Series) -> None:
    sds = sds[sds > 0]
    if large := listed(sds.index[sds > _MAX_SD_RATIO * sds.min()]):
        raise ValueError(
            f"Column {name!r} varies far more in {large} than in {sds.idxmin()}, as if in other "
            "units, such as milliseconds for seconds. Give everyone's in one unit."
        )
