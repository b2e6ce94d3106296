"""What MNE leaves unread in an EEGLAB file: each epoch's events, and its marks for rejection."""

import re
from collections import Counter
from itertools import count
from pathlib import Path
from typing import Any

import mne
import numpy as np
import scipy.io

from ..._input.messages import warn
from ..._input.words import counted
from ..._numerics.arrays import Array
from .names import is_pause
from .recording import Marks

_REJECTION = re.compile("(ica)?rej(manual|thresh|const|jp|kurt|freq|global)")
_LARGEST_HEADER = 2**26  # bytes; a larger file holds its samples itself


def data_file(path: Path) -> list[Path]:
    """List the file of samples that a .set names, if any."""
    name = path.stat().st_size < _LARGEST_HEADER and _fields(path, "data")["data"]
    return [path.parent / name] if isinstance(name, str) else []


def read_epoched(path: Path) -> tuple[mne.BaseEpochs, list[Marks] | None]:
    """Read Epochs, named by their event at time zero, and all events of each stored epoch."""
    content = _fields(path, "epoch urevent reject trials pnts srate")
    marks = list(map(_marks, _records(content.get("epoch", []))))
    if len(marks) != content.get("trials") or not any(marks):
        return _drop_marked(mne.read_epochs_eeglab(path), content, []), None
    sfreq = float(content["srate"])
    names = [_at_zero(held, 1 / sfreq) for held in marks]
    event_id = dict(zip(dict.fromkeys(names), count(1)))
    samples = _recorded_samples(content)
    if samples is None:
        samples = _chained_samples(marks, names, sfreq, content["pnts"])
    events = np.c_[samples, np.zeros_like(samples), list(map(event_id.get, names))]
    return _drop_marked(mne.read_epochs_eeglab(path, events, event_id), content, marks), marks


def _fields(path: Path, names: str) -> dict[str, Any]:
    wanted = f"EEG {names}".split()
    try:
        content = scipy.io.loadmat(
            path, variable_names=wanted, simplify_cells=True, appendmat=False
        )
    except NotImplementedError:  # MATLAB's format 7.3
        from pymatreader import read_mat

        content = read_mat(path, variable_names=wanted)
    return dict(content.get("EEG", content))


def _records(struct: Any) -> list[dict[str, Any]]:
    """List a MATLAB array of structures, which pymatreader gives as a dict of lists."""
    if isinstance(struct, dict):
        return [dict(zip(struct, row, strict=True)) for row in zip(*struct.values(), strict=True)]
    return list(struct)


def _marks(epoch: dict[str, Any]) -> Marks:
    kinds, latencies = (
        np.ravel(np.array(epoch.get(key, []), object)) for key in ("eventtype", "eventlatency")
    )
    return sorted(
        (float(ms) / 1e3, str(kind).strip() if isinstance(kind, str) else f"{float(kind):.15g}")
        for kind, ms in zip(kinds, latencies, strict=False)
        if np.size(ms) == 1 and np.isfinite(ms) and np.size(kind) == 1
    )


def _recorded_samples(content: dict[str, Any]) -> Array | None:
    """Find each epoch's time zero in the continuous recording, if the file still tells."""
    samples = []
    try:
        original = _records(content["urevent"])
        for epoch in _records(content["epoch"]):
            lags = np.ravel(np.array(epoch["eventlatency"], float)) * float(content["srate"]) / 1e3
            nearest = abs(lags).argmin()
            number = int(np.ravel(np.array(epoch["eventurevent"], object))[nearest])
            samples.append(round(float(original[number - 1]["latency"]) - 1 - lags[nearest]))
    except (IndexError, KeyError, TypeError, ValueError):
        return None
    return np.array(samples) if min(samples) >= 0 and all(np.diff(samples) > 0) else None


def _chained_samples(marks: list[Marks], names: list[str], sfreq: float, length: int) -> Array:
    """Place the epochs end to end, or overlapping where each holds the event of the next."""
    gaps = [
        next((lag * sfreq for lag, name in held if name == after and lag * sfreq > 1.5), length)
        for held, after in zip(marks, names[1:], strict=False)
    ]
    return np.cumsum(np.rint([length, *gaps])).astype(int)


def _at_zero(held: Marks, sample: float) -> str:
    """Name an epoch by the events that are nearest to time zero."""
    nearest = min((abs(lag) for lag, _ in held), default=0)
    names = dict.fromkeys(name for lag, name in held if abs(lag) < nearest + sample / 2)
    return "/".join(names) or "unknown"


def _drop_marked(epochs: mne.BaseEpochs, content: dict[str, Any], marks: list[Marks]) -> Any:
    """Drop the epochs that are marked for rejection, or hold a boundary."""
    reasons = {k: "boundary" for k, held in enumerate(marks) if any(is_pause(n) for _, n in held)}
    for field, flags in dict(content.get("reject", ())).items():
        if _REJECTION.fullmatch(field) and np.size(flags) == len(epochs):
            reasons |= dict.fromkeys(np.flatnonzero(flags).tolist(), field)
    if counts := Counter(reasons.values()):
        warn(f"{len(reasons)} of {len(epochs)} epochs are marked as rejected: {counted(counts)}.")
    for reason in counts:
        epochs.drop([reasons.get(number) == reason for number in epochs.selection], reason)
    return epochs
