"""From a CSV, TSV or .xlsx file to the text of its cells."""

import csv
import io
import re
from collections import Counter
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

Rows = dict[int, list[str]]  # the cells by line number

AS_DATA_FRAME = "Save it as CSV or .xlsx, or read it with pandas and pass that DataFrame."
_MAX_COLUMNS = 2_000
# Judged by how its text looks, a short table passes for any code page. So the library gets only
# these, and too little text to judge: the first is taken in which the bytes are valid.
_ENCODINGS = "utf_8 utf_16 utf_32 cp1252".split()
# Excel's line that names the delimiter, and the three rows of types that E-DataAid writes.
_PREAMBLE = re.compile(r'\A"?sep=.*|^STRING\t.*\nEXPNAME\t.*\n.*', re.MULTILINE)
# On a tie the earlier wins: a quote in a TSV may be text, and a comma a decimal mark.
_DIALECTS = [("\t", None), *((delimiter, '"') for delimiter in "\t;,|")]
_UNREAD_SUFFIXES = {
    ".xls": "an Excel 97 workbook",
    ".ods": "an OpenDocument workbook",
    ".edat": "E-Prime's binary data",
    ".psydat": "PsychoPy's binary data",
    ".mat": "a MATLAB file",
    ".sav": "an SPSS file",
}
_UNREAD_BEGINNINGS = {
    "Scenario -": "a log of Presentation",
    "*** Header Start": "E-Prime's own log, not a table exported by E-DataAid",
    "[{": "JSON",
    '{"': "JSON",
    "\xd0\xcf\x11": "an .xls or a protected workbook",
    "<": "XML or HTML",
}


def read_rows(path: Path, encoding: str | None, max_rows: float) -> tuple[Rows, bool]:
    """Return the rows, and whether the encoding had to be guessed as Windows-1252."""
    if kind := _UNREAD_SUFFIXES.get(path.suffix.lower().rstrip("23")):
        raise ValueError(f"This is {kind}, which is not read. {AS_DATA_FRAME}")
    data = path.read_bytes()
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(data, max_rows), False
    if data.count(b"\n") > max_rows:
        raise ValueError(
            f"The table has more than the {max_rows:,} rows that are read. Keep one row "
            "for each trial of this recording, or pass a DataFrame."
        )
    best = from_bytes(
        data, steps=1, chunk_size=1, cp_isolation=[encoding] if encoding else _ENCODINGS
    ).best()
    if best is None or "\0" in (text := str(best).rstrip("\0\x1a")):
        raise ValueError(
            f"This is not text in {encoding or 'Unicode or Windows-1252'}, nor an .xlsx workbook. "
            "If it is text, remove any NUL characters, or name its encoding= (--encoding), such as "
            f"cp1251 or utf-16-le. {AS_DATA_FRAME}"
        )
    return _read_text(re.sub(r"\r+\n?", "\n", text)), best.encoding == "cp1252" and not encoding


def _read_text(text: str) -> Rows:
    """Split text by the dialect that makes most rows equally wide."""
    for start, kind in _UNREAD_BEGINNINGS.items():
        if text.startswith(start):
            raise ValueError(f"This is {kind}, which is not read. {AS_DATA_FRAME}")
    text = _PREAMBLE.sub(lambda found: "\n" * found[0].count("\n"), text, count=1)
    dialect = max(_DIALECTS, key=lambda one: _evenness(_split(text, *one)))
    return _split(text, *dialect, strict=True)


def _split(text: str, delimiter: str, quote: str | None, strict: bool = False) -> Rows:
    reader = csv.reader(
        io.StringIO(text),
        delimiter=delimiter,
        quotechar=quote,
        skipinitialspace=True,
        strict=strict,
    )
    rows = {}
    try:
        for cells in reader:
            rows[reader.line_num] = cells if quote else list(map(_unquoted, cells))
    except csv.Error as error:
        if strict:
            raise ValueError(
                f"Line {max(rows, default=0) + 1} has a quotation mark that does not close at the "
                f"end of a cell ({error})."
            ) from error
    return rows


def _unquoted(cell: str) -> str:
    quoted = re.fullmatch('"(.*)"', cell)
    return quoted[1].replace('""', '"') if quoted else cell


def _evenness(rows: Rows) -> float:
    """Return the share of rows of the commonest width that some row of words has too.

    So a single column of numbers such as 0,512 is not taken for two.
    """
    filled = list(filter(any, rows.values()))
    widths = Counter(len(cells) for cells in filled if len(cells) > 1)
    worded = (widths[len(cells)] for cells in filled if any(map(str.isalpha, "".join(cells))))
    return max(worded, default=0) / len(filled) if 2 * widths.total() > len(filled) else 0


def _read_workbook(data: bytes, max_rows: float) -> Rows:
    """Read the one visible sheet that is far longer than any other."""
    import openpyxl  # slow to import

    try:
        book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    except Exception as error:  # a damaged file can make it raise anything
        raise ValueError(
            f"This workbook is truncated, damaged or not .xlsx ({error}). {AS_DATA_FRAME}"
        ) from error
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    sheet = max(sheets, key=lambda one: one.max_row)
    if len(long := [one.title for one in sheets if 2 * one.max_row > sheet.max_row]) > 1:
        raise ValueError(f"Each of the sheets {long} could be the table. {AS_DATA_FRAME}")
    if sheet.max_column > _MAX_COLUMNS or sheet.max_row > max_rows:
        raise ValueError(
            f"The cells in use are {sheet.dimensions}, but at most {_MAX_COLUMNS:,} columns and "
            f"{max_rows:,} rows are read. Delete the others, even if they are only formatted."
        )
    rows = {line: list(map(_as_text, values)) for line, values in enumerate(sheet.values, 1)}
    for merged in sheet.merged_cells.ranges:  # a cell that spans several rows holds for them all
        for line, column in merged.left:
            rows[line][column - 1] = rows[merged.min_row][column - 1]
    return rows


def _as_text(value: Any) -> str:
    """Write a cell as CSV would, but 1.234 as 1.2340, whose point cannot separate thousands."""
    text = "" if value is None else str(value)
    return re.sub(r"(?<=\.\d{3})$", "0", text) if isinstance(value, float) else text
