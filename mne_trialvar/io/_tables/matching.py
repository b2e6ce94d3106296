"""Which row of a table belongs to which trial: by a key, by the onsets, or else by position."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._input.messages import warn
from .._recordings import Recording
from .checking import EventColumns, is_named
from .ordering import Match, by_order, doubt_order
from .timing import ONSET, by_times, doubt_times

_SAME_CLOCK = 0.015  # seconds of offset


def match_rows(recording: Recording, table: pd.DataFrame, name: str) -> Match:
    """Try the ways from the surest down, and check the outcome against the events."""
    events = EventColumns(recording.epochs, table)
    match = _by_shared_key(recording.epochs.metadata, table)
    timed = [] if match else by_times(recording, table, events.named_rows())
    if whole := [one for one in timed if one.rows.min() >= 0]:
        match = _surest(whole, recording, table, name, events)
    match = match or _in_order(recording, table, name, events)
    doubt = events.doubt(match.rows)
    if not (doubt or match.key):
        doubt = doubt_times(recording, table, match.rows, timed)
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
    """By a column that tells the trials apart, and that their own metadata have too."""
    for column in [] if own is None else own.columns.intersection(table.columns):
        ours, theirs = (pd.Index(one[[column]].round(6)[column]) for one in (own, table))
        if ours.is_unique and theirs.is_unique and ours.isin(theirs).all():
            return Match(theirs.get_indexer(ours), f"by the trials' own column {column!r}", column)
    return None


def _surest(
    timed: list[Match], recording: Recording, table: pd.DataFrame, name: str, events: EventColumns
) -> Match:
    """Evenly spaced trials fit at several offsets, and the next trial's cue may fit as well."""
    counted: list[Match] = []
    with suppress(ValueError):
        counted = [one for one in by_order(recording, table, name) if not events.doubt(one.rows)]
    options = _narrowed(
        timed,
        lambda one: is_named(one.key, ONSET),
        lambda one: not events.doubt(one.rows),
        lambda one: any(np.array_equal(one.rows, other.rows) for other in counted),
        lambda one: any(
            abs(one.offset - at) < _SAME_CLOCK for at in (0, recording.first_time or 0)
        ),
    )
    match = options[0]
    if not is_named(match.key, ONSET) and table[match.key].dropna().is_monotonic_increasing:
        options += counted[:1]
    if rival := _rival(options):
        raise ValueError(
            f"{name} fits the trials in two ways: {match.how}, or {rival.how}. Call the column of "
            "their onsets 'onset', add one of their events, or remove the rows that are no trials."
        )
    return match


def _in_order(recording: Recording, table: pd.DataFrame, name: str, events: EventColumns) -> Match:
    options = _narrowed(by_order(recording, table, name), lambda one: not events.doubt(one.rows))
    match = options[0]
    if not (match.key or events.confirm(match.rows)):
        doubt = doubt_order(recording.epochs, table, name)
        if rival := _rival(options):
            doubt = f"it could also be {rival.how}. Give it a column of the events or onsets."
        if doubt:
            warn(f"{name} was joined {match.how}, but {doubt}")
    return match


def _narrowed(options: list[Match], *tests: Callable[[Match], bool]) -> list[Match]:
    """Those that pass each test in turn, unless none does."""
    for test in tests:
        options = list(filter(test, options)) or options
    return options


def _rival(options: list[Match]) -> Match | None:
    return next((one for one in options if not np.array_equal(one.rows, options[0].rows)), None)
