"""The cells of an Excel workbook, as the text that a CSV file would hold."""

import re
from pathlib import Path
from typing import Any

from .cells import Row
from .delimited import AS_DATA_FRAME

_MOST_COLUMNS = 2_000


def read_workbook(path: Path, most_rows: float) -> list[Row]:
    """The rows of the one visible sheet that is far longer than any other."""
    import openpyxl  # slow to import

    try:
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, data_only=True)
    except Exception as error:  # a damaged file can make it raise anything
        raise ValueError(
            f"This workbook is truncated, damaged or not .xlsx ({error}). {AS_DATA_FRAME}"
        ) from error
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    sheet = max(sheets, key=lambda one: one.max_row)
    if len(long := [one.title for one in sheets if 2 * one.max_row > sheet.max_row]) > 1:
        raise ValueError(f"Each of the sheets {long} could be the table. {AS_DATA_FRAME}")
    if sheet.max_column > _MOST_COLUMNS or sheet.max_row > most_rows:
        raise ValueError(
            f"The cells in use are {sheet.dimensions}, but at most {_MOST_COLUMNS:,} columns and "
            f"{most_rows:,} rows are read. Delete the others, even if they are only formatted."
        )
    rows = [list(map(_as_text, values)) for values in sheet.iter_rows(values_only=True)]
    for merged in sheet.merged_cells.ranges:  # a cell that spans several rows holds for them all
        column = merged.min_col - 1
        for row in rows[merged.min_row : merged.max_row]:
            row[column] = rows[merged.min_row - 1][column]
    return list(enumerate(rows, start=1))


def _as_text(value: Any) -> str:
    """1.234 could separate thousands, but 1.2340 cannot."""
    text = "" if value is None else str(value)
    return re.sub(r"(?<=\.\d{3})$", "0", text) if isinstance(value, float) else text
