"""The cells of an Excel workbook, as the text that a CSV file would hold."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from .._boundary.messages import warn
from .cells import Row, readings
from .table_limits import MOST_BYTES, check_size

_MARKUP = 10  # bytes of a workbook's XML for each byte of the same table as text


def read_workbook(path: Path, most_rows: int) -> list[Row]:
    """The rows that are not blank, of the longest visible sheet."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= _MARKUP * MOST_BYTES:
            title, others, values = _longest_sheet(path, most_rows, formulas=False)
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        raise ValueError(
            f"This workbook is truncated, damaged or not .xlsx ({error}). Save it as .xlsx or CSV."
        ) from error
    check_size(n_bytes=unpacked // _MARKUP + (unpacked > _MARKUP * MOST_BYTES))
    if not values:
        raise ValueError("The table is empty.")
    width = max(map(len, values.values()))
    check_size(n_rows=len(values), most_rows=most_rows)
    values = {line: [*row, *[None] * (width - len(row))] for line, row in values.items()}
    if any(None in row for row in values.values()):
        _require_results(values, _longest_sheet(path, most_rows, formulas=True)[2])
    if others:
        warn(f"{path.name} has several sheets. {title!r} was read, and not {others}.")
    return [(line, list(map(_as_text, row))) for line, row in values.items()]


def _longest_sheet(
    path: Path, most_rows: int, formulas: bool
) -> tuple[str, list[str], dict[int, list[Any]]]:
    import openpyxl  # slow to import

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that are not needed
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=not formulas)) as book:
            visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
            sheets = {s.title: dict(islice(_rows(s), 2 * most_rows)) for s in visible}
    title = max(sheets, key=lambda name: len(sheets[name]))
    return title, [name for name in sheets if sheets[name] and name != title], sheets[title]


def _rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    for line, cells in enumerate(sheet.iter_rows(), start=1):
        # A formula's result of no text is stored as a string without a value.
        row = [
            "" if cell.value is None and cell.data_type == "str" else cell.value for cell in cells
        ]
        if any(value not in (None, "") for value in row):
            yield line, row


def _require_results(values: dict[int, list[Any]], formulas: dict[int, list[Any]]) -> None:
    for line, row in formulas.items():
        for formula, value in zip(row, values.get(line, [None] * len(row)), strict=False):
            if value is None and str(formula).startswith("="):
                raise ValueError(
                    f"Line {line} has the formula {formula} without its result. Open the workbook "
                    "in a spreadsheet and save it again."
                )


def _as_text(value: Any) -> str:
    text = "" if value is None else str(value)
    if isinstance(value, float) and len(set(readings(text).values())) > 1:
        return text + "0"  # 1.234 could separate thousands, but 1.2340 cannot
    return text
