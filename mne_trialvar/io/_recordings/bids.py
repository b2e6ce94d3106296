"""What a recording in BIDS takes from its events.tsv, channels.tsv and electrodes.tsv."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from ..._boundary.channels import spelled_as
from ..._boundary.layout import some_channels
from ..._boundary.messages import warn
from ..._numerics.arrays import Array
from .._messages import explain
from .channels import retype
from .names import matching
from .sidecars import entities_in, find_sidecar, folders_of, read_sidecar, with_numbers

_TYPES = {
    **{kind: kind for kind in ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs", "resp", "gsr")},
    **{"heog": "eog", "veog": "eog", "trig": "stim", "temp": "temperature"},
}
_STATED_BY_THE_FILE = "meg", "nirs", "hlu", "eyegaze", "pupil", "n/a"
_OF_THE_EVENT = ["onset", "duration", "sample", "trial_type", "value"]
_ENTITIES = dict(
    sub="subject", ses="session", task="task", acq="acquisition", run="run", proc="processing"
)


def read_event_table(path: Path, wanted: Sequence[str]) -> mne.Annotations | None:
    """The events of the recording's events.tsv, timed from its first sample.

    A ``wanted`` name that is none of theirs is sought in its other columns of text.
    """
    if (sidecar := find_sidecar(path, "events")) is None:
        return None
    import mne_bids  # slow to import

    try:
        table = read_sidecar(sidecar, "onset")
        parsed = mne_bids.events_file_to_annotation_kwargs(sidecar)
        events = mne.Annotations(parsed["onset"], parsed["duration"], parsed["description"])
    except Exception as error:
        warn(f"{sidecar.name} is not used, as it cannot be read: {explain(error)}")
        return None
    onsets = pd.to_numeric(table["onset"], errors="coerce")
    texts = table.loc[onsets.notna(), table.apply(_holds_text)]
    for asked in (one for one in wanted if not matching(one, events.description)):
        for _, cells in texts.items():
            if names := matching(asked, cells.unique()):
                rows = cells.index[cells.isin(names)]
                events = _renamed(events, onsets[rows].to_numpy(), list(cells[rows]), wanted)
                break
    return events


def columns_of_events(path: Path, onsets: Array, events: Sequence[str], sfreq: float) -> Any:
    """The further columns of events.tsv, with a row for each trial; None if some have no row."""
    if (sidecar := find_sidecar(path, "events")) is None:
        return None
    try:
        table = read_sidecar(sidecar, "onset")
    except ValueError:  # of which the user has been told
        return None
    times, rows = pd.to_numeric(table["onset"], errors="coerce").to_numpy(float), []
    for onset, event in zip(onsets, events, strict=True):
        near = table.index[np.abs(times - onset) < 0.51 / sfreq]
        if len(near) > 1:  # the row that has most of the event's tags
            tags = table.loc[near].isin([event, *event.split("/")]).sum(axis=1)
            near = near[tags == tags.max()]
        if len(near) != 1:
            return None
        rows.append(near[0])
    further = table.loc[rows].drop(columns=_OF_THE_EVENT, errors="ignore")
    with warnings.catch_warnings():  # nobody has asked for these columns yet
        warnings.simplefilter("ignore")
        try:
            return with_numbers(further).dropna(axis=1, how="all") if further.size else None
        except ValueError:
            return further


def apply_channel_table(data: Any, path: Path, steps: list[str]) -> None:
    """Take types and bad channels from channels.tsv, by name, so that its order does not matter."""
    if (sidecar := find_sidecar(path, "channels")) is None:
        return
    try:
        table = read_sidecar(sidecar, "name")
        table["name"] = spelled_as(list(table["name"]), data.ch_names)
        rows = table.set_index("name").map(str.lower).to_dict("index")
    except ValueError as error:
        warn(f"{sidecar.name} is not used, as it cannot be read: {explain(error)}")
        return
    if unknown := [name for name in rows if name not in data.ch_names]:
        warn(f"{sidecar.name} lists {some_channels(unknown)}, which the recording lacks.")
    rows = {name: row for name, row in rows.items() if name in data.ch_names}
    present = dict(zip(data.ch_names, data.get_channel_types(), strict=True))
    types = {
        name: _TYPES.get(kind, "misc")
        for name, row in rows.items()
        if not (kind := row.get("type") or "n/a").startswith(_STATED_BY_THE_FILE)
        and (kind in _TYPES or present[name] == "eeg")
    }
    retype(data, types, sidecar.name, steps)
    status = dict.fromkeys(data.info["bads"], "bad") | {
        name: row["status"] for name, row in rows.items() if row.get("status") in ("good", "bad")
    }
    data.info["bads"] = bads = [name for name in status if status[name] == "bad"]
    steps.append(f"Read {sidecar.name}; bad channels: {', '.join(bads) or 'none'}.")


def apply_electrodes(data: Any, path: Path, steps: list[str]) -> None:
    """Give a recording without positions those that MNE-BIDS finds for it."""
    folders = folders_of(path)
    tables = [file for folder in folders for file in folder.glob("*electrodes.tsv")]
    if not tables or len(folders) < 3 or data.info["dig"]:
        return
    import mne_bids

    named = {_ENTITIES[k]: v for k, v in entities_in(path.name).items() if k in _ENTITIES}
    try:
        with warnings.catch_warnings():  # of the other sidecars, which are read elsewhere
            warnings.simplefilter("ignore")
            place = dict(root=folders[-1], datatype=path.parent.name, suffix=path.parent.name)
            located = mne_bids.BIDSPath(**named, **place, extension=path.suffix, check=False)
            if (montage := mne_bids.read_raw_bids(located, verbose="error").get_montage()) is None:
                return
            data.set_montage(montage, match_case=False, on_missing="ignore", verbose="error")
    except Exception as error:
        warn(f"The positions in {tables[0].name} are not used: {explain(error)}")
        return
    steps.append("Took the electrodes' positions from electrodes.tsv.")


def _holds_text(cells: pd.Series) -> bool:
    return bool(pd.to_numeric(cells[cells != "n/a"], errors="coerce").isna().any())


def _renamed(
    events: mne.Annotations, onsets: Array, names: list[str], wanted: Sequence[str]
) -> mne.Annotations:
    """With those events in place of the ones at their times, unless these are wanted as well."""
    claimed = [name for one in wanted for name in matching(one, set(events.description))]
    is_claimed = np.isin(events.description, claimed)
    free = ~np.isin(onsets, events.onset[is_claimed])
    kept = events[is_claimed | ~np.isin(events.onset, onsets)]
    return kept.append(onsets[free], 0, list(np.compress(free, names))) if free.any() else kept
