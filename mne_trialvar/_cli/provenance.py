"""A result's sidecar: what it was made from, and whether an earlier one was made from the same."""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .settings import Settings

Record = dict[str, Any]

FORMAT_VERSION = 1
SIDECAR = "_trials.json"
TABLE = "_trials.tsv"
FIT = "_fit-trialvar.h5"


def checksum(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def describe_files(files: Iterable[Path | None]) -> list[Record]:
    """Return the path and checksum of each file that is given."""
    return [{"path": str(file), "sha256": checksum(file)} for file in files if file]


def write_json(path: str | Path, content: Record) -> None:
    """Write JSON that begins with the format's version."""
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=2, ensure_ascii=False)
    # A path that is not valid Unicode is kept, in JSON's own escapes.
    Path(path).write_text(text + "\n", "utf-8", "backslashreplace")


def read_sidecar(prefix: Path) -> Record:
    """Read a result's sidecar; empty if the file is missing or of any other format."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        content = json.loads(Path(f"{prefix}{SIDECAR}").read_bytes())
        if content["format_version"] == FORMAT_VERSION and content["outputs"]:
            return content
    return {}


def read_sidecars(out: Path) -> dict[str, Record]:
    """Read the sidecars of all results in a folder, by how their files begin."""
    names = (file.name.removesuffix(SIDECAR) for file in out.glob(f"*{SIDECAR}"))
    return {name: content for name in names if (content := read_sidecar(out / name))}


def name_of(sidecar: Record) -> str:
    """Return a result's --name, or else its estimator."""
    settings = _settings(sidecar)
    return str(settings["arguments"].get("name", settings["estimator"]))


def difference(earlier: Record, record: Record) -> str | None:
    """Say in what two results differ, if in anything."""
    if _settings(earlier) != _settings(record):
        return "other settings"
    old, new = (
        list(dict.fromkeys(file["sha256"] for file in one.get("files", [])))
        for one in (earlier, record)
    )
    # The first release, whose sidecars have no windows, checked fewer of a recording's files.
    same = old == new or ("windows" not in earlier and {*old} <= {*new})
    if same and earlier.get("recordings", {}).keys() == record.get("recordings", {}).keys():
        return None
    return "other input files"


def is_current(sidecar: Record) -> bool:
    """Tell whether this version of the package wrote a result."""
    return "windows" in sidecar and sidecar["versions"]["mne-trialvar"] == version("mne-trialvar")


def warnings_of(earlier: Record, out: Path) -> list[str]:
    """List the warnings for a result that is skipped: its own, its age and any damage."""
    texts = [
        f"{name} is damaged or was edited since it was written. --overwrite makes it again."
        for name, digest in earlier.get("checksums", {}).items()
        if checksum(out / name) != digest
    ]
    if not is_current(earlier):
        texts.append(
            "This result was made by another version of mne-trialvar, whose estimates may differ. "
            "--overwrite fits it again."
        )
    return earlier["warnings"] + texts


def _settings(sidecar: Record) -> Record:
    """Return the settings, with the default of any option that did not exist at the time."""
    return json.loads(json.dumps(asdict(Settings()) | sidecar.get("settings", {})))
