"""Reading a behavioural table as people and spreadsheets save it."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from itertools import groupby
from pathlib import Path

import pandas as pd

from .cells import convert_columns, is_word, readings

Row = tuple[int, list[str]]  # line number, cells

_DELIMITERS = "\t;,|"  # on a tie the earlier wins: commas may be decimal marks
_BYTE_ORDER_MARKS = {  # UTF-32 first, as its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNIT = re.compile(r"-|%|m?s(ec)?|(milli)?seconds|\(.*\)|\[.+\]", re.IGNORECASE)
_PADDING = " \t\r\n\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"


def read_table(path: Path, encoding: str | None = None, decimal: str | None = None) -> pd.DataFrame:
    """Read CSV or TSV. The index holds each row's line number."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no table {path}.")
    try:
        delimiter, rows = _split(_decode(path.read_bytes(), encoding))
        start = _find_header(rows)
        body = [row for row in rows[start + 1 :] if any(row[1]) or len(rows[start][1]) == 1]
        _refuse_units(body)
        lines = [line for line, _ in body]
        table = convert_columns(_columns(rows[start], body), lines, decimal, delimiter)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error
    return table.set_axis(lines)


def _decode(data: bytes, encoding: str | None) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("This is a workbook, not text. Save the sheet as CSV.")
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    encoding = next(marked, encoding)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError as error:
        raise ValueError(f"--encoding {encoding} is unknown. Try cp1252 or utf-8.") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"Line {line} is not in the encoding {encoding or 'UTF-8'}. Save the table as UTF-8, "
            "or name its encoding, such as --encoding cp1252 for Western European Windows."
        ) from error
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise ValueError("This is not text. Save the table as CSV or TSV.")
    text = unicodedata.normalize("NFC", text.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}"))
    return re.sub(r"\r+\n|\r", "\n", text)


def _split(text: str) -> tuple[str, list[Row]]:
    """Cut at the delimiter that gives the longest run of equally wide rows."""
    delimiters = _DELIMITERS
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's way to say it
        delimiters, text = declared[1], text[declared.end() - 1 :]
    best, longest = delimiters[0], 0
    for delimiter in delimiters:
        rows = _rows(text, delimiter, strict=False)
        if not any(any(cells) for _, cells in rows):
            raise ValueError("The table is empty.")
        wide = [cells for _, cells in rows if len(cells) > 1]
        # One column of 0,512 is not two columns: nothing above them is split alike.
        if not wide or all(readings(delimiter.join(cells)) for cells in wide):
            continue
        runs = groupby(len(cells) for _, cells in rows)
        length = max(len(list(run)) for width, run in runs if width > 1)
        if len(wide) >= len(rows) / 2 and length > longest:
            best, longest = delimiter, length
    return best, _rows(text, best, strict=True)


def _rows(text: str, delimiter: str, strict: bool) -> list[Row]:
    """The rows that are not blank. In a single column, ``""`` is a missing value."""
    text = re.sub(rf'" +(?=[{re.escape(delimiter)}\n]|\Z)', '"', text)
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    lines = text.split("\n")
    rows, line = [], 1
    try:
        for cells in reader:
            cells = [cell.strip(_PADDING) for cell in cells]
            if any(cells) or lines[line - 1] == '""':
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"Line {line} has a quotation mark that does not close at the end of a cell ({error})."
        ) from error
    return rows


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
