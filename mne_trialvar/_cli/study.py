"""Running a command: a job for each file, here or elsewhere, and what is printed of it."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from operator import attrgetter
from pathlib import Path

import joblib

from .._numerics.parallel import run_surviving
from ..io._messages import collect_warnings, say
from ..io._names import slug, subjects_and_columns
from ..io._study import find_recordings, logs_of, paths_of
from ..io._trials import RecordingFile
from .applying import ApplyJob
from .combining import combine
from .demo import DemoJob
from .folder import GROUP, STUDY, choose_labels, staging
from .group import GroupJob
from .job import Job
from .parser import APPLY
from .provenance import TABLE, read_sidecar
from .settings import Settings

CONNECT_SECONDS = 10
_KILLED = (
    "The process that fitted this file was killed each time, as happens when memory runs out. Run "
    "the command again with fewer --n-jobs or more memory."
)


def run_study(args: Namespace, settings: Settings) -> int:
    """Make every result that is not there yet, and return the exit status."""
    out = args.out.resolve()
    with collect_warnings() as warnings:
        jobs = _plan(args, settings, out)
    for warning in warnings:
        say(f"warning: {warning}", sys.stderr)
    study = out / f"{STUDY}_{slug(settings.name)}"
    several = len(jobs) > 1
    with staging(out) as stage, _on_cluster(args.scheduler) if args.scheduler else nullcontext():
        if several or (args.scheduler and not args.group):
            running = run_surviving(Job.run, [(job, stage) for job in jobs], args.n_jobs)
        else:  # a single job has the processes for its own work
            running = iter([(0, jobs[0].run(stage))])
        for count, (position, done) in enumerate(running, 1):
            job = jobs[position] = done or replace(jobs[position], error=_KILLED)
            job.publish()
            _print_outcome(job, f"[{count}/{len(jobs)}] " if several else "", args)
        n_done = sum(not job.error for job in jobs)
        if several and n_done:
            combine(jobs, stage / study.name, study)
            if not args.quiet:
                say(f"{n_done} of {len(jobs)} files done. Combined table: {study}{TABLE}")
        elif job.staged and job.label in read_sidecar(study).get("recordings", ()):
            say(f"warning: {study.name}{TABLE} may be outdated. Run all files again.", sys.stderr)
    return int(n_done < len(jobs))


def _plan(args: Namespace, settings: Settings, out: Path) -> list[Job]:
    """Make a job for each recording, or one for the group."""
    if args.command == "demo":
        return [DemoJob("demo", out / "demo", settings, args.overwrite)]
    paths = find_recordings(args.files)
    logs = logs_of(args.metadata, paths)
    forwards = paths_of(args.forward, paths)
    labels = choose_labels(paths, out, settings.name)
    kind = ApplyJob if args.command == APPLY else Job
    tag = slug(settings.name)
    n_jobs = args.n_jobs if len(paths) == 1 else 1
    jobs = [
        kind(
            label,
            out / f"{label}_{tag}",
            settings,
            args.overwrite,
            RecordingFile(path, log, settings),
            forward,
            n_jobs,
        )
        for path, log, forward, label in zip(paths, logs, forwards, labels, strict=True)
    ]
    if not args.group:
        return jobs
    if len(set(forwards)) > 1:
        raise ValueError("--group takes one --forward for everyone. Fit each subject without it.")
    for job, (subject, columns) in zip(jobs, subjects_and_columns(paths, args.files), strict=True):
        job.recording = replace(job.recording, columns=columns)
        job.subject = subject
    group = GroupJob(
        GROUP,
        out / f"{GROUP}_{tag}",
        settings,
        args.overwrite,
        n_jobs=args.n_jobs,
        members=sorted(jobs, key=attrgetter("subject", "label")),
        participants=args.participants,
        shown=not args.quiet and sys.stderr.isatty(),
    )
    return [group]


@contextmanager
def _on_cluster(scheduler: str) -> Iterator[None]:
    """Send joblib's work to Dask."""
    try:
        from distributed import Client

        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except ImportError as error:
        raise ImportError('--scheduler needs Dask: pip install "dask[distributed]"') from error
    except (OSError, ValueError) as error:
        raise OSError(f"No Dask scheduler answers at {scheduler}: {error}") from error
    with client, joblib.parallel_config("dask", client=client) as config:
        # With one thread on the cluster, joblib would do the work here instead.
        threads = config["backend"].effective_n_jobs
        config["backend"].effective_n_jobs = lambda n_jobs: max(threads(n_jobs), 2)
        yield


def _print_outcome(job: Job, progress: str, args: Namespace) -> None:
    title = f"{progress}{job.recording.path if job.recording else job.label}"
    files = f"{args.out / job.prefix.name}_*"
    if not (args.quiet or job.error):
        lines = [*job.lines, f"Wrote {files}; open {job.prefix.name}_report.html."]
        say(title)
        for line in lines if job.staged else [f"skipped, as {files} is done (see --overwrite)."]:
            say(f"  {line}")
    for warning in dict.fromkeys(job.warnings):
        say(f"warning: {job.label}: {warning}", sys.stderr)
    if args.traceback:
        sys.stderr.write(job.traceback)
    if job.error:
        say(f"error: {title}: {job.error}", sys.stderr)
