"""Naming results, so that no input and no --name takes another's files."""

import hashlib
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..io._names import label_options, slug
from .results import SIDECAR, read_sidecars

STUDY = "study"  # the label of the combined table
GROUP = "group"  # and of a group's result


def name_of(sidecar: dict[str, Any]) -> str | None:
    """The --name, or else the estimator, of a recording's result."""
    settings = sidecar.get("settings", {})
    return settings.get("arguments", {}).get("name", settings.get("estimator"))


def choose_tag(name: str, out: Path) -> str:
    """The name as it stands in files. A checksum tells apart those that would be spelled alike."""
    tag, marked = slug(name), f"{slug(name)}-{_digest(name)}"
    results = [(file, name_of(one)) for file, one in read_sidecars(out).items() if name_of(one)]
    if own := [file for file, other in results if other == name]:
        return marked if own[0].endswith(f"_{marked}{SIDECAR}") else tag
    return marked if any(slug(str(n)).casefold() == tag.casefold() for _, n in results) else tag


def choose_labels(paths: Sequence[Path], out: Path, name: str, tag: str) -> list[str]:
    """Give each input a label of its own, and the one it had if ``out`` holds its result."""
    earlier, foreign = {}, set()
    for file, sidecar in read_sidecars(out).items():
        source = sidecar.get("input")
        if name_of(sidecar) != name:
            foreign |= {one.casefold() for one in (file, *sidecar["outputs"])}
        elif source and Path(source).exists():  # a moved input is known again by its checksum
            earlier[Path(source)] = file.removesuffix(f"_{tag}{SIDECAR}")
    # Compared without case, as macOS and Windows do.
    taken = {label.casefold() for label in (STUDY, GROUP, *earlier.values())}
    options = {path: _label_options(path) for path in paths}
    wanted = Counter(o for path in paths for o in {o.casefold() for o in options[path]})

    def is_free(label: str) -> bool:
        files = (f"{label}_{tag}{end}" for end in (SIDECAR, "_epo.fif", "_denoised_epo.fif"))
        unique = wanted[label.casefold()] == 1 and label.casefold() not in taken
        return unique and foreign.isdisjoint(map(str.casefold, files))

    return [earlier.get(path) or next(filter(is_free, options[path])) for path in paths]


def _label_options(path: Path) -> list[str]:
    """A checksum of the path is the last resort."""
    options = label_options(path)
    return [*options, f"{options[0]}_{_digest(str(path))}"]


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:8]
