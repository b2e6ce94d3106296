"""``fit --group``: all files as one study."""

import pickle
import sys
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .._group.checks import check_estimator, check_subjects
from .._group.estimator import GroupEstimator
from .._numerics.parallel import run_all
from .._report.group import group_in_words
from .._statistics.group.designs import make_study_design
from ..io._messages import collect_warnings
from ..io._recordings.defaults import Extent, extent_of
from ..io._tables.joining import free_name, identity, metadata_of
from ..io._tables.participants import read_participants
from .job import Job
from .provenance import Record, describe_files
from .results import Result, trial_table
from .settings import load_files, make_estimator
from .statistics import run_tests


@dataclass(kw_only=True)
class GroupJob(Job):
    """It runs in the command's process, and sends the people to ``n_jobs`` others."""

    members: list[tuple[str, Job]]  # each recording's subject and job, by subject
    participants: Path | None
    quiet: bool

    def identify(self) -> Record:
        """The settings, every file, and who each is of."""
        files, recordings, seen = [], {}, dict[str, Job]()
        for subject, job in self.members:
            path, record = job.recording.path, job.identify()
            if (first := seen.setdefault(record["files"][0]["sha256"], job)) is not job:
                raise ValueError(f"{path} is a copy of {first.label}, and would count twice.")
            recordings[job.label] = {"input": str(path), "subject": subject}
            files += record["files"]
        subjects = [recordings[label]["subject"] for label in sorted(recordings)]
        return {
            "settings": record["settings"] | {"subjects": subjects},
            "recordings": recordings,
            "files": files + describe_files([self.participants]),
        }

    def fit(self, stage: Path) -> Result:
        """Each recording is read, filtered and cut once, and kept on disk between the fits."""
        settings, shown = self.settings, not self.quiet and sys.stderr.isatty()
        study: dict[str, list[Any]] = {subject: [] for subject, _ in self.members}
        group = GroupEstimator(
            make_estimator(settings),
            overrides={name: load_files(own) for name, own in settings.overrides.items()} or None,
            exclude=settings.exclude or None,
            n_jobs=self.n_jobs,
            verbose="info" if shown else None,
        )
        if len(study) < 2:
            raise ValueError(f"--group needs several people, but every file is of {min(study)}.")
        check_estimator(group.estimator)
        check_subjects(study, settings.overrides, settings.exclude)
        with collect_warnings(self.warnings):
            people = self.participants and read_participants(
                self.participants, list(study), settings.encoding, settings.decimal
            )
        calls = [(job, extent_of(group), stage / job.label) for _, job in self.members]
        keys, errors = [], []
        cut = run_all(_cut, calls, self.n_jobs, shown, "file")
        for (subject, _), (job, own) in zip(self.members, cut, strict=True):
            self.lines.append(f"{job.label}: {' '.join(job.lines)}")
            self.warnings += [f"{job.label}: {text}" for text in job.warnings]
            study[subject].append(partial(_load_epochs, stage / job.label))
            errors += [f"{job.recording.path}: {job.error}"] * bool(job.error)
            keys += [own] * (subject not in settings.exclude)
        if errors:
            raise ValueError(
                f"No group was fitted. Mend these files, or leave them out. {' '.join(errors)}"
            )
        with collect_warnings(self.warnings):
            first = pickle.loads((stage / job.label).read_bytes())
            group.estimator = make_estimator(settings, self.forward, first)
            if settings.compare is not None:  # before the fit, which takes long
                make_study_design(group._cohort(study, None).intakes, settings.compare, people)
            tests = run_tests(settings, group.fit(study), study, participants=people)
            found = group.to_data_frame(study)
        keys = pd.concat(keys, ignore_index=True)
        found = found.drop(columns="epoch")
        keys.insert(0, "subject", found["subject"])
        table = group.subjects_.replace("", None)
        if people is not None:
            table = people.rename(columns=lambda name: free_name(name, table)).join(table)
        group.set_params(n_jobs=None, verbose=None)
        return Result(
            group,
            trial_table(keys, found),
            tests,
            group_in_words(group),
            None,
            first.rt,
            table.reset_index(),
        )


def _cut(job: Job, extent: Extent, file: Path) -> tuple[Job, pd.DataFrame | None]:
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
    return job, identity(epochs)


def _load_epochs(file: Path) -> Any:
    return pickle.loads(file.read_bytes()).epochs  # this very run wrote it, into its own folder
