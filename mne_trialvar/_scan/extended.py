"""The extended model at many spatial bases, all in one estimate of the noise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular

from .._model import (
    State,
    add_terms,
    blank_term,
    converge,
    from_average,
    is_ongoing,
    isolated,
    iterate,
    mean_residual,
    stands_out,
)
from .._numerics.arrays import Array
from .scanner import Screen

_SMOOTH, _ROUGH = 16, 3  # time courses of a screen: the smoothest, and the strongest of the rest


class ModelScan:
    """Fits one component to whitened bases, in the noise and trial weights of a free fit.

    The other terms of that fit are taken off the trials first, so the map is of this one alone.
    """

    budget = 40

    def __init__(self, free: State) -> None:
        self.filters = free.space.whitener.filters
        index = free.index_of(0)
        self._found = stands_out(free, 0) and not is_ongoing(free, index)
        self._free = replace(isolated(free, index), n_iter=0)
        self._empty = replace(self._free.only([]), log_likelihood=self._free.as_noise())

    def batch_size(self, n_patterns: int) -> int:
        """Full fits are made one by one."""
        return 1

    def first_screens(self) -> list[Screen]:
        """That of the free fit's delays, and one that knows none, since that fit may be poor."""
        blind = self._empty.with_term(0, blank_term(self._empty, 0))
        free = iterate(self._free)
        return [make_screen(blind, 0.0), make_screen(free, divergence(free))]

    def fit(self, bases: Array) -> tuple[Array, Screen]:
        """Each basis's left-out log-likelihood over no response, and the best fit's screen."""
        fits = [self.fit_one(basis) for basis in bases]
        values = np.array([self._evidence(fit) for fit in fits])
        best = fits[values.argmax()]
        return values, make_screen(best, divergence(best)) if best.terms else _nothing

    def _evidence(self, fit: State) -> float:
        """A source at which the fit follows the background, such as the heartbeat, has none."""
        if not fit.terms or is_ongoing(fit, 0):
            return 0.0
        return float(fit.posteriors[0].log_ratio[fit.usable].sum())

    def fit_one(self, basis: Array) -> State:
        """Fit one (pattern, direction) basis, from the free fit's delays if they mean anything."""
        if not basis.any():
            return self._empty
        patterns = self._free.space.whitener.patterns @ basis[basis.any(axis=1)].T
        state = replace(self._empty, requests=[replace(self._free.requests[0], patterns=patterns)])
        state = state.with_term(
            0, blank_term(state, 0), self._free.posteriors[0] if self._found else None
        )
        state = iterate(state.with_term(0, from_average(state, 0)[1]), 3)
        return converge(add_terms(state, peaks=False))


def _nothing(bases: Array) -> Array:
    return np.zeros(len(bases))


def divergence(fit: State) -> float:
    """Of the posteriors of delays and gains from their prior, over the usable trials."""
    found = fit.posteriors[0]
    expected = (found.first * found.match - found.second * found.energy / 2).sum(axis=1)
    return float((expected - found.log_ratio)[fit.usable].sum())


@dataclass(frozen=True)
class ModelScreen:
    """The log-likelihood that any basis reaches with one set of posteriors over delays and gains.

    The waveform is maximised in closed form. To compare with a left-out likelihood, each of its
    free parameters costs one (Akaike), and bandwidth and spatial rank are those that do best.
    """

    gradient: Array  # (course, direction)
    information: Array  # (band, course, course)
    precisions: Array  # (band, direction, direction)
    max_rank: int | None
    divergence: float

    def __call__(self, bases: Array) -> Array:
        """Evaluate (basis, pattern, direction), whose rows are orthonormal or zero."""
        bases = bases[:, bases.any(axis=(0, 2))]
        if not bases.size:
            return _nothing(bases)
        scores, sizes = self.scores(bases), bases.any(axis=2).sum(axis=1)[:, None]
        ranks = np.arange(1, min(self.max_rank or bases.shape[1], bases.shape[1]) + 1)
        best, n_courses = np.zeros(len(bases)), scores.shape[1]
        for count in {min(n, n_courses) for n in (3, 5, 8, 12, _SMOOTH, n_courses)}:
            power = np.linalg.eigvalsh(scores[:, :count].swapaxes(1, 2) @ scores[:, :count])
            used = np.minimum(ranks, np.minimum(sizes, count))
            gain = power[:, ::-1].cumsum(axis=1)[:, ranks - 1] / 2 - used * (count + sizes - used)
            best = np.maximum(best, gain.max(axis=1))
        return best - self.divergence

    def scores(self, bases: Array) -> Array:
        """(basis, course, pattern) estimates with uncorrelated errors of unit variance.

        Half the sum of squares over the first few courses is what those courses explain.
        """
        n_bases, n_patterns, n_directions = bases.shape
        rows, size = bases.reshape(-1, n_directions), len(self.gradient) * n_patterns
        grams = [(rows @ p).reshape(bases.shape) @ bases.swapaxes(1, 2) for p in self.precisions]
        normal = np.einsum("bkpq,bmn->kmpnq", grams, self.information, optimize=True)
        normal = normal.reshape(n_bases, size, size)
        diagonal = np.einsum("kii->ki", normal)
        diagonal += 1e-9 * diagonal.max(axis=1, keepdims=True) + (diagonal == 0)
        root = np.linalg.cholesky(normal)
        scores = (self.gradient @ bases.swapaxes(1, 2)).reshape(n_bases, size)
        for k in range(size):  # NumPy has no triangular solve for stacks
            scores[:, k] -= np.einsum("bi,bi->b", root[:, k, :k], scores[:, :k])
            scores[:, k] /= root[:, k, k]
        return scores.reshape(n_bases, -1, n_patterns)


def make_screen(fit: State, divergence: float) -> ModelScreen:
    """Sum the trials once, at a fit's posteriors."""
    blank = fit.with_term(0, blank_term(fit, 0))
    noise, moments, spectra = fit.batch.noise, blank.moments(0), blank.terms[0].basis.spectra
    gradient = (spectra.T @ mean_residual(blank, 0)).real
    information = np.array(
        [
            moments.information(spectra, band)
            for band in noise.over_coefficients(np.eye(len(noise.bands)))
        ]
    )
    # Courses that are orthonormal in the noise, still from smooth to rough. The ridge holds off
    # those that the data never show.
    total = information.sum(axis=0)
    root = cholesky(total + 1e-6 * np.diag(total).max() * np.eye(len(total)), lower=True)
    courses = solve_triangular(root, np.eye(len(root)), lower=True)
    if len(courses) > _SMOOTH + _ROUGH:
        rough = courses[_SMOOTH:] @ gradient
        strongest = np.linalg.eigh(rough @ noise.pooled @ rough.T)[1][:, : -_ROUGH - 1 : -1]
        courses = block_diag(np.eye(_SMOOTH), strongest.T) @ courses
    return ModelScreen(
        courses @ gradient,
        courses @ information @ courses.T,
        noise.precisions,
        fit.requests[0].rank,
        divergence,
    )
