"""``fit --group``: all files as one study."""

import pickle
from dataclasses import replace
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import pandas as pd

from .._estimators.extent import extent_of
from .._group.estimator import GroupEstimator
from .._numerics.parallel import run_all
from .._report.group import group_in_words
from .._statistics.group.designs import make_study_design
from ..io._messages import collect_warnings
from ..io._recordings.defaults import Extent
from ..io._tables.joining import free_name, identity, metadata_of
from ..io._tables.participants import read_participants
from .job import Job, require_distinct
from .provenance import Record, describe_files
from .results import Result, trial_table
from .settings import load_files, make_estimator
from .statistics import in_words, run_tests


class GroupJob(Job):
    """It runs in the command's process, and sends the people to ``n_jobs`` others."""

    members: list[Job]  # by subject
    participants: Any  # its path, or None
    shown: bool  # whether progress is

    def identify(self) -> Record:
        """The settings, every file, and who each is of."""
        files, recordings = [], {}
        for job in sorted(self.members, key=attrgetter("label")):
            job.record = job.identify()
            recordings[job.label] = {"input": job.record["input"], "subject": job.subject}
            files += job.record["files"]
        require_distinct(self.members)
        files += describe_files([self.participants])
        subjects = [one["subject"] for one in recordings.values()]
        settings = job.record["settings"] | {"subjects": subjects}
        return {"settings": settings, "recordings": recordings, "files": files}

    def fit(self, stage: Path) -> Result:
        """Each recording is read, filtered and cut once, and kept on disk between the fits."""
        settings, first = self.settings, self.members[0]
        study: dict[str, list[Any]] = {job.subject: [] for job in self.members}
        with collect_warnings(self.warnings):
            group = GroupEstimator(make_estimator(settings), exclude=settings.exclude or None)
            group.overrides = {k: load_files(own) for k, own in settings.overrides.items()} or None
            people = self.participants and read_participants(
                self.participants, list(study), settings.encoding, settings.decimal
            )
        keys = self._cut_all(study, extent_of(group), stage)
        with collect_warnings(self.warnings):
            trials = pickle.loads((stage / first.label).read_bytes())
            group.estimator = make_estimator(settings, first.forward, trials)
            group.n_jobs, group.verbose = self.n_jobs, "info" if self.shown else None
            if settings.compare is not None:  # before the fit, which takes long
                make_study_design(group._cohort(study, None).intakes, settings.compare, people)
            tests = run_tests(settings, group.fit(study), study, participants=people)
            found = trial_table(keys, group.to_data_frame(study).drop(columns="epoch"))
        group.n_jobs = group.verbose = None
        table = group.subjects_
        if people is not None:
            table = people.rename(columns=partial(free_name, taken=table)).join(table)
        summary = group_in_words(group) + in_words(tests)
        return Result(group, found, tests, summary, rt=trials.rt, people=table.reset_index())

    def _cut_all(self, study: dict[str, list[Any]], extent: Extent, stage: Path) -> pd.DataFrame:
        """Fill ``study``, and return the columns that tell its trials apart."""
        calls, keys, errors = [(job, extent, stage / job.label) for job in self.members], [], ""
        for job, own in run_all(_cut, calls, self.n_jobs, self.shown, "file"):
            self.lines.append(f"{job.label}: {' '.join(job.lines)}")
            self.warnings += [f"{job.label}: {text}" for text in job.warnings]
            study[job.subject].append(partial(_load_epochs, stage / job.label))
            if job.error:
                errors += f" {job.recording.path}: {job.error}"
            elif job.subject not in self.settings.exclude:
                keys.append(own)
        if errors:
            raise ValueError(f"No group was fitted. Mend these files, or leave them out.{errors}")
        return pd.concat(keys)


def _cut(job: Job, extent: Extent, file: Path) -> tuple[Job, Any]:
    """Errors are kept, so that one run names all the files that need mending."""
    try:
        with collect_warnings(job.warnings):
            epochs = (trials := job.read(replace(job.recording, extent=extent))).epochs
            own = metadata_of(epochs)
            epochs.metadata = own.assign(**{free_name("recording", own): job.label})
    except Exception as error:
        job.fail(error)
        return job, None
    try:
        file.write_bytes(pickle.dumps(trials))
    except OSError as error:
        raise OSError(f"--out cannot hold the trials while they are fitted: {error}") from error
    return job, identity(epochs).assign(subject=job.subject)[["subject", "epoch", "event"]]


def _load_epochs(file: Path) -> Any:
    return pickle.loads(file.read_bytes()).epochs  # this very run wrote it, into its own folder
