"""The commands ``fit`` and ``apply``: any number of files, and their combined table."""

import sys
from argparse import Namespace
from contextlib import nullcontext
from dataclasses import replace
from operator import attrgetter
from pathlib import Path

from ..io._messages import collect_warnings
from ..io._names import people_of, slug
from ..io._study import find_recordings, logs_of, paths_of
from ..io._trials import RecordingFile
from .combining import combine
from .demo import DemoJob
from .folder import GROUP, STUDY, choose_labels, staging
from .group import GroupJob
from .job import Job
from .messages import say
from .provenance import TABLE, read_sidecar
from .settings import Settings
from .workers import on_cluster, run_jobs


def run_study(args: Namespace, settings: Settings) -> int:
    """Make every result that is not there yet, and return the exit status."""
    out, done = args.out.resolve(), dict[str, Job]()
    with collect_warnings() as warnings:
        jobs = _plan(args, settings, out)
    for warning in warnings:
        say(f"warning: {warning}", sys.stderr)
    study, several = out / f"{STUDY}_{slug(settings.name)}", len(jobs) > 1
    with staging(out) as stage, on_cluster(args.scheduler) if args.scheduler else nullcontext():
        # A single job has the processes for its own work.
        is_sent = several or (args.scheduler and not args.group)
        running = run_jobs(jobs, stage, args.n_jobs) if is_sent else [jobs[0].run(stage)]
        for job in running:
            done[job.label] = job
            job.publish()
            _tell(job, f"[{len(done)}/{len(jobs)}] " * several, args)
        n_done = sum(not job.error for job in done.values())
        if several and n_done:
            combine([done[job.label] for job in jobs], stage / study.name, study)
            if not args.quiet:
                say(f"{n_done} of {len(jobs)} files done. Combined table: {study}{TABLE}")
        elif job.staged and job.label in read_sidecar(study).get("recordings", ()):
            say(f"warning: {study.name}{TABLE} may be outdated. Run all files again.", sys.stderr)
    return int(n_done < len(jobs))


def _plan(args: Namespace, settings: Settings, out: Path) -> list[Job]:
    """A job for each recording, or one for the group."""
    if args.command == "demo":
        return [DemoJob("demo", out / "demo", settings, args.overwrite)]
    paths, tag = find_recordings(args.files), slug(settings.name)
    logs, forwards = logs_of(args.metadata, paths), paths_of(args.forward, paths)
    labels, own = choose_labels(paths, out, settings.name), args.n_jobs if len(paths) == 1 else 1
    jobs = []
    for path, log, forward, label in zip(paths, logs, forwards, labels, strict=True):
        recording, prefix = RecordingFile(path, log, settings), out / f"{label}_{tag}"
        jobs.append(Job(label, prefix, settings, args.overwrite, recording, forward, own))
    if not args.group:
        return jobs
    if len(set(forwards)) > 1:
        raise ValueError("--group takes one --forward for everyone. Fit each person without it.")
    group = GroupJob(GROUP, out / f"{GROUP}_{tag}", settings, args.overwrite, n_jobs=args.n_jobs)
    group.participants, group.shown = args.participants, not args.quiet and sys.stderr.isatty()
    for job, (subject, columns) in zip(jobs, people_of(paths, args.files), strict=True):
        job.recording, job.subject = replace(job.recording, columns=columns), subject
    group.members = sorted(jobs, key=attrgetter("subject", "label"))
    return [group]


def _tell(job: Job, progress: str, args: Namespace) -> None:
    title = progress + str(job.recording.path if job.recording else job.label)
    files = f"{args.out / job.prefix.name}_*"
    if not (args.quiet or job.error):
        lines = [*job.lines, f"Wrote {files}; open {job.prefix.name}_report.html."]
        say(title)
        for line in lines if job.staged else [f"skipped, as {files} is done (see --overwrite)."]:
            say(f"  {line}")
    for warning in dict.fromkeys(job.warnings):
        say(f"warning: {job.label}: {warning}", sys.stderr)
    if job.error:
        print(job.traceback * args.traceback, file=sys.stderr, end="")
        say(f"error: {title}: {job.error}", sys.stderr)
