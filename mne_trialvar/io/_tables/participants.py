"""``read_participants``: the table of a study's subjects."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..._input.conditions import label_of
from ..._input.words import and_list
from .._names import absolute
from .._options import Options
from .reading import is_named, read_table, warn_of_spelling

_SUBJECT = r"(participant|subject|subj|sub|person)(id|label|code|name|nr|no)?|id"


def read_participants(
    fname: Any, study: Iterable[Any], *, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read a table of subjects, such as ``participants.tsv``, for ``compare_conditions``.

    Parameters
    ----------
    fname : path-like
        CSV, TSV or .xlsx, with a column that names the subjects, such as ``participant_id``,
        ``subject`` or ``id``. Letter case, ``sub-`` and leading zeros may differ from the study's
        names. Further rows do no harm, but a missing one is an error.
    study : dict
        The study, or any list of its subjects.
    encoding : str | None
        The table's text encoding, if it is neither Unicode nor Windows-1252.
    decimal : "point" | "comma" | None
        Its decimal mark, if its numbers leave that open.

    Returns
    -------
    participants : pandas.DataFrame
        A row for each subject, indexed by them.
    """
    Options(decimal=decimal)  # which checks it
    path = absolute(fname)
    subjects = list(study)
    table = read_table(path, encoding, decimal)
    named = [column for column in table if is_named(column, _SUBJECT)]
    # Numbers under any other name may only count the rows.
    columns = named or table.select_dtypes(exclude="number")
    found = [_lines_of(table[column], subjects) for column in columns]
    lines = max(found, key=pd.Series.count, default=None)
    if lines is None or not (named or lines.count()):
        raise ValueError(
            f"No column of {path.name} names the subjects, such as {subjects[0]!r}. Call that "
            "column participant_id."
        )
    if missing := list(lines.index[lines.isna()]):
        raise ValueError(
            f"Column {lines.name!r} of {path.name} has no row for {and_list(missing)}. "
            "Add the rows, or leave those files out."
        )
    if len(twice := lines[lines.duplicated(False) | lines.index.duplicated(False)]):
        raise ValueError(
            f"Lines {and_list(twice)} of {path.name} name {and_list(twice.index)}. Give each "
            "subject one row, with just that name."
        )
    rows = table.loc[lines].drop(columns=lines.name)
    warn_of_spelling(rows, path.name)
    return rows.set_axis(pd.Index(subjects, name="subject"))


def _lines_of(column: pd.Series, subjects: list[Any]) -> pd.Series:
    """Find by subject the lines that spell them exactly, or else loosely; NaN for none."""
    names = column.dropna().map(label_of)
    plain = names.map(_plain)
    lines = {
        subject: list(names.index[names == subject]) or list(names.index[plain == _plain(subject)])
        for subject in map(str, subjects)
    }
    return pd.Series(lines, name=column.name).explode()


def _plain(name: str) -> str:
    """Remove letter case, ``sub-`` and the leading zeros that a spreadsheet drops."""
    return re.sub(r"^0+(?=\d+$)", "", name.casefold().removeprefix("sub-"))
