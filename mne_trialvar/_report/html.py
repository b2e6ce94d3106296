"""Lists and tables as HTML, with the user's text escaped."""

from collections.abc import Iterable
from functools import partial
from html import escape
from typing import Any

import pandas as pd

from .._input.units import shown_unit
from .._input.words import rounded

Items = dict[str, Any]  # a section's HTML and figures, by title

_SENTENCE_LENGTH = 60  # characters


def list_html(lines: Iterable[str]) -> str:
    """Write a bulleted list."""
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def table_html(table: pd.DataFrame, digits: int = 4) -> str:
    """Write a table with that many significant digits. A large one scrolls."""
    html = table.to_html(
        classes="table table-sm table-striped w-auto",
        border=0,
        justify="left",
        na_rep="n/a",
        float_format=partial(rounded, digits=digits),
        index_names=False,
    )
    # A line break within 1.2e-06 or sub-01 misleads, so only tables with sentences get any.
    has_sentences = any(len(str(cell)) >= _SENTENCE_LENGTH for cell in table.to_numpy().flat)
    wrap = "normal" if has_sentences else "nowrap"
    return f'<div style="overflow: auto; max-height: 36em; white-space: {wrap}">{html}</div>'


def measures_html(table: pd.DataFrame, unit: str) -> str:
    """Write a table of measures with its times in ms, and its amplitudes in the display unit."""
    table = table.copy()
    factor, unit = shown_unit(unit)
    for measures, scale in (
        ("latency|jitter|onset|width", 1e3),
        ("peak|amplitude|window_mean", factor),
    ):
        table[table.filter(regex=f"(^|_)({measures})(_ci_low|_ci_high|_se)?$").columns] *= scale
    return f"<p>Times are in ms, and amplitudes in {unit}.</p>{table_html(table, digits=3)}"
