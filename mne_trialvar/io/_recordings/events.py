"""The events of a continuous recording, from its events.tsv, its annotations and its triggers."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import mne
import numpy as np

from ..._boundary.messages import warn
from ..._numerics.arrays import Array
from .bids import read_event_table
from .jumps import jumps_at
from .names import is_pause, is_span, matching
from .triggers import decode

Events = list[tuple[int, str]]  # sample, counted as MNE's events are, and name

_BIOSEMI_LINES = 0xFFFF  # the higher bits of its Status channel tell of the amplifier
_BIOSEMI_RESUMED = 1 << 16


def find_events(
    raw: mne.io.BaseRaw,
    path: Path,
    stimuli: Sequence[str],
    responses: Sequence[str],
    steps: list[str],
) -> Events:
    """Those of the first source that has all that is asked for, or else those of all sources.

    They are added to the annotations, as are the bad spans and pauses of every source.
    """
    own, wanted = _annotated(raw), [*stimuli, *responses]
    listed, recorded = _listed_in_table(raw, path, [] if _has_all(own, wanted) else wanted), own

    def suffices(events: Events) -> bool:
        others = _names(events).difference(*(matching(one, _names(events)) for one in responses))
        return _has_all(events, wanted) and (bool(stimuli) or len(others) == 1)

    if not suffices(listed) and not _has_all(own, wanted):
        recorded = _merge(own, list(_triggers(raw, wanted)))
    # What is nowhere may be a column, a key that was never pressed, or another run's condition.
    present = [one for one in wanted if matching(one, _names(listed + recorded))]
    wanted = present if set(present) & set(stimuli) else [*stimuli, *present]
    if suffices(listed):
        events = listed
        steps.append("Took the events from events.tsv.")
    elif suffices(recorded):
        events = recorded
        steps += ["Took the events from the recording, not from events.tsv."] * bool(listed)
    else:
        events = _merge(listed, recorded)
    pauses = [event for event in listed if is_pause(event[1])]
    if new := sorted({*events, *pauses} - set(own)):
        samples, names = zip(*new, strict=True)
        raw.annotations.append(np.array(samples) / raw.info["sfreq"], 0, names)
    return sorted(events, key=lambda event: event[0])


def as_array(events: Events) -> tuple[Array, dict[str, int]]:
    """MNE's array and event_id; a name that is a number keeps it as its code."""
    names = sorted({name for _, name in events})
    codes = {name: int(name) for name in names if re.fullmatch("[1-9][0-9]{0,8}", name)}
    others = [name for name in names if name not in codes]
    codes |= {name: k for k, name in enumerate(others, max(codes.values(), default=0) + 1)}
    return np.array([(at, 0, codes[name]) for at, name in events], int).reshape(-1, 3), codes


def find_pauses(raw: mne.io.BaseRaw) -> Array:
    """The samples, counted from the first, before which the recording was interrupted."""
    # EEGLAB puts a boundary half-way between two samples.
    times = raw.annotations.onset[[is_pause(name) for name in raw.annotations.description]]
    pauses = np.ceil((times - raw.first_time) * raw.info["sfreq"] - 0.25).astype(int).tolist()
    for channel in filter(_is_biosemi, _trigger_channels(raw)):
        resumed = np.nan_to_num(raw.get_data([channel])[0]).astype(np.int64) & _BIOSEMI_RESUMED
        pauses += [k for k in np.flatnonzero(np.diff(resumed) > 0) + 1 if jumps_at(raw, int(k))]
    return np.unique([k for k in pauses if 0 < k < raw.n_times]).astype(int)


def _names(events: Events) -> set[str]:
    return {name for name in {name for _, name in events} if not is_pause(name)}


def _has_all(events: Events, wanted: Sequence[str]) -> bool:
    names = _names(events)
    return bool(names) and all(matching(one, names) for one in wanted)


def _merge(first: Events, second: Events) -> Events:
    names = {name for _, name in first}
    return first + [event for event in second if event[1] not in names]


def _annotated(raw: mne.io.BaseRaw) -> Events:
    names = [name for name in set(map(str, raw.annotations.description)) if not is_span(name)]
    if not names:
        return []
    codes = {name: k for k, name in enumerate(names)}
    events = mne.events_from_annotations(raw, codes, regexp=None)[0]
    return [(sample, names[code]) for sample, _, code in events.tolist()]


def _listed_in_table(raw: mne.io.BaseRaw, path: Path, wanted: Sequence[str]) -> Events:
    events = []
    for row in read_event_table(path, wanted) or ():
        name = str(row["description"])
        if is_span(name):
            raw.annotations.append(row["onset"] + raw.first_time, row["duration"], name)
        else:
            events.append((round(row["onset"] * raw.info["sfreq"]) + int(raw.first_samp), name))
    return events


def _trigger_channels(raw: mne.io.BaseRaw) -> list[str]:
    """Those that ``mne.find_events`` would take."""
    for combined in mne.get_config("MNE_STIM_CHANNEL"), "STI101", "STI 014":
        if combined in raw.ch_names:
            return [combined]
    return [raw.ch_names[k] for k in mne.pick_types(raw.info, stim=True)]


def _is_biosemi(channel: str) -> bool:
    return channel.lower() == "status"


def _triggers(raw: mne.io.BaseRaw, wanted: Sequence[str]) -> Iterator[tuple[int, str]]:
    codes = [int(match[1]) for one in wanted if (match := re.fullmatch(r"(\d+)(\.0+)?", one))]
    seen = set()
    for channel in _trigger_channels(raw) if "stim" in raw else ():
        mask = _BIOSEMI_LINES if _is_biosemi(channel) else -1
        decoded, notes = decode(raw.get_data([channel])[0], raw.info["sfreq"], codes, mask)
        for note in notes:
            warn(f"{channel}: {note}")
        for event in ((one.sample + int(raw.first_samp), str(one.code)) for one in decoded):
            if event not in seen:
                seen.add(event)
                yield event
