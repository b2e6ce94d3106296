"""The global and local search of Takeda et al. (2010), Appendix A."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._numerics.arrays import Array
from ..._numerics.parallel import run_all
from .sweep import Objective

N_SWEEPS = 20
# SDs of the first lags (the paper's: 50 ms in a range of 500) and of later ones, over their reach.
_FIRST_SPREAD = 0.2
_PROPOSAL_SPREAD = 0.35
_BATCH_SIZE = 8000  # frequencies times restarts that are searched side by side


class Restarts(NamedTuple):
    """The settings of the global search."""

    seeds: Array  # one for each restart
    spread: float | None = None  # SD of their first lags, in samples
    n_jobs: int | None = None
    progress: bool = False


def draw_lags(
    seed: int, reaches: Array | list[int], n_trials: int, spread: float | None = None
) -> Array:
    """Draw one restart's (1 + sweep, mover, trial) lags: its start, and then the proposals.

    The start is normal with an SD of ``spread`` samples, given that it lies within reach.
    """
    reach = np.array(reaches)[:, None]
    bound = reach + 0.5
    lags = np.random.default_rng(seed).normal(size=(1 + N_SWEEPS, len(reaches), n_trials))
    first = spread or _FIRST_SPREAD * bound
    outside = ndtr(-bound / first)
    lags[0] = first * ndtri(outside + (1 - 2 * outside) * ndtr(lags[0]))
    lags[1:] *= _PROPOSAL_SPREAD * bound
    return np.rint(lags).clip(-reach, reach).astype(int)


def random_search(
    objective: Objective, reaches: Array, seeds: Array, spread: float | None = None
) -> tuple[Array, Array]:
    """Return each seed's final (seed, trial, component) lags, and their objective."""
    n_trials = objective.data.shape[1]
    drawn = [draw_lags(seed, reaches[reaches > 0], n_trials, spread) for seed in seeds]
    lags = np.zeros((len(reaches), n_trials, len(seeds)), int)
    lags[reaches > 0], *sweeps = np.stack(drawn, axis=-1)
    for proposals in sweeps:
        for index, proposed in zip(objective.movers, proposals, strict=True):
            values = objective.sweep(lags, index, proposed)
    return lags.T, values


def global_search(objective: Objective, reaches: Array, restarts: Restarts) -> tuple[Array, Array]:
    """Run ``random_search`` in batches, which do not depend on ``n_jobs``; nor does the result."""
    seeds, spread, n_jobs, progress = restarts
    count = min(len(seeds), np.ceil(len(seeds) * len(objective.data) / _BATCH_SIZE))
    batches = [(objective, reaches, batch, spread) for batch in np.array_split(seeds, count)]
    lags, values = zip(*run_all(random_search, batches, n_jobs, progress, "batch"), strict=True)
    return np.concatenate(lags), np.concatenate(values)


def grid_search(objective: Objective, start: Array, max_iter: int) -> tuple[Array, int, bool]:
    """From (trial, component) lags, try every lag of each until a pass brings nothing.

    Returns the lags, the number of passes, and whether they settled.
    """
    lags = start.copy()
    value = np.inf
    for n_iter in range(1, max_iter + 1):
        before = lags.copy()
        previous = value
        for index, mover in objective.movers.items():
            grid = np.tile(np.arange(-mover.reach, mover.reach + 1), (len(lags), 1))
            (value,) = objective.sweep(lags.T[..., None], index, grid)
        if np.array_equal(lags, before) or value >= previous:
            return lags, n_iter, True
    return lags, max_iter, False
