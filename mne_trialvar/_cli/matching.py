"""Which row of a table belongs to which trial: by a key where there is one, or else by position."""

import re
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from .._boundary.messages import warn
from .._numerics.arrays import Array
from .checking import disagreement, event_columns, names_event
from .reading import Clock

_ONSET = re.compile(r"(stim(ulus)?|trial|event)?onset(time)?(s|sec|ms)?|(onset|event)?sample")
_NUMBER = re.compile(r"(trial|epoch)s?(n|nr|no|num|number|index|idx|count|thisn)?")
_ROUNDING = 0.0051  # seconds by which a log's onsets may be rounded
_LOG_JITTER = 0.06  # seconds by which another computer's intervals may differ from the triggers'
_MOST = 0.7  # share of the intervals that must agree
_SHUFFLED = 0.2  # share of steps back in time that runs cannot explain
_MOST_OFFSETS = 50


@dataclass(frozen=True)
class Match:
    """Each trial's position in the table, and in words how it was found."""

    rows: Array
    how: str
    keyed: bool = True


def match_rows(
    epochs: mne.BaseEpochs,
    stored: Array,
    table: pd.DataFrame,
    name: str,
    clock: Clock | None,
    period: int | None,
) -> Match:
    """Try the keys from the surest down, and check the outcome against the events."""
    onsets, numbers = _keys(table, _ONSET), _keys(table, _NUMBER)
    found = _by_shared_key(epochs, table, [*onsets, *numbers])
    for column in onsets:
        if clock and not found:
            found = _by_onset(epochs, table, column, clock)
    if found is None:
        try:
            found = _by_order(epochs, stored, table, name, period, [*numbers, *onsets])
        except ValueError as error:
            if onsets and clock:
                raise ValueError(f"{error} {_unmatched(table, onsets[0], clock)}") from None
            raise
        if clock and onsets:
            _check_intervals(table[onsets[0]].iloc[found.rows], clock, name)
    if problem := disagreement(epochs, table.iloc[found.rows]):
        text = f"{name}, joined {found.how}, does not fit the recording: {problem.text}"
        if problem.certain and not found.keyed:
            raise ValueError(
                f"{text} Give it an 'onset' column, or rename that one if it is right."
            )
        warn(f"{text} Check that the table belongs to this recording.")
    return found


def _keys(table: pd.DataFrame, pattern: re.Pattern[str]) -> list[str]:
    named = [c for c in table if pattern.fullmatch(re.sub(r"[\W_]", "", c.lower()))]
    return [c for c in named if table[c].dtype.kind in "if" and table[c].nunique() > 1]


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
    tolerance = max(1.01 / clock.sfreq, _ROUNDING)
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
            found = [_one_each(epochs, table, order, *bounds) for bounds in choices]
            distinct = {tuple(rows) for rows in found if rows is not None}
            if len(distinct) > 1:
                distinct = {r for r in distinct if not disagreement(epochs, table.iloc[list(r)])}
            if len(distinct) == 1 and len(fitting) <= _MOST_OFFSETS:
                shifted = f", less {fitting[0]:.3f} s" * bool(len(fitting) == 1 and fitting[0])
                return Match(np.array(distinct.pop()), f"by column {column!r}{shifted}")
    return None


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
    first, stop = _near(times, clock.onsets, max(1.01 / clock.sfreq, _ROUNDING))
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


def _listings(epochs: mne.BaseEpochs, stored: Array, period: int | None) -> dict[str, Array]:
    """What a table may have one row for, each as event numbers in recorded order."""
    log = epochs.drop_log
    listings = {
        "trials": epochs.selection,
        "epochs in the file": stored,
        "trials before any was dropped": [k for k, why in enumerate(log) if "IGNORED" not in why],
        "events of any kind": range(len(log)),
    }
    distinct: dict[bytes, tuple[str, Array]] = {}
    for what, listing in listings.items():
        numbers = np.unique(np.asarray(listing, int) % (period or len(log)))
        distinct.setdefault(numbers.tobytes(), (what, numbers))
    return dict(distinct.values())


