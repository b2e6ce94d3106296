"""Finding the recordings of a BIDS data set, and finding and reading their sidecar tables."""

import re
from pathlib import Path

import pandas as pd

from .._tables.cells import convert_columns

_BIDS_NAME = re.compile(r"(sub-[^.]+)_(eeg|ieeg|meg|nirs|emg)\.[^_]+")
_RECORDING = re.compile(
    r"sub-[^.]+(_(eeg|ieeg|meg|nirs)\.(edf|bdf|vhdr|set|fif|ds|con|sqd|mefd|snirf)|[-_]epo\.fif)",
    re.IGNORECASE,
)
_NO_PERSON = re.compile(r"sub-emptyroom|_task-noise_|_acq-(calibration|crosstalk)_")
_DESCRIPTION = "dataset_description.json"


def is_bids_root(path: Path) -> bool:
    """Whether this is the folder of a data set, or of its derivatives."""
    return path.is_dir() and ((path / _DESCRIPTION).exists() or any(path.glob("sub-*/*/*_epo.fif")))


def recordings_in(root: Path) -> list[Path]:
    """All but those of the empty room. Epochs stand for whatever they were cut from."""
    files = (file for pattern in ("*/*", "ses-*/*/*") for file in root.glob(f"sub-*/{pattern}"))
    found = sorted(
        f for f in files if _RECORDING.fullmatch(f.name) and not _NO_PERSON.search(f.name)
    )
    epoched = [file for file in found if file.name.endswith("epo.fif")]
    if not (found := [f for f in epoched if "_proc-clean_" in f.name] or epoched or found):
        raise FileNotFoundError(f"{root} holds no recordings in folders such as sub-01/eeg.")
    return found


def entities_in(name: str) -> dict[str, str]:
    """The keys and labels in a BIDS name."""
    return dict(part.partition("-")[::2] for part in name.split("_")[:-1])


def folders_of(path: Path) -> list[Path]:
    """Those whose sidecars can apply to a recording, from its own up to the data set's root."""
    if not _BIDS_NAME.fullmatch(path.name):
        return []
    subject, parents = f"sub-{entities_in(path.name)['sub']}", list(path.parents)
    own = [k for k, folder in enumerate(parents[:3]) if folder.name == subject]
    return parents[: own[0] + 2] if own else parents[:1]


def find_sidecar(path: Path, kind: str) -> Path | None:
    """The table that applies by the inheritance principle: the lowest that has no other entity."""
    for folder in folders_of(path):
        own = entities_in(path.name).items()
        tables = [
            file
            for file in sorted(folder.glob(f"*{kind}.tsv"))
            if file.name.rpartition("_")[2] == f"{kind}.tsv"
            and entities_in(file.name).items() <= own
        ]
        if tables:
            return max(tables, key=lambda file: len(entities_in(file.name)))
    return None


def read_sidecar(path: Path, *required: str) -> pd.DataFrame:
    """Its cells as text. The index holds line numbers."""
    data = path.read_bytes()
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:  # as older tools write the µ of µV
        text = data.decode("latin-1")
    rows = {
        number: [cell.strip(' "') for cell in line.split("\t")]
        for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1)
        if line.strip()
    }
    names = rows.pop(min(rows)) if rows else []
    if missing := [name for name in required if name not in names]:
        raise ValueError(f"it has no column {missing[0]!r}.")
    for number, cells in rows.items():
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise ValueError(f"line {number} has {len(cells)} cells, but the header {len(names)}.")
    table = pd.DataFrame([cells[: len(names)] for cells in rows.values()], list(rows), names, str)
    return table.loc[:, ~table.columns.duplicated()]


def with_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """A sidecar's columns as numbers where they hold such, with NaN for n/a."""
    columns = {name: list(cells) for name, cells in table.items()}
    return convert_columns(columns, list(table.index), None, "\t").set_axis(table.index)
