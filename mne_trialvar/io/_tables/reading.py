"""Reading a table as people and spreadsheets save it."""

import re
import unicodedata
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from ..._input.messages import warn
from .cells import convert_columns, is_number, readings
from .formats import AS_DATA_FRAME, Rows, read_rows

_MAX_ROWS = 50_000
_MAX_FACTOR_LEVELS = 10  # beyond these, a column holds stimuli, whose spelling may well matter
_PADDING = " \t\n\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"
_UNIT = re.compile(r"-|%|m?s(ec)?|(milli)?seconds|years|\(.*\)|\[.+\]", re.IGNORECASE)


def read_table(
    path: Path, encoding: str | None = None, decimal: str | None = None, max_rows: float = _MAX_ROWS
) -> pd.DataFrame:
    """Read CSV, TSV or .xlsx. The index holds line numbers, and ``attrs`` a guessed encoding."""
    try:
        rows, is_western = read_rows(path, encoding, max_rows)
        table = convert_columns(_under_header(rows), decimal)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error
    table.attrs["is_western"] = is_western
    return table


def is_named(column: Any, pattern: str) -> bool:
    """Tell whether a column's name, in lower-case letters and digits alone, fits the pattern."""
    return bool(re.fullmatch(pattern, re.sub(r"[\W_]", "", str(column).lower())))


def warn_of_spelling(table: pd.DataFrame, name: str) -> None:
    """Warn of what may be a typing error, and would change a column's meaning."""
    doubts = []
    if table.attrs.pop("is_western", False):
        doubts.append(
            "It is not Unicode, and was read as Windows-1252. If letters look wrong, name its "
            "encoding= (--encoding)."
        )
    for column, values in table.select_dtypes(exclude="number").items():
        cells = values.dropna().map(str)
        words = cells[[not readings(cell) for cell in cells]]
        if 0 < len(words) <= sum(map(is_number, cells)):
            doubts.append(
                f"Column {column!r} is kept as text, because line {words.index[0]} has "
                f"{words.iloc[0]!r} among its numbers. Write n/a for a missing number."
            )
        levels = cells.drop_duplicates().astype(object)
        plain = levels.str.normalize("NFKC").str.casefold().str.rstrip(".")
        if len(levels) <= _MAX_FACTOR_LEVELS and (alike := list(levels[plain.duplicated(False)])):
            doubts.append(
                f"Column {column!r} has the levels {alike}, which count as different. If they are "
                "one, spell them alike."
            )
    if doubts:
        warn(f"{name}: {' '.join(doubts)}")


def _under_header(rows: Rows) -> pd.DataFrame:
    """Return the cells as text, without titles, blank rows and blank columns."""
    rows = {
        line: [unicodedata.normalize("NFC", cell).strip(_PADDING) for cell in cells]
        for line, cells in rows.items()
        if cells
    }
    columns = zip_longest(*rows.values(), fillvalue="")
    padded = pd.DataFrame(dict(enumerate(columns)), rows, dtype=str)
    padded = padded.loc[:, (padded != "").any()]
    if padded.empty:
        raise ValueError("The table is empty.")
    filled = padded[(padded != "").any(axis=1)]
    header = _find_header(filled)
    # In a single column, an empty cell is a missing value.
    body = (filled if filled.shape[1] > 1 else padded).loc[header + 1 :]
    for line in body.index:
        shorter, longer = sorted([rows[line], rows[header]], key=len)
        if any(longer[len(shorter) :]):
            raise ValueError(
                f"Line {line} has {len(rows[line])} cells, but the header on line {header} has "
                f"{len(rows[header])}. Quote cells that hold the delimiter, close every quotation "
                "mark, and remove notes and totals."
            )
    if len(body) > 1 and _are_units(body.iloc[0]) and any(map(is_number, body.iloc[1])):
        raise ValueError(
            f"Line {body.index[0]} seems to hold units. Remove it, or if it is a trial, write n/a "
            "for its missing values."
        )
    names = pd.Index([name or f"column_{k + 1}" for k, name in padded.loc[header].items()])
    if len(twice := names[names.duplicated()]):
        raise ValueError(f"Line {header} names column {twice[0]!r} twice. Rename one.")
    return body.set_axis(names, axis=1)


def _find_header(cells: pd.DataFrame) -> int:
    """Skip titles: the header is the fullest row of words down to the first complete row.

    The first column does not count. A title fills only that, and pandas leaves its name out.
    """
    cells = cells[~cells.iloc[:, 0].str.startswith("# ")]
    filled = (cells.iloc[:, 1:] != "").sum(axis=1)
    usual = filled.mode().max()
    first = (filled >= usual).idxmax()
    worded = filled.loc[:first][~cells.loc[:first].map(is_number).any(axis=1)]
    if worded.empty or 2 * worded.max() < usual:
        raise ValueError(
            f"Line {first} holds numbers where the columns' names should be. Put a row of names "
            f"above the trials. If this is no table, as PsychoPy's .log is none: {AS_DATA_FRAME}"
        )
    return worded[::-1].idxmax()


def _are_units(cells: pd.Series) -> bool:
    """Test for a row of units, which would pass for a trial and move all others down by one."""
    return any(cells) and all(map(_UNIT.fullmatch, filter(None, cells)))
