"""What a recording in BIDS takes from its events.tsv, channels.tsv and electrodes.tsv."""

from pathlib import Path
from typing import Any

import mne
import pandas as pd

from ..._input.channels import spelled_as
from ..._input.conditions import label_of
from ..._input.layout import some_channels
from ..._input.messages import warn
from .._messages import collect_warnings, explain
from .._options import Options
from .channels import eeg_channels, retype
from .names import is_no_stimulus, is_span, listed, matching, matching_any
from .sidecars import folders_of, read_sidecar

_TYPES = {kind: kind for kind in "eeg eog ecg emg seeg ecog dbs resp gsr".split()} | dict(
    heog="eog", veog="eog", trig="stim", temp="temperature"
)
_STATED = tuple("meg nirs hlu eyegaze pupil nan".split())  # by the file itself
_OF_THE_EVENT = "onset duration sample value event".split()


def read_event_table(path: Path, raw: mne.io.BaseRaw, options: Options) -> pd.DataFrame | None:
    """The rows of events.tsv with their ``sample`` and ``event``. Its bad spans go into ``raw``.

    Events are named as by MNE-BIDS. A name that is none of those is sought in the other columns.
    """
    if (table := read_sidecar(path, "events", "onset")) is None or table.empty:
        return None
    times = table.reindex(columns=["onset", "duration"]).apply(pd.to_numeric, errors="coerce")
    table, times = table[times["onset"].notna()], times.dropna(subset="onset").fillna(0)
    cells = table.map(label_of).where(table.notna(), "")
    values = cells.get("value", pd.Series("", table.index))
    kinds = cells["trial_type"] if any(cells.get("trial_type", ())) else values
    several = (values.groupby(kinds).transform("nunique") > 1) & (kinds != "")
    names = kinds.mask(several, kinds + "/" + values.replace("", "na"))
    for name, (onset, duration) in zip(names, times.to_numpy(), strict=True):
        if is_span(name):
            raw.annotations.append(onset + raw.first_time, duration, name)
    tags = pd.concat([kinds, values, cells[table.select_dtypes(exclude="number").columns]], axis=1)
    names = _with_asked(names, kinds, tags.agg("/".join, axis=1), options)
    samples = (times["onset"] * raw.info["sfreq"]).round().astype(int) + raw.first_samp
    table = table.rename(columns={"event": "event_table"})
    return table.assign(sample=samples, event=names.mask(names == ""))


def _with_asked(names: pd.Series, kinds: pd.Series, tags: pd.Series, options: Options) -> pd.Series:
    """Give what is asked for to the rows that hold its tags, unless they are taken or bad."""
    wanted = options.events + options.responses
    for asked in [one for one in wanted if not matching(one, set(names))]:
        taken = [*matching_any(wanted, set(names)), *filter(is_span, names)]
        rows = tags.isin(matching(asked, set(tags))) & ~names.isin(taken)
        # A trial's condition is often repeated on the rows of its response and feedback.
        is_stimulus = ~kinds.isin(filter(is_no_stimulus, kinds)) & (kinds != "")
        if (suited := rows & (is_stimulus == (asked in options.events))).any():
            rows = suited
        if len(found := kinds[rows].unique()) > 1 and asked in options.events:
            raise ValueError(
                f"events.tsv has {asked!r} on rows of {listed(found)}. Say which of them begin a "
                f"trial, as in '{found[0]}/{asked}'."
            )
        names = names.mask(rows, asked)
    return names


def columns_of_trials(table: pd.DataFrame | None, epochs: mne.BaseEpochs) -> pd.DataFrame | None:
    """The further columns of events.tsv; of several rows at a trial's time, its own."""
    if table is None:
        return None
    table = table.sort_values("event", key=lambda names: ~names.isin(epochs.event_id))
    rows = table.drop_duplicates("sample").set_index("sample").reindex(epochs.events[:, 0])
    return rows.drop(columns=_OF_THE_EVENT, errors="ignore").dropna(axis=1, how="all")


def apply_channel_table(data: Any, path: Path, steps: list[str]) -> None:
    """Take types and bad channels from channels.tsv, by name, so that its order does not matter."""
    if (table := read_sidecar(path, "channels", "name")) is None:
        return
    table.index = spelled_as(map(label_of, table["name"]), data.ch_names)
    if unknown := [name for name in table.index if name not in data.ch_names]:
        warn(f"channels.tsv lists {some_channels(unknown)}, which the recording lacks.")
    table = table.drop(unknown).reindex(columns=["type", "status"]).map(lambda x: str(x).lower())
    eeg = eeg_channels(data)
    types = {
        name: _TYPES.get(kind, "misc")
        for name, kind in table["type"].items()
        if kind in _TYPES or (name in eeg and not kind.startswith(_STATED))
    }
    retype(data, types, steps)
    bads = [name for name in data.info["bads"] if table["status"].get(name, "nan") == "nan"]
    data.info["bads"] = bads = [*bads, *table.index[table["status"] == "bad"]]
    steps.append(f"Read channels.tsv; bad channels: {listed(bads)}.")


def apply_electrodes(raw: mne.io.BaseRaw, path: Path, steps: list[str]) -> None:
    """Give a recording without positions those that MNE-BIDS finds for it."""
    folders = folders_of(path)
    if raw.info["dig"] or not any(any(one.glob("*electrodes.tsv")) for one in folders):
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
