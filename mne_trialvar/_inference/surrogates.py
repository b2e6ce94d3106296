"""How many surrogates without jitter show as much evidence of it as the trials do."""

import numpy as np

from .._model import AnyFit
from .._numerics.parallel import run_all

_STAGES = 9, 19, 39  # surrogates after which the evidence may plainly be none
_ENOUGH = 4  # that are as large by then, for a p-value above 0.1


def rank_among_surrogates(
    fit: AnyFit,
    index: int,
    seed: np.random.SeedSequence,
    count: int,
    n_jobs: int | None = None,
    progress: bool = False,
) -> tuple[int, int]:
    """How many are as large, and out of how many.

    No more are drawn once several are as large, as Besag and Clifford (1991) do.
    """
    evidence, seeds, null = fit.jitter_evidence(index), seed.spawn(count), list[float]()
    for stop in (*(stage for stage in _STAGES if stage < count), count):
        jobs = [(index, one) for one in seeds[len(null) : stop]]
        null += run_all(fit.jitter_evidence, jobs, n_jobs if null else None, progress, "surrogate")
        if (as_large := int(np.greater_equal(null, evidence).sum())) >= _ENOUGH:
            break
    return as_large, len(null)
