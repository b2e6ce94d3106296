"""What the paths of a study say: each recording's subject, session, task and run."""

import glob
import os
import re
from collections import ChainMap, Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

from .._input.messages import warn
from .._input.words import and_list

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
_FIELD = re.compile(r"\{([^\W\d]\w*)\}")  # a named part of a path, such as {subject}
_SESSION_DEPTH = 3  # folders above a recording, that can name its session: sub-01/ses-1/eeg


def absolute(path: Any) -> Path:
    """Make a path absolute, with ``~``. A link is not followed: its companions lie beside it."""
    given = Path(os.path.expanduser(path))
    return given.resolve() if given.name in ("", "..") else given.parent.resolve() / given.name


def stem(path: Path) -> str:
    """Return a file's name without its extension and an ending such as ``_epo`` or ``-raw``."""
    return _ENDINGS.sub("", path.name, count=1) or path.name


def slug(text: str) -> str:
    """Turn text into a part of a file's name that any system allows."""
    return re.sub(r"[^\w.-]+", "-", text).strip(".-") or "unnamed"


def shortest_labels(paths: Sequence[Path], taken: Iterable[str] = ()) -> list[str]:
    """Label each file by its stem, behind as many folders as set it apart in any letter case."""
    options = [
        [slug("_".join([*path.parts[k:-1], stem(path)])) for k in range(len(path.parts), 0, -1)]
        for path in paths
    ]
    counts = Counter(label.casefold() for own in (*options, taken) for label in set(own))
    return [next((one for one in own if counts[one.casefold()] == 1), own[0]) for own in options]


def entities_of(path: Path) -> dict[str, str]:
    """Find the session, task and run that a file's name or its nearest folders give."""
    found = {}
    for column, pattern in _ENTITIES.items():
        for part in (*path.parent.parts[-_SESSION_DEPTH:], stem(path)):
            if match := pattern.search(part):
                found[column] = next(filter(None, match.groups()))
    return found


def bids_subject(path: Path) -> str:
    """Find the last ``sub-<label>`` in a path; empty if there is none."""
    parts = (_without_entities(part) for part in (*path.parent.parts, stem(path)))
    return "".join(_SUBJECT.findall("/".join(parts))[-1:])


def subject_of(path: Path, label: str) -> str:
    """Name a recording's subject."""
    return bids_subject(path) or _without_entities(label) or label


def files_of(name: Any) -> dict[Path, dict[str, str]]:
    """Expand a path with wildcards and ``{fields}`` to its files, each with its fields."""
    if (path := absolute(name)).exists():
        return {path: {}}
    text = str(Path(name).expanduser())
    found = {}
    pattern = "(?is)" + re.sub(r"\\[*?]|\\\[.*?\]", ".*", re.escape(text))
    for field in dict.fromkeys(_FIELD.findall(text)):
        mark = re.escape(f"{{{field}}}")
        pattern = pattern.replace(mark, f"(?P<{field}>.+)", 1).replace(mark, f"(?P={field})")
    for file in sorted(glob.glob(_FIELD.sub("*", text))):
        longest = re.fullmatch(pattern, file)
        shortest = re.fullmatch(pattern.replace(">.+)", ">.+?)"), file)
        if longest and shortest:
            if longest.groups() != shortest.groups():
                raise ValueError(
                    f"{name} fits {file} as {shortest.groupdict()} and as {longest.groupdict()}. "
                    "Write out more of the name."
                )
            found[absolute(file)] = longest.groupdict()
    return found


def subjects_and_columns(
    paths: Sequence[Path], names: Iterable[Any]
) -> list[tuple[str, dict[str, str]]]:
    """Find each recording's subject, and what else its path says, which becomes columns.

    The ``{fields}`` of the ``names`` by which they were found come before what is guessed.
    """
    fields = ChainMap(*map(files_of, names))
    columns = [entities_of(path) | fields.get(path, {}) for path in paths]
    guessed = map(subject_of, paths, shortest_labels(paths))
    subjects = [own.pop("subject", guess) for own, guess in zip(columns, guessed, strict=True)]
    _warn_of_split(set(subjects))
    # What tells one subject's files apart, beyond session, task and run, is a condition.
    words = list(map(_words, paths, subjects))
    shared = set(words[0]).intersection(*words)
    rests = ["_".join(word for word in own if word not in shared) for own in words]
    if len(set(zip(subjects, rests, strict=True))) > len(set(subjects)):
        _warn_of_merged(list(filter(bids_subject, paths)))
        for own, rest in zip(columns, rests, strict=True):
            own["file_condition"] = rest
    return list(zip(subjects, columns, strict=True))


def fill_in(template: Any, path: Path) -> Path:
    """Put a recording's ``{folder}``, ``{stem}`` and ``{subject}`` into a path."""
    text = os.fspath(template)
    subject = bids_subject(path)
    if "{subject}" in text and not subject:
        raise ValueError(f"{text} uses {{subject}}, but {path} has no sub-<label> in it.")
    text = text.replace("{subject}", subject).replace("{stem}", stem(path))
    return absolute(text.replace("{folder}", str(path.parent)))


def _without_entities(name: str) -> str:
    for pattern in _ENTITIES.values():
        name = pattern.sub("", name)
    return name.strip("-_")


def _words(path: Path, subject: str) -> list[str]:
    name = _without_entities("_".join([*path.parent.parts, stem(path)]))
    return re.findall(r"[^\W_]+", name.replace(subject, ""))


def _warn_of_merged(paths: Sequence[Path]) -> None:
    """Warn of a hyphen after a label, since what follows may tell subjects apart."""
    if odd := [path for path in paths if f"{bids_subject(path)}-" in _without_entities(stem(path))]:
        warn(
            f"{odd[0].name} and the like count as one subject, {bids_subject(odd[0])}. If they are "
            "not, write each label without a hyphen."
        )


def _warn_of_split(subjects: set[str]) -> None:
    """Warn of names that cross, as drug_S1, drug_S2, placebo_S1 and placebo_S2 do.

    They may be fewer subjects, but a study's patients and controls may be numbered alike too.
    """
    tails = defaultdict(set)
    spellings = defaultdict(list)
    for name in subjects:
        spellings[re.sub(r"(?<!\d)0+", "", name.casefold())].append(name)
        for seam in () if _SUBJECT.fullmatch(name) else _SEAM.finditer(name):
            tails[name[: seam.start()]].add(name[seam.start() :])
    alike = [names for names in spellings.values() if names[1:]]
    for heads in combinations(tails, 2):
        if len(shared := sorted(tails[heads[0]] & tails[heads[1]])) > 1:
            alike.append([head + tail for head in heads for tail in shared[:2]])
    if alike:
        warn(
            f"{and_list(min(map(sorted, alike)))} count as different subjects. If some are one "
            "person, say which part of the path is which, as in '{drug}/{subject}_epo.fif'."
        )
