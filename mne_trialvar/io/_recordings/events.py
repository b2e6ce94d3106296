"""The events of a continuous recording, from its events.tsv, its annotations and its triggers."""

from collections.abc import Sequence

import mne
import pandas as pd

from ..._input.messages import warn
from .._options import Options
from .filtering import PAUSE
from .names import is_pause, is_span, matching, matching_any
from .triggers import decode

Events = list[tuple[int, str]]  # sample, counted as MNE's events are, and name

_BIOSEMI_LINES = 0xFFFF  # the higher bits of its Status channel tell of the amplifier


def find_events(
    raw: mne.io.BaseRaw, table: pd.DataFrame | None, options: Options, steps: list[str]
) -> Events:
    """Take the events of the first source that has any that are asked for, and of others that add.

    They are added to the annotations, and so are the pauses that any source knows.
    """
    annotated = _annotated(raw)
    rows = [] if table is None else table[["sample", "event"]].dropna().to_numpy()
    tabled = [(sample, name) for sample, name in rows if not is_span(name)]
    events: Events = []
    everything: Events = []
    for source, found in ("events.tsv", tabled), ("annotations", annotated), ("triggers", None):
        known = _names(events)
        missing = [one for one in options.events + options.responses if not matching(one, known)]
        if known and not missing:
            break
        found = _triggers(raw, missing) if found is None else found
        everything = _merge(everything, found)
        is_default = _names(found) and not options.events and not events
        if is_default or matching_any(missing, _names(found)):
            events = _merge(events, found)
            steps.append(f"Took events from the {source}.")
    pauses = {(sample, PAUSE) for sample, name in tabled + annotated if is_pause(name)}
    for sample, name in {*events, *pauses} - {*annotated, (raw.first_samp, PAUSE)}:
        raw.annotations.append(sample / raw.info["sfreq"], 0, name)
    # The error for an event that is nowhere lists those of all sources.
    is_found = matching_any(options.events, _names(events)) or not options.events
    return sorted(events if is_found else everything)


def _names(events: Events) -> set[str]:
    return {name for _, name in events if not is_pause(name)}


def _merge(first: Events, second: Events) -> Events:
    """Add the events of those names that ``first`` lacks."""
    names = {name for _, name in first}
    return first + [event for event in second if event[1] not in names]


def _annotated(raw: mne.io.BaseRaw) -> Events:
    """Return the annotated events. A boundary of EEGLAB, between two samples, gets the later."""
    notes = zip(raw.annotations.onset, map(str, raw.annotations.description), strict=True)
    return [
        (round(time * raw.info["sfreq"] + (0.25 if is_pause(name) else 0)), name)
        for time, name in notes
        if not is_span(name)
    ]


def _trigger_channels(raw: mne.io.BaseRaw) -> list[str]:
    """Name the channels that ``mne.find_events`` would take."""
    for combined in mne.get_config("MNE_STIM_CHANNEL"), "STI101", "STI 014":
        if combined in raw.ch_names:
            return [combined]
    return [raw.ch_names[k] for k in mne.pick_types(raw.info, stim=True)]


def _triggers(raw: mne.io.BaseRaw, wanted: Sequence[str]) -> Events:
    codes = set(map(int, filter(str.isdecimal, wanted)))
    events: set[tuple[int, str]] = set()
    for channel in _trigger_channels(raw):
        mask = _BIOSEMI_LINES if channel == "Status" else -1
        found, doubt = decode(raw.get_data([channel])[0], raw.info["sfreq"], codes, mask)
        if doubt:
            warn(f"{channel} {doubt} Check the number of events.")
        events.update((sample + raw.first_samp, str(code)) for sample, code in found)
    return sorted(events)
