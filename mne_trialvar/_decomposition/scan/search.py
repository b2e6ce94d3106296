"""Finding the most likely of many spatial bases without fitting every one."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from joblib import parallel_config

from ..._input.sources import Dipoles, Patches
from ..._numerics.arrays import Array
from ..._numerics.parallel import run_all
from ..._numerics.subspaces import whiten_bases

# Gives whitened (basis, pattern, direction) about the least that a full fit of each would reach.
Screen = Callable[[Array], Array]

_SCREEN_BATCH = 400
_FITS_PER_SCREEN = 3  # each screen's best candidates are always fitted
_FITS_PER_ROUND = 8  # rivals fitted before the others are judged again
_GAIN_MARGIN = (
    0.5  # of the range of what fits have gained over their screens; a rival may gain more
)
_TIE = 1.0  # log-likelihoods this close are within the precision of the fits


class Method(Protocol):
    """A way to fit whitened (basis, pattern, direction) bases to one data set."""

    filters: Array  # (direction, channel)
    budget: int  # full fits after which a screened scan gives up its rivals
    lines_up_rhythms: bool  # whether strong, slow noise can pass for a response

    def batch_size(self, n_patterns: int) -> int:
        """Say how many bases one call of ``fit`` may take."""

    def first_screens(self) -> Sequence[Screen]:
        """Return screens that assume no location. The first knows nothing of single trials."""

    def fit(self, bases: Array) -> tuple[Array, Screen]:
        """Return each basis's log-likelihood, and the screen that the best of these fits gives."""

    def decompose(self, patterns: Array) -> Any:
        """Fit (picked channel, pattern) patterns, as a Decomposition with ``noise_covariance``."""


class Map(NamedTuple):
    """The result of a scan. Its largest value always comes from a full fit."""

    values: Array  # (candidate,) log-likelihood
    fitted: Array  # (candidate,) whether the value comes from a full fit
    blind: Array  # (candidate,) the first screen, which sees only the average
    n_rivals: int = 0  # candidates left unfitted that might have won


class Scanner(NamedTuple):
    """Takes the candidates through a method, a batch at a time."""

    candidates: Dipoles | Patches
    method: Method
    n_jobs: int | None = None
    progress: bool = False

    def exhaustive(self) -> Map:
        """Fit every candidate."""
        (blind,) = self._screen(self.method.first_screens()[:1])
        index = np.arange(len(blind))
        # The screens are dropped at once, as those of all sources would fill the memory.
        parts = self._run(lambda bases: self.method.fit(bases)[0], index, self._batch_size())
        return Map(np.concatenate(parts), np.ones(len(blind), bool), blind)

    def screened(self) -> Map:
        """Screen every candidate with the delays and gains of a few fits, and fit the best.

        Each new best fit gives a new screen. The search ends when no candidate would win even by
        gaining more over its screen than the fitted ones of its level have.
        """
        screened = self._screen(self.method.first_screens())
        blind = screened[0]
        bounds = np.zeros(len(blind))  # any basis can do as well as no response
        fits = np.full(len(blind), -np.inf)
        while True:
            fitted, best = np.isfinite(fits), fits.max()
            if len(screened):
                bounds = np.maximum(bounds, screened.max(axis=0))
                ranked = np.argsort(-screened, kind="stable")
                # A middling candidate shows what a fit gains from noise alone.
                index = np.union1d(ranked[:, :_FITS_PER_SCREEN], ranked[0, len(bounds) // 2])
                index = index[~fitted[index]]
                screened = screened[:0]
            else:
                ranked = np.argsort(-bounds, kind="stable")
                usual, most = _gains(bounds, fits, ranked[fitted[ranked]])
                rivals = ranked[(~fitted & (bounds + most > best + _TIE))[ranked]]
                if not len(rivals) or fitted.sum() >= self.method.budget:
                    # Bare screens would leave a cliff around the fitted candidates, and make the
                    # map look focal. But a guess must not take the lead.
                    guess = np.minimum(
                        bounds + (bounds > 0) * usual, best - 1e-6 * max(abs(best), 1)
                    )
                    return Map(np.where(fitted, fits, guess), fitted, blind, len(rivals))
                index = rivals[:_FITS_PER_ROUND]
            if len(index):
                fits[index], screen = self._fit(index)
                if fits.max() > best:
                    screened = self._screen([screen])

    def _screen(self, screens: Sequence[Screen]) -> Array:
        """Return (screen, candidate) values."""
        index = np.arange(len(self.candidates))
        return np.hstack(self._run(lambda bases: [s(bases) for s in screens], index, _SCREEN_BATCH))

    def _fit(self, index: Array) -> tuple[Array, Screen]:
        """Return some candidates' log-likelihoods, and the best one's screen."""
        values, screens = zip(*self._run(self.method.fit, index, self._batch_size()), strict=True)
        return np.concatenate(values), screens[np.argmax(list(map(max, values)))]

    def _batch_size(self) -> int:
        return self.method.batch_size(self.candidates.bases(np.r_[0]).shape[1])

    def _run(self, call: Callable[[Array], Any], index: Array, size: int) -> list[Any]:
        def one(start: int) -> Any:
            bases = self.candidates.bases(index[start : start + size])
            return call(whiten_bases(bases, self.method.filters))

        starts = [(start,) for start in range(0, len(index), size)]
        # Threads share the data, and the work is in matrix products, which release the GIL.
        with parallel_config(backend="threading"):
            return run_all(one, starts, self.n_jobs, self.progress, "batch")


def _gains(bounds: Array, fits: Array, index: Array) -> list[Array]:
    """Predict what a full fit would add to each screened value: usually, and at most.

    That goes by the fitted ones of its level, which ``index`` lists from the highest bound down.
    Near the peak a fit finds the screen's own delays and adds little. Far from it, it finds others.
    """
    gains = (fits - bounds)[index].clip(0)
    most = np.maximum.accumulate(gains)
    most += _GAIN_MARGIN * (most - gains.min())
    return [np.interp(-bounds, -bounds[index], values) for values in (gains, most)]
