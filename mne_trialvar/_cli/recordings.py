"""Reading a file as Epochs, with a record of each step taken on the way."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._boundary.messages import warn
from .._numerics.arrays import Array
from .messages import explain
from .settings import Settings

DEFAULT_EPOCH = (-0.3, 1.0)
DEFAULT_BAND = (0.1, 30.0)  # a higher high-pass would distort slow responses
# A header with a narrower band than this shows that someone has chosen a filter already.
_AMPLIFIER_BAND = (0.09, 48.0)
_NOT_BRAIN = re.compile(r"(?:^|[^a-z])[hvlr]?(eog|ecg|ekg|emg)", re.IGNORECASE)


def read_epochs(path: Path, settings: Settings, steps: list[str]) -> tuple[mne.BaseEpochs, Array]:
    """Read Epochs, or filter and cut Raw; also return their selection before any was set aside.

    ``steps`` gains a sentence for all that is done.
    """
    data = _open(path)
    _set_types(data, settings.channel_types, steps)
    if isinstance(data, mne.io.BaseRaw):
        epochs = _cut(data, settings, steps)
        return epochs, epochs.selection
    if not len(data):
        raise ValueError("The Epochs hold no trials.")
    steps.append(f"Read {len(data)} epochs from {data.tmin:.3g} to {data.tmax:.3g} s.")
    stored = data.selection
    if settings.events:
        tags = {tag for name in data.event_id for tag in name.split("/")}
        for event in settings.events:
            if not tags.issuperset(event.split("/")):
                raise ValueError(f"There is no event {event!r}. There are {list(data.event_id)}.")
        data = data[settings.events]
        steps.append(f"Kept the {len(data)} of {_listed(settings.events)}.")
    _filter(data, settings.band or [None, None], steps)
    if settings.epoch:
        data.crop(*settings.epoch)
        steps.append(f"Cropped them to {data.tmin:.3g} to {data.tmax:.3g} s.")
    return data, stored


def source_files(path: Path) -> list[Path]:
    """The files that hold a recording: many formats keep samples or events beside the header."""
    if not path.exists():
        raise FileNotFoundError("There is no such file.")
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    suffixes = {".set": [".fdt"], ".vhdr": [".eeg", ".vmrk"]}.get(path.suffix.lower(), [])
    beside = [path.with_suffix(suffix) for suffix in suffixes]
    return [path, *(file for file in beside if file.is_file())]


def find_responses(epochs: mne.BaseEpochs, names: list[str], steps: list[str]) -> None:
    """Add column ``rt``: when the first of the named annotations follows time zero in a trial."""
    held = {} if epochs.annotations is None else Counter(map(str, epochs.annotations.description))
    missing = [name for name in names if name not in held]
    if missing == names:
        columns = [] if epochs.metadata is None else list(epochs.metadata)
        raise ValueError(
            f"--response {missing[0]!r} is neither an event nor a column. The events are "
            f"{_counted(held)}; the columns are {_listed(columns)}."
        )
    if missing:  # as when a person never pressed the wrong key
        warn(f"There is no event {_listed(missing)}. The events are {_counted(held)}.")
    table = pd.DataFrame(index=epochs.selection) if epochs.metadata is None else epochs.metadata
    if "rt" in table:
        raise ValueError(
            "--response would replace the column 'rt' that the trials have. Use that with "
            "--response rt, or rename it."
        )
    times = np.full(len(epochs), np.nan)
    stimuli = {*epochs.event_id, *(t for name in epochs.event_id for t in name.split("/"))}
    sample = 1 / epochs.info["sfreq"]
    for trial, annotations in enumerate(epochs.get_annotations_per_epoch()):
        later = sorted((onset, name) for onset, _, name in annotations if onset > sample)
        # What follows the next stimulus answers that one.
        first = next(((t, name) for t, name in later if name in names or name in stimuli), None)
        if first and first[1] in names:
            times[trial] = first[0]
    epochs.metadata = table.assign(rt=times)
    steps.append(
        f"Column 'rt' is the time of {_listed(names)}, found in {np.isfinite(times).sum()} of "
        f"{len(times)} trials before the epoch's end and the next stimulus."
    )


def _open(path: Path) -> Any:
    name = path.name.lower()
    readers = [lambda: mne.io.read_raw(path, preload=True)]
    if name.endswith((".fif", ".fif.gz")):
        readers.insert(0 if "epo" in name else 1, lambda: mne.read_epochs(path))
    elif name.endswith(".set"):
        readers.append(lambda: mne.read_epochs_eeglab(path))
    errors = []
    for reader in readers:
        try:
            return reader()
        except MemoryError:
            raise
        except Exception as error:  # a damaged file can make a reader raise anything
            errors.append(error)
    if name.endswith(("ave.fif", "ave.fif.gz")):
        raise ValueError("An Evoked holds no single trials. Give the Epochs it was averaged from.")
    cause = errors[0]
    raise ValueError(f"MNE reads this as neither Raw nor Epochs: {explain(cause)}") from cause


def _set_types(data: Any, asked: dict[str, str], steps: list[str]) -> None:
    if missing := [name for name in asked if name not in data.ch_names]:
        raise ValueError(f"--channel-type names {missing[0]!r}, which is none of {data.ch_names}.")
    present = dict(zip(data.ch_names, data.get_channel_types(), strict=True))
    types = {
        name: match[1].lower().replace("ekg", "ecg")
        for name, kind in present.items()
        if kind == "eeg" and (match := _NOT_BRAIN.search(name))
    }
    if types := {name: kind for name, kind in (types | asked).items() if kind != present[name]}:
        data.set_channel_types(types, on_unit_change="ignore")
        changes = ", ".join(f"{name} from {present[name]} to {types[name]}" for name in types)
        steps.append(f"Retyped {changes} (--channel-type).")


def _filter(data: Any, band: list[float | None], steps: list[str]) -> None:
    low, high = band
    if low or high:
        # EOG and the like are filtered too, so that they stay comparable with the rest.
        picks = [k for k, kind in enumerate(data.get_channel_types()) if kind != "stim"]
        data.filter(low, high, picks=picks)
        edges = [f"high-pass {low:g} Hz"] if low else []
        edges += [f"low-pass {high:g} Hz"] if high else []
        steps.append(f"Filtered with zero phase: {', '.join(edges)} (--filter).")


def _default_band(info: mne.Info) -> list[float | None]:
    return [
        DEFAULT_BAND[0] if info["highpass"] < _AMPLIFIER_BAND[0] else None,
        DEFAULT_BAND[1] if info["lowpass"] > _AMPLIFIER_BAND[1] else None,
    ]


def _cut(raw: mne.io.BaseRaw, settings: Settings, steps: list[str]) -> mne.Epochs:
    events, codes = _find_events(raw, [*settings.events, *settings.responses])
    counts = {name: int((events[:, 2] == code).sum()) for name, code in codes.items()}
    names = settings.events or [name for name in codes if name not in settings.responses]
    if not settings.events and len(names) != 1:
        raise ValueError(f"Say with --event where trials begin. The events are {_counted(counts)}.")
    if missing := [name for name in names if name not in codes]:
        raise ValueError(f"There is no event {missing[0]!r}. The events are {_counted(counts)}.")
    tmin, tmax = settings.epoch or DEFAULT_EPOCH
    if tmax - tmin > raw.times[-1]:
        raise ValueError(
            f"An epoch from {tmin:g} to {tmax:g} s is longer than the recording. Times are in "
            "seconds: if these are milliseconds, divide them by 1000."
        )
    _filter(raw, settings.band or _default_band(raw.info), steps)
    chosen = {name: codes[name] for name in names}
    samples = events[np.isin(events[:, 2], list(chosen.values())), 0]
    if len(np.unique(samples)) < len(samples):
        raise ValueError(f"Some events of {_listed(names)} share a sample. Keep one of each pair.")
    baseline = (None, 0) if tmin * raw.info["sfreq"] <= -1 and tmax >= 0 else None
    epochs = mne.Epochs(raw, events, chosen, tmin, tmax, baseline, preload=True)
    steps.append(
        f"Cut {len(epochs)} trials from {tmin:g} to {tmax:g} s around {_listed(names)} (--epoch)"
        + (", less the mean before time zero." if baseline else ".")
    )
    lost = Counter(why[0] for why in epochs.drop_log if why and why != ("IGNORED",))
    if not len(epochs):
        raise ValueError(f"Every trial around {_listed(names)} was dropped: {_counted(lost)}.")
    if lost:
        warn(f"{lost.total()} of {len(samples)} trials were dropped: {_counted(lost)}.")
    return epochs


def _find_events(raw: mne.io.BaseRaw, wanted: list[str]) -> tuple[Array, dict[str, int]]:
    """Events from the annotations, to which triggers are added unless those hold what is wanted."""
    events, codes = _annotated(raw)
    if "stim" in raw and not (codes and codes.keys() >= set(wanted)):
        triggers = mne.find_events(raw, shortest_event=1, consecutive="increasing")
        found = mne.annotations_from_events(
            triggers, raw.info["sfreq"], first_samp=raw.first_samp, orig_time=None
        )
        new = ~np.isin(found.description, list(codes))
        raw.annotations.append(found.onset[new] + raw.first_time, 0, found.description[new])
        events, codes = _annotated(raw)
    return events, codes


def _annotated(raw: mne.io.BaseRaw) -> tuple[Array, dict[str, int]]:
    """The annotations as events; one that is a number keeps it as its code."""
    names = sorted(set(map(str, raw.annotations.description)))
    names = [name for name in names if not name.lower().startswith(("bad", "edge"))]
    codes = {name: int(name) for name in names if re.fullmatch("[1-9][0-9]{0,8}", name)}
    others = [name for name in names if name not in codes]
    codes |= {name: k for k, name in enumerate(others, max(codes.values(), default=0) + 1)}
    return (mne.events_from_annotations(raw, codes)[0] if codes else np.empty((0, 3), int)), codes


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names)) or "none"


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{name!r} ({count})" for name, count in counts.items()) or "none"
