"""Each trial's delays for waveforms that are held fixed: Eq. 6 of Takeda et al. (2010)."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..._numerics.arrays import Array
from .waveforms import lag_factors, phase_factors

_MAX_PASSES = 20


class Landscape:
    """How much each trial's misfit falls, as a sum of terms in one lag or in a pair's difference.

    ``matches`` is Y S^H (frequency, trial, component) and ``overlaps`` is S S^H, both weighted.
    ``marks`` holds (trial, feature) numbers that tell trials apart.
    """

    def __init__(
        self, matches: Array, overlaps: Array, onsets: Array, reaches: Array, n_times: int
    ) -> None:
        self._present = np.isfinite(onsets)
        self._ranges = [np.arange(-reach, reach + 1) for reach in reaches]
        moving = np.flatnonzero(reaches)
        self._moves = list(combinations(moving, min(2, len(moving))))
        factors = phase_factors(onsets, n_times).T

        def over_lags(spectra: Array, reach: int) -> Array:
            return 2 * (spectra @ lag_factors(reach, n_times)).real

        self._singles = list(map(over_lags, matches.T.conj() * factors, reaches))
        self._pairs = {
            (j, k): over_lags(
                factors[j] * factors[k].conj() * overlaps[:, j, k], reaches[j] + reach
            )
            for k, reach in enumerate(reaches)
            for j in range(k)
        }
        extremes = [extreme(term, axis=1) for term in self._singles for extreme in (np.max, np.min)]
        self.marks = np.column_stack(extremes)

    def best(self, hints: Array) -> Array:
        """Find the (trial, component) lags that fit best; a hint stands unless others beat it.

        The search is exhaustive for up to two components that move, and by pairs for more.
        """
        best = hints * self._present
        for trial, lags in enumerate(best):
            if len(self._moves) > 1:
                lags[:] = self._climb(trial, lags)
            found = self._climb(trial, 0 * lags)
            gain = self._height(trial, found) - self._height(trial, lags)
            if gain > 1e-10 * np.abs(self.marks[trial]).max():
                lags[:] = found
        return best

    def _height(self, trial: int, lags: Array | Sequence[Array]) -> Any:
        """Sum the terms at each component's lag, or over an open grid of lags."""
        singles = sum(term[trial, lag] for term, lag in zip(self._singles, lags, strict=True))
        pairs = sum(term[trial, lags[j] - lags[k]] for (j, k), term in self._pairs.items())
        return singles - pairs

    def _climb(self, trial: int, lags: Array) -> Array:
        """Move each pair of components to its best lags, until nothing changes."""
        for _ in range(_MAX_PASSES):
            before = lags
            for move in self._moves:
                ranges = [self._ranges[k] if k in move else [lag] for k, lag in enumerate(lags)]
                heights = self._height(trial, np.ix_(*ranges))
                top = np.unravel_index(heights.argmax(), heights.shape)
                lags = np.array(list(map(np.take, ranges, top)))
            if len(self._moves) == 1 or np.array_equal(lags, before):
                break
        return lags * self._present[trial]
