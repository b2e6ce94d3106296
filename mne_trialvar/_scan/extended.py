"""The extended model at many spatial bases, all in one estimate of the noise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular

from .._numerics.arrays import Array
from .._numerics.model.fitting import Fit
from .._numerics.model.judging import SURE, is_aimless, is_scattered, stands_out
from .._numerics.model.posterior import uninformed
from .._numerics.model.search import fit_responses
from .._numerics.model.starts import new_part, residual_gradient
from .scanner import Screen

_RELATED = 0.3  # correlation of two fits' delays, if they follow the same response
_SMOOTH, _ROUGH = 16, 3  # time courses of a screen: the smoothest, and the strongest of the rest


class ModelScan:
    """Fits one response to whitened bases, in the noise and trial weights of a free fit."""

    budget = 40

    def __init__(self, free: Fit, n_times: int, max_iter: int, tol: float) -> None:
        self.filters = free.space.whitener.filters
        self._free, self._limits = free, (n_times, max_iter, tol)
        as_noise = free.unevenness.log_likelihood(
            free.batch.power, free.batch.noise, free.precisions
        )
        self._empty = replace(
            free,
            parts=[],
            places=[],
            posteriors=[],
            surfaces=[],
            own_ratios=[],
            log_likelihood=free.usable * as_noise,
            fixed_noise=True,
        )

    def batch_size(self, n_patterns: int) -> int:
        """Full fits are made one by one."""
        return 1

    def first_screens(self) -> list[Screen]:
        """That of the free fit's delays, and one that knows none, since that fit may be poor."""
        free = self._free
        part = new_part(free, free.parts[0].target, self._limits[0])
        unseen = uninformed(part.prior, part.lags, len(free.weights))
        blind = replace(free, parts=[part], posteriors=[unseen])
        return [make_screen(blind, 0.0), make_screen(free, divergence(free))]

    def fit(self, bases: Array) -> tuple[Array, Screen]:
        """Each basis's left-out log-likelihood over no response, and the best fit's screen."""
        fits = [self.fit_one(basis) for basis in bases]
        values = np.array([self._evidence(fit) for fit in fits])
        best = fits[values.argmax()]
        return values, make_screen(best, divergence(best)) if best.parts else _nothing

    def _evidence(self, fit: Fit) -> float:
        """A source at which the fit follows the background, such as the heartbeat, has none."""
        if not fit.parts or is_aimless(fit, 0):
            return 0.0
        if self._free.parts[0].target.max_shift and is_scattered(fit, 0):
            own, free = (one.posteriors[0].delay[fit.usable] for one in (fit, self._free))
            unrelated = own @ free < _RELATED * np.sqrt((own @ own) * (free @ free))
            if unrelated and stands_out(self._free, 0, by=SURE):
                return 0.0
        return float(fit.own_ratios[0][fit.usable].sum())

    def fit_one(self, basis: Array) -> Fit:
        """Fit one (pattern, direction) basis."""
        if not basis.any():
            return self._empty
        patterns = self._free.space.whitener.patterns @ basis[basis.any(axis=1)].T
        target = replace(self._free.parts[0].target, patterns=patterns)
        onsets = np.zeros((len(self._free.weights), 1))
        return fit_responses(self._empty, [target], onsets, *self._limits)


def _nothing(bases: Array) -> Array:
    return np.zeros(len(bases))


def divergence(fit: Fit) -> float:
    """Of the posteriors of delays and gains from their prior, over the usable trials."""
    (match, energy), posterior = fit.surfaces[0], fit.posteriors[0]
    expected = (posterior.first * match - posterior.second * energy / 2).sum(axis=1)
    return float((expected - fit.own_ratios[0])[fit.usable].sum())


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


def make_screen(fit: Fit, divergence: float) -> ModelScreen:
    """Sum the trials once, at a fit's posteriors."""
    part, noise, moments = fit.parts[0], fit.batch.noise, fit.moments()
    gradient = residual_gradient(fit.with_sources(0), 0, moments)
    spectra = part.shapes.spectra
    information = np.array(
        [
            moments.information(0, 0, spectra, spectra, (noise.band == k) / noise.spectrum)
            for k in range(len(noise.bands))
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
        part.target.rank,
        divergence,
    )
