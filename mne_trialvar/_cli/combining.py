"""The combined table of the trials of many files."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..io._tables.joining import free_name
from .folder import locked, publish
from .job import Job, require_distinct
from .provenance import SIDECAR, TABLE, checksum, difference, read_sidecar, write_json
from .results import RECORDING, write_table


def combine(jobs: Sequence[Job], staged: Path, prefix: Path) -> None:
    """Stack the finished tables. Their cells are copied as text, so no digit changes."""
    done = [job for job in jobs if not job.error]
    require_distinct(done)
    tables = {}
    recordings = {}
    columns: dict[str, dict[str, str]] = {}
    target = Path(f"{prefix}{TABLE}")
    table = Path(f"{staged}{TABLE}")
    with locked(prefix.parent):
        for job in done:
            if difference(sidecar := read_sidecar(job.prefix), job.record):
                raise FileExistsError(
                    f"Another run has replaced {job.prefix}_*, so the combined table is not "
                    "written. Give each run its own --name or --out."
                )
            tables[job.label] = pd.read_table(f"{job.prefix}{TABLE}", dtype=str, na_filter=False)
            recordings[job.label] = dict(
                input=job.record["input"], sidecar=job.prefix.name + SIDECAR
            )
            columns |= sidecar["columns"]
        # A rerun may add to the table that it made, but lose neither a recording nor a user's edit.
        earlier = target.exists() and not job.overwrite and read_sidecar(prefix)
        if earlier and (
            earlier["sha256"] != checksum(target) or {*earlier["recordings"]} - {*tables}
        ):
            raise FileExistsError(
                f"{target} holds other recordings or edits, and is left as it is. Move it away and "
                "run again, or pass --overwrite."
            )
        key = free_name("recording", columns)
        write_table(table, pd.concat(tables, names=[key]).reset_index(key))
        content = {
            "columns": {key: RECORDING} | columns,
            "recordings": recordings,
            "failed": {str(job.recording.path): job.error for job in jobs if job.error},
            "sha256": checksum(table),
            "outputs": [target.name],
        }
        write_json(f"{staged}{SIDECAR}", content)
        publish(staged, prefix, overwrite=True)
