"""What a recording in BIDS takes from its events.tsv, channels.tsv and electrodes.tsv."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from ..._input.channels import channel_types, some_channels, spelled_as
from ..._input.conditions import label_of
from ..._input.messages import warn
from ..._input.words import listed
from .._messages import collect_warnings, explain
from .._options import Options
from .._tables.checking import EVENT
from .._tables.reading import is_named, read_table
from .channels import retype
from .names import is_no_stimulus, is_response, is_span, matching, matching_any

_BIDS_NAME = re.compile(r"sub-[^.]+_(eeg|ieeg|meg|nirs|emg)\.[^_]+")
_MNE_TYPES = {kind: kind for kind in "eeg eog ecg emg seeg ecog dbs resp gsr".split()} | dict(
    heog="eog", veog="eog", trig="stim", temp="temperature"
)
_TYPED_BY_FILE = re.compile("meg|nirs|hlu|eyegaze|pupil|nan")
_EVENT_COLUMNS = "onset duration sample value event".split()
_MIN_RESPONSE_SHARE = 0.1  # of the rows; fewer may be stimuli, such as a picture called "key"


def find_sidecar(path: Path, kind: str) -> Path | None:
    """Find the table that applies by inheritance: the lowest that has no other entity."""
    for folder in _folders_of(path):
        tables = [*folder.glob(f"{kind}.tsv"), *folder.glob(f"*_{kind}.tsv")]
        if own := [one for one in tables if _entities(one) <= _entities(path)]:
            return max(own, key=lambda file: len(file.name))
    return None


def read_event_table(path: Path, raw: mne.io.BaseRaw, options: Options) -> pd.DataFrame | None:
    """Read events.tsv, with each row's ``sample`` and ``event``. Its bad spans go into ``raw``.

    Events are named as by MNE-BIDS. A name that is none of those is sought in the other columns.
    """
    if (table := _read_sidecar(path, "events", "onset")) is None or table.empty:
        return None
    times = table.reindex(columns=["onset", "duration"]).apply(pd.to_numeric, errors="coerce")
    times = times.dropna(subset="onset").fillna(0)
    table = table.loc[times.index]
    cells = table.map(label_of).where(table.notna(), "")
    values = cells.get("value", pd.Series("", table.index))
    kinds = cells["trial_type"] if any(cells.get("trial_type", ())) else values
    tags = pd.concat([kinds, values, cells[table.select_dtypes(exclude="number").columns]], axis=1)
    several = (values.groupby(kinds).transform("nunique") > 1) & (kinds != "")
    names = kinds.mask(several, kinds + "/" + values.replace("", "na"))
    for column, markers in cells.items():
        if is_named(column, f"value|{EVENT}"):
            repeated = _repeats_trial_type(kinds, markers, options.responses)
            names = names.mask(repeated, markers)
            kinds = kinds.mask(repeated, markers)
    for name, (onset, duration) in zip(names, times.to_numpy(), strict=True):
        if is_span(name):
            raw.annotations.append(onset + raw.first_time, duration, name)
    names = _with_asked(names, kinds, tags.agg("/".join, axis=1), options)
    samples = (times["onset"] * raw.info["sfreq"]).round().astype(int) + raw.first_samp
    table = table.rename(columns={"event": "event_table"})
    return table.assign(sample=samples, event=names.mask(names == ""))


def columns_of_trials(table: pd.DataFrame | None, epochs: mne.BaseEpochs) -> pd.DataFrame | None:
    """Return the further columns of events.tsv; of several rows at a trial's time, its own."""
    if table is None:
        return None
    table = table.sort_values("event", key=lambda names: ~names.isin(epochs.event_id))
    rows = table.drop_duplicates("sample").set_index("sample").reindex(epochs.events[:, 0])
    return rows.drop(columns=_EVENT_COLUMNS, errors="ignore").dropna(axis=1, how="all")


