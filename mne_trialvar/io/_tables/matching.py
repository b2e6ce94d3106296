"""Which row of a table belongs to which trial: by a key where there is one, or else by position."""

import mne
import numpy as np
import pandas as pd

from ..._boundary.messages import warn
from ..._numerics.arrays import Array
from .._recordings import Clock
from .checking import ONSET, bare, columns_like, disagreement, event_columns, names_event
from .ordering import Match, by_order, listings_of, number_columns

_ROUNDING = 0.0051  # seconds by which a log's onsets may be rounded
_LOG_JITTER = 0.06  # seconds by which another computer's intervals may differ from the triggers'
_MOST = 0.7  # share of the intervals that must agree
_MOST_OFFSETS = 50


def match_rows(
    epochs: mne.BaseEpochs,
    stored: Array,
    table: pd.DataFrame,
    name: str,
    clock: Clock | None,
    period: int | None,
) -> Match:
    """Try the keys from the surest down, and check the outcome against the events."""
    onsets, numbers = columns_like(table, ONSET), number_columns(table)
    match = _by_shared_key(epochs, table, [*onsets, *numbers])
    for column in onsets:
        if clock and not match:
            match = _by_onset(epochs, table, column, clock)
            if match and (rival := _by_count(epochs, stored, table, column, clock, match)):
                warn(
                    f"The trials are evenly spaced, so column {column!r} of {name} fits them in "
                    f"two ways. It was joined {rival.how}. Add a column of events to be sure."
                )
                match = rival
    if match is None:
        try:
            match = by_order(epochs, stored, table, name, period, [*numbers, *onsets])
        except ValueError as error:
            if onsets and clock:
                raise ValueError(f"{error} {_unmatched(table, onsets[0], clock)}") from None
            raise
        if clock and onsets:
            _check_intervals(table[onsets[0]].iloc[match.rows], clock, name)
        texts = [c for c in table.select_dtypes(exclude="number") if ONSET.fullmatch(bare(c))]
        if texts and not match.keyed:
            warn(
                f"Column {texts[0]!r} of {name} holds text, so its rows are joined {match.how}. If "
                "they are not in recorded order, give the onsets as seconds."
            )
    if problem := disagreement(epochs, table.iloc[match.rows]):
        text = f"{name}, joined {match.how}, does not fit the recording: {problem.text}"
        if problem.certain and not match.keyed:
            raise ValueError(
                f"{text} Give it an 'onset' column, or rename that one if it is right."
            )
        warn(f"{text} Check that the table belongs to this recording.")
    return match


def _by_shared_key(epochs: mne.BaseEpochs, table: pd.DataFrame, keys: list[str]) -> Match | None:
    """By a key that the trials' own metadata have too."""
    metadata = {} if epochs.metadata is None else epochs.metadata
    own = {str(column).casefold(): values for column, values in metadata.items()}
    for column in keys:
        ours, theirs = own.get(column.casefold()), table[column]
        if (
            ours is None
            or ours.dtype.kind not in "iuf"
            or not (ours.is_unique and theirs.is_unique)
        ):
            continue
        rows = pd.Index(theirs.astype(float).round(6)).get_indexer(ours.astype(float).round(6))
        if (rows >= 0).all():
            return Match(rows, f"by column {column!r}, which the trials have too")
    return None


def _scales(column: str, clock: Clock) -> list[float]:
    """Seconds in the column's possible units."""
    return [1 / clock.sfreq] if "sample" in column.lower() else [1.0, 1e-3]


