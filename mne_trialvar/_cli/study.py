"""The ``fit`` command: any number of files, and their combined table."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from ..io._messages import explain
from ..io._names import absolute, fill_in
from ..io._study import find_recordings
from .combining import combine, warn_if_outdated
from .folder import locked, publish, staging
from .job import Job, Outcome
from .labels import GROUP, STUDY, choose_labels, choose_tag
from .messages import say
from .results import TABLE, is_part_of
from .settings import Settings
from .workers import run_jobs

CONNECT_SECONDS = 10


def run_study(args: Namespace, settings: Settings) -> int:
    """Fit every file that is not done, and return the exit status."""
    out = args.out.resolve()
    tag = choose_tag(settings.name, out)
    jobs, study = plan(args, settings, out, tag), out / f"{STUDY}_{tag}"
    hidden = True if args.quiet or len(jobs) == 1 else None  # None: on terminals only
    finished: dict[str, Outcome] = {}
    with staging(out) as stage:
        with closing(
            run_jobs(jobs, stage, args.n_jobs, args.scheduler, CONNECT_SECONDS)
        ) as running:
            for outcome in tqdm(running, total=len(jobs), unit="file", disable=hidden, leave=False):
                finished[outcome.job.label] = outcome
                _publish(outcome, out)
                _tell(outcome, f"[{len(finished)}/{len(jobs)}] " if len(jobs) > 1 else "", args)
        outcomes = [finished[job.label] for job in jobs]
        n_done = sum(not outcome.error for outcome in outcomes)
        if n_done and len(jobs) > 1:
            combine(outcomes, stage, study, args.overwrite)
        elif n_done:
            warn_if_outdated(outcomes[0], study)
    if len(jobs) > 1 and not args.quiet:
        table = f" Combined table: {args.out / study.name}{TABLE}" * bool(n_done)
        say(f"{n_done} of {len(jobs)} files done.{table}")
    return int(n_done < len(jobs))


def plan(args: Namespace, settings: Settings, out: Path, tag: str) -> list[Job]:
    """A job for each recording."""
    if args.n_jobs == 0:
        raise ValueError("--n-jobs must be a number of files, or -1 for all cores, but is 0.")
    paths = _find_inputs(args.files, args.quiet)
    tables = _per_input("--metadata", args.metadata, paths)
    if args.metadata and len(set(tables)) < len(tables):
        raise ValueError(
            "--metadata gives the same table to several inputs. Give it once for each, or use "
            "{folder}, {stem} or {subject} in its path."
        )
    forwards = _per_input("--forward", args.forward, paths)
    labels = choose_labels(paths, out, settings.name, tag)
    whole = [GROUP] if getattr(args, "group", False) else [*labels, *[STUDY] * (len(paths) > 1)]
    inputs = [*paths, *tables, *forwards, *settings.files(), getattr(args, "participants", None)]
    inside = {f for one in inputs if one for f in (absolute(one), one.resolve()) if f.parent == out}
    if clash := [f for f in inside if any(is_part_of(f.name, f"{one}_{tag}") for one in whole)]:
        raise ValueError(f"{min(clash)} is an input and would be a result. Choose another --out.")
    n_jobs = args.n_jobs if len(paths) == 1 else 1
    return [
        Job(path, table, forward, settings, label, out / f"{label}_{tag}", args.overwrite, n_jobs)
        for path, table, forward, label in zip(paths, tables, forwards, labels, strict=True)
    ]


def _find_inputs(names: Sequence[str], quiet: bool) -> list[Path]:
    """Each recording once, however many of its files are named."""
    paths, parts = find_recordings(names)
    for part, owner in {} if quiet else parts.items():
        say(f"{part.name} is part of {owner.name}, and is read with it.")
    return paths


def _per_input(option: str, given: Sequence[str], paths: Sequence[Path]) -> list[Path | None]:
    """One file for each input, from a list of as many or from one path with placeholders."""
    if not given:
        return [None] * len(paths)
    if len(given) not in (1, len(paths)):
        raise ValueError(f"{option} is given {len(given)} times for {len(paths)} inputs.")
    return [fill_in(given[k % len(given)], path, option) for k, path in enumerate(paths)]


def _publish(outcome: Outcome, out: Path) -> None:
    if outcome.staged:
        try:
            with locked(out):
                publish(outcome.staged, out, outcome.job.overwrite, outcome.resumed)
        except OSError as error:
            outcome.error = explain(error)


def _tell(outcome: Outcome, progress: str, args: Namespace) -> None:
    job = outcome.job
    if outcome.error:
        for warning in outcome.warnings:
            say(f"warning: {job.label}: {warning}", sys.stderr)
        if args.traceback:
            print(outcome.traceback, file=sys.stderr, end="")
        say(f"error: {progress}{job.path}: {outcome.error}", sys.stderr)
        return
    if not args.quiet:
        files = f"{args.out / job.prefix.name}_*"
        if outcome.staged:
            say(f"{progress}{job.path}")
            for line in *outcome.lines, f"Wrote {files}; open {job.prefix.name}_report.html.":
                say(f"  {line}")
        else:
            say(f"{progress}{job.path}: skipped, as {files} is done (--overwrite fits it again).")
    for warning in outcome.warnings:
        say(f"warning: {job.label}: {warning}", sys.stderr)
