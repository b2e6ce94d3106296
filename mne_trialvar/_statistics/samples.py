"""What the public analyses work on: a group's ``Cohort``, or a ``Recording`` as its one subject."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._decomposition.flags import flag_of
from .._estimators.latency import counted_trials
from .._group.cohort import Cohort
from .._group.estimator import GroupEstimator
from .._group.members import Question
from .._group.study import Result, Subject, check_study, listed
from .._input.calls import public_call
from .._input.conditions import label_of, table_of
from .._input.messages import Verbose
from .._numerics.arrays import Array
from .subject.fit import Readout, Verdict, check_latency_estimator, fit_subject

_ID_COLUMN = "participant_id"


class Recording:
    """One recording, which has been read once. It is fitted only when that is needed."""

    def __init__(
        self, estimator: Any, epochs: Any, n_jobs: int | None = None, random_state: Any = None
    ) -> None:
        check_latency_estimator(estimator)
        self.estimator, self.epochs, self.n_jobs = clone(estimator), epochs, n_jobs
        if estimator.get_params().get("random_state", 0) is None:  # a subclass may lack it
            self.estimator.set_params(random_state=random_state)
        self.trials = counted_trials(estimator, epochs)
        self.tables: dict[Subject, pd.DataFrame] = {"": table_of(self.trials)}
        self.span = tuple(self.trials.times[[0, -1]])

    @cached_property
    def readouts(self) -> list[Readout]:
        """The fitted components, each at its own channels."""
        fit, readouts = fit_subject(self.estimator, self.epochs, self.trials), []
        fitted, layout = fit.decomposition, fit.decomposition.layout
        for index, one in enumerate(fitted.components):
            verdict = Verdict(flag_of(fitted, one))
            readouts.append(Readout(fit, index, one.site(layout), one.sign(layout), verdict))
        return readouts

    @property
    def templates(self) -> dict[str, Readout]:
        """What has each component's ``channel``, ``roi`` and ``unit``."""
        return {one.name: one for one in self.readouts}

    def ask(
        self, questions: Mapping[Subject, Question[Result]], keep: bool = True
    ) -> dict[Subject, Result]:
        """Call the one subject's function on the components. Their fit is always kept."""
        return {"": questions[""](self.readouts)}


Sample = Cohort | Recording


@contextmanager
def analysing(
    estimator: Any,
    X: Any,
    participants: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: Verbose = None,
) -> Iterator[Sample]:
    """Read the trials for one public call, whose work goes in the block."""
    if isinstance(estimator, GroupEstimator):
        with public_call(estimator.verbose if verbose is None else verbose, estimator):
            yield Cohort(
                check_study(estimator, X)[0],
                estimator.estimator,
                estimator.overrides,
                n_jobs or estimator.n_jobs,
                getattr(estimator, "reusable_", None),
            )
    elif participants is None:
        with public_call(verbose, estimator):
            yield Recording(estimator, X, n_jobs, random_state)
    else:
        raise ValueError("participants describes the subjects of a group. Pass a GroupEstimator.")


def all_trials(
    tables: Mapping[Subject, pd.DataFrame], participants: Any
) -> tuple[pd.DataFrame, Array]:
    """Stack the subjects' tables beside their ``participants``; also return each row's subject."""
    table = pd.concat(tables.values(), ignore_index=True)
    subjects = np.repeat(np.array(list(tables), object), list(map(len, tables.values())))
    if participants is None:
        return table, subjects
    traits = _rows_of(participants, list(tables)).loc[subjects].reset_index(drop=True)
    shared = table.columns.intersection(traits.columns)
    for name in shared:
        for row, value in table[name].dropna().items():
            if label_of(value) != label_of(traits.at[row, name]):
                raise ValueError(
                    f"Column {name!r} is in both participants and the metadata of {subjects[row]}, "
                    "with different values. Rename one of them."
                )
    return table.drop(columns=shared).join(traits), subjects


def _rows_of(participants: Any, subjects: list[Subject]) -> pd.DataFrame:
    """Select those subjects, who are named by the table's index or its ``participant_id``."""
    if not isinstance(participants, pd.DataFrame):
        raise TypeError(
            f"participants must be a DataFrame with a row for each subject, but is a "
            f"{type(participants).__name__}. Read a file with io.read_participants."
        )
    table = participants.set_index(_ID_COLUMN) if _ID_COLUMN in participants else participants
    if missing := [subject for subject in subjects if subject not in table.index]:
        raise ValueError(
            f"participants has no row for {listed(missing)}; its first is for "
            f"{next(iter(table.index), 'nobody')!r}. Name the subjects as the study does, in the "
            f"index or in a column {_ID_COLUMN!r}."
        )
    table = table.loc[subjects]
    if twice := listed(table.index[table.index.duplicated()].unique()):
        raise ValueError(f"participants has several rows for {twice}. Keep one of each.")
    return table
