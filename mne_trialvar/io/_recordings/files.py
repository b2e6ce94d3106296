"""The files that make up one recording, and opening them as Raw or Epochs."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import mne

from ..._input.channels import data_channels
from ..._input.messages import warn
from .._messages import collect_warnings, explain
from .bids import find_sidecar
from .eeglab import data_file, read_epoched
from .recording import Marks

_CURRY = ".cdt .cdt.dpa .cdt.dpo .cdt.cef .cdt.ceo .dat .dap .rs3 .cef"
_COMPANIONS = dict.fromkeys([".cdt", ".dat", ".dap", ".rs3"], _CURRY) | {  # of the same stem
    ".set": ".fdt",
    ".vhdr": ".eeg .vmrk",
    ".cnt": ".evt",
    ".data": ".head",
    ".eeg": ".21e .pnt .log",
    ".hdr": ".wl1 .wl2 .evt .tri .inf .set .tpl",
}
_EDF = ".edf", ".bdf"
# MNE reads a truncated file as far as it goes, and tells of that only in a warning.
_TRUNCATED = re.compile("does not match the file size|outside data range|Invalid tag")
_UNREAD = {  # by a pattern of the name
    r"\.mat$": "FieldTrip's files do not give their channels' types and units. Read this with "
    "mne.read_epochs_fieldtrip or mne.io.read_raw_fieldtrip and an Info, and save it as FIF.",
    r"\.csv$": "This is a table. If it is a Hitachi recording, read it with "
    "mne.io.read_raw_hitachi and save it as FIF; if it is a log, give it as metadata.",
    r"^c,rf": "Read a 4D/BTi recording with mne.io.read_raw_bti, and save it as FIF.",
    r"[-_]ave\.fif": "An Evoked holds no single trials. Give the Epochs it was averaged from.",
    r"_split-(?!0*1_)\d|(epo|raw|meg)-\d+\.fif": "This is named as a later part of a split file. "
    "Give the first part, or if it is a whole recording, rename it.",
}


def source_files(path: Path) -> list[Path]:
    """List all that is read for a recording: its parts, companions and BIDS sidecars."""
    sidecars = find_sidecar(path, "events"), find_sidecar(path, "channels")
    files = [*own_files(path), *filter(None, sidecars)]
    if not files:
        raise FileNotFoundError(f"There is no such file: {path}")
    for file in files:
        if not file.exists():
            raise FileNotFoundError(
                f"{file.name} is a link to a file that is not there. In a DataLad data set, fetch "
                "it with 'datalad get'."
            )
    return files


def own_files(path: Path) -> list[Path]:
    """List the file, and then those that continue it or that its header names."""
    if path.is_dir():
        return sorted(filter(Path.is_file, path.rglob("*")))
    suffix = path.suffix.lower()
    files = [path]
    with suppress(Exception), collect_warnings():  # reading the recording will report any fault
        if suffix == ".set":
            files += data_file(path)
        elif "epo." in path.name:  # Epochs do not tell their parts, but MNE names them so
            files += takewhile(Path.exists, (_part(path, number) for number in count(1)))
        elif suffix in (".fif", ".gz", ".vhdr", ".ahdr", ".lay"):
            files += map(Path, mne.io.read_raw(path).filenames)
    ends = _COMPANIONS.get(suffix, "")
    files += [file.with_suffix(end) for file in files for end in f"{ends} {ends.upper()}".split()]
    return list(filter(os.path.lexists, dict.fromkeys(files)))


def open_file(path: Path) -> tuple[Any, list[Marks] | None]:
    """Load Raw or Epochs, and from an epoched EEGLAB file also each epoch's events."""
    for file in () if path.is_dir() else source_files(path)[:2]:  # the header and the samples
        if not file.stat().st_size:
            raise ValueError(f"{file.name} is empty (0 bytes). Copy or export it again.")
    for pattern, remedy in _UNREAD.items():
        if re.search(pattern, path.name, re.IGNORECASE):
            raise ValueError(remedy)
    errors = []
    for reader in _readers(path.name.lower()):
        try:
            with collect_warnings() as heard:
                opened = reader(path)
        except MemoryError:
            raise
        except Exception as error:  # a damaged file can make a reader raise anything
            errors.append(error)
            continue
        for text in heard:
            if _TRUNCATED.search(text):
                text += " If it is truncated, trials are missing. Copy or export it again."
            warn(text)
        return opened if isinstance(opened, tuple) else (opened, None)
    raise ValueError(
        "MNE reads this as neither Raw nor Epochs. It may be truncated, damaged or of another "
        f"format: {'; '.join(dict.fromkeys(map(explain, errors)))}"
    ) from errors[0]


def check_edf(raw: mne.io.BaseRaw, path: Path) -> None:
    """Take the filters of an EDF file from its data channels alone, and warn of its pauses.

    EDF states each channel's filters, and MNE takes the narrowest, which may be an EMG's.
    """
    if path.suffix.lower() not in _EDF:
        return
    if brain := data_channels(raw.info):
        with collect_warnings():  # which were given when all channels were read
            others = list({*raw.ch_names} - {*brain})
            own = mne.io.read_raw(path, exclude=others, encoding="latin1").info
        raw.info = mne.Info(**{**raw.info, "highpass": own["highpass"], "lowpass": own["lowpass"]})
    with path.open("rb") as file:
        if file.read(197).endswith(b"DF+D"):
            warn(
                "The header says that the recording may have pauses (EDF+D). If it does, check "
                "the times of the events after them, or convert it to EDF+C."
            )


def _readers(name: str) -> list[Callable[[Path], Any]]:
    """List the readers to try for a file of that name, the likeliest first."""
    raw = partial(mne.io.read_raw_egi if name.endswith(".raw") else mne.io.read_raw, preload=True)
    if name.endswith(_EDF):
        return [raw, partial(raw, encoding="latin1")]
    if ".fif" in name:
        return [mne.read_epochs, raw] if "epo" in name else [raw, mne.read_epochs]
    return [raw, read_epoched] if name.endswith(".set") else [raw]


def _part(first: Path, number: int) -> Path:
    """Name a later part of split Epochs, in the style of BIDS or of Neuromag."""
    name, is_bids = re.subn("_split-01_", f"_split-{number + 1:02}_", first.name)
    return first.with_name(name if is_bids else name.replace("epo.", f"epo-{number}."))
