"""Which row of a table belongs to which trial: by a key, by the onsets, or else by position."""

from collections.abc import Callable
from contextlib import suppress
from itertools import filterfalse
from typing import Any

import pandas as pd

from ..._input.messages import warn
from .._recordings.recording import Recording
from .checking import EventColumns
from .ordering import Match, by_order, doubt_order
from .reading import is_named
from .timing import ONSET, by_times, doubt_times

_SAME_CLOCK_OFFSET = 0.015  # seconds


def match_rows(recording: Recording, table: pd.DataFrame, name: str) -> Match:
    """Find each trial's row in the surest way that applies, and check that against the events."""
    events = EventColumns(recording.epochs, table)
    match = _by_shared_key(recording.epochs.metadata, table)
    if not match and (timed := by_times(recording, table, events.named_rows)):
        match = _best_timed(timed, recording, table, name, events)
    match = match or _best_ordered(recording, table, name, events)
    doubt = events.doubt(match.rows)
    if not (doubt or match.key):
        doubt = doubt_times(recording, table, match.rows, events.named_rows)
    if doubt:
        text = (
            f"{name}, joined {match.how}, does not fit the recording: {doubt.text}. Check that the "
            "table belongs to it, and rename that column if it means something else."
        )
        if doubt.certain and not match.key:
            raise ValueError(text)
        warn(text)
    return match


def _by_shared_key(own: Any, table: pd.DataFrame) -> Match | None:
    """Match by a column that tells the trials apart, and that their own metadata have too."""
    for column in pd.DataFrame(own).columns.intersection(table.columns):
        ours, theirs = (pd.Index(one[[column]].round(6)[column]) for one in (own, table))
        if ours.is_unique and theirs.is_unique and ours.isin(theirs).all():
            return Match(theirs.get_indexer(ours), f"by the trials' own column {column!r}", column)
    return None


def _best_timed(
    timed: list[Match], recording: Recording, table: pd.DataFrame, name: str, events: EventColumns
) -> Match:
    """Choose among matches by times: even onsets fit at several offsets, and so may the cues."""
    ordered: list[Match] = []
    with suppress(ValueError):
        ordered = [one for one in by_order(recording, table, name) if not events.doubt(one.rows)]
    origins = 0, recording.first_time or 0
    match, *others = _narrowed(
        timed,
        lambda one: is_named(one.key, ONSET),
        lambda one: not events.doubt(one.rows),
        lambda one: any(map(one.has_rows_of, ordered)),
        lambda one: any(abs(one.offset - origin) < _SAME_CLOCK_OFFSET for origin in origins),
    )
    if not is_named(match.key, ONSET) and table[match.key].dropna().is_monotonic_increasing:
        others += ordered[:1]
    if rival := next(filterfalse(match.has_rows_of, others), None):
        raise ValueError(
            f"{name} fits the trials in two ways: {match.how}, or {rival.how}. Call the column of "
            "their onsets 'onset', add one of their events, or remove the rows that are no trials."
        )
    return match


def _best_ordered(
    recording: Recording, table: pd.DataFrame, name: str, events: EventColumns
) -> Match:
    """Choose among matches by number or position, and warn if nothing confirms a doubtful one."""
    options = by_order(recording, table, name)
    match, *others = _narrowed(options, lambda one: not events.doubt(one.rows))
    if not (match.key or events.confirm(match.rows)):
        doubt = doubt_order(recording.epochs, table, name)
        if rival := next(filterfalse(match.has_rows_of, others), None):
            doubt = f"it could also be {rival.how}. Give it a column of the events or onsets."
        if doubt:
            warn(f"{name} was joined {match.how}, but {doubt}")
    return match


def _narrowed(options: list[Match], *tests: Callable[[Match], bool]) -> list[Match]:
    """Keep the options that pass each test in turn, unless none does."""
    for test in tests:
        options = list(filter(test, options)) or options
    return options
