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

_BIOSEMI = "Status"
_BIOSEMI_LINES = 0xFFFF  # its higher bits tell of the amplifier


def find_events(
    raw: mne.io.BaseRaw, table: pd.DataFrame | None, options: Options, steps: list[str]
) -> Events:
    """Those of the first source that has any that are asked for, and of others that add to them.

    They are added to the annotations, and so are the pauses that any source knows.
    """
    wanted, own = options.events + options.responses, _annotated(raw)
    rows = [] if table is None else table[["sample", "event"]].dropna().to_numpy()
    listed = [(sample, name) for sample, name in rows if not is_span(name)]
    events: Events = []
    everything: Events = []
    for source, found in ("events.tsv", listed), ("annotations", own), ("triggers", None):
        missing = [one for one in wanted if not matching(one, _names(events))]
        if not missing and _names(events):
            break
        found = _triggers(raw, missing) if found is None else found
        everything = _merge(everything, found)
        if matching_any(missing, _names(found)) or (
            _names(found) and not options.events and not events
        ):
            events = _merge(events, found)
            steps.append(f"Took events from the {source}.")
    for sample, name in {*events} - {*own}:
        raw.annotations.append(sample / raw.info["sfreq"], 0, name)
    for sample in {sample for sample, name in listed + own if is_pause(name)} - {raw.first_samp}:
        raw.annotations.append(sample / raw.info["sfreq"], 0, PAUSE)
    # The error for an event that is nowhere lists those of all sources.
    is_found = matching_any(options.events, _names(events)) or not options.events
    return sorted(events if is_found else everything)


def _names(events: Events) -> set[str]:
    return {name for _, name in events if not is_pause(name)}


def _merge(first: Events, second: Events) -> Events:
    names = {name for _, name in first}
    return first + [event for event in second if event[1] not in names]


def _annotated(raw: mne.io.BaseRaw) -> Events:
    """EEGLAB puts a boundary half-way between two samples, and the later is meant."""
    notes = zip(raw.annotations.onset, map(str, raw.annotations.description), strict=True)
    return [
        (round(time * raw.info["sfreq"] + 0.25 * bool(is_pause(name))), name)
        for time, name in notes
        if not is_span(name)
    ]


def _trigger_channels(raw: mne.io.BaseRaw) -> list[str]:
    """Those that ``mne.find_events`` would take."""
    for combined in mne.get_config("MNE_STIM_CHANNEL"), "STI101", "STI 014":
        if combined in raw.ch_names:
            return [combined]
    return [raw.ch_names[k] for k in mne.pick_types(raw.info, stim=True)]


def _triggers(raw: mne.io.BaseRaw, wanted: Sequence[str]) -> Events:
    codes, events = {int(one) for one in wanted if one.isdecimal()}, set[tuple[int, str]]()
    for channel in _trigger_channels(raw):
        mask = _BIOSEMI_LINES if channel == _BIOSEMI else -1
        found, doubt = decode(raw.get_data([channel])[0], raw.info["sfreq"], codes, mask)
        if doubt:
            warn(f"{channel} {doubt} Check the number of events.")
        events.update((sample + raw.first_samp, str(code)) for sample, code in found)
    return sorted(events)
