"""The table of a whole study."""

import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..io._tables.joining import free_name
from .folder import locked, publish
from .job import Outcome
from .messages import say
from .provenance import same_result
from .results import SIDECAR, TABLE, checksum, read_sidecar, write_sidecar, write_table


def combine(outcomes: Sequence[Outcome], stage: Path, prefix: Path, overwrite: bool) -> None:
    """Stack the finished tables. Their cells are copied as text, so no digit changes."""
    done = [outcome for outcome in outcomes if not outcome.error]
    target = Path(f"{prefix}{TABLE}")
    with locked(prefix.parent):
        earlier = read_sidecar(Path(f"{prefix}{SIDECAR}"))
        # A rerun may add to the table that it made, but lose neither a recording nor a user's edit.
        grows = earlier is not None and (
            not target.exists()
            or (
                earlier.get("sha256") == checksum(target)
                and earlier["recordings"].keys() <= {one.job.label for one in done}
            )
        )
        if not (overwrite or grows) and (target.exists() or Path(f"{prefix}{SIDECAR}").exists()):
            raise FileExistsError(
                f"{target} holds other recordings or edits, and is left as it is. Move it away and "
                "run again, or pass --overwrite."
            )
        combined, columns = _stack(done)
        (staged := stage / prefix.name).mkdir()
        write_table(staged / target.name, combined)
        sidecar = {
            "columns": columns,
            "recordings": {
                job.label: {"input": str(job.path), "sidecar": f"{job.prefix.name}{SIDECAR}"}
                for job in (one.job for one in done)
            },
            "failed": {str(one.job.path): one.error for one in outcomes if one.error},
            "sha256": checksum(staged / target.name),
            "outputs": [target.name],
        }
        write_sidecar(staged / f"{prefix.name}{SIDECAR}", sidecar)
        publish(staged, prefix.parent, replace=True)


def warn_if_outdated(outcome: Outcome, prefix: Path) -> None:
    """Say so if one recording was fitted again without the study that it is part of."""
    listed = (read_sidecar(Path(f"{prefix}{SIDECAR}")) or {}).get("recordings", {})
    if outcome.staged and outcome.job.overwrite and outcome.job.label in listed:
        say(
            f"warning: {prefix.name}{TABLE} still holds the earlier result of {outcome.job.label}. "
            "Run the command on all files to renew it.",
            sys.stderr,
        )


def _stack(done: Sequence[Outcome]) -> tuple[pd.DataFrame, dict[str, dict[str, str]]]:
    tables, columns = {}, dict[str, dict[str, str]]()
    seen: dict[tuple[str, ...], str] = {}
    for outcome in done:
        job = outcome.job
        sidecar = read_sidecar(Path(f"{job.prefix}{SIDECAR}")) or {}
        if not same_result(sidecar, outcome.record):
            raise FileExistsError(
                f"Another run has replaced {job.prefix}_*, so the combined table is not written. "
                "Give each run its own --name or --out."
            )
        sums = tuple(file["sha256"] for file in outcome.record["files"])
        if (first := seen.setdefault(sums, job.label)) != job.label:
            text = f"{job.label} is a copy of {first}, so the combined table has its trials twice."
            say(f"warning: {text}", sys.stderr)
        path = f"{job.prefix}{TABLE}"
        tables[job.label] = pd.read_csv(path, sep="\t", dtype=str, na_filter=False)
        columns |= sidecar["columns"]
    key = free_name("recording", list(columns))
    combined = pd.concat(tables, names=[key]).reset_index(key)
    return combined, {key: {"Description": "A key of 'recordings'."}} | columns