def _by_onset(
    epochs: mne.BaseEpochs, table: pd.DataFrame, column: str, clock: Clock
) -> Match | None:
    """By time, counted from the recording's start or from any one other moment."""
    tolerance = _tolerance(clock)
    for scale in _scales(column, clock):
        times = table[column].to_numpy(float) * scale
        order = np.argsort(times, kind="stable")[: np.isfinite(times).sum()]
        times = times[order]
        for offsets in [0.0], [clock.first_time], np.unique(times) - clock.onsets.min():
            fitting = np.asarray(offsets)
            for onset in np.sort(clock.onsets)[::-1]:  # the last trial rules most offsets out
                first, stop = _near(times, onset + fitting, tolerance)
                fitting = fitting[stop > first]
            # Evenly spaced trials fit at several offsets, and the events may tell which is right.
            choices = (
                _near(times, clock.onsets + offset, tolerance) for offset in fitting[:_MOST_OFFSETS]
            )
            matches = [_one_each(epochs, table, order, *bounds) for bounds in choices]
            distinct = {tuple(rows) for rows in matches if rows is not None}
            if len(distinct) > 1:
                distinct = {r for r in distinct if not disagreement(epochs, table.iloc[list(r)])}
            if len(distinct) == 1 and len(fitting) <= _MOST_OFFSETS:
                shifted = f", less {fitting[0]:.3f} s" * bool(len(fitting) == 1 and fitting[0])
                return Match(np.array(distinct.pop()), f"by column {column!r}{shifted}")
    return None


def _by_count(
    epochs: mne.BaseEpochs,
    stored: Array,
    table: pd.DataFrame,
    column: str,
    clock: Clock,
    found: Match,
) -> Match | None:
    """Other rows than those ``found``, if both their number and their intervals fit as well.

    A log whose clock starts whole trials late seems to hold the onsets of other trials.
    """
    times, order = table[column].to_numpy(float), np.argsort(table[column].to_numpy(float))
    for what, listing in listings_of(epochs, stored, None).items():
        if len(listing) == len(table):
            rows = order[np.searchsorted(listing, epochs.selection)]
            spread = min(np.ptp(k * times[rows] - clock.onsets) for k in _scales(column, clock))
            fits = spread < 2 * _tolerance(clock) and not disagreement(epochs, table.iloc[rows])
            if fits and not np.array_equal(rows, found.rows):
                return Match(rows, f"by position: one row for each of the {what}", keyed=False)
    return None


def _tolerance(clock: Clock) -> float:
    return max(1.01 / clock.sfreq, _ROUNDING)


def _near(times: Array, targets: Array, tolerance: float) -> tuple[Array, Array]:
    return np.searchsorted(times, targets - tolerance), np.searchsorted(times, targets + tolerance)


def _one_each(
    epochs: mne.BaseEpochs, table: pd.DataFrame, order: Array, first: Array, stop: Array
) -> Array | None:
    """Each trial's row; of several at one time, the one that names its event."""
    rows, names = order[first], {code: name for name, code in epochs.event_id.items()}
    for trial in np.flatnonzero(stop - first > 1):
        event, cells = names.get(epochs.events[trial, 2], ""), table[event_columns(table)]
        named = [
            row
            for row in order[first[trial] : stop[trial]]
            if any(names_event(cell, event) for cell in cells.iloc[row])
        ]
        if len(named) != 1:
            return None
        rows[trial] = named[0]
    return rows if len(set(rows)) == len(rows) else None


def _unmatched(table: pd.DataFrame, column: str, clock: Clock) -> str:
    times = np.sort(table[column].to_numpy(float)) * _scales(column, clock)[0]
    first, stop = _near(times, clock.onsets, _tolerance(clock))
    odd = np.flatnonzero(stop - first != 1)
    if not len(odd):
        return ""
    return (
        f"Column {column!r} is no key either: {len(odd)} trials have no row or several at their "
        f"time, the first at {clock.onsets[odd[0]]:.3f} s."
    )


def _check_intervals(values: pd.Series, clock: Clock, name: str) -> None:
    """Another computer's clock drifts and goes on in pauses, but most intervals must agree."""
    order = np.argsort(clock.onsets)
    ours, theirs = np.diff(clock.onsets[order]), np.diff(values.to_numpy(float)[order])
    ours, theirs = ours[np.isfinite(theirs)], theirs[np.isfinite(theirs)]
    if len(ours) < 3 or (theirs > 0).mean() < _MOST:  # a time within the trial, perhaps
        return
    tolerance = _LOG_JITTER + 1 / clock.sfreq
    scales = _scales(values.name, clock)
    if max((abs(scale * theirs - ours) < tolerance).mean() for scale in scales) < _MOST:
        text = (
            f"The intervals in column {values.name!r} of {name} are not those between the trials. "
            "Check that the table belongs to this recording, or rename the column."
        )
        if clock.certain and "sample" not in values.name.lower():  # the rate may have changed
            raise ValueError(text)
        warn(text)
