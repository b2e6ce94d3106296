"""Running jobs here, in processes or on a cluster, so that a worker's death costs only its job."""

import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import joblib
import psutil
from joblib.externals import loky

from ..io._messages import explain
from .job import Job, Outcome, run_job
from .messages import say

Outcomes = Generator[Outcome, None, None]

_ATTEMPTS = 2  # a worker may die for no fault of its file
_WATCH_SECONDS = 0.2
_THREAD_LIMITS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
_DIED = (
    "The process that fitted this file was killed each time, as happens when memory runs out. Run "
    "the command again with fewer --n-jobs or more memory."
)


def run_here(jobs: Sequence[Job], stage: Path) -> Outcomes:
    """One after the other."""
    for job in jobs:
        asked = job.settings.arguments.get("n_jobs", job.n_jobs)
        in_processes = job.settings.estimator == "cwe" and asked not in (1, None)
        with joblib_workers(-1 if in_processes else 1, None, 0.0):
            outcome = run_job(job, stage)
        yield outcome


def run_in_processes(jobs: Sequence[Job], stage: Path, n_workers: int) -> Outcomes:
    """Each worker is a pool of its own, because one death breaks the whole of a pool."""
    threads = str(max(1, joblib.cpu_count() // n_workers))
    env = {name: os.environ.get(name, threads) for name in _THREAD_LIMITS}
    waiting = deque((job, 1) for job in jobs)
    running: dict[Future[Outcome], tuple[Any, Job, int]] = {}
    pools: list[Any] = []
    try:
        while waiting or running:
            while waiting and len(running) < n_workers:
                busy = [pool for pool, *_ in running.values()]
                if (pool := next((one for one in pools if one not in busy), None)) is None:
                    pool = loky.ProcessPoolExecutor(
                        1, initializer=_follow, initargs=(os.getpid(),), env=env
                    )
                    pools.append(pool)
                job, attempt = waiting.popleft()
                running[_submit(pool, job, stage)] = pool, job, attempt
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                pool, job, attempt = running.pop(future)
                if (error := future.exception()) is None:
                    yield future.result()
                    continue
                pools.remove(pool)
                pool.shutdown(kill_workers=True)
                if attempt < _ATTEMPTS:
                    waiting.appendleft((job, attempt + 1))
                else:
                    yield Outcome(
                        job, error=_DIED if isinstance(error, BrokenExecutor) else explain(error)
                    )
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def run_on_cluster(jobs: Sequence[Job], stage: Path, scheduler: str, timeout: float) -> Outcomes:
    """Dask itself sends a dead worker's job to another."""
    with _connected(scheduler, timeout) as client:  # leaving cancels whatever has not begun
        from distributed import KilledWorker, as_completed

        sent = {client.submit(run_job, job, stage, pure=False): job for job in jobs}
        for future in as_completed(sent, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                died = isinstance(error, KilledWorker)
                outcome = Outcome(sent[future], error=_DIED if died else explain(error))
            yield outcome


@contextmanager
def joblib_workers(n_jobs: int, scheduler: str | None, timeout: float) -> Iterator[int]:
    """Send joblib's work to a cluster, or to processes that end with the command. Gives n_jobs."""
    if scheduler is not None:
        with (
            _connected(scheduler, timeout) as client,
            joblib.parallel_config("dask", client=client),
        ):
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


def _submit(pool: Any, job: Job, stage: Path) -> Future[Outcome]:
    try:
        return pool.submit(run_job, job, stage)
    except BrokenExecutor as error:  # it died while idle
        failed: Future[Outcome] = Future()
        failed.set_exception(error)
        return failed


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
