"""``fit --group``: all files as one study."""

import json
import pickle
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import mne
import pandas as pd

from .._group.checks import check_subjects
from .._group.estimator import GroupEstimator
from .._numerics.parallel import run_all
from .._report.group import group_in_words
from .._statistics.group.designs import make_study_design
from ..io._messages import collect_warnings, explain
from ..io._names import subjects_of
from ..io._recordings import source_files
from ..io._tables.joining import find_column, free_name
from ..io._tables.participants import read_participants
from .folder import locked, publish, staging
from .group_results import write_group_result
from .job import ONE_AT_A_TIME, Job, read_job
from .labels import GROUP, choose_tag
from .messages import say
from .provenance import Record, earlier_result, identify, is_current, warnings_of
from .results import checksum, trial_table
from .settings import Settings, load_files, make_estimator
from .statistics import in_words, run_tests
from .study import CONNECT_SECONDS, plan
from .workers import joblib_workers


@dataclass
class Kept:
    """A recording that was read, filtered and cut once, and is kept on disk between the fits."""

    job: Job
    file: Path
    steps: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    rt: str | None = None
    table: Any = None  # of its trials
    columns: dict[str, dict[str, str]] = field(default_factory=dict)


def run_group(args: Namespace, settings: Settings) -> int:
    """Fit the study unless that is done, and return the exit status."""
    warnings: list[str] = []
    try:
        lines = _run(args, settings, warnings)
        for line in () if args.quiet else lines:
            say(line)
    finally:  # they may tell why it failed
        for warning in dict.fromkeys(warnings):
            say(f"warning: {warning}", sys.stderr)
    return 0


def _run(args: Namespace, settings: Settings, warnings: list[str]) -> list[str]:
    """Returns what was done, in words."""
    out = args.out.resolve()
    tag = choose_tag(settings.name, out)
    jobs = sorted(plan(args, settings, out, tag), key=lambda job: job.label)
    with collect_warnings(warnings):
        subjects = subjects_of([job.path for job in jobs], [job.label for job in jobs])
    people = sorted(set(subjects))
    if len(people) < 2:
        raise ValueError(f"--group needs several people, but every file is of {people[0]}.")
    check_subjects(dict.fromkeys(people), settings.overrides, settings.exclude)
    if len({job.forward for job in jobs}) > 1:
        raise ValueError("--group takes one --forward for everyone. Fit each person without it.")
    table = args.participants and args.participants.resolve()
    prefix, record = out / f"{GROUP}_{tag}", _identify(jobs, subjects, table, settings)
    files = f"{args.out / prefix.name}_*"
    earlier = None if args.overwrite else earlier_result(prefix, record)
    if earlier and all((out / name).exists() for name in earlier["outputs"]):
        warnings += warnings_of(earlier, out)
        return [f"Skipped, as {files} is done (--overwrite fits it again)."]
    if earlier and not is_current(earlier):
        raise FileExistsError(
            f"{files} holds part of a result of another version. Pass --overwrite."
        )
    matplotlib.use("agg")
    with collect_warnings(warnings):
        participants = table and read_participants(
            table, people, settings.encoding, settings.decimal
        )
    with (
        staging(out) as stage,
        joblib_workers(args.n_jobs, args.scheduler, CONNECT_SECONDS) as n_jobs,
    ):
        shown = not args.quiet and sys.stderr.isatty()
        places = [(job, stage / f"{k}.epochs", args.traceback) for k, job in enumerate(jobs)]
        recordings = run_all(_prepare, places, n_jobs, shown, "file")
        warnings += [f"{one.job.label}: {text}" for one in recordings for text in one.warnings]
        if failed := [one for one in recordings if one.error]:
            for one in failed:
                say(f"error: {one.job.path}: {one.error}", sys.stderr)
            raise ValueError("No group was fitted. Mend those files, or leave them out.")
        study = {
            name: [
                one for one, subject in zip(recordings, subjects, strict=True) if subject == name
            ]
            for name in people
        }
        with collect_warnings(warnings):
            group, tests = _fit(study, participants, settings, n_jobs, "info" if shown else None)
        summary = group_in_words(group) + in_words(tests)
        steps = [f"{one.job.label}: {' '.join(one.steps)}" for one in recordings]
        record |= {"steps": steps, "summary": summary, "warnings": warnings}
        (staged := stage / prefix.name).mkdir()
        with collect_warnings():  # those of drawing and saving say nothing about the result
            tables = {name: [(r.table, r.columns) for r in runs] for name, runs in study.items()}
            write_group_result(staged / prefix.name, group, tables, participants, tests, record)
        with locked(out):
            publish(staged, out, args.overwrite, earlier is not None)
    done = f"Wrote {files}; open {prefix.name}_report.html."
    return [*steps, *summary, done]


