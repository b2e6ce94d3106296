"""What the paths of a study say: who each recording is of, and its session, task and run."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._boundary.messages import warn
from .._boundary.words import and_list

_ENDINGS = re.compile(r"([-_](epo|raw|eeg|meg|ieeg))?(\.[^.]*?)?(\.gz)?$", re.IGNORECASE)
# A hyphen is no part of a BIDS label, but people write sub-hc-01 and sub-2-014 all the same.
_SUBJECT = re.compile(
    r"(?<![A-Za-z0-9])sub-(?:(?:[A-Za-z+]+-)*[A-Za-z+]*\d[A-Za-z0-9+]*(?:-\d+\b|-\d+(?=_))*"
    r"|[A-Za-z0-9+]+)"
)
_ENTITIES = {
    "session": re.compile(r"(?:^|[-_])ses(?:s|sion)?(?:-([a-z0-9+]+)|_?(\d+))", re.IGNORECASE),
    "task": re.compile(r"(?:^|[-_])task-([a-z0-9+]+)", re.IGNORECASE),
    "run": re.compile(r"(?:^|[-_])run[-_]?(\d+)", re.IGNORECASE),
}
_NUMBERED = re.compile(r"(\D*)0*(\d+)(.*)")
_FOLDERS = 3  # above a recording, that can name its session: sub-01/ses-1/eeg


def absolute(path: Any) -> Path:
    """With ``~`` expanded. A link keeps its own name and place, since its companions lie there."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"The path of a file is needed, but this is a {type(path).__name__}.")
    given = Path(os.path.expanduser(path))
    return given.resolve() if given.name in ("", "..") else given.parent.resolve() / given.name


def stem(path: Path) -> str:
    """The file's name without its extension and an ending such as ``_epo`` or ``-raw``."""
    return _ENDINGS.sub("", path.name, count=1) or path.name


def slug(text: str) -> str:
    """Text as a part of a file's name that any system allows."""
    return re.sub(r"[^\w.-]+", "-", text).strip(".-") or "unnamed"


def label_options(path: Path) -> list[str]:
    """The stem, behind ever more of its folders."""
    folders = path.parent.parts[1:]
    return [
        slug("_".join([*folders[len(folders) - depth :], stem(path)]))
        for depth in range(len(folders) + 1)
    ]


def shortest_labels(paths: Sequence[Path]) -> list[str]:
    """For each path the first of its labels that no other has."""
    options = [label_options(path) for path in paths]
    counts = Counter(label for own in options for label in set(own))
    return [next((one for one in own if counts[one] == 1), own[0]) for own in options]


def entities_of(path: Path) -> dict[str, str]:
    """The session, task and run that a file's name or its nearest folders give."""
    found = {}
    for part in (*path.parent.parts[-_FOLDERS:], stem(path)):
        for column, pattern in _ENTITIES.items():
            if match := pattern.search(part):
                found[column] = next(filter(None, match.groups()))
    return {column: found[column] for column in _ENTITIES if column in found}


def bids_subject(path: Path) -> str:
    """The last ``sub-<label>`` in a path; empty if there is none."""
    parts = (_without_entities(part) for part in (*path.parent.parts, stem(path)))
    return "".join(_SUBJECT.findall("/".join(parts))[-1:])


def subject_names(path: Path, label: str) -> list[str]:
    """What a recording's person may be called, the likeliest first."""
    return list(dict.fromkeys(filter(None, [bids_subject(path), _without_entities(label), label])))


def subjects_of(paths: Sequence[Path], labels: Sequence[str]) -> list[str]:
    """Who each recording is of, with a warning where the names leave that in doubt."""
    subjects = [subject_names(path, label)[0] for path, label in zip(paths, labels, strict=True)]
    if len(set(subjects)) == 1 and not any(_SUBJECT.search(path.name) for path in paths):
        # The study's own folder may be called sub-study.
        subjects = [_without_entities(label) or label for label in labels]
    _warn_of_merged(paths, subjects)
    _warn_of_split(set(subjects))
    return subjects


def fill_in(template: str, path: Path, option: str) -> Path:
    """A path with the ``{folder}``, ``{stem}`` and ``{subject}`` of a recording put in."""
    if "{subject}" in template and not bids_subject(path):
        raise ValueError(f"{option} uses {{subject}}, but {path} has no sub-<label> in it.")
    fields = {"folder": str(path.parent), "stem": stem(path), "subject": bids_subject(path)}
    for key, value in fields.items():
        template = template.replace(f"{{{key}}}", value)
    return absolute(template)


def _without_entities(name: str) -> str:
    for pattern in _ENTITIES.values():
        name = pattern.sub("", name)
    return name.strip("-_")


def _warn_of_merged(paths: Sequence[Path], subjects: Sequence[str]) -> None:
    """What follows a label after a hyphen may tell people apart, or only their runs."""
    spelled = defaultdict(set)
    for path, subject in zip(paths, subjects, strict=True):
        spelled[subject].update(re.findall(r"sub-[^_]+", _without_entities(stem(path)))[-1:])
    if merged := {subject: names for subject, names in spelled.items() if len(names) > 1}:
        subject, names = next(iter(merged.items()))
        warn(
            f"{and_list(sorted(names))} count as one person, {subject}. If they are not, write "
            "each label without a hyphen."
        )


def _warn_of_split(subjects: set[str]) -> None:
    """One number under two spellings, or under the same endings as others, is likely one person."""
    endings = defaultdict(list)
    for subject in sorted(subjects):
        match = _NUMBERED.fullmatch(subject)
        start, number, ending = match.groups() if match else (subject, "", "")
        endings[start.casefold(), number].append((subject, ending.casefold()))
    several = [own for own in endings.values() if len(own) > 1]
    uses = Counter(ending for own in several for _, ending in own)
    for own in several:
        if all(uses[ending] > 1 for _, ending in own):
            warn(
                f"{and_list(name for name, _ in own)} count as different people. If they are one "
                "person's sessions, name the files as in sub-01_ses-1."
            )
            return
