"""The events.tsv and channels.tsv of a recording in BIDS."""

import csv
import re
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from ..._boundary.layout import some_channels
from ..._boundary.messages import warn
from ..messages import explain
from .channels import retype

_BIDS_NAME = re.compile(r"(sub-[^.]+)_(eeg|ieeg|meg|nirs|emg)\.[^_]+")
_TYPES = {
    **{kind: kind for kind in ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs", "resp", "gsr")},
    **{"heog": "eog", "veog": "eog", "trig": "stim", "temp": "temperature"},
}
_STATED_BY_THE_FILE = "meg", "nirs", "hlu", "eyegaze", "pupil", "n/a"


def find_sidecar(path: Path, kind: str) -> Path | None:
    """The table beside a recording that is named as in BIDS, or the one that it inherits."""
    if not (match := _BIDS_NAME.fullmatch(path.name)):
        return None
    beside = path.with_name(re.sub(r"_split-\d+", "", match[1]) + f"_{kind}.tsv")
    if beside.is_file():
        return beside
    if path.parent.name != match[2] or not path.parent.parent.name.startswith(("sub-", "ses-")):
        return None
    import mne_bids  # slow to import

    try:
        located = mne_bids.get_bids_path_from_fname(path, check=False, verbose="error")
        found = located.find_matching_sidecar(kind, ".tsv", on_error="ignore")
    except (KeyError, ValueError):  # the name only looks like BIDS
        return None
    return found and Path(found)


def read_event_table(path: Path) -> mne.Annotations | None:
    """The events of the recording's events.tsv, timed from its first sample."""
    if (sidecar := find_sidecar(path, "events")) is None:
        return None
    import mne_bids

    try:
        found = mne_bids.events_file_to_annotation_kwargs(sidecar)
        return mne.Annotations(found["onset"], found["duration"], found["description"])
    except Exception as error:
        warn(f"{sidecar.name} is not used, as it cannot be read: {explain(error)}")
        return None


def apply_channel_table(data: Any, path: Path, steps: list[str]) -> None:
    """Take types and bad channels from channels.tsv, by name, so that its order does not matter."""
    if (sidecar := find_sidecar(path, "channels")) is None:
        return
    try:
        table = pd.read_csv(sidecar, sep="\t", dtype=str, na_filter=False, quoting=csv.QUOTE_NONE)
        table = table.map(lambda cell: str(cell).strip(' "')).rename(
            columns=lambda c: c.strip('" ')
        )
        rows = table.set_index("name").map(str.lower).to_dict("index")
    except (KeyError, ValueError) as error:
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
