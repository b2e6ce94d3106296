"""Independent jobs over several processors, with a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from tqdm.auto import tqdm

Result = TypeVar("Result")


def run_all(
    function: Callable[..., Result],
    arguments: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    progress: bool,
    unit: str,
) -> list[Result]:
    """Call the function with each tuple of arguments; the results keep their order."""
    try:
        pool = Parallel(n_jobs, return_as="generator")
    except ValueError:  # the multiprocessing backend gives all results at once
        pool = Parallel(n_jobs)
    jobs = pool(delayed(function)(*one) for one in arguments)
    shown = tqdm(jobs, total=len(arguments), unit=unit, disable=not progress, delay=1, leave=False)
    return list(shown)


def run_surviving(
    function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]], n_jobs: int
) -> Iterator[tuple[int, Result | None]]:
    """The same, as each call ends and with its position; None if it kills its worker.

    A worker's death stops all calls that are under way. These are made again one by one, so that
    only the deadly one is lost.
    """
    waiting, suspects = list(range(len(arguments))), list[int]()
    while waiting:
        batch = [suspects.pop(0)] if (alone := bool(suspects)) else list(waiting)
        pool = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
        try:
            for position, result in pool(
                delayed(_placed)(k, function, arguments[k]) for k in batch
            ):
                waiting.remove(position)
                yield position, result
        except Exception as error:
            if not (isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"):
                raise
            if alone:
                waiting.remove(batch[0])
                yield batch[0], None
            else:
                suspects = waiting[: effective_n_jobs(n_jobs)]


def _placed(
    position: int, function: Callable[..., Result], arguments: tuple[Any, ...]
) -> tuple[int, Result]:
    return position, function(*arguments)
