"""The table of the people."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..._boundary.conditions import label_of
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
    found = {column: _lines(table[column], subjects) for column in columns}
    best = max(found, key=lambda column: sum(map(bool, found[column].values())), default=None)
    if best is None or not (named or any(found[best].values())):
        raise ValueError(
            f"No column of {path.name} names the subjects, such as {subjects[0]!r}. Call that "
            "column participant_id."
        )
    if missing := [subject for subject, lines in found[best].items() if not lines]:
        raise ValueError(
            f"Column {best!r} of {path.name} has no row for {', '.join(missing)}; it begins with "
            f"{table[best].head(2).tolist()}. Add the rows, or leave those files out."
        )
    owners: dict[int, str] = {}
    for subject, (line, *more) in found[best].items():
        if more:
            raise ValueError(
                f"Lines {line} and {more[0]} of {path.name} both name {subject}. Keep one."
            )
        if owners.setdefault(line, subject) != subject:
            raise ValueError(
                f"Line {line} of {path.name} could be {owners[line]} or {subject}. Give each a row "
                "with just that name."
            )
    rows = table.loc[list(owners)].drop(columns=best)
    warn_of_spelling(rows, path.name)
    return rows.set_axis(pd.Index(subjects, name="subject"))


def _lines(column: pd.Series, subjects: Sequence[str]) -> dict[str, list[int]]:
    """Each subject's lines: those that spell them exactly, or failing that, loosely."""
    names = column.dropna().map(label_of)
    plain = names.map(_plain)
    return {
        subject: list(names.index[names == subject]) or list(names.index[plain == _plain(subject)])
        for subject in subjects
    }


def _plain(name: str) -> str:
    """Without letter case, ``sub-`` and the leading zeros that a spreadsheet drops."""
    return re.sub(r"^0+(?=\d+$)", "", name.casefold().removeprefix("sub-"))
