"""Opening a file as Raw or Epochs, and saying why where that fails."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import mne

from ..._input.layout import data_channels
from ..._input.messages import warn
from .._messages import collect_warnings, explain
from .eeglab import read_epoched
from .files import source_files
from .recording import Marks

EDF = ".edf", ".bdf"
_AGAIN = "Copy or export it again."
# How MNE tells that there are fewer samples than the header or the markers expect.
_TRUNCATED = re.compile("does not match the file size|outside data range|Invalid tag")
_NOT_READ = {  # by a pattern of the name
    r"\.mat$": "FieldTrip's files do not give their channels' types and units. Read this with "
    "mne.read_epochs_fieldtrip or mne.io.read_raw_fieldtrip and an Info, and save it as FIF.",
    r"\.csv$": "This is a table. If it is a Hitachi recording, read it with "
    "mne.io.read_raw_hitachi and save it as FIF; if it is a log, give it as metadata.",
    r"^c,rf": "Read a 4D/BTi recording with mne.io.read_raw_bti, and save it as FIF.",
    r"[-_]ave\.fif": "An Evoked holds no single trials. Give the Epochs it was averaged from.",
    r"_split-(?!0*1_)\d|(epo|raw|meg)-\d+\.fif": "This is named as a later part of a split file. "
    "Give the first part, or if it is a whole recording, rename it.",
}

Opened = tuple[Any, list[Marks] | None]


def open_file(path: Path) -> Opened:
    """The data, in memory; from an epoched EEGLAB file also each epoch's events."""
    for file in () if path.is_dir() else source_files(path)[:2]:  # the header and the samples
        if not file.stat().st_size:
            raise ValueError(f"{file.name} is empty (0 bytes). {_AGAIN}")
    for pattern, remedy in _NOT_READ.items():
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
            is_short = _TRUNCATED.search(text)
            warn(f"{text} If it is truncated, trials are missing. {_AGAIN}" if is_short else text)
        return opened if isinstance(opened, tuple) else (opened, None)
    raise ValueError(
        "MNE reads this as neither Raw nor Epochs. It may be truncated, damaged or of another "
        f"format: {'; '.join(dict.fromkeys(map(explain, errors)))}"
    ) from errors[0]


def _readers(name: str) -> list[Callable[[Path], Any]]:
    raw = partial(mne.io.read_raw_egi if name.endswith(".raw") else mne.io.read_raw, preload=True)
    if name.endswith(EDF):
        return [raw, partial(raw, encoding="latin1")]
    if ".fif" in name:
        return [mne.read_epochs, raw] if "epo" in name else [raw, mne.read_epochs]
    return [raw, read_epoched] if name.endswith(".set") else [raw]


def check_edf(raw: mne.io.BaseRaw, path: Path) -> None:
    """EDF states each channel's filters, and MNE takes the narrowest, which may be an EMG's."""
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
