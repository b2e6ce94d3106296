"""The table of the people."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..._input.conditions import label_of
from ..._input.words import and_list
from .checking import is_named
from .reading import read_table, warn_of_spelling

_NAMES_PEOPLE = re.compile(r"(participant|subject|subj|sub|person)(id|label|code|name|nr|no)?|id")


def read_participants(
    path: Path, subjects: Sequence[str], encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """The rows of those subjects, indexed by them, without the column that names them."""
    table = read_table(path, encoding, decimal)
    named = [column for column in table if is_named(column, _NAMES_PEOPLE)]
    # Numbers under any other name may only count the rows.
    columns = named or table.select_dtypes(exclude="number")
    found = [_lines(table[column], subjects) for column in columns]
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
            "person one row, with just that name."
        )
    rows = table.loc[lines].drop(columns=lines.name)
    warn_of_spelling(rows, path.name)
    return rows.set_axis(pd.Index(subjects, name="subject"))


def _lines(column: pd.Series, subjects: Sequence[str]) -> pd.Series:
    """By subject the lines that spell them exactly, or failing that, loosely; NaN for none."""
    names = column.dropna().map(label_of)
    plain = names.map(_plain)
    lines = {
        subject: list(names.index[names == subject]) or list(names.index[plain == _plain(subject)])
        for subject in subjects
    }
    return pd.Series(lines, name=column.name).explode()


def _plain(name: str) -> str:
    """Without letter case, ``sub-`` and the leading zeros that a spreadsheet drops."""
    return re.sub(r"^0+(?=\d+$)", "", name.casefold().removeprefix("sub-"))
