"""Each trial's delays for waveforms that are held fixed: Eq. 6 of Takeda et al. (2010)."""

from itertools import combinations

import numpy as np

from ..._numerics.arrays import Array, blocks
from .waveforms import phase_factors

_MAX_PASSES = 20


class Landscape:
    """How much each trial's misfit falls, as a sum of terms in one lag or in a pair's difference.

    ``matches`` is Y S^H (frequency, trial, component) and ``overlaps`` is S S^H, both weighted.
    """

    def __init__(
        self, matches: Array, overlaps: Array, onsets: Array, reaches: Array, n_times: int
    ) -> None:
        self._reaches, self._present = reaches, np.isfinite(onsets)
        factors = phase_factors(onsets, n_times)

        def over_lags(spectrum: Array, reach: int) -> Array:
            return 2 * (spectrum.T @ phase_factors(np.arange(-reach, reach + 1), n_times)).real

        self._single = [
            over_lags(matches[..., k].conj() * factors[..., k], reach)
            for k, reach in enumerate(reaches)
        ]
        self._pairs = {}
        for j, k in combinations(range(len(reaches)), 2):
            shared = factors[..., j] * factors[..., k].conj() * overlaps[:, j, k, None]
            self._pairs[j, k] = -over_lags(shared, reaches[j] + reaches[k])
            self._pairs[k, j] = self._pairs[j, k][:, ::-1]

    @property
    def marks(self) -> Array:
        """(trial, feature) numbers that tell trials apart."""
        return np.column_stack([f(term, axis=1) for term in self._single for f in (np.max, np.min)])

    def best(self, hint: Array) -> Array:
        """The (trial, component) lags that fit best; ``hint`` stands unless others beat it.

        The search is exhaustive for up to two components that move, and by pairs for more.
        """
        hint = hint * self._present
        located = self._climb(np.zeros_like(hint))
        if np.count_nonzero(self._reaches) > 2:
            hint = self._climb(hint)
        margin = 1e-10 * np.abs(self.marks).max(axis=1)
        return np.where(
            (self._height(located) > self._height(hint) + margin)[:, None], located, hint
        )

    def _height(self, lags: Array) -> Array:
        rows, at = np.arange(len(lags)), lags + self._reaches
        total = sum(term[rows, at[:, k]] for k, term in enumerate(self._single))
        for j, k in combinations(range(lags.shape[1]), 2):
            total = total + self._pairs[j, k][rows, at[:, j] - lags[:, k] + self._reaches[k]]
        return np.asarray(total)

    def _given(self, k: int, lags: Array, free: tuple[int, ...]) -> Array:
        """(trial, lag) heights for one component, with all but ``free`` where they are."""
        term = self._single[k]
        for j in set(range(lags.shape[1])).difference(free):
            index = np.arange(term.shape[1]) + self._reaches[j] - lags[:, [j]]
            term = term + np.take_along_axis(self._pairs[k, j], index, axis=1)
        return term

    def _climb(self, lags: Array) -> Array:
        lags, moving = lags.copy(), [int(k) for k in np.flatnonzero(self._reaches)]
        if len(moving) == 1:
            k = moving[0]
            lags[:, k] = self._given(k, lags, (k,)).argmax(axis=1) - self._reaches[k]
        for _ in range(_MAX_PASSES if len(moving) > 2 else 1):
            before = lags.copy()
            for j, k in combinations(moving, 2):
                lags[:, [j, k]] = self._best_pair(j, k, lags)
            if np.array_equal(lags, before):
                break
        return lags * self._present

    def _best_pair(self, j: int, k: int, lags: Array) -> Array:
        first, second = self._given(j, lags, (j, k)), self._given(k, lags, (j, k))
        between = np.lib.stride_tricks.sliding_window_view(self._pairs[j, k], second.shape[1], 1)
        top = np.empty(len(lags), int)
        for b in blocks(between):
            heights = first[b, :, None] + between[b, :, ::-1] + second[b, None]
            top[b] = heights.reshape(len(heights), -1).argmax(axis=1)
        return np.column_stack(np.divmod(top, second.shape[1])) - self._reaches[[j, k]]
