"""Lists and tables as HTML, with the user's text escaped."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from .._input.words import rounded

_TABLE_CLASSES = "table table-sm table-striped w-auto"
_LONG = 60  # characters


def list_html(lines: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def table_html(table: pd.DataFrame, scroll: bool = False, digits: int = 4) -> str:
    with pd.option_context("display.max_colwidth", None):
        html = table.to_html(
            classes=_TABLE_CLASSES,
            border=0,
            justify="left",
            na_rep="n/a",
            float_format=lambda value: rounded(value, digits),
            index_names=False,
            escape=True,
        )
    # A line break within 1.2e-06 or sub-01 misleads, so only tables with sentences get any.
    brief = all(len(cell) < _LONG for cell in table.to_numpy().flat if isinstance(cell, str))
    style = "overflow: auto" + "; max-height: 24em" * scroll + "; white-space: nowrap" * brief
    return f'<div style="{style}">{html}</div>'
