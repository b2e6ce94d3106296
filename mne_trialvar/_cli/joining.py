"""Giving each trial its row of a behavioural table."""

import mne
import numpy as np
import pandas as pd

from .._boundary.messages import warn
from .._numerics.arrays import Array

_ORDER_COLUMNS = {"trial", "epoch", "onset", "sample"}


def join_table(
    epochs: mne.BaseEpochs, stored: Array, table: pd.DataFrame, name: str, steps: list[str]
) -> None:
    """Add the columns of ``table``, whose index holds line numbers, to the Epochs' metadata.

    ``stored`` is the selection that the Epochs had before ``--event`` narrowed it.
    """
    what, rows = _find_rows(epochs, stored, table, name)
    for column in table:
        values = table[column]
        numbered = column.lower() in _ORDER_COLUMNS and pd.api.types.is_numeric_dtype(values)
        if numbered and values.is_unique and not values.dropna().is_monotonic_increasing:
            warn(
                f"Column {column!r} of {name} does not rise, but rows are joined by position. If "
                "the table was sorted, put it back in recorded order."
            )
    table = table.iloc[rows].set_axis(epochs.selection)
    joined = pd.DataFrame(index=epochs.selection) if epochs.metadata is None else epochs.metadata
    joined = joined.copy()
    for column in table:
        if column not in joined:
            joined[column] = table[column]
        elif not _agree(joined[column], table[column]):
            other = free_name(f"{column}_table", [*joined, *table])
            joined[other] = table[column]
            warn(
                f"Column {column!r} of {name} differs from the one that the trials have, and is "
                f"added as {other!r}. Check that the table belongs to this recording."
            )
    epochs.metadata = joined
    steps.append(f"Joined {name} by position: one row for each of the {what}.")


def _find_rows(
    epochs: mne.BaseEpochs, stored: Array, table: pd.DataFrame, name: str
) -> tuple[str, list[int]]:
    """What the table has one row for, told by its length, and each trial's row."""
    log = epochs.drop_log
    listings = {
        "trials": list(epochs.selection),
        "epochs in the file": list(stored),
        "trials before any was dropped": [k for k, why in enumerate(log) if "IGNORED" not in why],
        "events of any kind": list(range(len(log))),
    }
    distinct: dict[frozenset[int], str] = {}
    for what, listing in listings.items():
        distinct.setdefault(frozenset(listing), what)
    fitting = [what for members, what in distinct.items() if len(members) == len(table)]
    if not fitting:
        counts = ", ".join(f"{len(members)} {what}" for members, what in distinct.items())
        raise ValueError(
            f"{name} has {len(table)} rows (lines {table.index[0]} to {table.index[-1]}, blank "
            f"ones aside), but there are {counts}. Give one header and one row per trial, in "
            "recorded order, and n/a for no value."
        )
    if len(fitting) > 1:
        raise ValueError(
            f"The {len(table)} rows of {name} could be the {' or the '.join(fitting)}. Keep only "
            f"the rows of the {len(epochs)} trials that are fitted."
        )
    row = {number: k for k, number in enumerate(listings[fitting[0]])}
    return fitting[0], [row[number] for number in epochs.selection]


def find_column(epochs: mne.BaseEpochs, name: str) -> str | None:
    """The metadata column of this name, or else the only one that differs in letter case."""
    columns = [] if epochs.metadata is None else list(epochs.metadata)
    alike = [column for column in columns if str(column).casefold() == name.casefold()]
    return name if name in columns else alike[0] if len(alike) == 1 else None


def free_name(name: str, taken: list[str]) -> str:
    """``name``, with underscores added until it is none of ``taken``."""
    while name in taken:
        name += "_"
    return name


def _agree(ours: pd.Series, theirs: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(ours) and pd.api.types.is_numeric_dtype(theirs):
        return bool(np.allclose(ours.astype(float), theirs.astype(float), equal_nan=True))
    return bool(((ours == theirs) | (ours.isna() & theirs.isna())).all())
