"""Adding a behavioural table's columns to the trials, in place of none that they have."""

from collections.abc import Iterable

import mne
import numpy as np
import pandas as pd

from ..._boundary.messages import warn
from ..._numerics.arrays import Array
from .._recordings import Clock
from .checking import check_response_times
from .matching import match_rows


def join_table(
    epochs: mne.BaseEpochs,
    stored: Array,
    table: pd.DataFrame,
    name: str,
    steps: list[str],
    clock: Clock | None = None,
    period: int | None = None,
) -> list[str]:
    """Add ``table``, whose index holds line numbers, to the metadata; return the new columns.

    ``stored``, ``clock`` and ``period`` are those of the ``Recording``.
    """
    match = match_rows(epochs, stored, table, name, clock, period)
    table = table.iloc[match.rows].set_axis(epochs.selection)
    own = pd.DataFrame(index=epochs.selection) if epochs.metadata is None else epochs.metadata
    true = identity(epochs) | dict(own.items())
    if "rt" in own and own["rt"].dtype.kind == "f":
        check_response_times(own["rt"], table, name)
    added = {}
    for column, values in table.items():
        if column in true and not agree(true[column], values):
            other = free_name(f"{column}_table", [*own, *table])
            warn(
                f"Column {column!r} of {name} differs from the one that the trials have, and is "
                f"added as {other!r}. Check that the table belongs to this recording."
            )
            added[other] = values
        elif column not in own:
            added[column] = values
    epochs.metadata = pd.concat([own, pd.DataFrame(added, own.index)], axis=1)
    steps.append(f"Joined {name} {match.how}.")
    return list(added)


def add_missing(epochs: mne.BaseEpochs, table: pd.DataFrame) -> list[str]:
    """Add those columns of a table of these very trials that they lack; return their names."""
    if new := [name for name in table if not find_column(epochs, name)]:
        epochs.metadata = pd.concat(
            [epochs.metadata, table[new].set_axis(epochs.selection)], axis=1
        )
    return new


def make_room(epochs: mne.BaseEpochs, added: list[str], estimates: Iterable[str]) -> None:
    """Rename the table's columns that the estimates would replace."""
    for column in (name for name in estimates if name in added):
        other = free_name(f"{column}_table", list(epochs.metadata))
        epochs.metadata = epochs.metadata.rename(columns={column: other})
        warn(
            f"The table's column {column!r} has the name of an estimate, and is kept as {other!r}."
        )


def identity(epochs: mne.BaseEpochs) -> dict[str, pd.Series]:
    """The columns that say which trial a row is."""
    names = {code: name for name, code in epochs.event_id.items()}
    events = [names.get(code, str(code)) for code in epochs.events[:, 2]]
    return {
        "epoch": pd.Series(epochs.selection, epochs.selection),
        "event": pd.Series(events, epochs.selection),
    }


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


def agree(ours: pd.Series, theirs: pd.Series) -> bool:
    """Whether two columns of the same trials say the same."""
    if pd.api.types.is_numeric_dtype(ours) and pd.api.types.is_numeric_dtype(theirs):
        return bool(np.allclose(ours.astype(float), theirs.astype(float), equal_nan=True))
    return bool(((ours.map(str) == theirs.map(str)) | (ours.isna() & theirs.isna())).all())
