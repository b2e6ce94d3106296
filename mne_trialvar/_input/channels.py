"""Matching channels by name, whatever their letter case."""

from collections import Counter
from collections.abc import Iterable, Sequence

import mne


def spelled_as(names: Iterable[str], known: Sequence[str]) -> list[str]:
    """Each name as ``known`` has it, if just one there differs from it in case alone."""
    names, counts = list(names), Counter(name.casefold() for name in known)
    exact, given = set(known), set(names)
    folded = {n.casefold(): n for n in known if counts[n.casefold()] == 1 and n not in given}
    return [name if name in exact else folded.get(name.casefold(), name) for name in names]


def renaming(names: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """The changes that ``spelled_as`` makes, unless two names would become one."""
    spelled = spelled_as(names, known)
    counts = Counter(spelled)
    return {
        old: new for old, new in zip(names, spelled, strict=True) if old != new and counts[new] == 1
    }


def respelled(info: mne.Info, known: Sequence[str]) -> mne.Info:
    """The Info itself, or a copy with its channels spelled as ``known``."""
    if changes := renaming(info.ch_names, known):
        info = info.copy()
        mne.rename_channels(info, changes, verbose="error")
        for proj in info["projs"]:
            proj["data"]["col_names"] = [changes.get(n, n) for n in proj["data"]["col_names"]]
    return info
