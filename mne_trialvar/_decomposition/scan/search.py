"""Finding the most likely of many spatial bases without fitting every one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from joblib import parallel_config

from ..._numerics.arrays import Array
from ..._numerics.parallel import run_all
from ..._numerics.subspaces import whiten_bases

# Gives whitened (basis, pattern, direction) about the least that a full fit of each would reach.
Screen = Callable[[Array], Array]

_SCREEN_BATCH = 400
_PER_SCREEN = 3  # each screen's best candidates are always fitted
_PER_ROUND = 8  # rivals fitted before the others are judged again
_MARGIN = 0.5  # of the range of what fits have gained over their screens; a rival may gain more
_TIE = 1.0  # log-likelihoods this close are within the precision of the fits


class Candidates(Protocol):
    """Spatial bases that are made when they are needed."""

    def __len__(self) -> int: ...

    def bases(self, index: Array) -> Array:
        """Return (basis, pattern, channel), with zero rows for the patterns that one lacks."""


class Method(Protocol):
    """A way to fit whitened (basis, pattern, direction) bases to one data set."""

    filters: Array  # (direction, channel)
    budget: int  # full fits after which a screened scan gives up its rivals

    def batch_size(self, n_patterns: int) -> int:
        """How many bases one call of ``fit`` may take."""

    def first_screens(self) -> list[Screen]:
        """Screens that assume no location. The first knows nothing of single trials either."""

    def fit(self, bases: Array) -> tuple[Array, Screen]:
        """Each basis's log-likelihood, and the screen that the best of these fits gives."""


@dataclass(frozen=True)
class Map:
    """The result of a scan. Its largest value always comes from a full fit."""

    values: Array  # (candidate,) log-likelihood
    fitted: Array  # (candidate,) whether the value comes from a full fit
    blind: Array  # (candidate,) the first screen, which sees only the average
    n_rivals: int = 0  # candidates left unfitted that might have won


@dataclass(frozen=True)
class Scanner:
    """Takes the candidates through a method, a batch at a time."""

    candidates: Candidates
    method: Method
    n_jobs: int | None = None
    progress: bool = False

    def exhaustive(self) -> Map:
        """Fit every candidate."""
        index = np.arange(len(self.candidates))
        parts = self._run(lambda b: self.method.fit(b)[0], index, self._fit_size())
        blind = self._screen(self.method.first_screens()[:1])[0]
        return Map(np.concatenate(parts), np.ones(len(index), bool), blind)

    def screened(self) -> Map:
        """Screen every candidate with the delays and gains of a few fits, and fit the best.

        Each new best fit gives a new screen. The search ends when no candidate would win even by
        gaining more over its screen than the fitted ones of its level have.
        """
        bounds = np.zeros(len(self.candidates))  # any basis can do as well as no response
        fits = np.full(len(bounds), -np.inf)
        screens, blind = self.method.first_screens(), None
        while True:
            fitted, best = np.isfinite(fits), fits.max()
            if screens:
                screened = self._screen(screens)
                blind = screened[0] if blind is None else blind
                bounds = np.maximum(bounds, screened.max(axis=0))
                ranked = np.argsort(-screened, axis=1, kind="stable")
                # A middling candidate shows what a fit gains from noise alone.
                index = np.union1d(ranked[:, :_PER_SCREEN], ranked[0, len(bounds) // 2])
                index, screens = index[~fitted[index]], []
            else:
                rivals = np.flatnonzero(
                    ~fitted & (bounds + _gains(bounds, fits, True) > best + _TIE)
                )
                if not len(rivals) or fitted.sum() >= self.method.budget:
                    # Bare screens would leave a cliff around the fitted candidates, and make the
                    # map look focal. But a guess must not take the lead.
                    guess = bounds + (bounds > 0) * _gains(bounds, fits)
                    below = np.minimum(guess, best - 1e-6 * max(abs(best), 1.0))
                    return Map(
                        np.where(fitted, fits, below), fitted, np.asarray(blind), len(rivals)
                    )
                index = rivals[np.argsort(-bounds[rivals], kind="stable")[:_PER_ROUND]]
            if len(index):
                results = self._run(self.method.fit, index, self._fit_size())
                fits[index] = np.concatenate([values for values, _ in results])
                if fits.max() > best:
                    screens = [max(results, key=lambda result: result[0].max())[1]]

    def _screen(self, screens: list[Screen]) -> Array:
        index = np.arange(len(self.candidates))
        parts = self._run(lambda bases: [s(bases) for s in screens], index, _SCREEN_BATCH)
        return np.concatenate(parts, axis=1)

    def _fit_size(self) -> int:
        return self.method.batch_size(self.candidates.bases(np.array([0])).shape[1])

    def _run(self, call: Callable[[Array], Any], index: Array, size: int) -> list[Any]:
        def one(batch: Array) -> Any:
            return call(whiten_bases(self.candidates.bases(batch), self.method.filters))

        batches = [index[start : start + size] for start in range(0, len(index), size)]
        # Threads share the data, and the work is in matrix products, which release the GIL.
        with parallel_config(backend="threading"):
            return run_all(one, [(b,) for b in batches], self.n_jobs, self.progress, "batch")


def _gains(bounds: Array, fits: Array, cautious: bool = False) -> Array:
    """What a full fit would add to each screened value, going by the fitted ones of its level.

    Near the peak a fit finds the screen's own delays and adds little. Far from it, it finds others.
    """
    index = np.flatnonzero(np.isfinite(fits))
    index = index[np.argsort(-bounds[index], kind="stable")]
    gains = (fits - bounds)[index].clip(0)
    if cautious:
        most = np.maximum.accumulate(gains)
        gains = most + _MARGIN * (most - gains.min())
    return np.interp(-bounds, -bounds[index], gains)
