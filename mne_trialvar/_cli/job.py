"""Making one result, in whichever process or machine it is sent to."""

import traceback
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
import pandas as pd

from .._estimators.extent import extent_of
from .._numerics.memory import explaining_memory
from ..io._messages import collect_warnings, explain
from ..io._recordings.defaults import Extent
from ..io._recordings.files import source_files
from ..io._recordings.responses import blank_misses
from ..io._tables.joining import find_column, make_room
from ..io._trials import Prepared
from .folder import earlier_result, locked, publish
from .parser import APPLY
from .provenance import TABLE, Record, describe_files, is_current, warnings_of
from .results import Result, result_of, write_result
from .settings import Settings, make_estimator
from .statistics import check_tests, in_words, run_tests
from .summary import summarise, verdicts


@dataclass
class Job:
    """One recording, where its result goes, and what became of it.

    Paths are absolute, as workers start elsewhere.
    """

    label: str
    prefix: Path  # the result's files begin with it
    settings: Settings
    overwrite: bool
    recording: Any = None  # a RecordingFile
    forward: Path | None = None
    n_jobs: int = 1  # for the estimator; it changes no result, so is not among the settings
    subject: str = ""  # in a group

    record: Record = field(default_factory=dict)  # what the result is made from
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    staged: Path | None = None  # the new files begin with it; None if it was done, or failed
    error: str = ""
    traceback: str = ""

    def run(self, stage: Path) -> "Job":
        """Fit and write into a folder under ``stage``. Errors are kept, so that others go on."""
        try:
            with explaining_memory("Resample the file, or pick fewer channels."):
                self._run(stage)
        except Exception as error:
            self.fail(error)
        return self

    def publish(self) -> None:
        """Move the new files into place."""
        try:
            if self.staged:
                with locked(self.prefix.parent):
                    publish(self.staged, self.prefix, self.overwrite)
        except OSError as error:
            self.error = f"The folder is left as it was, since a file cannot be replaced: {error}"

    def fail(self, error: Exception) -> None:
        """Keep the error that is being handled."""
        self.error = explain(error)
        self.traceback = traceback.format_exc()

    def identify(self) -> Record:
        """Describe the input, the settings and every file that the result depends on."""
        path = self.recording.path
        files = [*source_files(path), self.recording.log, self.forward, *self.settings.files()]
        return dict(input=str(path), settings=asdict(self.settings), files=describe_files(files))

    def read(self, extent: Extent) -> Prepared:
        """Read the trials, with NaN where they lack an event that a component is locked to."""
        trials = replace(self.recording, extent=extent).prepare(self.lines)
        for component in self.settings.components:
            if column := find_column(trials.epochs, component.get("locked_to", "")):
                blank_misses(trials.epochs, column)
        return trials

    def estimate(self) -> tuple[Any, Prepared]:
        """Read the trials, and fit the estimator to them."""
        trials = self.read(extent_of(make_estimator(self.settings)))
        fit = make_estimator(self.settings, self.forward, trials)
        if self.n_jobs != 1 and fit.get_params().get("n_jobs", 1) is None:
            fit.set_params(n_jobs=self.n_jobs)
        check_tests(self.settings, fit, trials.epochs)
        return fit.fit(trials.epochs), trials

    def compute(self, stage: Path) -> Result:
        """Estimate and test. Whatever is too large for memory may go into the folder ``stage``."""
        applied = self.settings.estimator == APPLY
        with collect_warnings(self.warnings):
            fit, (epochs, rt, added) = self.estimate()
            make_room(epochs, [name for name in added if name in fit.metadata_])
            tests = run_tests(self.settings, fit, epochs)
            epochs, table = result_of(fit, epochs, applied)
        summary = summarise(fit, table, rt, applied) + in_words(tests)
        return Result(fit, table, tests, summary, epochs, rt, applied=applied)

    def _run(self, stage: Path) -> None:
        out = self.prefix.parent
        self.record = self.identify()
        earlier = earlier_result(self.prefix, self.record, self.overwrite)
        earlier = {} if self.overwrite else earlier
        if earlier and all((out / name).exists() for name in earlier["outputs"]):
            self.warnings = warnings_of(earlier, out)
            return
        result = self.compute(stage)
        # A folder for each attempt, since a killed one leaves its files behind.
        staged = Path(mkdtemp(dir=stage), self.prefix.name)
        record = self.record | {"steps": self.lines, "warnings": self.warnings}
        with collect_warnings():  # those of drawing and saving say nothing about the result
            write_result(staged, result, record)
        if earlier and not is_current(earlier):
            _require_same_table(self.prefix, staged)
        self.lines += result.summary + verdicts(result.fit)
        self.staged = staged


def _require_same_table(old: Path, new: Path) -> None:
    """Refuse to restore files of another version's result, unless this version agrees with it."""
    before = pd.read_table(f"{old}{TABLE}").select_dtypes("number")
    now = pd.read_table(f"{new}{TABLE}").reindex_like(before)
    if not np.allclose(before, now, equal_nan=True):
        raise FileExistsError(f"{old}_* holds part of another version's result. Pass --overwrite.")


def require_distinct(jobs: Iterable[Job]) -> None:
    """Refuse to pool a recording with a copy of it."""
    seen: dict[str, Job] = {}
    for job in jobs:
        sums = "".join(file["sha256"] for file in job.record["files"])
        if (first := seen.setdefault(sums, job)) is not job:
            raise ValueError(f"{job.label} is a copy of {first.label}, and would count twice.")
