"""Finding the events that a user names, and listing them so that a name can be copied."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence

# EEGLAB, ERPLAB and BrainVision mark so where the signal is not continuous.
_PAUSE = re.compile(r"boundary$|-99(\.0)?$|new segment\b|dc correction\b", re.IGNORECASE)


def is_pause(name: str) -> bool:
    """Whether this marks a break in the recording."""
    return bool(_PAUSE.match(name))


def is_span(name: str) -> bool:
    """Whether MNE takes this for a stretch to avoid, rather than for an event."""
    return name.lower().startswith(("bad", "edge"))


def matching(asked: str, names: Iterable[str]) -> list[str]:
    """The names that hold all ``/`` tags of ``asked``, as in MNE; failing that, more loosely."""
    names = list(names)
    spellings: list[Callable[[str], str]] = [str, _plain, lambda tag: _plain(_escaped(tag))]
    for spell in spellings:
        tags = set(map(spell, asked.split("/")))
        if found := [name for name in names if tags <= set(map(spell, name.split("/")))]:
            return found
    return []


def matching_any(asked: Sequence[str], names: Iterable[str], rivals: Sequence[str]) -> list[str]:
    """Those that match any of ``asked``, unless one of ``rivals`` names them by more tags."""
    names = list(names)
    ours, theirs = (
        {name: one.count("/") for one in sorted(side, key=_depth) for name in matching(one, names)}
        | {name: len(name) for name in side if name in names}
        for side in (asked, rivals)
    )
    return [name for name in ours if ours[name] >= theirs.get(name, 0)]


def listed(names: Iterable[str]) -> str:
    """Names for a message."""
    return ", ".join(map(repr, names)) or "none"


def counted(counts: Mapping[str, int]) -> str:
    """Names with their counts, for a message."""
    return ", ".join(f"{name!r} ({count})" for name, count in counts.items()) or "none"


def _depth(name: str) -> int:
    return name.count("/")


def _plain(tag: str) -> str:
    """Without what copying or a number format changes: spaces, quotes and a trailing ``.0``."""
    tag = "".join(unicodedata.normalize("NFC", tag).split()).strip("'\"")
    return re.sub(r"^(-?\d+)\.0+$", r"\1", tag)


def _escaped(tag: str) -> str:
    """As a message shows it on a terminal that knows only ASCII; applying it twice does no harm."""
    return re.sub(r"\\+", r"\\", ascii(tag)[1:-1])
