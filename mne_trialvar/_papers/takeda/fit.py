"""The whole of Takeda et al. (2010) for a given number of components: delays, then waveforms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth
from scipy.optimize import linear_sum_assignment

from ..._numerics.arrays import Array
from .locate import Landscape
from .search import global_search, grid_search
from .sweep import Objective
from .waveforms import adjoint, phase_factors, solve_low_rank, solve_waveforms, to_times


@dataclass(frozen=True)
class Weights:
    """Those of Eq. 9. A channel of zero weight still gets its waveforms."""

    channels: Array
    frequencies: Array

    def products(self, spectra: Array, waveforms: Array) -> tuple[Array, Array]:
        """The weighted Y S^H and S S^H of (frequency, trial or component, channel) spectra."""
        filters = adjoint(waveforms * self.channels * self.frequencies[:, None, None])
        return spectra @ filters, waveforms @ filters

    def of(self, channels: Array) -> "Weights":
        """The weights of some channels."""
        return replace(self, channels=self.channels[channels])


@dataclass(frozen=True)
class Problem:
    """The data, and what is known of each component."""

    spectra: Array  # (frequency, trial, channel)
    n_times: int
    weights: Weights
    onsets: Array  # (trial, component) samples, NaN where absent
    reaches: Array  # (component,) the largest lag from the onset; zero if the delays are known
    known: dict[int, Array]  # (frequency, channel) waveforms that are given
    rank: int | None = None  # of each waveform over channels; one is Eq. 11

    @property
    def free(self) -> list[int]:
        """The components whose waveforms are sought."""
        return [k for k in range(len(self.reaches)) if k not in self.known]

    def waveforms(self, lags: Array) -> Array:
        """The (frequency, component, channel) best waveforms at (trial, component) lags."""
        factors = phase_factors(self.onsets + lags, self.n_times)
        waveforms = np.zeros((len(factors), lags.shape[1], self.spectra.shape[2]), complex)
        for k, given in self.known.items():
            waveforms[:, k] = given
        if free := self.free:
            rows = adjoint(factors[..., free])
            gram = rows @ factors
            cross = rows @ self.spectra - gram @ waveforms
            if self.rank is None:
                waveforms[:, free] = solve_waveforms(gram[..., free], cross)
            else:
                weights = self.weights.channels, self.weights.frequencies
                waveforms[:, free] = solve_low_rank(gram[..., free], cross, self.rank, *weights)
        return waveforms

    def common_lags(self, lags: Array) -> Array:
        """(component,) mean lags in whole samples, which a waveform that is sought can take up."""
        present, common = np.isfinite(self.onsets), np.zeros(lags.shape[1], int)
        common[self.free] = np.rint((lags * present).sum(axis=0) / present.sum(axis=0))[self.free]
        return common

    def landscape(self, waveforms: Array) -> Landscape:
        """The trials' misfits over their lags."""
        products = self.weights.products(self.spectra, waveforms)
        return Landscape(*products, self.onsets, self.reaches, self.n_times)

    def explained(self, lags: Array) -> float:
        """The weighted power of the data, less that of the residual."""
        matches, overlaps = self.weights.products(self.spectra, self.waveforms(lags))
        factors = phase_factors(self.onsets + lags, self.n_times)
        return float(np.vdot(factors, 2 * matches - factors @ overlaps).real)

    def objective(self, within: Array | None = None) -> Objective:
        """Eq. 9, or its part in the span of (frequency, component, channel) waveforms."""
        used = np.flatnonzero(self.weights.channels)
        root = np.sqrt(self.weights.channels[used])
        span = None
        if within is not None:
            rows = (within[..., used] * root).reshape(-1, len(used))
            span = orth((adjoint(rows) @ rows).real, 1e-10)

        def weigh(spectra: Array) -> Array:
            spectra = spectra.take(used, axis=2)
            spectra *= root * np.sqrt(self.weights.frequencies)[:, None, None]
            return spectra if span is None else spectra @ span

        known = {k: weigh(given[:, None])[:, 0] for k, given in self.known.items()}
        return Objective(weigh(self.spectra), known, self.onsets, self.reaches, self.n_times)


