"""The files that make up one recording."""

import os
import re
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path

import mne

from .._messages import collect_warnings
from .eeglab import data_file
from .sidecars import find_sidecar

_CURRY = ".cdt .cdt.dpa .cdt.dpo .cdt.cef .cdt.ceo .dat .dap .rs3 .cef"
_BESIDE = dict.fromkeys([".cdt", ".dat", ".dap", ".rs3"], _CURRY) | {  # files of the same stem
    ".set": ".fdt",
    ".vhdr": ".eeg .vmrk",
    ".cnt": ".evt",
    ".data": ".head",
    ".eeg": ".21e .pnt .log",
    ".hdr": ".wl1 .wl2 .evt .tri .inf .set .tpl",
}


def source_files(path: Path) -> list[Path]:
    """All that is read for a recording: its parts, companions and BIDS sidecars."""
    sidecars = filter(None, [find_sidecar(path, "events"), find_sidecar(path, "channels")])
    for file in (files := [*own_files(path), *sidecars]):
        if not file.exists():
            raise FileNotFoundError(
                f"{file.name} is a link to a file that is not there. In a DataLad data set, fetch "
                "it with 'datalad get'."
            )
    if not files:
        raise FileNotFoundError(f"There is no such file: {path}")
    return files


def own_files(path: Path) -> list[Path]:
    """The file, and then those that continue it or that its header names."""
    if path.is_dir():
        return sorted(filter(Path.is_file, path.rglob("*")))
    suffix, files = path.suffix.lower(), [path]
    with suppress(Exception), collect_warnings():  # reading the recording will report any fault
        if suffix == ".set":
            files += data_file(path)
        elif "epo." in path.name:  # Epochs do not tell their parts, but MNE names them so
            files += takewhile(Path.exists, (_part(path, number) for number in count(1)))
        elif suffix in (".fif", ".gz", ".vhdr", ".ahdr", ".lay"):
            files += map(Path, mne.io.read_raw(path).filenames)
    ends = _BESIDE.get(suffix, "")
    files += [file.with_suffix(end) for file in files for end in f"{ends} {ends.upper()}".split()]
    return list(filter(os.path.lexists, dict.fromkeys(files)))


def _part(first: Path, number: int) -> Path:
    name, is_bids = re.subn("_split-01_", f"_split-{number + 1:02}_", first.name)
    return first.with_name(name if is_bids else name.replace("epo.", f"epo-{number}."))
