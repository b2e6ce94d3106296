"""The global and local search of Takeda et al. (2010), Appendix A."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..._numerics.arrays import Array
from ..._numerics.parallel import run_all
from .sweep import Objective

N_SWEEPS = 20
# SDs of the first lags (the paper's: 50 ms in a range of 500) and of later ones, over their reach.
_FIRST_SPREAD, _SPREAD = 0.2, 0.35
_BATCH = 8000  # frequencies times restarts that are searched side by side


def draw_lags(seed: int, reaches: list[int], n_trials: int, spread: float | None = None) -> Array:
    """One restart's (1 + sweep, mover, trial) lags: its start, and then the proposals.

    The start is normal with an SD of ``spread`` samples, given that it lies within reach.
    """
    rng = np.random.default_rng(seed)
    reach = np.array(reaches)[:, None]
    lags = rng.normal(size=(1 + N_SWEEPS, len(reaches), n_trials))
    first = _FIRST_SPREAD * (reach + 0.5) if spread is None else spread
    outside = ndtr(-(reach + 0.5) / first)
    lags[0] = first * ndtri(outside + (1 - 2 * outside) * ndtr(lags[0]))
    lags[1:] *= _SPREAD * (reach + 0.5)
    return np.rint(lags).clip(-reach, reach).astype(int)


def random_search(
    objective: Objective, seeds: Array, spread: float | None = None
) -> tuple[Array, Array]:
    """Each seed's final (mover, trial, seed) lags, and their objective."""
    reaches = [mover.reach for mover in objective.movers]
    drawn = [draw_lags(seed, reaches, objective.data.shape[1], spread) for seed in seeds]
    lags, *sweeps = np.stack(drawn, axis=-1)
    for proposals in sweeps:
        for index, proposed in enumerate(proposals):
            values = objective.sweep(lags, index, proposed)
    return lags, values


def global_search(
    objective: Objective, seeds: Array, spread: float | None, n_jobs: int | None, progress: bool
) -> Array:
    """The (mover, trial) lags of the best restart."""
    # The batches do not depend on n_jobs, so neither does the rounding.
    count = min(len(seeds), -(-len(seeds) * len(objective.data) // _BATCH))
    rough = objective.rough()
    batches = [(rough, batch, spread) for batch in np.array_split(seeds, count)]
    lags, values = zip(*run_all(random_search, batches, n_jobs, progress, "batch"), strict=True)
    return np.concatenate(lags, axis=2)[..., np.concatenate(values).argmin()]


def grid_search(objective: Objective, start: Array, max_iter: int) -> tuple[Array, int, bool]:
    """From (mover, trial) lags, try every lag of each until a pass brings nothing.

    Returns the lags, the number of passes, and whether they settled.
    """
    lags, value = start[..., None].copy(), np.inf
    for n_iter in range(1, max_iter + 1):
        before, previous = lags.copy(), value
        for index in range(len(lags)):
            (value,) = objective.sweep(lags, index)
        if np.array_equal(lags, before) or value >= previous:
            return lags[..., 0], n_iter, True
    return lags[..., 0], max_iter, False
