"""Telling numbers from text in a table's cells, whichever decimal mark they were saved with."""

import re
import unicodedata
from functools import lru_cache

import numpy as np
import pandas as pd

Row = tuple[int, list[str]]  # line number, cells

_MISSING = ["", "n/a"]
# Among numbers these mean "no value". Among words they may be words, as in a lexical task.
_NO_NUMBER = {*_MISSING, *"na nan #n/a <na> null none - -- . []".split()}
_NUMBER = (  # 007 is a label; {0} is the decimal mark, and {1} may separate thousands
    r"[-+]?((0|[1-9]\d*|[1-9]\d?\d?([{1} ']\d\d\d)+)([{0}]\d*)?|[{0}]\d+)([eE][-+]?\d+)?"
)
_MARKS = {"point": ".,", "comma": ",."}
_UNIT = re.compile(r" ?m?s(ec)?$")
_MOST_LEVELS = 8  # a few times with a unit, such as "100 ms", are the levels of a factor


@lru_cache(2**14)
def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes a number of it; NaN for no value."""
    cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    if cell.lower() in _NO_NUMBER:
        return dict.fromkeys(_MARKS, np.nan)
    return {
        name: float(re.sub(f"[{marks[1]} ']", "", cell).replace(marks[0], "."))
        for name, marks in _MARKS.items()
        if re.fullmatch(_NUMBER.format(*marks), cell, re.ASCII)
    }


def is_number(cell: str) -> bool:
    """Whether the cell holds a number, rather than a word or no value."""
    return bool(readings(cell)) and cell.lower() not in _NO_NUMBER


def convert_columns(table: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    """Make numbers of the columns that hold only numbers; all else stays text as it was typed."""
    parsed = {name: _parse(cells) for name, cells in table.items()}
    # 1,234 alone could be either; other columns may show which mark the file uses.
    shown = {mark for numbers in parsed.values() if len(numbers) == 1 for mark in numbers}
    mark = shown.pop() if len(shown) == 1 else decimal
    columns = {}
    for name, numbers in parsed.items():
        cells, values = table[name], list(numbers.values())
        if not numbers:
            columns[name] = _as_text(cells)
            continue
        unsure = cells[(values[0] != values[-1]) & values[0].notna()]
        if mark is None and any("," in cell for cell in unsure):
            raise ValueError(
                f"Line {unsure.index[0]} has {unsure.iloc[0]!r} in column {name!r}, which could "
                "hold a decimal mark or separate thousands. Set decimal= (--decimal) to point or "
                "comma."
            )
        column = numbers.get(mark or "point", values[0])
        is_whole = cells.str.fullmatch(r"[-+]?\d{1,15}").all()
        columns[name] = column.astype(np.int64) if is_whole else column
    return pd.DataFrame(columns, table.index)


def _parse(cells: pd.Series) -> dict[str, pd.Series]:
    """The column under each decimal mark that suits all of its cells."""
    texts = set(cells)
    units = {unit[0].strip() for text in texts if (unit := _UNIT.search(text))}
    has_unit = len(units) == 1 and len(texts) > _MOST_LEVELS and not any(map(is_number, texts))
    found = [readings(_UNIT.sub("", cell) if has_unit else cell) for cell in cells]
    return {
        mark: pd.Series([one[mark] for one in found], cells.index, float)
        for mark in _MARKS
        if all(mark in one for one in found)
    }


def _as_text(cells: pd.Series) -> pd.Series:
    lower = cells.str.lower()
    if lower.isin(["true", "false"]).all():
        return lower == "true"
    return cells.mask(lower.isin(_MISSING))
