"""Names that survive in a FIF file.

It takes only ASCII for channels and only Latin-1 for other text. It separates events by
semicolons, and MNE reads a column called ``index`` as the metadata's index.
"""

import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import mne

from ..io._tables.joining import free_name


@dataclass(frozen=True)
class FifNames:
    """For each kind of name, those that must change and what they become."""

    channels: dict[str, str]
    events: dict[str, str]
    columns: dict[str, str]
    evokeds: dict[str, str]

    @classmethod
    def of(cls, data: Any, comments: Iterable[str] = ()) -> "FifNames":
        """For these Epochs or this Evoked, and for Evoked with these comments."""
        metadata, events = getattr(data, "metadata", None), getattr(data, "event_id", {})
        columns = [] if metadata is None else list(metadata)
        return cls(
            _changes(data.ch_names, lambda name: _spell(name, "ascii")),
            _changes(events, lambda name: _spell(name, "latin-1").replace(";", ",")),
            _changes(columns, lambda name: "index_" if name == "index" else name),
            _changes(comments, lambda name: _spell(name, "latin-1")),
        )

    def changed(self) -> dict[str, dict[str, str]]:
        """The kinds of which any name changes."""
        return {kind: names for kind, names in vars(self).items() if names}

    def in_words(self) -> list[str]:
        """A sentence for each kind that changes."""
        return [
            f"FIF cannot hold these names of {kind}, so there they are written otherwise: "
            + ", ".join(f"{old!r} as {new!r}" for old, new in names.items())
            + "."
            for kind, names in self.changed().items()
        ]

    def apply(self, data: Any) -> Any:
        """Epochs or an Evoked under the new names; a copy if any differs."""
        if not self.changed():
            return data
        data = data.copy().rename_channels(
            {old: new for old, new in self.channels.items() if old in data.ch_names}
        )
        if isinstance(data, mne.Evoked):
            data.comment = self.evokeds.get(data.comment, data.comment)
            return data
        data.event_id = {self.events.get(name, name): code for name, code in data.event_id.items()}
        if data.annotations is not None:
            held = set(data.annotations.description)
            data.annotations.rename({old: new for old, new in self.events.items() if old in held})
        if data.metadata is not None:
            data.metadata = data.metadata.rename(columns=self.columns)
        return data


def _changes(names: Iterable[str], spell: Callable[[str], str]) -> dict[str, str]:
    names, changes = list(names), dict[str, str]()
    for name in names:
        if spell(name) != name:
            changes[name] = free_name(spell(name), [*names, *changes.values()])
    return changes


def _spell(name: str, encoding: str) -> str:
    """Letters that the encoding lacks lose their accents, or else become their code points."""

    def letter(char: str) -> str:
        bare = "".join(
            c for c in unicodedata.normalize("NFKD", char) if not unicodedata.combining(c)
        )
        options = (
            one for one in (char, bare) if one.encode(encoding, "ignore").decode(encoding) == one
        )
        return next(options, f"u{ord(char):04x}")

    return "".join(map(letter, name))
