"""The ``fit`` command: any number of files, and their combined table."""

import glob
import re
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import joblib
import pandas as pd
from tqdm import tqdm

from .folder import STUDY, checksum, choose_labels, publish, slug, staging, stem
from .job import Job, Outcome, run_job
from .joining import free_name
from .messages import explain, say
from .results import SIDECAR, TABLE, read_sidecar, write_sidecar, write_table
from .settings import Settings

_CONNECT_SECONDS = 10


def run_study(args: Namespace, settings: Settings) -> int:
    """Fit every file that is not done, and return the exit status."""
    out = args.out.resolve()
    tag = slug(settings.arguments.get("name", settings.estimator))
    jobs = _plan(args, settings, out, tag)
    failed = {}
    with staging(out) as stage, _backend(args.scheduler):
        n_jobs = -1 if args.scheduler else min(joblib.effective_n_jobs(args.n_jobs), len(jobs))
        parallel = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
        hidden = True if args.quiet or len(jobs) == 1 else None  # None: on terminals only
        with closing(parallel(joblib.delayed(run_job)(job, stage) for job in jobs)) as outcomes:
            for count, outcome in enumerate(
                tqdm(outcomes, total=len(jobs), unit="file", disable=hidden, leave=False), start=1
            ):
                _publish(outcome, out)
                _tell(outcome, f"[{count}/{len(jobs)}] " if len(jobs) > 1 else "", args)
                if outcome.error:
                    failed[outcome.job.label] = outcome.error
        if len(failed) < len(jobs) > 1:
            _combine(jobs, failed, stage, out / f"{STUDY}_{tag}", args.overwrite)
    if len(jobs) > 1 and not args.quiet:
        table = f" Combined table: {args.out / STUDY}_{tag}{TABLE}" * (len(failed) < len(jobs))
        say(f"{len(jobs) - len(failed)} of {len(jobs)} files done.{table}")
    return int(bool(failed))


def _plan(args: Namespace, settings: Settings, out: Path, tag: str) -> list[Job]:
    if args.n_jobs == 0:
        raise ValueError("--n-jobs must be a number of files, or -1 for all cores, but is 0.")
    # Windows shells leave wildcards to the program.
    found = [
        [name] if Path(name).exists() else sorted(glob.glob(name)) or [name] for name in args.files
    ]
    paths = [Path(name).parent.resolve() / Path(name).name for names in found for name in names]
    if twice := [path for k, path in enumerate(paths) if path in paths[:k]]:
        raise ValueError(f"{twice[0]} is given twice, which would count its trials twice.")
    tables = _per_input("--metadata", args.metadata, paths)
    if args.metadata and len(set(tables)) < len(tables):
        raise ValueError(
            "--metadata gives the same table to several inputs. Give it once for each, or use "
            "{folder}, {stem} or {subject} in its path."
        )
    forwards = _per_input("--forward", args.forward, paths)
    labels = choose_labels(paths, out, tag)
    outputs = {out / f"{label}_{tag}{end}" for label in labels for end in ("_epo.fif", TABLE)}
    if clash := outputs.intersection([*paths, *tables]):
        raise ValueError(f"{min(clash)} is an input and would be a result. Choose another --out.")
    n_jobs = args.n_jobs if len(paths) == 1 else 1
    return [
        Job(path, table, forward, settings, label, out / f"{label}_{tag}", args.overwrite, n_jobs)
        for path, table, forward, label in zip(paths, tables, forwards, labels, strict=True)
    ]


def _per_input(option: str, given: Sequence[str], paths: Sequence[Path]) -> list[Path | None]:
    """One file for each input, from a list of as many or from one path with placeholders."""
    if not given:
        return [None] * len(paths)
    if len(given) not in (1, len(paths)):
        raise ValueError(f"{option} is given {len(given)} times for {len(paths)} inputs.")
    files: list[Path | None] = []
    for k, path in enumerate(paths):
        text = given[k % len(given)]
        subjects = re.findall(r"(?<![A-Za-z0-9])sub-[A-Za-z0-9]+", str(path))
        if "{subject}" in text and not subjects:
            raise ValueError(f"{option} uses {{subject}}, but {path} has no sub-<label> in it.")
        fields = {"folder": str(path.parent), "stem": stem(path), "subject": "".join(subjects[-1:])}
        for key, value in fields.items():
            text = text.replace(f"{{{key}}}", value)
        files.append(Path(text).resolve())
    return files


@contextmanager
def _backend(scheduler: str | None) -> Iterator[None]:
    with ExitStack() as stack:
        if scheduler is not None:
            try:
                from distributed import Client
            except ImportError as error:
                raise ImportError(
                    '--scheduler needs Dask. Install it with: pip install "dask[distributed]"'
                ) from error
            try:
                stack.enter_context(Client(scheduler, timeout=_CONNECT_SECONDS))
            except (OSError, ValueError) as error:
                raise OSError(f"No Dask scheduler answers at {scheduler}: {error}") from error
            stack.enter_context(joblib.parallel_config(backend="dask"))
        yield


def _publish(outcome: Outcome, out: Path) -> None:
    if outcome.staged:
        try:
            publish(outcome.staged, out, outcome.job.overwrite, outcome.resumed)
        except OSError as error:
            outcome.error = explain(error)


def _tell(outcome: Outcome, progress: str, args: Namespace) -> None:
    job = outcome.job
    if outcome.error:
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


def _combine(
    jobs: Sequence[Job], failed: dict[str, str], stage: Path, prefix: Path, overwrite: bool
) -> None:
    """Stack the finished tables. Their cells are copied as text, so no digit changes."""
    done = [job for job in jobs if job.label not in failed]
    target = Path(f"{prefix}{TABLE}")
    earlier = read_sidecar(Path(f"{prefix}{SIDECAR}"))
    # A rerun may add to the table that it made, but lose neither a recording nor a user's edit.
    grows = earlier is not None and (
        not target.exists()
        or (
            earlier.get("sha256") == checksum(target)
            and earlier["recordings"].keys() <= {job.label for job in done}
        )
    )
    tables = []
    columns: dict[str, dict[str, str]] = {}
    for job in done:
        tables.append(pd.read_csv(f"{job.prefix}{TABLE}", sep="\t", dtype=str, na_filter=False))
        columns |= (read_sidecar(Path(f"{job.prefix}{SIDECAR}")) or {})["columns"]
    key = free_name("recording", list(columns))
    labels = [job.label for job in done]
    combined = pd.concat(tables, keys=labels, names=[key]).reset_index(key)
    (staged := stage / prefix.name).mkdir()
    write_table(staged / target.name, combined)
    sidecar = {
        "columns": {key: {"Description": "A key of 'recordings'."}} | columns,
        "recordings": {
            job.label: {"input": str(job.path), "sidecar": f"{job.prefix.name}{SIDECAR}"}
            for job in done
        },
        "failed": {str(job.path): failed[job.label] for job in jobs if job.label in failed},
        "sha256": checksum(staged / target.name),
        "outputs": [target.name],
    }
    write_sidecar(staged / f"{prefix.name}{SIDECAR}", sidecar)
    try:
        publish(staged, prefix.parent, overwrite or grows)
    except FileExistsError as error:
        raise FileExistsError(
            f"{target} holds other recordings or edits, and is left as it is. Move it away and "
            "run again, or pass --overwrite."
        ) from error
