"""Reading a behavioural table as people and spreadsheets save it."""

import re
from collections import Counter
from pathlib import Path

import pandas as pd

from ..._boundary.messages import warn
from .cells import Row, convert_columns, is_word, readings
from .checking import ONSET, RESPONSE_TIME, bare
from .delimited import read_delimited, tidy
from .limits import MOST_ROWS, check_size
from .workbook import read_workbook

_UNIT = re.compile(r"-|%|m?s(ec)?|(milli)?seconds|\(.*\)|\[.+\]", re.IGNORECASE)
_TIME = re.compile(r"(.*\d)\s*(m?)s(?:ecs?)?\.?", re.IGNORECASE)


def read_table(
    path: Path, encoding: str | None = None, decimal: str | None = None, n_events: int = 0
) -> pd.DataFrame:
    """Read CSV, TSV or .xlsx. The index holds each row's line number."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no table {path}.")
    try:
        delimiter, rows = _read_rows(path, encoding, max(MOST_ROWS, n_events))
        start = _find_header(rows)
        check_size(n_columns=sum(map(bool, rows[start][1])))
        body = [row for row in rows[start + 1 :] if any(row[1]) or len(rows[start][1]) == 1]
        _refuse_units(body)
        lines = [line for line, _ in body]
        columns = {n: _without_units(n, one) for n, one in _columns(rows[start], body).items()}
        table = convert_columns(columns, lines, decimal, delimiter)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error
    return table.set_axis(lines)


def _read_rows(path: Path, encoding: str | None, most_rows: int) -> tuple[str, list[Row]]:
    check_size(n_bytes=path.stat().st_size)
    with path.open("rb") as file:
        signature = file.read(4)
    if signature == b"\xd0\xcf\x11\xe0":
        raise ValueError("This is an .xls or a protected workbook. Save it as .xlsx or CSV.")
    if signature == b"PK\x03\x04":
        rows = read_workbook(path, most_rows)
        return "\t", [(line, list(map(tidy, cells))) for line, cells in rows]
    return read_delimited(path, encoding, most_rows)


def _find_header(rows: list[Row]) -> int:
    """Skip titles: the header is the fullest row of words down to the first complete row."""
    filled = [sum(map(bool, cells)) for _, cells in rows]
    counts = Counter(filled)
    usual = max(counts, key=lambda count: (counts[count], count))
    complete = next(
        k
        for k, (_, cells) in enumerate(rows)
        if filled[k] >= usual and not cells[0].startswith("# ")
    )
    worded = [k for k in range(complete + 1) if not any(map(readings, rows[k][1]))]
    if not worded or 2 * filled[header := max(worded, key=lambda k: (filled[k], k))] < usual:
        raise ValueError(
            f"Line {rows[complete][0]} holds numbers where the columns' names should be. Put a row "
            "of names above the trials."
        )
    if usual == 1:  # a title is as wide as the header: take the last word above the numbers
        words = [k for k, (_, cells) in enumerate(rows) if any(map(is_word, cells))]
        numbers = [k for k, (_, cells) in enumerate(rows) if any(map(readings, cells))]
        if (
            numbers
            and words
            and words[-1] < numbers[0]
            and not _UNIT.fullmatch(rows[words[-1]][1][0])
        ):
            return words[-1]
    return header


def _refuse_units(body: list[Row]) -> None:
    """A row of units under the header would pass for a trial, and move all others down by one."""
    if len(body) < 2:
        return
    (line, first), (_, second) = body[:2]
    filled = [(cell, below) for cell, below in zip(first, second, strict=False) if cell]
    if filled and all(_UNIT.fullmatch(cell) and readings(below) for cell, below in filled):
        raise ValueError(
            f"Line {line} seems to hold units ({filled[0][0]!r}). Remove it, or if it is a trial, "
            "write n/a for its missing values."
        )


def _without_units(name: str, cells: list[str]) -> list[str]:
    """Onsets and response times that were typed as '512 ms'. Elsewhere that may be a level."""
    if not (ONSET.fullmatch(bare(name)) or RESPONSE_TIME.fullmatch(bare(name))):
        return cells
    found = {cell: _TIME.fullmatch(cell) for cell in cells if is_word(cell)}
    times = {cell: match for cell, match in found.items() if match and readings(match[1])}
    if not times or len(times) < len(found) or any(map(readings, cells)):
        return cells
    if len(units := {match[2].lower() + "s" for match in times.values()}) > 1:
        raise ValueError(f"Column {name!r} mixes s and ms. Give all of it in seconds.")
    warn(f"Column {name!r} has a unit in its cells, and was read as numbers of {units.pop()}.")
    return [times[cell][1] if cell in times else cell for cell in cells]


def _columns(header: Row, body: list[Row]) -> dict[str, list[str]]:
    line, names = header
    if not body:
        raise ValueError(f"There are no rows below the header on line {line}.")
    for number, cells in body:
        if any(cells[len(names) :]) or any(names[len(cells) :]):
            raise ValueError(
                f"Line {number} has {len(cells)} cells, but the header on line {line} has "
                f"{len(names)}. Quote cells that hold the delimiter, and remove notes and totals."
            )
    columns: dict[str, list[str]] = {}
    for k, name in enumerate(names):
        values = [cells[k] if k < len(cells) else "" for _, cells in body]
        if name or any(values):
            name = name or f"column_{k + 1}"
            if name in columns:
                raise ValueError(f"Line {line} names column {name!r} twice. Rename one.")
            columns[name] = values
    return columns
