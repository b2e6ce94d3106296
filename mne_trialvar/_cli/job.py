"""Making one result, in whichever process or machine it is sent to."""

import traceback
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from tempfile import mkdtemp

from .._numerics.memory import explaining_memory
from ..io._messages import collect_warnings, explain
from ..io._names import subject_of
from ..io._recordings.defaults import extent_of
from ..io._recordings.files import source_files
from ..io._recordings.responses import blank_misses
from ..io._tables.joining import find_column, make_room
from ..io._trials import Prepared, RecordingFile
from .applying import own_fit, read_fit, warn_if_lacking
from .defaults import APPLY
from .folder import earlier_result
from .provenance import Record, describe_files, is_current, warnings_of
from .results import Result, result_of, write_result
from .settings import Settings, make_estimator
from .statistics import check_tests, in_words, run_tests
from .summary import summarise, verdicts


@dataclass
class Job:
    """One recording, where its result goes, and what became of it.

    Paths are absolute, as workers start elsewhere.
    """

    recording: RecordingFile
    forward: Path | None
    settings: Settings
    label: str
    prefix: Path  # the result's files begin with it
    overwrite: bool
    n_jobs: int  # for the estimator; it changes no result, so is not among the settings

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

    def fail(self, error: Exception) -> None:
        """Keep the error that is being handled."""
        self.error, self.traceback = explain(error), traceback.format_exc()

    def identify(self) -> Record:
        """What the result depends on."""
        path, log = self.recording.path, self.recording.log
        files = describe_files([*source_files(path), log, self.forward, *self.settings.files()])
        return {"input": str(path), "settings": asdict(self.settings), "files": files}

    def read(self, recording: RecordingFile) -> Prepared:
        """The trials, with NaN where they lack an event that a component is locked to."""
        trials = recording.prepare(self.lines)
        for component in self.settings.components:
            if column := find_column(trials.epochs, component.get("locked_to", "")):
                blank_misses(trials.epochs, column)
        return trials

    def fit(self, stage: Path) -> Result:
        """Read, fit and test."""
        settings = self.settings
        if applying := settings.estimator == APPLY:
            saved = read_fit(*settings.files())
            fit = own_fit(saved, subject_of(self.recording.path, self.label), self.label)
            extent = replace(extent_of(saved), fitted=fit._layout)
        else:
            extent = extent_of(make_estimator(settings))
        with collect_warnings(self.warnings):
            epochs, rt, added = trials = self.read(replace(self.recording, extent=extent))
            if applying:
                warn_if_lacking(fit, epochs)
            else:
                fit = make_estimator(settings, self.forward, trials)
                if self.n_jobs != 1 and fit.get_params().get("n_jobs", 1) is None:
                    fit.set_params(n_jobs=self.n_jobs)
                check_tests(settings, fit, epochs)
                fit.fit(epochs)
            make_room(epochs, [name for name in added if name in fit.metadata_])
            tests = run_tests(settings, fit, epochs)
            epochs, table = result_of(fit, epochs, not applying)
        return Result(fit, table, tests, summarise(fit, epochs.metadata, rt, applying), epochs, rt)

    def _run(self, stage: Path) -> None:
        if not stage.is_dir():
            raise FileNotFoundError(f"The worker cannot see {stage}. Use a shared file system.")
        out, self.record = self.prefix.parent, self.identify()
        earlier = earlier_result(self.prefix, self.record, self.overwrite)
        # Files that are missing are restored only by the version that made the others.
        lacks = earlier and not all((out / name).exists() for name in earlier["outputs"])
        if earlier and not self.overwrite and not (lacks and is_current(earlier)):
            self.warnings = warnings_of(earlier, out)
            return
        result = self.fit(stage)
        # A folder for each attempt, since a killed one leaves its files behind.
        staged = Path(mkdtemp(dir=stage), self.prefix.name)
        record = self.record | {"steps": self.lines, "warnings": self.warnings}
        with collect_warnings():  # those of drawing and saving say nothing about the result
            write_result(staged, result, record, self.settings.estimator == APPLY)
        self.lines += result.summary + in_words(result.tests) + verdicts(result.fit)
        self.staged = staged
