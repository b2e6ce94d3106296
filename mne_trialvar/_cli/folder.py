"""The folder of results: naming them, telling what is done, and moving whole files in."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from .results import SIDECAR, read_sidecar

STUDY = "study"  # the label of the combined table

_ENDINGS = re.compile(r"([-_](epo|raw|eeg|meg|ieeg))?(\.[^.]*?)?(\.gz)?$", re.IGNORECASE)


def stem(path: Path) -> str:
    """The file's name without its extension and an ending such as ``_epo`` or ``-raw``."""
    return _ENDINGS.sub("", path.name, count=1) or path.name


def slug(text: str) -> str:
    """Text as a part of a file's name that any system allows."""
    return re.sub(r"[^\w.-]+", "-", text).strip(".-") or "unnamed"


def choose_labels(paths: Sequence[Path], out: Path, tag: str) -> list[str]:
    """Give each input a label of its own, and the one it had if ``out`` holds its result."""
    ending = f"_{tag}{SIDECAR}"
    earlier = {}
    for file in sorted(out.glob(f"*{ending}")):
        source = (read_sidecar(file) or {}).get("input")
        if source and Path(source).exists():  # a moved input is known again by its checksum
            earlier[Path(source)] = file.name.removesuffix(ending)
    # Compared without case, as macOS and Windows do.
    taken = {label.casefold() for label in (STUDY, *earlier.values())}
    options = {path: _label_options(path) for path in paths}
    wanted = Counter(o for path in paths for o in {o.casefold() for o in options[path]})
    labels = []
    for path in paths:
        free = (o for o in options[path] if wanted[o.casefold()] == 1 and o.casefold() not in taken)
        labels.append(earlier.get(path) or next(free))
    return labels


def _label_options(path: Path) -> list[str]:
    """The stem behind ever more of its folders; a checksum of the path is the last resort."""
    folders = path.parent.parts[1:]
    options = [
        slug("_".join([*folders[len(folders) - depth :], stem(path)]))
        for depth in range(len(folders) + 1)
    ]
    return [*options, f"{options[0]}_{hashlib.sha256(os.fsencode(path)).hexdigest()[:8]}"]


def checksum(path: Path) -> str:
    """The file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def staging(out: Path) -> Iterator[Path]:
    """A hidden folder inside ``out``, so that renaming a file out of it is one atomic step."""
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(f"--out {out} is a file. Name a folder.")
    created = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    try:
        with TemporaryDirectory(prefix=".unfinished-", dir=out, ignore_cleanup_errors=True) as name:
            yield Path(name)
    finally:
        if created and not any(out.iterdir()):
            out.rmdir()


def publish(staged: Path, out: Path, replace: bool, resume: bool = False) -> None:
    """Move a finished result into ``out``. With ``resume``, only the files that it lacks.

    An old result's sidecar is replaced only once its files are gone, and a new one arrives before
    its files. So whenever this is interrupted, the sidecar describes all that is there.
    """
    files = sorted(staged.iterdir(), key=lambda file: not file.name.endswith(SIDECAR))
    present = [out / file.name for file in files if (out / file.name).exists()]
    if replace:
        listed = (read_sidecar(out / files[0].name) or {}).get("outputs", [])
        for old in {*present, *(out / Path(name).name for name in listed)} - {out / files[0].name}:
            old.unlink(missing_ok=True)
    elif resume:
        files = [file for file in files if out / file.name not in present]
    elif present:
        raise FileExistsError(f"{present[0]} exists. Pass --overwrite, or choose another --out.")
    for file in files:
        file.replace(out / file.name)
