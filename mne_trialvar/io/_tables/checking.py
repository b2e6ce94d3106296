"""Checking a table's columns against what the recording says of the same trials."""

import re
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from ..._input.messages import warn
from ..._input.trials import event_names
from ..._numerics.arrays import Array
from .._recordings.names import matching
from .reading import is_named

EVENT = r"(event|trigger|trig|marker)(type|code|name|id|value)?"
_PERHAPS_EVENT = rf"{EVENT}|(trial|stim|stimulus)?(type|code)|stim(ulus)?|cond(ition)?|value"
_RESPONSE_TIME = r"(.*resp)?rt(s|ms)?|(response|reaction)time(s|ms)?"
_MIN_RT_CORRELATION = 0.8  # Spearman's, of two measurements of the same response times


class Doubt(NamedTuple):
    """What speaks against a join; ``certain`` unless the column may mean something else."""

    text: str
    certain: bool


class EventColumns:
    """The columns of a table that name the trials' events."""

    def __init__(self, epochs: mne.BaseEpochs, table: pd.DataFrame) -> None:
        self.table = table
        self.events = event_names(epochs)
        self.kinds, distinct = pd.factorize(self.events)
        self.fits = {}  # by column: (row, kind of event) whether the cell names it
        self.named_rows = np.zeros(len(table), bool)  # whether any cell names any trial's event
        for column in table:
            if is_named(column, _PERHAPS_EVENT):
                codes, cells = pd.factorize(table[column], use_na_sentinel=False)
                fits = np.array([[_names(cell, kind) for kind in distinct] for cell in cells])
                if fits.any():
                    self.fits[column] = fits[codes]
                    self.named_rows |= fits[codes].any(axis=1)

    def confirm(self, rows: Array) -> bool:
        """Tell whether a column names each trial's own event, and tells the kinds apart."""
        return any(
            fits[rows, self.kinds].all() and not fits[rows].all() for fits in self.fits.values()
        )

    def doubt(self, rows: Array) -> Doubt | None:
        """Find a column that names other events than the trials' own, if none confirms them."""
        for column, fits in {} if self.confirm(rows) else self.fits.items():
            cells = self.table[column].iloc[rows]
            wrong = np.flatnonzero(~fits[rows, self.kinds] & cells.notna())
            is_text = cells.dtype.kind not in "if"
            is_event = is_named(column, EVENT)
            # Among numbers, a code may stand beside others by chance.
            are_codes = (is_event or self.kinds.any()) and fits[rows].any(axis=1).mean() > 0.5
            if len(wrong) and (is_text or are_codes):
                return Doubt(
                    f"in {len(wrong)} of {len(rows)} trials column {column!r} names another event, "
                    f"first on line {cells.index[wrong[0]]}, with '{cells.iloc[wrong[0]]}' for "
                    f"{self.events[wrong[0]]!r}",
                    is_text or is_event,
                )
        return None


def check_response_times(recorded: pd.Series, rows: pd.DataFrame, name: str) -> None:
    """Warn of logged response times that do not follow the recorded ones, in whatever unit."""
    for column, logged in rows.select_dtypes("number").items():
        if is_named(column, _RESPONSE_TIME) and column != recorded.name and logged.nunique() > 4:
            both = pd.concat([recorded, logged], axis=1)
            if (correlation := both.corr("spearman", 5).iloc[0, 1]) < _MIN_RT_CORRELATION:
                warn(
                    f"Column {column!r} of {name} has a correlation of only {correlation:.2f} with "
                    "the recording's response times. Check that its rows belong to these trials."
                )


def _names(cell: Any, event: str) -> bool:
    """Tell whether a cell holds the event's name, a tag of it, or the 11 of 'Stimulus/S 11'."""
    names = [event.casefold(), re.sub(r".*/[SR] *(?=\d+$)", "", event)]
    return bool(matching(str(cell).casefold(), names))
