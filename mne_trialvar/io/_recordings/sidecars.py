"""Finding the recordings of a BIDS data set, and their sidecar tables."""

import math
import re
from pathlib import Path

import pandas as pd

from .._tables.reading import read_table

_BIDS_NAME = re.compile(r"sub-[^.]+_(eeg|ieeg|meg|nirs|emg)\.[^_]+")
_STAGES = [  # from the latest back; each stands for whatever it was made from
    r".*_proc-clean.*[-_]epo\.fif",
    r".*[-_]epo\.fif",
    r"(?i).*_(eeg|ieeg|meg|nirs)\.(edf|bdf|vhdr|set|fif|ds|con|sqd|mefd|snirf)",
]
_NO_PERSON = re.compile(r"sub-emptyroom|_task-noise_.*meg\.|_acq-(calibration|crosstalk)_")


def recordings_in(root: Path) -> list[list[Path]]:
    """Those of each stage of processing, without the empty room's."""
    files = [
        file for file in sorted(root.glob("sub-*/**/sub-*")) if not _NO_PERSON.search(file.name)
    ]
    return [[file for file in files if re.fullmatch(stage, file.name)] for stage in _STAGES]


def entities_in(path: Path) -> dict[str, str]:
    """The keys and labels in a BIDS name."""
    return dict(part.partition("-")[::2] for part in path.name.split("_")[:-1])


def folders_of(path: Path) -> list[Path]:
    """Those whose sidecars can apply to a recording, from its own up to the data set's root."""
    if not _BIDS_NAME.fullmatch(path.name):
        return []
    own = [
        k for k, folder in enumerate(path.parents[:3]) if path.name.startswith(f"{folder.name}_")
    ]
    return list(path.parents[: max(own, default=-1) + 2])


def find_sidecar(path: Path, kind: str) -> Path | None:
    """The table that applies by the inheritance principle: the lowest that has no other entity."""
    for folder in folders_of(path):
        tables = [*folder.glob(f"{kind}.tsv"), *folder.glob(f"*_{kind}.tsv")]
        if own := [one for one in tables if entities_in(one).items() <= entities_in(path).items()]:
            return max(own, key=lambda file: len(file.name))
    return None


def read_sidecar(path: Path, kind: str, required: str) -> pd.DataFrame | None:
    """A damaged one is an error, since its bad spans and channels would go unheeded."""
    if (sidecar := find_sidecar(path, kind)) is None:
        return None
    if required not in (table := read_table(sidecar, decimal="point", most_rows=math.inf)):
        raise ValueError(f"{sidecar.name} has no column {required!r}. Mend it, or move it away.")
    return table
