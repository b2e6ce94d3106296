"""Opening a file as Raw or Epochs, and saying why where that fails."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne

from ..._boundary.layout import data_channels
from ..._boundary.messages import warn
from ..._numerics.memory import require_memory
from .._messages import explain
from .eeglab import read_epoched
from .fif import earlier_part, fif_parts, inspect_fif, is_fif
from .files import source_files
from .recording import Marks

_AGAIN = "Copy or export it again."
_SMALLER = "Resample it or pick channels in MNE, and save the Epochs."
# How MNE tells that there are fewer samples than the header or the markers expect.
_SIGNS_OF_TRUNCATION = "does not match the file size", "outside data range"
_SAMPLES = ".eeg", ".fdt", ".dat"
# What these leave unsaid, MNE's own readers take as arguments.
_OWN_READERS = {
    ".mat": "FieldTrip's files do not give their channels' types and units. Read this with "
    "mne.read_epochs_fieldtrip or mne.io.read_raw_fieldtrip and an Info, and save it as FIF.",
    ".csv": "This is a table. If it is a Hitachi recording, read it with mne.io.read_raw_hitachi "
    "and save it as FIF; if it is a log, give it as --metadata.",
    "c,rf": "Read a 4D/BTi recording with mne.io.read_raw_bti, and save it as FIF.",
}

Opened = tuple[Any, list[Marks] | None]


def open_file(path: Path) -> Opened:
    """The data, in memory; from an epoched EEGLAB file also each epoch's events."""
    for file in [] if path.is_dir() else source_files(path):
        if not file.stat().st_size and (file == path or file.suffix.lower() in _SAMPLES):
            raise ValueError(f"{file.name} is empty (0 bytes). {_AGAIN}")
    if remedy := _OWN_READERS.get(path.suffix.lower(), _OWN_READERS.get(path.name[:4])):
        raise ValueError(remedy)
    cut_short = _check_parts(path) if is_fif(path) else None
    errors = []
    for reader in _readers(path):
        try:
            with warnings.catch_warnings(record=True) as caught:
                opened = reader(path)
        except MemoryError:
            raise
        except Exception as error:  # a damaged file can make a reader raise anything
            errors.append(error)
            continue
        for entry in caught:
            warn(str(entry.message), entry.category)
        if cut_short or any(s in str(w.message) for w in caught for s in _SIGNS_OF_TRUNCATION):
            warn(f"{(cut_short or path).name} seems truncated, so trials may be missing. {_AGAIN}")
        _warn_if_discontinuous(path)
        return opened
    if cut_short:
        raise ValueError(f"{cut_short.name} is truncated: it ends within its data. {_AGAIN}")
    if path.name.lower().endswith(("ave.fif", "ave.fif.gz")):
        raise ValueError("An Evoked holds no single trials. Give the Epochs it was averaged from.")
    cause = next((error for error in errors if "trials" not in str(error)), errors[0])
    raise ValueError(
        f"MNE reads this as neither Raw nor Epochs. It may be truncated, damaged or of another "
        f"format: {explain(cause)}"
    ) from cause


def with_own_filters(raw: mne.io.BaseRaw, path: Path) -> mne.io.BaseRaw:
    """EDF states each channel's filters, and MNE takes the narrowest, which may be an EMG's."""
    brain = data_channels(raw.info)
    if path.suffix.lower() in (".edf", ".bdf") and 0 < len(brain) < len(raw.ch_names):
        with warnings.catch_warnings():  # which were given when all channels were read
            warnings.simplefilter("ignore")
            others = [name for name in raw.ch_names if name not in brain]
            own = mne.io.read_raw(path, exclude=others, verbose="error").info
        raw.info = mne.Info(**{**raw.info, "highpass": own["highpass"], "lowpass": own["lowpass"]})
    return raw


def _readers(path: Path) -> list[Callable[[Path], Opened]]:
    if is_fif(path):
        return [_epochs, _raw] if "epo" in path.name.lower() else [_raw, _epochs]
    return [_raw, read_epoched] if path.suffix.lower() == ".set" else [_raw]


def _raw(path: Path) -> Opened:
    raw = (mne.io.read_raw_egi if path.suffix.lower() == ".raw" else mne.io.read_raw)(path)
    size = len(raw.ch_names), int(raw.n_times)
    what = "Loading {} channels of {} samples".format(*size)
    require_memory(8.0 * size[0] * size[1] * (not raw.preload), what, _SMALLER)
    return raw.load_data(), None


def _epochs(path: Path) -> Opened:
    # Single precision on disk is double in memory.
    require_memory(2.0 * sum(p.stat().st_size for p in fif_parts(path)), "Loading it", _SMALLER)
    return mne.read_epochs(path), None


def _check_parts(path: Path) -> Path | None:
    """Require all parts of a FIF file, and return one that is truncated."""
    parts = fif_parts(path)
    if not parts[-1].is_file():
        raise FileNotFoundError(
            f"It continues in {parts[-1].name}, which is missing. Put that part beside it, under "
            "this name."
        )
    if first := earlier_part(path):
        warn(f"This is a later part of {first.name}. Give that file to fit all of its trials.")
    return next((part for part in parts if inspect_fif(part)[0]), None)


def _warn_if_discontinuous(path: Path) -> None:
    if path.suffix.lower() in (".edf", ".bdf"):
        with path.open("rb") as file:
            if file.read(197)[193:] == b"DF+D":
                warn(
                    "The header says that the recording may have pauses (EDF+D). If it does, check "
                    "the times of the events after them, or convert it to EDF+C."
                )
