"""``fit --group``: all files as one study."""

import pickle
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import pandas as pd

from .._estimators.extent import extent_of
from .._group.estimator import GroupEstimator
from .._numerics.parallel import run_all
from .._report.group import group_in_words
from .._statistics.conditions import check_formula
from ..io._messages import collect_warnings
from ..io._recordings.defaults import Extent
from ..io._tables.joining import free_name, identity, metadata_of
from ..io._tables.participants import read_participants
from .job import Job, require_distinct
from .provenance import Record, describe_files
from .results import Result, trial_table
from .settings import load_files, make_estimator
from .statistics import in_words, run_tests


@dataclass(kw_only=True)
class GroupJob(Job):
    """Fits a study. It runs in the command's process, and sends subjects to ``n_jobs`` others."""

    members: list[Job]  # by subject
    participants: Any  # its path, or None
    shown: bool  # whether progress is

    def identify(self) -> Record:
        """Describe the settings, every file, and the subject of each."""
        files = []
        recordings = {}
        for job in sorted(self.members, key=attrgetter("label")):
            job.record = job.identify()
            recordings[job.label] = {"input": job.record["input"], "subject": job.subject}
            files += job.record["files"]
        require_distinct(self.members)
        files += describe_files([self.participants])
        subjects = [one["subject"] for one in recordings.values()]
        settings = job.record["settings"] | {"subjects": subjects}
        return {"settings": settings, "recordings": recordings, "files": files}

    def compute(self, stage: Path) -> Result:
        """Fit and test. Each recording is read and cut once, and kept in ``stage`` between fits."""
        settings = self.settings
        study: dict[str, list[Any]] = {}
        for job in self.members:
            study.setdefault(job.subject, []).append(partial(_load_epochs, stage / job.label))
        with collect_warnings(self.warnings):
            group = GroupEstimator(make_estimator(settings), exclude=settings.exclude or None)
            group.overrides = {k: load_files(own) for k, own in settings.overrides.items()} or None
            participants = self.participants and read_participants(
                self.participants, study, encoding=settings.encoding, decimal=settings.decimal
            )
        keys = self._cut_all(extent_of(group), stage)
        with collect_warnings(self.warnings):
            first = self.members[0]
            trials = pickle.loads((stage / first.label).read_bytes())
            group.estimator = make_estimator(settings, first.forward, trials)
            group.n_jobs = self.n_jobs
            group.verbose = "info" if self.shown else None
            if settings.compare is not None:  # before the fit, which takes long
                check_formula(group, study, settings.compare, participants)
            tests = run_tests(settings, group.fit(study), study, participants=participants)
            keys = keys[keys["subject"].isin(group.estimators_)]
            found = trial_table(keys, group.to_data_frame(study).drop(columns="epoch"))
        group.n_jobs = group.verbose = None
        table = group.subjects_
        if participants is not None:
            table = participants.rename(columns=partial(free_name, taken=table)).join(table)
        summary = group_in_words(group) + in_words(tests)
        return Result(group, found, tests, summary, rt=trials.rt, subjects=table.reset_index())

    def _cut_all(self, extent: Extent, stage: Path) -> pd.DataFrame:
        """Write each member's trials into ``stage``; return the columns that tell them apart."""
        calls = [(job, extent, stage / job.label) for job in self.members]
        jobs, keys = zip(*run_all(_cut, calls, self.n_jobs, self.shown, "file"), strict=True)
        for job in jobs:
            self.lines.append(f"{job.label}: {' '.join(job.lines)}")
            self.warnings += [f"{job.label}: {text}" for text in job.warnings]
        if errors := " ".join(f"{job.recording.path}: {job.error}" for job in jobs if job.error):
            raise ValueError(f"No group was fitted. Mend these files, or leave them out. {errors}")
        return pd.concat(keys)


def _cut(job: Job, extent: Extent, file: Path) -> tuple[Job, Any]:
    """Cut one recording. Errors are kept, so that one run names all files that need mending."""
    try:
        with collect_warnings(job.warnings):
            trials = job.read(extent)
            own = metadata_of(trials.epochs)
            trials.epochs.metadata = own.assign(**{free_name("recording", own): job.label})
    except Exception as error:
        job.fail(error)
        return job, None
    try:
        file.write_bytes(pickle.dumps(trials))
    except OSError as error:
        raise OSError(f"--out cannot hold the trials while they are fitted: {error}") from error
    keys = identity(trials.epochs)
    keys.insert(0, "subject", job.subject)
    return job, keys


def _load_epochs(file: Path) -> Any:
    return pickle.loads(file.read_bytes()).epochs  # this very run wrote it, into its own folder
