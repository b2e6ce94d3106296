"""The cells of an Excel workbook, as the text that a CSV file would hold."""

import posixpath
import re
import warnings
import zipfile
from bisect import bisect
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ..._boundary.messages import warn
from .cells import Row, readings
from .limits import MOST_BYTES, MOST_COLUMNS, check_size

_MARKUP = 10  # bytes of a workbook's XML for each byte of the same table as text
_NEAR = 50  # columns, beyond which the empty ones are left out
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)""")

Cells = dict[int, dict[int, Any]]  # by line and column, those that hold anything


def read_workbook(path: Path, most_rows: int) -> list[Row]:
    """The rows that are not blank, of the longest visible sheet."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            if unpacked <= _MARKUP * MOST_BYTES:
                title, others, cells = _longest_sheet(path, most_rows, formulas=False)
                merged = _merged_ranges(archive, title)
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        raise ValueError(
            f"This workbook is truncated, damaged or not .xlsx ({error}). Save it as .xlsx or CSV."
        ) from error
    check_size(n_bytes=unpacked // _MARKUP + (unpacked > _MARKUP * MOST_BYTES))
    if not (values := {line: row for line, row in cells.items() if _is_filled(row)}):
        raise ValueError("The table is empty.")
    used = {column for row in values.values() for column in row}
    check_size(n_rows=len(values), most_rows=most_rows, n_columns=max(used) + 1)
    if any(len(row) < len(used) for row in values.values()):
        _require_results(cells, _longest_sheet(path, most_rows, formulas=True)[2])
    _fill_down(values, merged)
    if others:
        warn(f"{path.name} has several sheets. {title!r} was read, and not {others}.")
    columns = sorted(used | set(range(min(max(used), _NEAR))))
    return [(line, [_as_text(row.get(k)) for k in columns]) for line, row in values.items()]


def _longest_sheet(path: Path, most_rows: int, formulas: bool) -> tuple[str, list[str], Cells]:
    import openpyxl  # slow to import

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that are not needed
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=not formulas)) as book:
            visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
            sheets = {s.title: dict(islice(_rows(s), 2 * most_rows)) for s in visible}
    lengths = {name: sum(map(_is_filled, cells.values())) for name, cells in sheets.items()}
    title = max(lengths, key=lengths.__getitem__)
    return title, [name for name in sheets if lengths[name] and name != title], sheets[title]


def _rows(sheet: Any) -> Iterator[tuple[int, dict[int, Any]]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    for line, cells in enumerate(sheet.iter_rows(), start=1):
        # A row ends with its last cell, which may be far to the right and hold only a colour.
        is_far = len(cells) > MOST_COLUMNS and cells[-1].value is not None
        # A formula's result of no text is stored as a string without a value.
        row = {
            column: "" if cell.value is None else cell.value
            for column, cell in enumerate(cells if is_far else cells[:MOST_COLUMNS])
            if cell.value is not None or cell.data_type == "str"
        }
        if row:
            yield line, row
        if is_far:
            return  # the table will be refused


def _is_filled(row: dict[int, Any]) -> bool:
    return any(value != "" for value in row.values())


def _merged_ranges(archive: zipfile.ZipFile, title: str) -> list[tuple[int, int, int]]:
    """The column, first line and last line of each; openpyxl reads none when it streams."""
    from openpyxl.utils import range_boundaries

    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    own = next(sheet.attrib for sheet in sheets if sheet.get("name") == title)
    key = next(value for name, value in own.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    markup = archive.read(posixpath.normpath(posixpath.join("/xl", target))[1:])
    bounds = (range_boundaries(text.decode()) for text in _MERGED.findall(markup))
    return [(column - 1, first, last) for column, first, _, last in bounds]


def _fill_down(values: Cells, merged: list[tuple[int, int, int]]) -> None:
    """A cell that is merged over several rows holds for them all."""
    lines = list(values)
    for column, first, last in merged:
        if column in values.get(first, {}):
            for line in lines[bisect(lines, first) : bisect(lines, last)]:
                values[line][column] = values[first][column]


def _require_results(values: Cells, formulas: Cells) -> None:
    for line, row in formulas.items():
        for column, formula in row.items():
            if column not in values.get(line, {}) and str(formula).startswith("="):
                raise ValueError(
                    f"Line {line} has the formula {formula} without its result. Open the workbook "
                    "in a spreadsheet and save it again."
                )


def _as_text(value: Any) -> str:
    text = "" if value is None else str(value)
    if isinstance(value, float) and len(set(readings(text).values())) > 1:
        return text + "0"  # 1.234 could separate thousands, but 1.2340 cannot
    return text
