"""Telling numbers from text in a table's cells, whichever decimal mark they were saved with."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from ..._boundary.messages import warn

Row = tuple[int, list[str]]  # line number, cells

_MISSING = {"", "n/a"}
# Among numbers these mean "no value". Among words they may be words, as in a lexical task.
_NO_NUMBER = _MISSING | {"na", "nan", "#n/a", "<na>", "null", "none", "-", "--", ".", "[]"}
_MARKS = {"point": (".", ","), "comma": (",", ".")}  # decimal mark, thousands separator
# East Asian keyboards type full-width digits, and word processors a true minus sign.
_PLAIN = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x2212: ord("-")}


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    groups = f"[{separator} '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}]"
    whole = rf"(0|[1-9]\d*|[1-9]\d{{0,2}}({groups}\d{{3}})+)"  # 007 is a label, not a number
    return re.compile(rf"[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {decimal: _pattern(*marks) for decimal, marks in _MARKS.items()}


@lru_cache(2**14)
def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes a number of it."""
    readings, cell = {}, cell.translate(_PLAIN)
    for decimal, (mark, _) in _MARKS.items():
        if _PATTERNS[decimal].fullmatch(cell):
            digits = re.sub(rf"[^-+\deE{mark}]", "", cell)
            readings[decimal] = float(digits.replace(mark, "."))
    return readings


def is_word(cell: str) -> bool:
    """Whether the cell holds text that stands neither for a number nor for the lack of one."""
    return cell.lower() not in _NO_NUMBER and not readings(cell)


def convert_columns(
    columns: dict[str, list[str]], lines: Sequence[int], decimal: str | None, delimiter: str
) -> pd.DataFrame:
    """Make numbers of the columns that hold only numbers; all else stays text as it was typed."""
    parsed = {
        name: [None if cell.lower() in _NO_NUMBER else readings(cell) for cell in cells]
        for name, cells in columns.items()
    }
    marks = {name: _possible_marks(values) for name, values in parsed.items()}
    # 1,234 alone could be either; other columns may show which mark the file uses.
    shown = {mark for possible in marks.values() if len(possible) == 1 for mark in possible}
    table = {}
    for name, cells in columns.items():
        values, possible = parsed[name], marks[name]
        if decimal is not None and possible and decimal not in possible:
            raise ValueError(f"Column {name!r} has a decimal {min(possible)}, against --decimal.")
        if not possible:
            _warn_if_nearly_numbers(name, cells, values, lines)
            table[name] = _as_text(cells)
            continue
        mark = decimal or min(possible)
        unsure = [k for k, value in enumerate(values) if value and len(set(value.values())) > 1]
        if decimal is None and len(possible) > 1 and unsure:
            cell = cells[unsure[0]]
            if len(shown) == 1:
                (mark,) = shown
            elif not shown and delimiter != ";" and all("," not in cells[k] for k in unsure):
                mark = "point"
            else:
                raise ValueError(
                    f"Line {lines[unsure[0]]} has {cell!r} in column {name!r}, which could hold a "
                    "decimal mark or separate thousands. Pass --decimal point or --decimal comma."
                )
        numbers = np.array([np.nan if value is None else value[mark] for value in values])
        whole = np.isfinite(numbers).all() and all(_MARKS[mark][0] not in cell for cell in cells)
        whole = whole and (numbers % 1 == 0).all() and (abs(numbers) < 2**53).all()
        table[name] = pd.Series(numbers.astype(np.int64) if whole else numbers)
    return pd.DataFrame(table)


def _possible_marks(values: list[dict[str, float] | None]) -> set[str]:
    return set(_MARKS).intersection(*(value for value in values if value is not None))


def _as_text(cells: list[str]) -> pd.Series:
    if {cell.lower() for cell in cells} <= {"true", "false"}:
        return pd.Series([cell.lower() == "true" for cell in cells])
    return pd.Series([None if cell.lower() in _MISSING else cell for cell in cells])


def _warn_if_nearly_numbers(
    name: str, cells: list[str], values: list[dict[str, float] | None], lines: Sequence[int]
) -> None:
    present = [value for value in values if value is not None]
    counts = {mark: sum(mark in value for value in present) for mark in _MARKS}
    mark = max(counts, key=counts.__getitem__)
    if 2 * counts[mark] >= len(present):
        k = next(k for k, value in enumerate(values) if value is not None and mark not in value)
        warn(
            f"Column {name!r} is kept as text, because line {lines[k]} has {cells[k]!r} among its "
            "numbers. Write n/a for a missing number."
        )
