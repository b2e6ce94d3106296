"""Finding the events that a user names, and listing them so that a name can be copied."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

import mne
import numpy as np

from ..._input.messages import warn
from ..._numerics.arrays import Array

# EEGLAB, ERPLAB and BrainVision mark so where the signal is not continuous.
is_pause = re.compile(r"(?i)boundary$|-99(\.0)?$|new segment\b|dc correction\b").match
# MNE takes these for stretches to avoid, rather than for events.
is_span = re.compile("(?i)bad|edge").match
is_no_stimulus = re.compile(
    r"(?i)^(bad|edge)|(?<![a-z])(resp(onse)?|button|press|key(press)?|release|rt|feedback|off(set)?"
    r"|comment|sync[a-z]*|scanner|volume|blink|saccade|fixation|photo(diode)?)(?![a-z])"
).search


def event_names(epochs: mne.BaseEpochs) -> Array:
    """(trial,) the name of the event at time zero."""
    names = {code: name for name, code in epochs.event_id.items()}
    return np.array([names.get(code, str(code)) for code in epochs.events[:, 2]], object)


def matching(asked: str, names: Iterable[str]) -> list[str]:
    """The names that hold all ``/`` tags of ``asked``, as in MNE; failing that, more loosely."""
    for spell in str, _plain:
        tags = set(map(spell, asked.split("/")))
        if found := [name for name in names if tags <= set(map(spell, name.split("/")))]:
            break
    return found


def matching_any(
    asked: Sequence[str], names: Iterable[str], rivals: Sequence[str] = ()
) -> list[str]:
    """Those that match any of ``asked``, unless one of ``rivals`` names them by more tags."""
    ours, theirs = (
        {name: one.count("/") for one in sorted(side, key=len) for name in matching(one, names)}
        | {name: len(name) for name in side if name in names}
        for side in (asked, rivals)
    )
    return [name for name in ours if ours[name] >= theirs.get(name, 0)]


def require_events(asked: Sequence[str], counts: Mapping[str, int], in_study: bool) -> None:
    """Only a run of a study may lack some of the conditions."""
    if missing := [one for one in asked if not matching(one, counts)]:
        text = f"There is no event {listed(missing)} to cut at. The events are {counted(counts)}."
        if not in_study or missing == asked:
            raise ValueError(text)
        warn(text)


def listed(names: Iterable[str]) -> str:
    """Names for a message."""
    return ", ".join(map(repr, names)) or "none"


def counted(counts: Mapping[str, int]) -> str:
    """Names with their counts, for a message."""
    return ", ".join(f"{name!r} ({count})" for name, count in counts.items()) or "none"


def _plain(tag: str) -> str:
    """Without what copying changes: spaces, quotes, a trailing ``.0``, and a terminal's escapes."""
    escaped = ascii(unicodedata.normalize("NFC", tag))
    return re.sub(r"[\s'\"]|\\+(xa0)?|(?<=\d)\.0+'$", "", escaped)
