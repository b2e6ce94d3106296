"""Finding the trials' onsets in a column of times, whatever its unit, origin and drift."""

from collections.abc import Iterator
from itertools import accumulate

import numpy as np
import pandas as pd

from ..._numerics.arrays import Array
from .._recordings.recording import Recording
from .checking import Doubt
from .ordering import Match
from .reading import is_named

ONSET = r"(stim(ulus)?|trial|event)?onset(time)?(s|sec|ms)?|(onset|event)?sample"
# After a fixed pause, the end of one trial would pass for the onset of the next.
_END = r".*(stopped|offset|elapsed|finish|feedback).*|.*end(time)?"
_TOLERANCE = 0.035  # seconds, two frames, by which a logged interval may differ from the recorded
_DRIFT = 1e-3  # and this share of it
_MIN_STRETCH = 8  # trials in a row that place a stretch between two pauses
_MAX_CHANCE = 0.01  # that a column of other numbers holds the intervals somewhere
_CONFIRMING_SHARE = 0.7  # of the intervals


def by_times(
    recording: Recording, table: pd.DataFrame, named: Array, max_missing: int = 0
) -> list[Match]:
    """List every way in which a column holds the trials' onsets, but for ``max_missing`` of them.

    Of several rows at one time, the one counts whose cells have ``named`` an event.
    """
    matches = []
    order = np.argsort(recording.onsets)
    onsets = recording.onsets[order]
    tolerance = _TOLERANCE + 1 / recording.sfreq
    for column, seconds in _time_columns(recording, table.reset_index(drop=True)):
        seconds = seconds[named | ~seconds.isin(seconds[named])].dropna()
        seconds = seconds.drop_duplicates(keep=False).sort_values()
        if len(times := seconds.to_numpy()) < len(onsets) - max_missing:
            continue
        hit = min(1, 2 * tolerance * len(times) / np.ptp(times))  # that a time is near by chance
        if len(times) * hit ** (len(onsets) - 1) > _MAX_CHANCE and not is_named(column, ONSET):
            continue
        for places in _place(times, onsets, tolerance, max_missing):
            found = places[places >= 0]
            if len(set(found)) == len(found):
                rows = seconds.index.to_numpy()[places][np.argsort(order)]
                offset = times[places[0]] - onsets[0]
                how = f"by the times in column {column!r}, less {offset:.3f} s"
                matches.append(Match(rows, how, column, offset))
    return matches


def doubt_times(
    recording: Recording, table: pd.DataFrame, rows: Array, named: Array
) -> Doubt | None:
    """Find a column of onsets whose intervals in these rows are not the trials', if none's are."""
    suspect = None
    order = np.argsort(recording.onsets)
    for column, seconds in _time_columns(recording, table):
        errors = (seconds.iloc[rows] - recording.onsets).iloc[order].diff().dropna().abs()
        if (errors < 2 * _TOLERANCE + 1 / recording.sfreq).mean() >= _CONFIRMING_SHARE:
            return None
        if is_named(column, ONSET):
            suspect = column
    if suspect is None:  # a column of any name that holds most of the onsets
        if not (partial := by_times(recording, table, named, (len(rows) - 1) // 2)):
            return None
        suspect = partial[-1].key
    text = f"the intervals in column {suspect!r} are not those between the trials"
    return Doubt(text, recording.first_time is not None and is_named(suspect, ONSET))


def _time_columns(recording: Recording, table: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """Yield each column in seconds, in each unit in which it spans about as long as the trials."""
    duration = np.ptp(recording.onsets)
    for column, values in table.select_dtypes("number", "timedelta").astype(float).items():
        units = {1e-3, 1e-4, 1e-6, 1 / recording.sfreq}
        # Whole numbers count something, or are too coarse as seconds.
        if is_named(column, ONSET) or (values % 1).any():
            units.add(1)
        for unit in () if is_named(column, _END) else units:
            if duration / 5 < unit * (values.max() - values.min()) < 300 * duration:
                yield column, unit * values


def _place(times: Array, onsets: Array, tolerance: float, max_missing: int) -> list[Array]:
    """Find each onset's place among the sorted times, or -1. Evenly spaced ones fit in many ways.

    A pause of the recording breaks the chain of intervals, and the next stretch is sought anew.
    """
    places = np.full(len(onsets), -1)
    first = 0
    while first < len(onsets):
        chains = _longest_chains(times, onsets[first:], tolerance)
        n_chains, length = chains.shape
        if length == len(onsets):
            return list(chains)
        if n_chains == 1 and length >= _MIN_STRETCH:
            places[first : first + length] = chains[0]
        elif (max_missing := max_missing - length) < 0:
            return []
        first += length
    return [places]


def _longest_chains(times: Array, onsets: Array, tolerance: float) -> Array:
    """Return the (chain, trial) places that keep the intervals longest, and clearly best."""
    middles = (times[1:] + times[:-1]) / 2

    def follow(places: Array, interval: float) -> Array:
        return np.searchsorted(middles, times[places] + interval)

    starts = places = np.arange(len(times))
    errors = np.zeros(len(times))
    kept = []
    for interval in np.diff(onsets):
        nearest = follow(places, interval)
        error = abs(times[nearest] - times[places] - interval)
        fits = error < tolerance + _DRIFT * interval
        if not fits.any():
            break
        kept.append(interval)
        starts = starts[fits]
        places = nearest[fits]
        errors = (errors + error)[fits]
    best = starts[errors <= 2 * errors.min() + len(kept) * tolerance / 10]
    chains = list(accumulate(kept, follow, initial=best))
    return np.column_stack(chains)
