"""A term's time courses at each of its lags, and their products with the trials."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from .._numerics.arrays import Array
from .batch import Batch
from .frame import real_product, real_times_complex
from .parameters import Term
from .posterior import Posterior


class Delayed:
    """A term on a grid of lags, by default that of its prior, and through a (frequency,) filter."""

    def __init__(
        self, batch: Batch, term: Term, lags: Array | None = None, factor: Array | float = 1.0
    ) -> None:
        self.frame, self.place = batch.frame, batch.place(term)
        self.spectra = (factor * term.spectra)[:, None]
        self.lags = term.prior.lags if lags is None else lags
        self.ramps = self.frame.grid_ramps(self.lags)
        # (pattern, lag, coefficient), unless each trial has an onset of its own
        self.courses = self._at(self.ramps) if self.place.ramps is None else None

    def _at(self, ramps: Array) -> Array:
        return self.frame.coefficients(ramps * self.spectra)

    def mean(self, gains: Array) -> Array:
        """(pattern, trial, coefficient) sum of the courses, with (trial, lag) weights."""
        if self.courses is not None:
            return gains @ self.courses
        return self._at(self.place.move(real_times_complex(gains, self.ramps)))

    def pulls(self, seen: Array, change: Array | float = 0.0) -> Array:
        """(trial, frequency) products with (pattern, trial, coefficient) signals, at no delay."""
        parts = self.frame.adjoint(seen)
        parts *= self.spectra + change
        return self.place.move(reduce(np.add, parts))

    def over_lags(self, pulls: Array) -> Array:
        """(trial, lag) sums of those at each delay."""
        return real_product(pulls, self.ramps)

    def match(self, seen: Array) -> Array:
        """(trial, lag) products of the courses with (pattern, trial, coefficient) signals."""
        if self.courses is None:
            return self.over_lags(self.pulls(seen))
        return reduce(np.add, seen @ self.courses.swapaxes(1, 2))

    def energies(self, coupling: Array) -> Array:
        """(trial or one, lag) squared whitened length, which falls as the term leaves the trial."""
        frame = self.frame

        def of(courses: Array) -> Array:
            return np.einsum("alf,abf,blf->l", courses, coupling, courses)

        if self.courses is not None:
            return of(self.courses)[None]
        if len(self.lags) == 1:
            return of(self._at(self.place.move(self.ramps)))[:, None]
        # As a function of the delay the energy is band-limited, so samples give it everywhere.
        count = 4 * len(frame.omega) - 3
        sampled = of(self._at(frame.ramps(2 * np.pi / frame.omega[1] * np.arange(count) / count)))
        series = np.fft.rfft(sampled).conj() / count
        series[1:] *= 2
        moved = self.place.move(series[None])
        return real_product(moved, frame.grid_ramps(self.lags, True)).clip(0)


def surfaces(
    batch: Batch, term: Term, seen: Array, weights: Array, factor: Array | float = 1.0
) -> tuple[Array, Array]:
    """The (trial, lag) match and energy of a term, in trials as they are ``seen`` along it."""
    delayed = Delayed(batch, term, factor=factor)
    coupling = batch.noise.couple(term.patterns, term.patterns)
    return weights[:, None] * delayed.match(seen), weights[:, None] * delayed.energies(coupling)


def expected_ramps(batch: Batch, term: Term, posterior: Posterior) -> Array:
    """(trial, frequency) posterior mean of the gain times the ramp of onset and delay."""
    ramps = real_times_complex(posterior.first, batch.frame.grid_ramps(posterior.lags))
    return batch.place(term).move(ramps)


def all_means(batch: Batch, terms: Sequence[Term], posteriors: Sequence[Posterior]) -> Array:
    """(pattern of any term, trial, coefficient) posterior means of the time courses."""
    pairs = zip(terms, posteriors, strict=True)
    means = (Delayed(batch, term, found.lags).mean(found.first) for term, found in pairs)
    return np.concatenate([np.empty((0, *batch.data.shape[:2])), *means])


def curvature(batch: Batch, term: Term) -> float:
    """The squared whitened length of a term's slope: the precision that it gives a delay."""
    frame = batch.frame
    slopes = 1j * frame.omega * batch.place(term).typical(frame) * term.spectra
    return max(float(batch.noise.energies(frame.coefficients(slopes), term.patterns).sum()), 0.0)
