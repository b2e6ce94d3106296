"""Where the command's work runs: here, in processes that end with it, or on a cluster."""

import os
import signal
import sys
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import joblib
import psutil
from joblib.externals import loky

from .._numerics.parallel import run_surviving
from .job import Job, Outcome, run_job
from .messages import say

_WATCH_SECONDS = 0.2
_DIED = (
    "The process that fitted this file was killed each time, as happens when memory runs out. Run "
    "the command again with fewer --n-jobs or more memory."
)


def run_jobs(
    jobs: Sequence[Job], stage: Path, n_jobs: int, scheduler: str | None, timeout: float
) -> Generator[Outcome, None, None]:
    """Give each outcome as it is ready. A single file has the processes for its own fit."""
    n_files = min(joblib.effective_n_jobs(n_jobs), len(jobs))
    own = jobs[0].settings.arguments.get("n_jobs", jobs[0].n_jobs)
    in_processes = n_files > 1 or (jobs[0].settings.estimator == "cwe" and own not in (1, None))
    with joblib_workers(-1 if in_processes else 1, scheduler, timeout):
        calls = [(job, stage) for job in jobs]
        for position, outcome in run_surviving(run_job, calls, -1 if scheduler else n_files):
            yield outcome or Outcome(jobs[position], error=_DIED)


@contextmanager
def joblib_workers(n_jobs: int, scheduler: str | None, timeout: float) -> Iterator[int]:
    """Send joblib's work to a cluster, or to processes that end with the command. Gives n_jobs."""
    if scheduler is not None:
        with (
            _connected(scheduler, timeout) as client,
            joblib.parallel_config("dask", client=client) as config,
        ):
            # With one thread on the cluster, joblib would do the work here instead.
            threads = config["backend"].effective_n_jobs
            config["backend"].effective_n_jobs = lambda n_jobs: max(threads(n_jobs), 2)
            yield -1
    elif n_jobs == 1:
        yield 1
    else:
        try:
            with joblib.parallel_config("loky", initializer=_follow, initargs=(os.getpid(),)):
                yield n_jobs
        finally:  # joblib would keep them for reuse
            loky.get_reusable_executor(reuse=True).shutdown(kill_workers=True)


def _connected(scheduler: str, timeout: float) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            '--scheduler needs Dask. Install it with: pip install "dask[distributed]"'
        ) from error
    try:
        client = Client(scheduler, timeout=timeout, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"No Dask scheduler answers at {scheduler}: {error}") from error
    if not client.nthreads():
        say(f"warning: waiting for a worker to join {scheduler}.", sys.stderr)
    return client


def _follow(pid: int) -> None:
    """In a worker: leave Ctrl-C to the command, and end if that is killed outright."""

    def watch() -> None:
        try:
            command = psutil.Process(pid)
            while command.is_running() and command.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_SECONDS)
        except psutil.NoSuchProcess:
            pass
        psutil.Process().kill()

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
