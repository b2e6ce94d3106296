"""Finding the trials' onsets in a column of times, whatever its unit, origin and drift."""

import re
from collections import deque
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._numerics.arrays import Array
from .._recordings import Recording
from .checking import Doubt, is_named
from .ordering import Match

ONSET = re.compile(r"(stim(ulus)?|trial|event)?onset(time)?(s|sec|ms)?|(onset|event)?sample")
# After a fixed pause, the end of one trial would pass for the onset of the next.
_END = re.compile(r".*(stopped|offset|elapsed|finish|feedback).*|.*end(time)?")
_UNITS = 1.0, 1e-3, 1e-4, 1e-6  # seconds
_SLACK = 0.035  # seconds, two frames, by which a logged interval may differ from the recorded one
_DRIFT = 1e-3  # and this share of it
_RUN = 8  # trials in a row that place a stretch between two pauses
_CHANCE = 0.01  # that a column of other numbers holds the intervals somewhere
_MOST = 0.7  # share of the intervals that confirm a join


def by_times(recording: Recording, table: pd.DataFrame, named: Array) -> list[Match]:
    """Every way in which a column holds most trials' onsets; a trial without a row has -1.

    Of several rows at one time, the one counts whose cells have ``named`` an event.
    """
    matches, order = [], np.argsort(recording.onsets)
    onsets, slack = recording.onsets[order], _SLACK + 1 / recording.sfreq
    for column, seconds in _time_columns(recording, table.reset_index(drop=True)):
        seconds = seconds[named | ~seconds.isin(seconds[named])].dropna()
        seconds = seconds.drop_duplicates(keep=False).sort_values()
        if len(times := seconds.to_numpy()) <= len(onsets) / 2:
            continue
        hit = min(1, 2 * slack * len(times) / np.ptp(times))  # that a time is near by chance
        if len(times) * hit ** (len(onsets) - 1) > _CHANCE and not is_named(column, ONSET):
            continue
        for places in _place(times, onsets, slack):
            found = places[places >= 0]
            if len(set(found)) == len(found) > len(onsets) / 2:
                rows = np.where(places < 0, -1, seconds.index[places])[np.argsort(order)]
                offset = times[places[0]] - onsets[0]
                how = f"by the times in column {column!r}, less {offset:.3f} s"
                matches.append(Match(rows, how, column, offset))
    return matches


def doubt_times(
    recording: Recording, table: pd.DataFrame, rows: Array, partial: list[Match]
) -> Doubt | None:
    """A column of onsets whose intervals are not the trials' in these rows, if no other's are."""
    suspects, order = [one.key for one in partial], np.argsort(recording.onsets)
    for column, seconds in _time_columns(recording, table):
        errors = (seconds.iloc[rows] - recording.onsets).iloc[order].diff().dropna().abs()
        if (errors < 2 * _SLACK + 1 / recording.sfreq).mean() >= _MOST:
            return None
        suspects += [column] * is_named(column, ONSET)
    if not suspects:
        return None
    text = f"the intervals in column {suspects[-1]!r} are not those between the trials"
    return Doubt(text, recording.first_time is not None and is_named(suspects[-1], ONSET))


def _time_columns(recording: Recording, table: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """Each column in seconds, under each unit in which it spans about as long as the trials."""
    duration = np.ptp(recording.onsets)
    for column, values in table.select_dtypes("number", "timedelta").astype(float).items():
        # Whole numbers count something, or are too coarse as seconds.
        units = _UNITS[not (is_named(column, ONSET) or (values % 1).any()) :]
        for unit in () if is_named(column, _END) else {*units, 1 / recording.sfreq}:
            if duration / 5 < unit * (values.max() - values.min()) < 300 * duration:
                yield column, unit * values


def _place(times: Array, onsets: Array, slack: float) -> list[Array]:
    """Each onset's place among the sorted times, or -1. Evenly spaced ones fit in several ways.

    A pause of the recording breaks the chain of intervals, and the next stretch is sought anew.
    """
    places, first = np.full(len(onsets), -1), 0
    while first < len(onsets):
        chains = _longest_chains(times, onsets[first:], slack)
        if (length := chains.shape[1]) == len(onsets):
            return list(chains)
        if len(chains) == 1 and length >= _RUN:
            places[first : first + length] = chains[0]
        first += length
    return [places]


def _longest_chains(times: Array, onsets: Array, slack: float) -> Array:
    """(chain, trial) places that have the first intervals for longest, and clearly best."""
    middles = (times[1:] + times[:-1]) / 2

    def follow(starts: Array) -> Iterator[tuple[Array, Array, Array]]:
        places, errors = starts, np.zeros(len(starts))
        yield starts, places, errors
        for count, interval in enumerate(np.diff(onsets), start=1):
            nearest = np.searchsorted(middles, expected := times[places] + interval)
            error = abs(times[nearest] - expected)
            if not (fits := error < slack + _DRIFT * interval).any():
                return
            errors = (errors + (error - errors) / count)[fits]
            starts, places = starts[fits], nearest[fits]
            yield starts, places, errors

    starts, _, errors = deque(follow(np.arange(len(times))), 1).pop()
    best = starts[errors <= 2 * errors.min() + slack / 10]
    return np.column_stack([places for _, places, _ in follow(best)])