def _by_order(
    epochs: mne.BaseEpochs,
    stored: Array,
    table: pd.DataFrame,
    name: str,
    period: int | None,
    keys: list[str],
) -> Match:
    """By trial number or by position. Where several orders are possible, the events choose."""
    listings = _listings(epochs, stored, period)
    numbers = epochs.selection % (period or len(epochs.drop_log))
    key = next((c for c in keys if table[c].is_unique and table[c].notna().all()), None)
    if key and key in _keys(table, _NUMBER):
        if found := _by_number(table[key], listings, numbers, name):
            return found
    elif key and not _spans_a_session(table[key]):
        key = None
    what = _by_length(listings, table, name, len(epochs))
    places = np.searchsorted(listings[what], numbers)
    each = f"one row for each of the {what}"
    options = [Match(places, f"by position: {each}", keyed=False)]
    if key and not table[key].is_monotonic_increasing:
        rows = np.argsort(table[key].to_numpy())[places]
        options.insert(0, Match(rows, f"in the order of column {key!r}: {each}", keyed=False))
    if len(table) == len(stored) and not np.array_equal(
        rows := pd.Index(stored).get_indexer(epochs.selection), places
    ):
        options.append(Match(rows, "by position, in the order of the file's epochs", keyed=False))
    fitting = [one for one in options if not disagreement(epochs, table.iloc[one.rows])] or options
    if len(fitting) > 1 and key and not table[key].is_monotonic_increasing:
        warn(
            f"Column {key!r} of {name} does not rise, so the rows were put in its order. If they "
            "are in recorded order as they stand, rename the column."
        )
    elif len(fitting) > 1 and not key:
        warn(
            f"The Epochs were sorted or concatenated, and the rows of {name} are taken to be in "
            "recorded order. A column 'trial' or 'onset' would make that certain."
        )
    elif period is None:
        _check_recorded_order(epochs, name)
    return fitting[0]


def _spans_a_session(onsets: pd.Series) -> bool:
    """Whether these can be times in the recording, rather than times within each trial."""
    return bool(onsets.max() > 3 * onsets.min() and np.ptp(onsets) > len(onsets) / 10)


def _by_number(
    key: pd.Series, listings: dict[str, Array], numbers: Array, name: str
) -> Match | None:
    """By trial numbers that have gaps, where position would slip."""
    values = key.to_numpy()
    if (values % 1).any() or np.ptp(values) == len(values) - 1:
        return None
    found = {}
    for what, listing in listings.items():
        for base in (b for b in (1, 0) if b <= values.min() and values.max() < len(listing) + b):
            rows = pd.Index(values).get_indexer(np.searchsorted(listing, numbers) + base)
            if (rows >= 0).all():
                found[tuple(rows)] = f"by column {key.name!r}, counting the {what} from {base}"
    if len(found) == 1:
        rows, how = found.popitem()
        return Match(np.array(rows), how)
    planned = listings.get("trials before any was dropped", listings["trials"])
    if (
        not found
        and len(values) < len(planned)
        and 0 <= values.min() <= values.max() <= len(planned)
    ):
        absent = np.setdiff1d(np.searchsorted(planned, numbers) + min(values.min(), 1), values)
        raise ValueError(
            f"{name} has no row with {absent[0]:g} in column {key.name!r}, but the recording has "
            f"that trial among its {len(planned)}. Add the missing rows, with n/a for no value."
        )
    return None


def _by_length(listings: dict[str, Array], table: pd.DataFrame, name: str, n_trials: int) -> str:
    fitting = [what for what, members in listings.items() if len(members) == len(table)]
    if not fitting:
        counts = ", ".join(f"{len(members)} {what}" for what, members in listings.items())
        raise ValueError(
            f"{name} has {len(table)} rows (lines {table.index[0]} to {table.index[-1]}, blank "
            f"ones aside), but there are {counts}. Give one header and one row per trial, in "
            "recorded order, and n/a for no value."
        )
    if len(fitting) > 1:
        raise ValueError(
            f"The {len(table)} rows of {name} could be the {' or the '.join(fitting)}. Keep only "
            f"the rows of the {n_trials} trials that are fitted."
        )
    return fitting[0]


def _check_recorded_order(epochs: mne.BaseEpochs, name: str) -> None:
    """Concatenating renumbers the trials, so that only their events show an earlier sorting."""
    back = np.diff(epochs.events[np.argsort(epochs.selection), 0]) < 0
    text = f"The Epochs' events go back in time {back.sum()} times, so the order of {name}"
    remedy = "Give both the Epochs' metadata and the table a column 'trial'."
    if back.sum() > max(2, _SHUFFLED * len(back)):
        raise ValueError(f"{text} cannot be matched to theirs. {remedy}")
    if back.any():
        warn(f"{text} is taken to be that in which they were concatenated. {remedy}")
