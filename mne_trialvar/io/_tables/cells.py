"""Telling numbers from text in a table's cells, whichever decimal mark they were saved with."""

import re
import unicodedata
from functools import lru_cache

import numpy as np
import pandas as pd

_MISSING = ["", "n/a"]
# Among numbers these mean "no value". Among words they may be words, as in a lexical task.
_NO_NUMBER = {*_MISSING, *"na nan #n/a <na> null none - -- . []".split()}
_NUMBER = (  # 007 is a label; {0} is the decimal mark, and {1} may separate thousands
    r"[-+]?((0|[1-9]\d*|[1-9]\d?\d?([{1} ']\d\d\d)+)([{0}]\d*)?|[{0}]\d+)([eE][-+]?\d+)?"
)
_MARKS = {"point": (".", ","), "comma": (",", ".")}
_TIME_UNIT = re.compile(r" ?m?s(ec)?$")
_MAX_TIMED_LEVELS = 8  # a few times with a unit, such as "100 ms", are the levels of a factor


@lru_cache(2**14)
def readings(cell: str) -> dict[str, float]:
    """Return a cell's value under each decimal mark that makes a number of it; NaN for no value."""
    cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    if cell.lower() in _NO_NUMBER:
        return dict.fromkeys(_MARKS, np.nan)
    return {
        name: float(re.sub(f"[{thousands} ']", "", cell).replace(decimal, "."))
        for name, (decimal, thousands) in _MARKS.items()
        if re.fullmatch(_NUMBER.format(decimal, thousands), cell, re.ASCII)
    }


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number, rather than a word or no value."""
    return bool(readings(cell)) and cell.lower() not in _NO_NUMBER


def convert_columns(table: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    """Make numbers of the columns that hold only numbers; all else stays text as it was typed."""
    parsed = {name: _parse(cells) for name, cells in table.items()}
    # 1,234 alone could be either; other columns may show which mark the file uses.
    shown = {mark for numbers in parsed.values() if len(numbers) == 1 for mark in numbers}
    mark = shown.pop() if len(shown) == 1 else decimal
    return table.apply(lambda cells: _convert(cells, parsed[cells.name], mark))


def _parse(cells: pd.Series) -> dict[str, pd.Series]:
    """Read a column under each decimal mark that suits all of its cells."""
    texts = set(cells)
    units = {unit[0].strip() for unit in map(_TIME_UNIT.search, texts) if unit}
    if len(units) == 1 and len(texts) > _MAX_TIMED_LEVELS and not any(map(is_number, texts)):
        cells = cells.str.replace(_TIME_UNIT, "", regex=True)
    found = list(map(readings, cells))
    return {
        mark: pd.Series([one[mark] for one in found], cells.index, float)
        for mark in _MARKS
        if all(mark in one for one in found)
    }


def _convert(cells: pd.Series, numbers: dict[str, pd.Series], mark: str | None) -> pd.Series:
    """Return a column as numbers under the file's decimal mark, as booleans, or as text."""
    if not numbers:
        lower = cells.str.lower()
        if lower.isin(["true", "false"]).all():
            return lower == "true"
        return cells.mask(lower.isin(_MISSING))
    unsure = cells[cells.str.contains(",")]
    if mark is None and len(numbers) > 1 and len(unsure):
        raise ValueError(
            f"Line {unsure.index[0]} has {unsure.iloc[0]!r} in column {cells.name!r}, which could "
            "hold a decimal mark or separate thousands. Set decimal= (--decimal) to point or comma."
        )
    column = numbers[mark] if mark in numbers else next(iter(numbers.values()))
    return column.astype(np.int64) if cells.str.fullmatch(r"[-+]?\d{1,15}").all() else column
