"""What the paths of a study say: who each recording is of, and its session, task and run."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

from .._boundary.messages import warn
from .._boundary.words import and_list

Fields = dict[str, str]

FIELD = re.compile(r"\{(\w+)\}")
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
_SEAM = re.compile(r"[-_.]|(?<=\d)(?=[A-Za-z])")  # between the parts of a name
_CONDITION = "file_condition"
_REMEDY = "say who is who with a pattern such as '{drug}/{subject}_epo.fif' in place of wildcards."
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


def shortest_labels(paths: Sequence[Path], taken: Iterable[str] = ()) -> list[str]:
    """Each stem, behind as many of its folders as set it apart, whatever the letter case."""
    options = [
        [slug("_".join([*path.parts[k:-1], stem(path)])) for k in range(len(path.parts), 0, -1)]
        for path in paths
    ]
    counts = Counter(label.casefold() for own in (*options, taken) for label in set(own))
    return [next((one for one in own if counts[one.casefold()] == 1), own[0]) for own in options]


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


def subject_of(path: Path, label: str) -> str:
    """What a recording's person is called."""
    return bids_subject(path) or _without_entities(label) or label


def people_of(found: Mapping[Path, Fields], labels: Sequence[str]) -> list[Fields]:
    """Each recording's ``subject``, and what else its name says, which becomes columns."""
    subjects = list(map(subject_of, found, labels))
    if len(set(subjects)) == 1 and not any(_SUBJECT.search(path.name) for path in found):
        # The study's own folder may be called sub-study.
        subjects = [_without_entities(label) or label for label in labels]
    # What tells one person's files apart, beyond session, task and run, is a condition.
    words = [_words(path, subject) for path, subject in zip(found, subjects, strict=True)]
    rests = ["_".join(w for w in own if not all(w in one for one in words)) for own in words]
    people = [{"subject": subject} for subject in subjects]
    if not any(found.values()):
        _warn_of_split(set(subjects))
        if len(set(zip(subjects, rests, strict=True))) > len(set(subjects)):
            _warn_of_merged(found, subjects)
            people = [one | {_CONDITION: rest} for one, rest in zip(people, rests, strict=True)]
    return [entities_of(path) | one | found[path] for path, one in zip(found, people, strict=True)]


def fill_in(template: str, path: Path, fields: Fields) -> Path:
    """A path with the ``{folder}``, ``{stem}`` and ``{subject}`` of a recording put in."""
    fields = {
        "folder": str(path.parent),
        "stem": stem(path),
        "subject": bids_subject(path),
    } | fields
    if "{subject}" in template and not fields["subject"]:
        raise ValueError(f"{template} uses {{subject}}, but {path} has no sub-<label> in it.")
    return absolute(FIELD.sub(lambda found: fields.get(found[1], found[0]), template))


def _without_entities(name: str) -> str:
    for pattern in _ENTITIES.values():
        name = pattern.sub("", name)
    return name.strip("-_")


def _words(path: Path, subject: str) -> list[str]:
    name = _without_entities("_".join([*path.parent.parts, stem(path)]))
    return re.findall(r"[^\W_]+", name.replace(subject, ""))


def _warn_of_merged(paths: Iterable[Path], subjects: Sequence[str]) -> None:
    """What follows a label after a hyphen may tell people apart, or only their conditions."""
    for path, subject in zip(paths, subjects, strict=True):
        if f"{subject}-" in _without_entities(stem(path)):
            warn(
                f"{path.name} and the like count as one person, {subject}. If they do not, write "
                f"each label without a hyphen, or {_REMEDY}"
            )
            return


def _warn_of_split(subjects: set[str]) -> None:
    """Names that cross, as drug_S1, drug_S2, placebo_S1 and placebo_S2 do, may be fewer people."""
    tails = defaultdict(set)
    for subject in subjects:
        for seam in () if _SUBJECT.fullmatch(subject) else _SEAM.finditer(subject):
            tails[subject[: seam.start()]].add(subject[seam.start() :])
    alike = [
        [one + min(shared), other + min(shared), one + max(shared)]
        for one, other in combinations(sorted(tails), 2)
        if len(shared := tails[one] & tails[other]) > 1
    ]
    plain = {subject: re.sub(r"(?<!\d)0+", "", subject.casefold()) for subject in sorted(subjects)}
    alike += [[a, b] for a, b in combinations(plain, 2) if plain[a] == plain[b]]
    if alike:
        warn(
            f"{and_list(alike[0])} count as different people. If some are one person, name the "
            f"files as in sub-01_ses-1, or {_REMEDY}"
        )