def apply_channel_table(data: Any, path: Path, steps: list[str]) -> None:
    """Take types and bad channels from channels.tsv, by name, so that its order does not matter."""
    if (table := _read_sidecar(path, "channels", "name")) is None:
        return
    table.index = spelled_as(map(label_of, table["name"]), data.ch_names)
    own = channel_types(data.info)
    if unknown := [name for name in table.index if name not in own]:
        warn(f"channels.tsv lists {some_channels(unknown)}, which the recording lacks.")
    table = table.drop(unknown).reindex(columns=["type", "status"]).map(str).map(str.lower)
    types = {
        name: _MNE_TYPES.get(kind, "misc")
        for name, kind in table["type"].items()
        if kind in _MNE_TYPES or (own[name] == "eeg" and not _TYPED_BY_FILE.match(kind))
    }
    retype(data, types, steps)
    bads = [name for name in data.info["bads"] if table["status"].get(name, "nan") == "nan"]
    bads.extend(table.index[table["status"] == "bad"])
    data.info["bads"] = bads
    steps.append(f"Read channels.tsv; bad channels: {listed(bads)}.")


def apply_electrodes(raw: mne.io.BaseRaw, path: Path, steps: list[str]) -> None:
    """Give a recording without positions those that MNE-BIDS finds for it."""
    if raw.info["dig"] or not any(any(one.glob("*electrodes.tsv")) for one in _folders_of(path)):
        return
    import mne_bids  # slow to import

    try:
        with collect_warnings():  # of the other sidecars, which are read here
            place = mne_bids.get_bids_path_from_fname(path, check=False)
            montage = mne_bids.read_raw_bids(place).get_montage()
            raw.set_montage(montage, match_case=False, on_missing="ignore")
        steps.append("Took the electrodes' positions from electrodes.tsv.")
    except Exception as error:  # only the figures need them
        steps.append(f"The positions in electrodes.tsv are not used: {explain(error)}")


def _repeats_trial_type(kinds: pd.Series, markers: pd.Series, responses: list[str]) -> pd.Series:
    """Mark the rows whose marker is a response's, but whose trial_type is that of stimuli too."""
    marked = markers.isin(responses)
    if markers.map(is_response).count() > _MIN_RESPONSE_SHARE * len(markers):
        marked |= markers.isin(filter(is_no_stimulus, markers))
    return marked & _are_stimuli(kinds) & kinds.isin(kinds[~marked])


def _with_asked(names: pd.Series, kinds: pd.Series, tags: pd.Series, options: Options) -> pd.Series:
    """Give what is asked for to the rows that hold its tags, unless they are taken or bad."""
    wanted = options.events + options.responses
    for asked in [one for one in wanted if not matching(one, set(names))]:
        taken = [*matching_any(wanted, set(names)), *filter(is_span, names)]
        rows = tags.isin(matching(asked, set(tags))) & ~names.isin(taken)
        # A trial's condition is often repeated on the rows of its response and feedback.
        if (suited := rows & (_are_stimuli(kinds) == (asked in options.events))).any():
            rows = suited
        if len(found := kinds[rows].unique()) > 1 and asked in options.events:
            raise ValueError(
                f"events.tsv has {asked!r} on rows of {listed(found)}. Say which of them begin a "
                f"trial, as in '{found[0]}/{asked}'."
            )
        names = names.mask(rows, asked)
    return names


def _are_stimuli(kinds: pd.Series) -> pd.Series:
    return ~kinds.isin(["", *filter(is_no_stimulus, kinds)])


def _read_sidecar(path: Path, kind: str, required: str) -> pd.DataFrame | None:
    """Read a sidecar. A damaged one is an error, or its bad spans and channels would be used."""
    if not (sidecar := find_sidecar(path, kind)):
        return None
    table = read_table(sidecar, decimal="point", max_rows=math.inf)
    if required not in table:
        raise ValueError(f"{sidecar.name} has no column {required!r}. Mend it, or move it away.")
    return table


def _folders_of(path: Path) -> Sequence[Path]:
    """List the folders whose sidecars can apply, from the recording's own up to the root."""
    if not _BIDS_NAME.fullmatch(path.name):
        return ()
    own = [k for k, one in enumerate(path.parents[:3]) if path.name.startswith(f"{one.name}_")]
    return path.parents[: max(own, default=-1) + 2]


def _entities(path: Path) -> set[str]:
    return set(path.name.split("_")[:-1])
