"""The table of the people."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..._boundary.conditions import label_of
from ..._boundary.messages import warn
from .reading import read_table

_NAMES_PEOPLE = re.compile(r"(participant|subject|subj|sub|person)(id|label|code|name|nr|no)?|id")


def read_participants(
    path: Path, subjects: Sequence[str], encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """The rows of those subjects, indexed by them, without the column that names them."""
    try:
        table = read_table(path, encoding, decimal)
    except ValueError:  # the logs' decimal mark need not be this table's, as BIDS fixes a point
        if decimal is None:
            raise
        table = read_table(path, encoding)
    named = [c for c in table if _NAMES_PEOPLE.fullmatch(re.sub(r"[\W_]", "", c.lower()))]
    # Numbers under any other name may only count the rows.
    columns = named or [c for c in table if not pd.api.types.is_numeric_dtype(table[c])]
    found = {column: _lines(table[column], subjects) for column in columns}
    best = max(found, key=lambda column: sum(map(bool, found[column].values())), default=None)
    if best is None or not (named or any(found[best].values())):
        raise ValueError(
            f"No column of {path.name} names the subjects, such as {subjects[0]!r}. Call that "
            "column participant_id."
        )
    lines = found[best]
    if missing := [subject for subject in subjects if not lines[subject]]:
        raise ValueError(
            f"Column {best!r} of {path.name} has no row for {', '.join(missing)}; its first is "
            f"{label_of(table[best].iloc[0])!r}. Add the rows, or leave those files out."
        )
    owners: dict[int, str] = {}
    for subject, (line, *more) in lines.items():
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
    for column in rows.select_dtypes(exclude="number"):
        values = pd.Series(rows[column].dropna().map(str).unique())
        if len(alike := values[values.map(lambda v: v.casefold().rstrip(".")).duplicated(False)]):
            warn(
                f"Column {column!r} of {path.name} has the levels {list(alike)}, which count as "
                "different. If they are one, spell them alike."
            )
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