def _identify(
    jobs: Sequence[Job], subjects: Sequence[str], table: Path | None, settings: Settings
) -> Record:
    """What the result depends on: the settings, every file, and who each is of."""
    files, seen = [], dict[str, Path]()
    for job in jobs:
        try:
            own = identify(job.path, [job.table, job.forward], settings)["files"]
        except (OSError, ValueError) as error:
            raise ValueError(f"{job.path}: {explain(error)}") from error
        sums = "".join(one["sha256"] for one in own[: len(source_files(job.path))])
        if (first := seen.setdefault(sums, job.path)) != job.path:
            raise ValueError(
                f"{job.path} is a copy of {first}, and would count twice. Leave one out."
            )
        files += own
    if table is not None:
        if not table.is_file():
            raise FileNotFoundError(f"--participants: there is no file {table}.")
        files.append({"path": str(table), "sha256": checksum(table)})
    return {
        "settings": json.loads(json.dumps(asdict(settings))) | {"subjects": list(subjects)},
        "recordings": {
            job.label: {"input": str(job.path), "subject": subject}
            for job, subject in zip(jobs, subjects, strict=True)
        },
        "files": files,
    }


def _prepare(job: Job, file: Path, raising: bool) -> Kept:
    """Errors are returned, so that one run names all the files that need mending."""
    kept = Kept(job, file)
    try:
        with ONE_AT_A_TIME, collect_warnings(kept.warnings):
            epochs, kept.rt, _ = read_job(job, kept.steps, in_study=True)
            own = (
                pd.DataFrame(index=epochs.selection) if epochs.metadata is None else epochs.metadata
            )
            epochs.metadata = own.assign(**{free_name("recording", list(own)): job.label})
            kept.table, kept.columns = trial_table(epochs, [], kept.rt)
            kept.columns[epochs.metadata.columns[-1]] = {"Description": "A key of 'recordings'."}
    except Exception as error:
        if raising:
            raise
        kept.error = explain(error)
        return kept
    try:
        file.write_bytes(pickle.dumps(epochs))
    except OSError as error:
        raise OSError(
            f"--out cannot hold the trials of {job.label} while they are fitted: {error.strerror}. "
            "Make room, or choose another --out."
        ) from error
    return kept


def _fit(
    people: dict[str, list[Kept]],
    participants: pd.DataFrame | None,
    settings: Settings,
    n_jobs: int,
    verbose: str | None,
) -> tuple[GroupEstimator, dict[str, Any]]:
    first = next(iter(people.values()))[0]
    study = {name: [partial(_load, one.file) for one in runs] for name, runs in people.items()}
    epochs = _load(first.file)
    estimator = make_estimator(
        settings, first.job.forward, first.rt, lambda name: find_column(epochs, name) or name
    )
    overrides = {subject: load_files(own) for subject, own in settings.overrides.items()}
    group = GroupEstimator(
        estimator,
        overrides=overrides or None,
        exclude=settings.exclude or None,
        n_jobs=n_jobs,
        verbose=verbose,
    )
    if settings.compare is not None:  # before the fit, which takes long
        make_study_design(group._cohort(study, n_jobs).intakes, settings.compare, participants)
    tests = run_tests(settings, group.fit(study), study, participants=participants)
    return group.set_params(n_jobs=None, verbose=None), tests


def _load(file: Path) -> mne.BaseEpochs:
    return pickle.loads(file.read_bytes())  # this very run wrote it, into a folder of its own
