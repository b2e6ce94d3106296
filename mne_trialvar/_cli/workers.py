"""Where the command's work runs: here, in other processes, or on a cluster."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import joblib

from .._numerics.parallel import run_surviving
from .job import Job

CONNECT_SECONDS = 10
_DIED = (
    "The process that fitted this file was killed each time, as happens when memory runs out. Run "
    "the command again with fewer --n-jobs or more memory."
)


def run_jobs(jobs: Sequence[Job], stage: Path, n_jobs: int) -> Iterator[Job]:
    """Give each as it is done."""
    for position, done in run_surviving(Job.run, [(job, stage) for job in jobs], n_jobs):
        yield done or replace(jobs[position], error=_DIED)


@contextmanager
def on_cluster(scheduler: str) -> Iterator[None]:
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
