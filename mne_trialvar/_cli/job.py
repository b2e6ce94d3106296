"""Fitting one file, in whichever process or machine it is sent to."""

import threading
import traceback
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import mkdtemp

import matplotlib
import mne
import numpy as np
import pandas as pd

from .._boundary.layout import Layout
from .._estimators.base import TrialEstimator
from .._numerics.memory import explaining_memory
from ..io._messages import collect_warnings, explain
from ..io._tables.joining import find_column, make_room
from ..io._trials import Prepared, blank_misses, prepare
from .applying import saved_fit, warn_if_lacking
from .provenance import REMEDY, Record, earlier_result, identify, is_current, warnings_of
from .results import TABLE, rehearse, write_result
from .settings import APPLY, Settings, make_estimator
from .statistics import check_tests, in_words, run_tests
from .summary import summarise, verdicts

# A Dask worker may run several threads, but pyplot and the warnings filter are global.
ONE_AT_A_TIME = threading.Lock()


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
    record: Record = field(default_factory=dict)  # what the result was made from


def run_job(job: Job, stage: Path) -> Outcome:
    """Fit and write into a folder under ``stage``. Errors are returned, so that others go on."""
    warnings: list[str] = []
    try:
        with ONE_AT_A_TIME, explaining_memory("Resample the file, or pick fewer channels."):
            return _run(job, stage, warnings)
    except Exception as error:
        return Outcome(
            job, warnings=warnings, error=explain(error), traceback=traceback.format_exc()
        )


def _run(job: Job, stage: Path, warnings: list[str]) -> Outcome:
    """``warnings`` is filled even if it fails, as they may tell why."""
    if not stage.is_dir():
        raise FileNotFoundError(f"The worker cannot see {stage.parent}. Use a shared file system.")
    record = identify(job.path, [job.table, job.forward], job.settings)
    earlier = None if job.overwrite else earlier_result(job.prefix, record)
    if earlier and all((job.prefix.parent / name).exists() for name in earlier["outputs"]):
        return Outcome(job, warnings=warnings_of(earlier, job.prefix.parent), record=record)
    matplotlib.use("agg")
    # A folder for each attempt, since a killed one leaves its files behind.
    prefix = Path(mkdtemp(dir=stage)) / job.prefix.name
    steps: list[str] = []
    applying = job.settings.estimator == APPLY
    with collect_warnings(warnings):
        saved = saved_fit(job.settings, job.path, job.label) if applying else None
        epochs, rt, added = read_job(job, steps, None if saved is None else saved._layout)
        estimator = _make_estimator(job, epochs, rt) if saved is None else saved
        rehearse(prefix, job.prefix, estimator, epochs)
        check_tests(job.settings, estimator, epochs)
        if applying:
            warn_if_lacking(estimator, epochs)
        else:
            estimator.fit(epochs)
        make_room(epochs, added, estimator.metadata_)
        tests = run_tests(job.settings, estimator, epochs)
        epochs = estimator.add_metadata(epochs)
    summary = summarise(estimator, epochs.metadata, rt, applying) + in_words(tests)
    account = {"steps": steps, "summary": summary, "warnings": warnings}
    with collect_warnings():  # those of drawing and saving say nothing about the result
        write_result(prefix, estimator, epochs, record | account, rt, tests, applying)
    if earlier and not is_current(earlier):
        _require_same_table(job.prefix, prefix)
    lines = steps + summary + verdicts(estimator)
    return Outcome(job, prefix.parent, earlier is not None, lines, warnings, record=record)


def _make_estimator(job: Job, epochs: mne.BaseEpochs, rt: str | None) -> TrialEstimator:
    estimator = make_estimator(
        job.settings, job.forward, rt, lambda name: find_column(epochs, name) or name
    )
    if job.n_jobs != 1 and estimator.get_params().get("n_jobs", 1) is None:
        estimator.set_params(n_jobs=job.n_jobs)
    return estimator


def _require_same_table(old: Path, new: Path) -> None:
    """Missing files of another version's result are restored only if this one agrees with it."""
    if Path(f"{old}{TABLE}").is_file():
        before, now = (pd.read_csv(f"{prefix}{TABLE}", sep="\t") for prefix in (old, new))
        numbers = before.select_dtypes("number")
        now = now.reindex(columns=numbers.columns)
        if len(now) == len(before) and np.allclose(numbers, now, equal_nan=True):
            return
    raise FileExistsError(f"{old}_* holds part of a result of another version. {REMEDY}")


def read_job(
    job: Job, steps: list[str], like: Layout | None = None, in_study: bool = False
) -> Prepared:
    """The job's trials, with NaN where they lack an event that a component is locked to."""
    prepared = prepare(job.path, job.table, job.settings, steps, like, in_study)
    for component in job.settings.components:
        if column := find_column(prepared.epochs, component.get("locked_to", "")):
            blank_misses(prepared.epochs, column)
    return prepared
