"""Names that survive in a FIF file.

It takes only ASCII for channels and only Latin-1 for other text. It separates events by
semicolons, and MNE reads a column called ``index`` as the metadata's index.
"""

import unicodedata
from collections.abc import Collection
from typing import Any

import mne

from ..io._tables.joining import free_name

Renamed = dict[str, dict[str, str]]  # for each kind of name, those that changed and to what


def for_fif(data: Any, renamed: Renamed) -> Any:
    """Rename in place what Epochs or an Evoked cannot save; ``renamed`` gains the changes."""

    def respell(kind: str, names: Collection[str], encoding: str) -> dict[str, str]:
        changes: dict[str, str] = {}
        for name in names:
            if (new := _spell(name, encoding)) != name:
                changes[name] = free_name(new, [*names, *changes.values()])
                renamed.setdefault(kind, {})[name] = changes[name]
        return changes

    data.rename_channels(respell("channels", data.ch_names, "ascii"))
    if isinstance(data, mne.Evoked):
        data.comment = respell("evokeds", [data.comment], "latin-1").get(data.comment, data.comment)
        return data
    events = respell("events", data.event_id, "latin-1")
    data.event_id = {events.get(name, name): code for name, code in data.event_id.items()}
    if notes := data.annotations:
        notes.rename({old: events[old] for old in events.keys() & set(notes.description)})
    if data.metadata is not None and "index" in data.metadata:
        renamed["columns"] = {"index": free_name("index", data.metadata)}
        data.metadata = data.metadata.rename(columns=renamed["columns"])
    return data


def _spell(name: str, encoding: str) -> str:
    """Strip the accents off letters that the encoding lacks, or else write their code points."""
    letters = (
        char.encode(encoding, "ignore").decode(encoding)
        or unicodedata.normalize("NFKD", char).encode("ascii", "ignore").decode()
        or f"u{ord(char):04x}"
        for char in name
    )
    return "".join(letters).replace(";", ",")