@dataclass(frozen=True)
class Solution:
    """The (trial, component) lags from the onsets, and how their search ended."""

    lags: Array
    n_iter: int = 0
    converged: bool = True


def estimate_delays(
    problem: Problem,
    windows: Sequence[slice],
    seeds: Array,
    max_iter: int,
    n_jobs: int | None = None,
    progress: bool = False,
    spread: float | None = None,
) -> Solution:
    """Appendix A, with one restart per seed. ``windows`` decide which waveform is which.

    The lags are as the search left them; ``Problem.common_lags`` centres them.
    """
    lags = np.zeros(problem.onsets.shape, int)
    if not problem.reaches.any():
        return Solution(lags, 1)
    objective = problem.objective()
    lags[:, problem.reaches > 0] = global_search(objective, seeds, spread, n_jobs, progress).T
    unrestricted = replace(problem, rank=None)
    solution = _settle(unrestricted, objective, Solution(lags), max_iter)
    if problem.rank is not None:
        solution = _with_topographies(problem, solution, max_iter)
    order = _assign(problem, solution.lags, windows)
    if (order != np.arange(len(order))).any():
        solution = replace(solution, lags=solution.lags[:, order])
        solution = _settle(problem, objective if problem.rank is None else None, solution, max_iter)
    return solution


def _settle(
    problem: Problem, objective: Objective | None, start: Solution, max_iter: int
) -> Solution:
    """Alternate the grid search with joint moves of a trial's delays.

    The joint moves free a trial in which two components have each other's place, and make the
    fitted delays those that ``Landscape`` finds in the same trials later. They can only lower the
    objective, and where one component moves the grid search leaves none to make.
    """
    lags, n_iter = start.lags.copy(), start.n_iter
    moving, present = problem.reaches > 0, np.isfinite(problem.onsets)
    while n_iter < max_iter:
        passes, settled = 1, True
        if objective is not None:
            moved, passes, settled = grid_search(objective, lags[:, moving].T, max_iter - n_iter)
            lags[:, moving] = moved.T
        n_iter += passes
        lags *= present
        before, lags = lags, problem.landscape(problem.waveforms(lags)).best(lags)
        if settled and np.array_equal(lags, before):
            return Solution(lags, n_iter)
    return Solution(lags, n_iter, False)


def _with_topographies(problem: Problem, found: Solution, max_iter: int) -> Solution:
    """Eq. 11: search again within the topographies' span, which leaves most of the noise out."""
    moving, best = problem.reaches > 0, problem.explained(found.lags)
    while found.n_iter < max_iter:
        objective, lags = problem.objective(problem.waveforms(found.lags)), found.lags.copy()
        lags[:, moving] = grid_search(objective, lags[:, moving].T, max_iter)[0].T
        if (explained := problem.explained(lags)) <= best:
            break
        found, best = Solution(lags, found.n_iter + 1), explained
    return _settle(problem, None, found, max_iter)


def _assign(problem: Problem, lags: Array, windows: Sequence[slice]) -> Array:
    """Which column of ``lags`` belongs to each component, since Eq. 7 knows no windows.

    Waveforms go to the windows that hold most of them, and to equal windows by their peaks.
    """
    waveforms = to_times(problem.waveforms(lags - problem.common_lags(lags)), problem.n_times)
    power = problem.weights.channels @ waveforms**2
    share = power / np.maximum(power.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    movers = [k for k in problem.free if problem.reaches[k]]
    gain = np.where(np.eye(len(windows)), 0.0, -np.inf)
    for k in movers:
        for j in movers:
            same_event = np.array_equal(problem.onsets[:, j], problem.onsets[:, k], equal_nan=True)
            if same_event and np.abs(lags[:, j]).max() <= problem.reaches[k]:
                # The product of two ranks is largest when both are in the same order.
                peak = power[j, windows[k]].argmax() / problem.n_times
                gain[k, j] = share[j, windows[k]].sum() + 1e-6 * k * peak
    return linear_sum_assignment(gain, maximize=True)[1]
