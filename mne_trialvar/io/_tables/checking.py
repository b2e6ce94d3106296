"""Checking a table's columns against what the recording says of the same trials."""

import re
from dataclasses import dataclass
from typing import Any

import mne
import pandas as pd

from ..._boundary.messages import warn
from .._recordings.names import matching

_EVENT = re.compile(r"(event|trigger|trig|marker)(type|code|name|id|value)?")
_PERHAPS_EVENT = re.compile(r"(trial|stim|stimulus)?(type|code)|stim(ulus)?|cond(ition)?|value")
ONSET = re.compile(r"(stim(ulus)?|trial|event)?onset(time)?(s|sec|ms)?|(onset|event)?sample")
RESPONSE_TIME = re.compile(r"(.*resp)?rt(s|ms)?|(response|reaction)time(s|ms)?")
_MOSTLY = 0.5
_ALIKE = 0.8  # rank correlation of two measurements of the same response times


@dataclass(frozen=True)
class Disagreement:
    """A column that contradicts the events; ``certain`` unless it may mean something else."""

    text: str
    certain: bool


def columns_like(table: pd.DataFrame, pattern: re.Pattern[str]) -> list[str]:
    """The columns of varying numbers whose names, in bare lower-case letters, fit the pattern."""
    named = [column for column in table if pattern.fullmatch(bare(column))]
    return [c for c in named if table[c].dtype.kind in "if" and table[c].nunique() > 1]


def event_columns(table: pd.DataFrame) -> list[str]:
    """Those whose names suggest that they hold each row's event."""
    return [c for c in table if _EVENT.fullmatch(bare(c)) or _PERHAPS_EVENT.fullmatch(bare(c))]


def names_event(cell: Any, event: str) -> bool:
    """Whether a cell holds the event's name, a tag of it, or the number that ends it."""
    text, event = str(cell).casefold(), event.casefold()
    number = re.search(r"(?<=/[sr]) *(\d+)$", event)  # BrainVision's 'Stimulus/S 11'
    return bool(matching(text, [event, *(number.groups() if number else ())]))


def disagreement(epochs: mne.BaseEpochs, rows: pd.DataFrame) -> Disagreement | None:
    """A column that names the trials' events, but not each trial's own, if no other does."""
    names = {code: name for name, code in epochs.event_id.items()}
    events = [names.get(code, str(code)) for code in epochs.events[:, 2]]
    disagreement = None
    for column in event_columns(rows):
        pairs = [
            pair for pair in zip(rows[column], events, rows.index, strict=True) if pd.notna(pair[0])
        ]
        cells, kinds = {cell for cell, *_ in pairs}, set(events)
        fits = {(cell, kind) for cell in cells for kind in kinds if names_event(cell, kind)}
        known = {cell for cell, _ in fits}
        wrong = [pair for pair in pairs if pair[:2] not in fits]
        if pairs and not wrong and len(kinds) > 1 and len(fits) < len(cells) * len(kinds):
            return None
        is_text, surely = rows[column].dtype.kind not in "if", bool(_EVENT.fullmatch(bare(column)))
        # Among numbers, a code may stand beside others by chance.
        share = sum(cell in known for cell, *_ in pairs) / max(len(pairs), 1)
        if wrong and known and (is_text or (share > _MOSTLY and (surely or len(kinds) > 1))):
            cell, event, line = wrong[0]
            text = (
                f"in {len(wrong)} of {len(events)} trials column {column!r} names another event, "
                f"first on line {line}, with {cell!r} for {event!r}."
            )
            disagreement = disagreement or Disagreement(text, is_text or surely)
    return disagreement


def check_response_times(found: pd.Series, rows: pd.DataFrame, name: str) -> None:
    """Warn of logged response times that do not follow the recorded ones, in whatever unit."""
    for column in (c for c in columns_like(rows, RESPONSE_TIME) if c != found.name):
        both = pd.DataFrame({"ours": found, "theirs": rows[column]}).dropna()
        if both.nunique().min() > 4 and (r := both.corr("spearman").iloc[0, 1]) < _ALIKE:
            warn(
                f"Column {column!r} of {name} has a correlation of only {r:.2f} with the "
                "recording's response times. Check that its rows belong to these trials."
            )


def bare(name: str) -> str:
    """A column's name in lower-case letters and digits alone."""
    return re.sub(r"[\W_]", "", name.lower())
