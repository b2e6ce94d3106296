"""Fitting one file, in whichever process or machine it is sent to."""

import json
import threading
import traceback
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import matplotlib
import mne
import pandas as pd

from .._estimators.base import TrialEstimator
from .folder import checksum
from .joining import find_column, join_table
from .messages import collect_warnings, explain
from .recordings import find_responses, read_epochs, source_files
from .results import SIDECAR, TABLE, read_sidecar, write_result
from .settings import Settings, make_estimator
from .tables import read_table

# A Dask worker may run several threads, but pyplot and the warnings filter are global.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """One input and where its result goes. Paths are absolute, as workers start elsewhere."""

    path: Path
    table: Path | None
    forward: Path | None
    settings: Settings
    label: str
    prefix: Path  # the result's files begin with it
    overwrite: bool
    n_jobs: int  # for the estimator; it changes no result, so is not among the settings


@dataclass
class Outcome:
    """What became of a job."""

    job: Job
    staged: Path | None = None  # the folder of new files; None if it was done already, or failed
    resumed: bool = False
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    traceback: str = ""


def run_job(job: Job, stage: Path) -> Outcome:
    """Fit and write into a folder under ``stage``. Errors are returned, so that others go on."""
    try:
        with _ONE_AT_A_TIME:
            return _run(job, stage)
    except Exception as error:
        return Outcome(job, error=explain(error), traceback=traceback.format_exc())


def _run(job: Job, stage: Path) -> Outcome:
    if not stage.is_dir():
        raise FileNotFoundError(f"The worker cannot see {stage.parent}. Use a shared file system.")
    record = _identify(job)
    earlier = None if job.overwrite else _earlier_result(job, record)
    if earlier and all((job.prefix.parent / name).exists() for name in earlier["outputs"]):
        return Outcome(job, warnings=earlier["warnings"])
    matplotlib.use("agg")
    steps: list[str] = []
    with collect_warnings() as warnings:
        epochs, rt = _prepare(job, steps)
        estimator = make_estimator(
            job.settings, job.forward, rt, lambda name: find_column(epochs, name) or name
        )
        if job.n_jobs != 1 and estimator.get_params().get("n_jobs", 1) is None:
            estimator.set_params(n_jobs=job.n_jobs)
        epochs = estimator.fit(epochs).add_metadata(epochs)
    summary = summarise(estimator, epochs.metadata, rt)
    record |= {"steps": steps, "summary": summary, "warnings": warnings}
    (staged := stage / job.prefix.name).mkdir()
    with collect_warnings():  # those of drawing and saving say nothing about the result
        write_result(staged / job.prefix.name, estimator, epochs, record, rt)
    lines = steps + summary + verdicts(estimator)
    return Outcome(job, staged, earlier is not None, lines, warnings)


def _identify(job: Job) -> dict[str, Any]:
    """What a result depends on, as it reads back from a sidecar."""
    files = [*source_files(job.path), job.table, job.forward, *job.settings.files()]
    for file in filter(None, files):
        if not file.is_file():
            raise FileNotFoundError(f"There is no file {file}.")
    return {
        "input": str(job.path),
        "settings": json.loads(json.dumps(asdict(job.settings))),
        "files": [{"path": str(file), "sha256": checksum(file)} for file in filter(None, files)],
    }


def _earlier_result(job: Job, record: dict[str, Any]) -> dict[str, Any] | None:
    """The sidecar of this very result, if any; an error if something else is in its place."""
    remedy = "Pass --overwrite, or choose another --out."
    earlier = read_sidecar(Path(f"{job.prefix}{SIDECAR}"))
    if earlier is None:
        for ending in SIDECAR, TABLE, "_ave.fif", "_epo.fif", "_report.html":
            if (file := Path(f"{job.prefix}{ending}")).exists():
                raise FileExistsError(f"{file} exists. {remedy}")
        return None
    old_sums, new_sums = (
        [f["sha256"] for f in side.get("files", [])] for side in (earlier, record)
    )
    for what, old, new in (
        ("other settings", earlier.get("settings"), record["settings"]),
        ("other input files", old_sums, new_sums),
        (
            "another version",
            earlier.get("versions", {}).get("mne-trialvar"),
            version("mne-trialvar"),
        ),
    ):
        if old != new:
            raise FileExistsError(f"{job.prefix}_* holds a result of {what}. {remedy}")
    return earlier


def _prepare(job: Job, steps: list[str]) -> tuple[mne.BaseEpochs, str | None]:
    """The trials with their metadata, and the name of the column of response times."""
    settings = job.settings
    table = job.table and read_table(job.table, settings.encoding, settings.decimal)
    epochs, stored = read_epochs(job.path, settings, steps)
    names, rt = settings.responses, None
    events = [] if epochs.annotations is None else epochs.annotations.description
    if names and not find_column(epochs, names[0]) and not set(names).isdisjoint(events):
        find_responses(epochs, names, steps)
        rt = "rt"
    if job.table:
        join_table(epochs, stored, table, job.table.name, steps)
    if names and rt is None:
        rt = find_column(epochs, names[0]) if len(names) == 1 else None
        if rt is None:
            find_responses(epochs, names, steps)
            rt = "rt"
        elif not pd.api.types.is_numeric_dtype(epochs.metadata[rt]):
            example = next(iter(epochs.metadata[rt].dropna()), None)
            raise ValueError(f"--response needs times, but column {rt!r} holds text: {example!r}.")
    return epochs, rt


def summarise(estimator: TrialEstimator, table: pd.DataFrame, rt: str | None = None) -> list[str]:
    """A few lines on what was found."""
    lines = [f"Fitted {type(estimator).__name__}: {', '.join(estimator.evokeds_)}."]
    for name in estimator.evokeds_:
        if (column := f"{name}_latency") not in estimator.metadata_:
            continue
        latency = table[column]
        line = f"{name}: mean latency {1e3 * latency.mean():.0f} ms"
        if latency.std() > 1e-9:
            line += f", SD of the estimates {1e3 * latency.std():.0f} ms"
            if rt and table[rt].nunique() > 2 and (latency - table[rt]).std() > 1e-9:
                line += (
                    f", Spearman correlation with {rt} {latency.corr(table[rt], 'spearman'):.2f}"
                )
        lines.append(line + ".")
    if (dipole := getattr(estimator, "dipole_", None)) is not None:
        place = ", ".join(f"{1e3 * x:.0f}" for x in dipole.pos[0])
        lines.append(f"The most likely source is at ({place}) mm in head coordinates.")
    return lines


def verdicts(estimator: TrialEstimator) -> list[str]:
    """How far to trust each component's estimates, in words."""
    if not hasattr(estimator, "reliability_"):
        return []
    return [
        f"Reliability of {name}: {text}" for name, text in estimator.reliability_.verdict.items()
    ]
