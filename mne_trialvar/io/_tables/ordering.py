"""Matching a table's rows to trials by their number or their position."""

from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from ..._numerics.arrays import Array
from .._recordings.recording import Recording
from .reading import is_named

_COUNTER = r"(trial|epoch)s?(n|nr|no|num|number|index|idx|count)?|.*thisn"
_PLANNED = "trials before any was dropped"
_SHUFFLED_SHARE = 0.25  # of backward steps that the starts of runs or blocks cannot explain
_SEAM_SECONDS = 10  # at the Epochs' own rate, that MNE puts between those that it concatenates


class Match(NamedTuple):
    """Each trial's position in the table, and in words how it was found."""

    rows: Array
    how: str
    key: str | None = None  # the column that identifies the trials
    offset: float = 0.0  # of a column of times, from the recording's

    def has_rows_of(self, other: "Match") -> bool:
        """Tell whether both give each trial the same row."""
        return np.array_equal(self.rows, other.rows)


def by_order(recording: Recording, table: pd.DataFrame, name: str) -> list[Match]:
    """List the ways to join by trial number or by position, the likeliest first."""
    epochs = recording.epochs
    table = table.reset_index(drop=True)
    n_events = _count_events(epochs)
    listings = _listings(recording, n_events)
    numbers = epochs.selection % n_events
    orders = {}
    # A row without a trial's number is none, such as PsychoPy's for the instructions.
    for column, counter in _counters(table).items():
        if counter.is_unique:
            if found := _by_number(counter, listings, numbers, name):
                return found
            counter = counter.sort_values()
        orders[f"by column {column!r}"] = counter.index
    orders["in recorded order"] = table.index
    matches = []
    for how, order in orders.items():
        fitting = [what for what, listing in listings.items() if len(listing) == len(order)]
        if len(fitting) > 1:
            raise ValueError(
                f"The {len(order)} rows of {name} could be the {' or the '.join(fitting)}. Keep "
                f"only the rows of the {len(epochs)} trials that are fitted."
            )
        for what in fitting:
            rows = order.to_numpy()[np.searchsorted(listings[what], numbers)]
            matches.append(Match(rows, f"{how}, with a row for each of the {what}"))
    if not matches:
        counts = ", ".join(f"{len(listing)} {what}" for what, listing in listings.items())
        raise ValueError(
            f"{name} has {len(table)} rows (blank ones aside), but there are {counts}. Give one "
            "header and one row per trial, in recorded order, or a column with every trial's onset."
        )
    if len(table) == len(recording.stored) and len(orders) == 1:
        rows = pd.Index(recording.stored).get_indexer(epochs.selection)
        matches.append(Match(rows, "in the order of the sorted or concatenated Epochs"))
    return matches


def doubt_order(epochs: mne.BaseEpochs, table: pd.DataFrame, name: str) -> str | None:
    """Say why position may mislead. Concatenating renumbers trials, as only their events show."""
    for column, counter in _counters(table).items():
        if not counter.is_unique and (counter.diff() < 0).mean() > _SHUFFLED_SHARE:
            return f"column {column!r} does not rise. If it was sorted, restore recorded order."
    if _count_events(epochs) < len(epochs.drop_log):
        return None
    gaps, _, changes = np.diff(epochs.events[np.argsort(epochs.selection)], axis=0).T
    if (gaps < 0).sum() > max(2, _SHUFFLED_SHARE * len(gaps)):
        raise ValueError(
            f"The Epochs were sorted and then concatenated, so the order of {name} cannot be "
            "matched to theirs. Give both their metadata and the table a column 'trial'."
        )
    if (gaps < 0).any() or (changes.any() and _are_seams(gaps[changes != 0], epochs)):
        return "the Epochs seem concatenated. Give it a column of the events or onsets."
    return None


def _counters(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Find the columns of trial numbers that cover most rows, and so not just the practice."""
    numbers = table.select_dtypes("number").dropna(axis=1, thresh=len(table) // 2 + 1)
    return {column: numbers[column].dropna() for column in numbers if is_named(column, _COUNTER)}


def _listings(recording: Recording, n_events: int) -> dict[str, Array]:
    """List what a table may have one row for, each as event numbers in recorded order.

    Of equal listings, the first name is kept.
    """
    listings = {
        "trials": recording.epochs.selection,
        "epochs in the file": recording.stored,
        _PLANNED: np.flatnonzero(_are_planned(recording.epochs)),
        "events of any kind": np.arange(n_events),
    }
    names = {tuple(np.unique(one % n_events)): what for what, one in reversed(listings.items())}
    return {what: np.array(numbers) for numbers, what in reversed(names.items())}


def _by_number(
    counter: pd.Series, listings: dict[str, Array], numbers: Array, name: str
) -> list[Match]:
    """Match by trial numbers that have gaps, where position would slip."""
    planned = listings.get(_PLANNED, listings["trials"])
    first = counter.min()
    last = counter.max()
    if last - first == len(counter) - 1 and (first <= 1 or last > len(planned)):
        return []
    found = []
    for what, listing in listings.items():
        for base in 1, 0:
            rows = pd.Index(counter).get_indexer(np.searchsorted(listing, numbers) + base)
            if (rows >= 0).all() and base <= first and last < len(listing) + base:
                how = f"by column {counter.name!r}, counting the {what} from {base}"
                found.append(Match(counter.index.to_numpy()[rows], how, counter.name))
    if not found and first >= 0 and last <= len(planned):
        absent = np.setdiff1d(np.searchsorted(planned, numbers) + min(first, 1), counter)
        raise ValueError(
            f"{name} has no row with {absent[:3]} in column {counter.name!r}, but the "
            f"recording has such trials among its {len(planned)}. Add the missing rows."
        )
    return found if all(one.has_rows_of(found[0]) for one in found) else []


def _count_events(epochs: mne.BaseEpochs) -> int:
    """Count the recording's events, even if its conditions were cut apart and concatenated.

    Each part then brought the whole drop_log, in which no event is kept twice. Runs of which only
    rare targets were kept may look so by chance, but neither differ in kind nor hold all events.
    """
    samples, _, codes = epochs.events.T
    kept = _are_planned(epochs)
    total = len(kept)
    for period in (total // n for n in range(2, len(epochs) // 2 + 1) if not total % n):
        part, number = np.divmod(epochs.selection, period)
        gaps = np.diff(samples)[np.diff(part) != 0]
        differ = len(set(zip(part, codes, strict=True))) == len(set(codes))
        if (
            len(gaps) == total // period - 1
            and _are_seams(gaps, epochs)
            and kept.reshape(-1, period).sum(axis=0).max() == 1
            and (differ or kept.sum() == period)
            and np.count_nonzero(np.diff(part[np.argsort(number)])) > len(gaps)
        ):
            return period
    return total


def _are_planned(epochs: mne.BaseEpochs) -> Array:
    """Mark the events that were to be trials, whether or not they were dropped."""
    return np.array(["IGNORED" not in why for why in epochs.drop_log])


def _are_seams(gaps: Array, epochs: mne.BaseEpochs) -> bool:
    """Tell whether all these gaps between events are such as concatenation leaves."""
    return all((gaps < 0) | (gaps > _SEAM_SECONDS * epochs.info["sfreq"]))
