"""The files that make up one recording."""

import re
from collections.abc import Sequence
from pathlib import Path

from .eeglab import data_file
from .fif import fif_parts, is_fif
from .sidecars import find_sidecar

_FIRST_RELEASE = {".set": [".fdt"], ".vhdr": [".eeg", ".vmrk"]}
_CURRY = [".cdt", ".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo", ".dat", ".dap", ".rs3", ".cef"]
_BESIDE = {  # formats whose other files have the same stem
    **_FIRST_RELEASE,
    **dict.fromkeys((".cdt", ".dat", ".dap", ".rs3"), _CURRY),
    ".cnt": [".evt"],
    ".data": [".head"],
    ".eeg": [".21e", ".pnt", ".log"],
    ".hdr": [".wl1", ".wl2", ".evt", ".tri", ".inf", ".set", ".tpl"],
}
_NAMED_IN_HEADER = re.compile(rb"^(?:DataFile|MarkerFile|File)=(.+?)\s*$", re.M | re.IGNORECASE)
_LONGEST_HEADER = 2**20


def source_files(path: Path) -> list[Path]:
    """All that is read for a recording: its parts, companions and BIDS sidecars."""
    sidecars = [find_sidecar(path, kind) for kind in ("events", "channels")]
    companions = [path.with_suffix(end) for end in _FIRST_RELEASE.get(path.suffix.lower(), [])]
    for file in filter(None, [path, *companions, *sidecars]):
        if file.is_symlink() and not file.exists():
            raise FileNotFoundError(
                f"{file.name} is a link to a file that is not there. In a DataLad data set, fetch "
                "it with 'datalad get'."
            )
    if not path.exists():
        raise FileNotFoundError("There is no such file.")
    return [*_own_files(path), *filter(None, sidecars)]


def first_release_files(path: Path) -> list[Path]:
    """The fewer files whose checksums the first release kept."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    return [path, *_beside(path, _FIRST_RELEASE)]


def drop_parts(paths: Sequence[Path]) -> tuple[list[Path], dict[Path, Path]]:
    """The inputs that are not part of another, and for each of the others the one it is part of."""
    owners: dict[Path, Path] = {}
    for path in paths if len(paths) > 1 else ():
        if path.is_file() and path not in owners:
            owners |= dict.fromkeys(_own_files(path)[1:], path)
    return [p for p in paths if p not in owners], {p: owners[p] for p in paths if p in owners}


def _own_files(path: Path) -> list[Path]:
    if path.is_dir():
        return first_release_files(path)
    named: list[Path] = []
    if is_fif(path):
        named = fif_parts(path)
    elif path.suffix.lower() in (".vhdr", ".ahdr", ".lay"):
        named = _named_in_header(path)
    elif path.suffix.lower() == ".set":
        named = list(filter(None, [data_file(path)]))
    return list(dict.fromkeys([path, *_beside(path, _BESIDE), *filter(Path.is_file, named)]))


def _beside(path: Path, suffixes: dict[str, list[str]]) -> list[Path]:
    cased = str.upper if path.suffix.isupper() and suffixes is _BESIDE else str
    files = [path.with_suffix(cased(end)) for end in suffixes.get(path.suffix.lower(), [])]
    return [file for file in files if file.is_file()]


def _named_in_header(path: Path) -> list[Path]:
    try:
        with path.open("rb") as file:
            names = _NAMED_IN_HEADER.findall(file.read(_LONGEST_HEADER))
    except OSError:  # reading the recording will report it
        return []
    return [
        path.parent / name.decode(encoding, "replace").replace("$b", path.stem)
        for name in names
        for encoding in ("utf-8", "cp1252")
    ]
