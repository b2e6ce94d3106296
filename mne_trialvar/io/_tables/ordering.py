"""Matching a table's rows to trials by their number or their position."""

import re
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from ..._boundary.messages import warn
from ..._numerics.arrays import Array
from .checking import columns_like, disagreement

_NUMBER = re.compile(r"(trial|epoch)s?(n|nr|no|num|number|index|idx|count|thisn)?")
_SHUFFLED = 0.25  # share of backward steps that the starts of runs or blocks cannot explain


@dataclass(frozen=True)
class Match:
    """Each trial's position in the table, and in words how it was found."""

    rows: Array
    how: str
    keyed: bool = True


def number_columns(table: pd.DataFrame) -> list[str]:
    """Those that may number the trials."""
    return columns_like(table, _NUMBER)


def listings_of(epochs: mne.BaseEpochs, stored: Array, period: int | None) -> dict[str, Array]:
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


def by_order(
    epochs: mne.BaseEpochs,
    stored: Array,
    table: pd.DataFrame,
    name: str,
    period: int | None,
    keys: list[str],
) -> Match:
    """By trial number or by position. Where several orders are possible, the events choose."""
    listings = listings_of(epochs, stored, period)
    numbers = epochs.selection % (period or len(epochs.drop_log))
    key = next((c for c in keys if table[c].is_unique and table[c].notna().all()), None)
    if key and key in number_columns(table):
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
    elif len(fitting) > 1 and (period or not key):
        warn(
            f"The Epochs were sorted or concatenated, and the rows of {name} are taken to be in "
            "recorded order. A column of their events would make that certain."
        )
    elif not key and (jumbled := [c for c in keys if _is_jumbled(table[c])]):
        warn(
            f"Column {jumbled[0]!r} of {name} does not rise, but rows are joined by position. If "
            "the table was sorted, put it back in recorded order."
        )
    elif period is None:
        _check_recorded_order(epochs, name)
    return fitting[0]


def _is_jumbled(numbers: pd.Series) -> bool:
    """Whether trial numbers fall more often than the starts of blocks explain."""
    return bool(numbers.dtype.kind == "i" and (numbers.diff() < 0).mean() > _SHUFFLED)


def _spans_a_session(onsets: pd.Series) -> bool:
    """Whether these can be times in the recording, rather than times within each trial."""
    return bool(onsets.max() > 3 * onsets.min() and np.ptp(onsets) > len(onsets) / 10)


def _by_number(
    key: pd.Series, listings: dict[str, Array], numbers: Array, name: str
) -> Match | None:
    """By trial numbers that have gaps, where position would slip."""
    values = key.to_numpy()
    planned = listings.get("trials before any was dropped", listings["trials"])
    starts_late = values.min() > 1 and values.max() <= len(planned)
    if (values % 1).any() or (np.ptp(values) == len(values) - 1 and not starts_late):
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
