"""Independent jobs over several processors, with a progress bar."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed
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
    jobs = Parallel(n_jobs, return_as="generator")(delayed(function)(*one) for one in arguments)
    shown = tqdm(jobs, total=len(arguments), unit=unit, disable=not progress, delay=1, leave=False)
    return list(shown)
