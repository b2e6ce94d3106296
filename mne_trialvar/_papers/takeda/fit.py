"""The whole of Takeda et al. (2010) for a given number of components: delays, then waveforms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.optimize import linear_sum_assignment

from ..._numerics.arrays import Array
from ..linalg import SINGULAR, adjoint, pseudo_inverse
from .landscape import Landscape
from .search import Restarts, global_search, grid_search
from .sweep import Objective
from .waveforms import phase_factors, solve_low_rank, to_times

# Lags that spread over less of the epoch than this make the columns too alike at the lowest
# frequency for single precision, which otherwise is faster and enough for the restarts.
_MIN_REACH_FOR_SINGLE = 0.02


@dataclass(frozen=True)
class Weights:
    """The weights of Eq. 9. A channel of zero weight still gets its waveforms."""

    channels: Array
    frequencies: Array

    def products(self, spectra: Array, waveforms: Array) -> tuple[Array, Array]:
        """Return the weighted Y S^H and S S^H of (frequency, trial or component, channel)."""
        filters = adjoint(waveforms * self.channels * self.frequencies[:, None, None])
        return spectra @ filters, waveforms @ filters

    def power(self, spectra: Array) -> float:
        """Return the weighted sum of squares of (frequency, trial, channel) spectra."""
        return (self.frequencies @ (np.abs(spectra) ** 2 @ self.channels)).sum()


@dataclass(frozen=True)
class Problem:
    """The data, and what is known of each component."""

    spectra: Array  # (frequency, trial, channel)
    n_times: int
    weights: Weights
    onsets: Array  # (trial, component) samples, NaN where absent
    reaches: Array  # (component,) the largest lag from the onset; zero if the delays are known
    given: Array  # (frequency, component, channel) known waveforms, and zero for those sought
    rank: int | None = None  # of each waveform over channels; one is Eq. 11

    @property
    def sought(self) -> Any:
        """The (component,) mask of the waveforms that are estimated."""
        return ~self.given.any(axis=(0, 2))

    def waveforms(self, lags: Array) -> Array:
        """Solve Eq. 5 or 11 for (frequency, component, channel) at (trial, component) lags.

        What the delays cannot separate is shared equally.
        """
        factors = phase_factors(self.onsets + lags, self.n_times)
        waveforms = self.given.copy()
        if (sought := self.sought).any():
            rows = adjoint(factors[..., sought])
            gram = rows @ factors[..., sought]
            cross = rows @ self.spectra - rows @ factors @ self.given
            if self.rank is None:
                waveforms[:, sought] = pseudo_inverse(gram) @ cross
            else:
                weights = self.weights.channels, self.weights.frequencies
                waveforms[:, sought] = solve_low_rank(gram, cross, self.rank, *weights)
        return waveforms

    def common_lags(self, lags: Array) -> Array:
        """Return the (component,) mean lags in whole samples, which a sought waveform takes up."""
        return np.rint(lags.mean(axis=0, where=np.isfinite(self.onsets))).astype(int) * self.sought

    def landscape(self, waveforms: Array) -> Landscape:
        """Return the trials' misfits over their lags."""
        products = self.weights.products(self.spectra, waveforms)
        return Landscape(*products, self.onsets, self.reaches, self.n_times)

    def misfit(self, lags: Array) -> float:
        """Evaluate the objective at (trial, component) lags."""
        factors = phase_factors(self.onsets + lags, self.n_times)
        return self.weights.power(self.spectra - factors @ self.waveforms(lags))

    def objective(self, within: Array | None = None, dtype: Any = complex) -> Objective:
        """Prepare Eq. 9 for the search, or its part in the span of some ``waveforms``."""
        root = np.sqrt(self.weights.channels)
        rows = np.hstack([self.spectra, self.given[:, ~self.sought]])[..., root > 0]
        rows *= root[root > 0] * np.sqrt(self.weights.frequencies)[:, None, None]
        if within is not None:
            patterns = np.concatenate(within * root)[:, root > 0]
            rows = rows @ orth((adjoint(patterns) @ patterns).real, SINGULAR)
        known = np.flatnonzero(~self.sought).tolist()
        return Objective(rows, known, self.onsets, self.reaches, self.n_times, dtype)


