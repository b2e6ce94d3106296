"""The commands ``fit`` and ``apply``: any number of files, and their combined table."""

import sys
from argparse import Namespace
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from ..io._messages import collect_warnings
from ..io._names import people_of, shortest_labels, slug
from ..io._study import find_recordings, logs_of, paths_of
from ..io._trials import RecordingFile
from .combining import combine
from .folder import GROUP, STUDY, choose_labels, locked, publish, staging
from .group import GroupJob
from .job import Job
from .messages import say
from .provenance import TABLE, read_sidecar
from .settings import Settings
from .workers import on_cluster, run_jobs


def run_study(args: Namespace, settings: Settings) -> int:
    """Make every result that is not there yet, and return the exit status."""
    out, done = args.out.resolve(), dict[str, Job]()
    if args.scheduler:
        args.n_jobs = -1
    with collect_warnings() as warnings:
        jobs = _plan(args, settings, out)
    for warning in warnings:
        say(f"warning: {warning}", sys.stderr)
    study, several = out / f"{STUDY}_{slug(settings.name)}", len(jobs) > 1
    with staging(out) as stage, on_cluster(args.scheduler) if args.scheduler else nullcontext():
        # A single job has the processes for its own work.
        sent = several or (args.scheduler and not args.group)
        running = run_jobs(jobs, stage, args.n_jobs) if sent else [jobs[0].run(stage)]
        hidden = None if several and not args.quiet else True  # None: on terminals only
        for job in tqdm(running, total=len(jobs), unit="file", disable=hidden, leave=False):
            done[job.label] = job
            _publish(job, args.overwrite)
            _tell(job, f"[{len(done)}/{len(jobs)}] " * several, args)
        n_done = sum(not job.error for job in done.values())
        if several and n_done:
            with locked(out):
                combine(
                    [done[job.label] for job in jobs], stage / study.name, study, args.overwrite
                )
        elif (
            job.staged and args.overwrite and job.label in read_sidecar(study).get("recordings", ())
        ):
            say(f"warning: {study.name}{TABLE} is now outdated. Run all files again.", sys.stderr)
    if several and not args.quiet:
        say(
            f"{n_done} of {len(jobs)} files done."
            + f" Combined table: {study}{TABLE}" * bool(n_done)
        )
    return int(n_done < len(jobs))


def _plan(args: Namespace, settings: Settings, out: Path) -> list[Job]:
    """A job for each recording, or one for the group."""
    found, tag = find_recordings(args.files), slug(settings.name)
    labels, forwards = choose_labels(list(found), out, settings.name), paths_of(args.forward, found)
    own = args.n_jobs if args.group or len(found) == 1 else 1
    jobs = [
        Job(
            RecordingFile(path, log, settings),
            forward,
            settings,
            label,
            out / f"{label}_{tag}",
            args.overwrite,
            own,
        )
        for path, log, forward, label in zip(
            found, logs_of(args.metadata, found), forwards, labels, strict=True
        )
    ]
    if not args.group:
        return jobs
    if len(set(forwards)) > 1:
        raise ValueError("--group takes one --forward for everyone. Fit each person without it.")
    members = []
    for job, columns in zip(jobs, people_of(found, shortest_labels(list(found))), strict=True):
        members.append((columns.pop("subject"), job))
        job.recording = replace(job.recording, columns=columns)
    members.sort(key=lambda member: (member[0], member[1].label))
    table = args.participants and args.participants.resolve()
    group = GroupJob(
        job.recording,
        forwards[0],
        settings,
        GROUP,
        out / f"{GROUP}_{tag}",
        args.overwrite,
        own,
        members=members,
        participants=table,
        quiet=args.quiet,
    )
    return [group]


def _publish(job: Job, overwrite: bool) -> None:
    if job.staged:
        try:
            with locked(job.prefix.parent):
                publish(job.staged, job.prefix, overwrite)
        except OSError as error:
            job.error = f"The folder is left as it was, since a file cannot be replaced: {error}"


def _tell(job: Job, progress: str, args: Namespace) -> None:
    title = progress + str(job.record.get("input", job.label))
    files = f"{args.out / job.prefix.name}_*"
    if not (args.quiet or job.error):
        lines = [*job.lines, f"Wrote {files}; open {job.prefix.name}_report.html."]
        say(title)
        for line in lines if job.staged else [f"Is skipped, as {files} is done (see --overwrite)."]:
            say(f"  {line}")
    for warning in dict.fromkeys(job.warnings):
        say(f"warning: {job.label}: {warning}", sys.stderr)
    if job.error:
        print(job.traceback * args.traceback, file=sys.stderr, end="")
        say(f"error: {title}: {job.error}", sys.stderr)
