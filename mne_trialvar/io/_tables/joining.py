"""Adding a behavioural table's columns to the metadata, without replacing any."""

from collections.abc import Iterable

import mne
import numpy as np
import pandas as pd

from ..._input.messages import warn
from ..._input.trials import event_names
from .._recordings.recording import Recording
from .checking import check_response_times
from .matching import match_rows


def join_table(recording: Recording, table: pd.DataFrame, name: str, steps: list[str]) -> list[str]:
    """Add ``table``, whose index holds line numbers, to the metadata; return the new columns."""
    epochs = recording.epochs
    match = match_rows(recording, table, name)
    steps.append(f"Joined {name} {match.how}.")
    table = table.iloc[match.rows].set_axis(epochs.selection)
    own = metadata_of(epochs)
    if "rt" in own and own["rt"].dtype.kind == "f":
        check_response_times(own["rt"], table, name)
    known = {**identity(epochs), **own}
    differing = [one for one in table if one in known and not agree(known[one], table[one])]
    return add_missing(epochs, _set_apart(table, differing, own))


def add_missing(epochs: mne.BaseEpochs, table: pd.DataFrame) -> list[str]:
    """Add those columns of a table of these very trials that they lack; return their names."""
    if new := [name for name in table if name not in metadata_of(epochs)]:
        added = table[new].set_axis(epochs.selection)
        epochs.metadata = pd.concat([epochs.metadata, added], axis=1)
    return new


def make_room(epochs: mne.BaseEpochs, names: list[str]) -> None:
    """Rename these columns of the metadata, which the estimates would replace."""
    if names:
        epochs.metadata = _set_apart(epochs.metadata, names, [])


def metadata_of(epochs: mne.BaseEpochs) -> pd.DataFrame:
    """Return the metadata, as a table without columns if there are none."""
    return pd.DataFrame(index=epochs.selection) if epochs.metadata is None else epochs.metadata


def identity(epochs: mne.BaseEpochs) -> pd.DataFrame:
    """Return the columns that say which trial a row is."""
    return pd.DataFrame({"epoch": epochs.selection, "event": event_names(epochs)}, epochs.selection)


def find_column(epochs: mne.BaseEpochs, name: str) -> str | None:
    """Find the metadata column of this name, or else the only one that differs in letter case."""
    alike = [one for one in metadata_of(epochs) if str(one).casefold() == name.casefold()]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def free_name(name: str, taken: Iterable[str]) -> str:
    """Add underscores to ``name`` until it is none of ``taken``."""
    while name in taken:
        name += "_"
    return name


def agree(ours: pd.Series, theirs: pd.Series) -> bool:
    """Tell whether two columns of the same trials hold the same values."""
    if ours.dtype.kind in "biuf" and theirs.dtype.kind in "biuf":
        return np.allclose(ours.astype(float), theirs.astype(float), equal_nan=True)
    return all((ours.map(str) == theirs.map(str)) | (ours.isna() & theirs.isna()))


def _set_apart(table: pd.DataFrame, names: list[str], taken: Iterable[str]) -> pd.DataFrame:
    renamed = {name: free_name(f"{name}_table", [*taken, *table]) for name in names}
    if renamed:
        warn(f"The trials have other values under these names, so the table's become {renamed}.")
    return table.rename(columns=renamed)