class Solution(NamedTuple):
    """The (trial, component) lags from the onsets, and how their search ended."""

    lags: Array
    n_iter: int = 0
    converged: bool = True


def estimate_delays(
    problem: Problem, windows: Sequence[slice], restarts: Restarts, max_iter: int
) -> tuple[Solution, Array]:
    """Run Appendix A, and return its solution and each restart's objective.

    ``windows`` decide which waveform is which. The lags are as the search left them;
    ``Problem.common_lags`` centres them.
    """
    reaches = problem.reaches
    if not reaches.any():
        return Solution(np.zeros(problem.onsets.shape, int), 1), np.zeros(0)
    is_narrow = reaches[reaches > 0].min() < _MIN_REACH_FOR_SINGLE * problem.n_times
    rough = problem.objective(dtype=complex if is_narrow else np.complex64)
    starts, values = global_search(rough, reaches, restarts)
    solution = _settle(replace(problem, rank=None), Solution(starts[values.argmin()]), max_iter)
    if problem.rank is not None:
        solution = _with_topographies(problem, solution, max_iter)
    order = _assign(problem, solution.lags, windows)
    if (np.diff(order) < 0).any():
        solution = _settle(problem, Solution(solution.lags[:, order], solution.n_iter), max_iter)
    return solution, values


def _settle(problem: Problem, start: Solution, max_iter: int) -> Solution:
    """Alternate the grid search, which knows no ``rank``, with joint moves of a trial's delays.

    The joint moves free a trial in which two components have each other's place, and make the
    fitted delays those that ``Landscape`` finds in the same trials later. They can only lower the
    objective, and where one component moves the grid search leaves none to make.
    """
    lags, n_iter, _ = start
    objective = None if problem.rank else problem.objective()
    while n_iter < max_iter:
        passes, settled = 1, True
        if objective is not None:
            lags, passes, settled = grid_search(objective, lags, max_iter - n_iter)
        n_iter += passes
        before = lags * np.isfinite(problem.onsets)
        lags = problem.landscape(problem.waveforms(before)).best(before)
        if settled and np.array_equal(lags, before):
            return Solution(lags, n_iter)
    return Solution(lags, n_iter, False)


def _with_topographies(problem: Problem, found: Solution, max_iter: int) -> Solution:
    """Search again within the span of Eq. 11's topographies, which leaves most noise out."""
    while found.n_iter < max_iter:
        objective = problem.objective(problem.waveforms(found.lags))
        lags = grid_search(objective, found.lags, max_iter)[0]
        if problem.misfit(lags) >= problem.misfit(found.lags):
            break
        found = Solution(lags, found.n_iter + 1)
    return _settle(problem, found, max_iter)


def _assign(problem: Problem, lags: Array, windows: Any) -> Array:
    """Find which column of ``lags`` belongs to each component, since Eq. 7 knows no windows.

    Waveforms go to the windows that hold most of them, and to equal windows by their peaks.
    """
    waveforms = to_times(problem.waveforms(lags - problem.common_lags(lags)), problem.n_times)
    power = problem.weights.channels @ waveforms**2
    gain = np.where(np.eye(len(windows)), 0.0, -np.inf)
    for k, j in product(np.flatnonzero(problem.sought * problem.reaches), repeat=2):
        same_event = np.array_equal(problem.onsets[:, j], problem.onsets[:, k], equal_nan=True)
        if same_event and np.abs(lags[:, j]).max() <= problem.reaches[k]:
            inside = power[j, windows[k]]
            # The product of two ranks is largest when both are in the same order.
            in_order = 1e-6 * k * inside.argmax() / problem.n_times
            gain[k, j] = inside.sum() / (power[j].sum() + 1e-300) + in_order
    return linear_sum_assignment(gain, maximize=True)[1]
