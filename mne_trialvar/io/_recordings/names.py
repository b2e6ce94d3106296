"""Finding the events that a user names, and telling stimuli from other events by their names."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from ..._input.messages import warn
from ..._input.words import counted, listed

# EEGLAB, ERPLAB and BrainVision mark so where the signal is not continuous.
is_pause = re.compile(r"(?i)boundary$|-99(\.0)?$|new segment\b|dc correction\b").match
# MNE takes these for stretches to avoid, rather than for events.
is_span = re.compile("(?i)bad|edge").match
_RESPONSE = "resp(onse)?|button|press|key(press)?"
is_response = re.compile(f"(?i)(?<![a-z])({_RESPONSE})(?![a-z])").search
is_no_stimulus = re.compile(
    f"(?i)^(bad|edge)|(?<![a-z])({_RESPONSE}|release|rt|feedback|off(set)?|comment|sync[a-z]*"
    "|scanner|volume|blink|saccade|fixation|photo(diode)?)(?![a-z])"
).search


def matching(asked: str, names: Iterable[str]) -> list[str]:
    """Find the names that hold all ``/`` tags of ``asked``, as MNE does, or else more loosely."""
    for spell in str, _plain:
        tags = set(map(spell, asked.split("/")))
        if found := [name for name in names if tags <= set(map(spell, name.split("/")))]:
            break
    return found


def matching_any(
    asked: Sequence[str], names: Iterable[str], rivals: Sequence[str] = ()
) -> list[str]:
    """Find the names that match any of ``asked``, unless ``rivals`` match them by more tags."""
    ours, theirs = (
        {name: one.count("/") for one in sorted(side, key=len) for name in matching(one, names)}
        | {name: len(name) for name in side if name in names}
        for side in (asked, rivals)
    )
    return [name for name in ours if ours[name] >= theirs.get(name, 0)]


def require_events(asked: Sequence[str], counts: Mapping[str, int], in_study: bool) -> None:
    """Refuse events that the file lacks; a run of a study may lack some, with a warning."""
    if missing := [one for one in asked if not matching(one, counts)]:
        text = f"There is no event {listed(missing)} to cut at. The events are {counted(counts)}."
        if not in_study or missing == asked:
            raise ValueError(text)
        warn(text)


def _plain(tag: str) -> str:
    """Remove what copying changes: spaces, quotes, a trailing ``.0``, and a terminal's escapes."""
    escaped = ascii(unicodedata.normalize("NFC", tag))
    return re.sub(r"[\s'\"]|\\+(xa0)?|(?<=\d)\.0+'$", "", escaped)
