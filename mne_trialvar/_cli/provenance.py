"""What a result was made from, and whether an earlier one was made from the same."""

import json
from collections.abc import Iterable
from dataclasses import MISSING, asdict, fields
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..io._recordings import first_release_files, source_files
from .results import SIDECAR, TABLE, checksum, read_sidecar
from .settings import Settings

Record = dict[str, Any]

REMEDY = "Pass --overwrite, or choose another --out."
_OTHER_VERSION = (
    "This result was made by another version of mne-trialvar, whose estimates may differ. "
    "--overwrite fits it again."
)


def identify(path: Path, others: Iterable[Path | None], settings: Settings) -> Record:
    """What the result for a recording depends on, as it reads back from a sidecar."""
    files, given = source_files(path), [*filter(None, others), *settings.files()]
    for file in given:
        if not file.is_file():
            raise FileNotFoundError(f"There is no file {file}.")
        if not file.stat().st_size:
            raise ValueError(f"{file} is empty (0 bytes). Copy or export it again.")
    return {
        "input": str(path),
        "settings": json.loads(json.dumps(asdict(settings))),
        "files": [{"path": str(file), "sha256": checksum(file)} for file in files + given],
    }


def earlier_result(prefix: Path, record: Record) -> Record | None:
    """The sidecar of this very result, if any; an error if something else is in its place."""
    earlier = read_sidecar(Path(f"{prefix}{SIDECAR}"))
    if earlier is None:
        for ending in SIDECAR, TABLE, "_ave.fif", "_epo.fif", "_report.html":
            if (file := Path(f"{prefix}{ending}")).exists():
                raise FileExistsError(f"{file} exists. {REMEDY}")
    elif what := _difference(earlier, record):
        raise FileExistsError(f"{prefix}_* holds a result of {what}. {REMEDY}")
    return earlier


def warnings_of(earlier: Record, out: Path) -> list[str]:
    """What must be said of a result that is skipped: its own warnings, its age and any damage."""
    changed = [
        f"{name} is damaged or was edited since it was written. --overwrite makes it again."
        for name, digest in earlier.get("checksums", {}).items()
        if checksum(out / Path(name).name) != digest
    ]
    return earlier["warnings"] + [_OTHER_VERSION] * (not is_current(earlier)) + changed


def same_result(earlier: Record, record: Record, exactly: bool = False) -> bool:
    """Whether both come from the same files and settings; ``exactly``, also by the same code."""
    same = "files" in earlier and "files" in record and not _difference(earlier, record)
    return same and (not exactly or is_current(earlier))


def is_current(sidecar: Record) -> bool:
    """Whether this version of the package wrote it."""
    written_by = sidecar.get("versions", {}).get("mne-trialvar")
    return written_by == version("mne-trialvar") and not _is_first_release(sidecar)


def _is_first_release(sidecar: Record) -> bool:
    return "windows" not in sidecar


def _difference(earlier: Record, record: Record) -> str | None:
    if _with_defaults(earlier.get("settings", {})) != _with_defaults(record["settings"]):
        return "other settings"
    if earlier.get("recordings", {}).keys() != record.get("recordings", {}).keys():
        return "other input files"  # a name gives the session, task and run
    sums = [file["sha256"] for file in record["files"]]
    if _is_first_release(earlier):
        path, n_own = Path(record["input"]), len(source_files(Path(record["input"])))
        own = {file["path"]: file["sha256"] for file in record["files"][:n_own]}
        sums = [own.get(str(file)) for file in first_release_files(path)] + sums[n_own:]
    return "other input files" if [f["sha256"] for f in earlier.get("files", [])] != sums else None


def _with_defaults(settings: Record) -> Record:
    """An option that did not exist when a result was written had its default."""
    defaults = {
        one.name: one.default if one.default_factory is MISSING else one.default_factory()
        for one in fields(Settings)
    }
    return defaults | settings
