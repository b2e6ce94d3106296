"""One component at many sets of patterns, such as sources', in one estimate of the noise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular

from ..._model.batch import Batch
from ..._model.em.loop import converge, iterate
from ..._model.em.moments import joint_rows
from ..._model.em.posterior import uninformed
from ..._model.em.state import State
from ..._model.results.deflections import Deflection
from ..._model.results.detection import is_ongoing
from ..._model.results.fitted import Fit
from ..._model.start.peaks import Peaks
from ..._model.start.seeds import blank_wave, seeded_wave, window_modes
from ..._model.waves import Variations, rows_of
from ..._numerics.arrays import Array

_SMOOTH, _ROUGH = 16, 3  # time courses of a screen: the smoothest, and the strongest of the rest
_MAX_ITER, _TOL = 30, 3e-3  # of the fit at one basis, which starts near its end


class PatternScores:
    """Fits the first component to whitened bases, in the noise and trial weights of a free fit.

    All else that this fit holds is taken off the trials first, so the scores are of that one alone.
    """

    def __init__(self, fit: Fit) -> None:
        free, deflection = fit.state, fit.deflections[0]
        is_found = not (fit.undetected or fit.ongoing[0])
        batch, wave, own = free.batch, deflection.wave, rows_of(free.waves)[0]
        self.filters, self._assign_peaks = free.space.whitener.filters, fit.average_peaks
        courses = batch.frame.coefficients(wave.spectra[:, None] * free.moments[0].ramps)
        alone = free.residuals() + np.tensordot(courses, free.patterns[own], (0, 0))
        state = (
            free.with_wave(0, wave)
            .with_wave(-1, blank_wave(free, None))
            .restarted(
                batch=Batch.of(batch.frame, batch.noise, alone, batch.placements),
                dictionaries=[free.dictionaries[0], None],
                fixed_noise=True,
                n_iter=0,
            )
        )
        self._free = state.with_variations(
            Variations.none(len(self.filters), len(batch.frame.omega))
        )
        blind = uninformed(blank_wave(free, 0), len(free.usable))
        self._blind = replace(self._free, posteriors=[blind, free.posteriors[-1]])
        self._start = self._free if is_found else self._blind
        width = np.sum(deflection.heights**2) / np.sqrt(np.pi)
        self._peak = Peaks(np.r_[deflection.peak], np.r_[max(width, 1.0)], np.ones((1, 1)))

    def first_screens(self) -> list["ModelScreen"]:
        """Return a screen that knows no delays, and one at the free fit's."""
        return [make_screen(self._blind, 0.0), make_screen(self._free, divergence(self._free))]

    def fit(self, bases: Array) -> tuple[Array, "ModelScreen"]:
        """Return each basis's left-out log-likelihood ratio, and the best fit's screen."""
        fits = [self.fit_one(basis) for basis in bases]
        values = np.array([self._evidence(fit) for fit in fits])
        best = fits[values.argmax()]
        return values, make_screen(best, divergence(best))

    def fit_one(self, basis: Array) -> State:
        """Fit one (pattern, direction) basis, from the free fit's delays if they mean anything."""
        if not (rows := basis[basis.any(axis=1)]).size:
            return self._blind
        patterns = self._free.space.whitener.patterns @ rows.T
        state = replace(self._start, requests=[replace(self._free.requests[0], patterns=patterns)])
        size = np.abs(self._free.waves[0].courses).max() + 1e-100
        peaks = replace(self._peak[[0] * len(rows)], fields=size * rows)
        nothing, each = np.zeros(len(rows)), np.full(len(rows), 1 / len(rows))
        wave, dictionary = seeded_wave(state, 0, peaks, nothing, each, alone=True)
        if self._start is self._free:
            wave = replace(wave, prior=self._free.waves[0].prior)
        state = iterate(state.with_wave(0, wave, dictionary), 1, learn="gains")
        return converge(state, _MAX_ITER, _TOL)

    def _evidence(self, fit: State) -> float:
        """Return a fit's log-likelihood ratio; zero if it follows ongoing activity."""
        if fit is self._blind or is_ongoing(fit, 0, Deflection.of(fit, self._assign_peaks, 0)):
            return 0.0
        return float(fit.posteriors[0].log_ratio[fit.usable].sum())


def divergence(fit: State) -> float:
    """Sum the Kullback-Leibler divergence of the posteriors from their prior over the trials."""
    posterior = fit.posteriors[0]
    expected = (posterior.first * posterior.match - posterior.second * posterior.energy / 2).sum(
        axis=1
    )
    return float((expected - posterior.log_ratio)[fit.usable].sum())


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
            return np.zeros(len(bases))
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
    frame, noise = fit.batch.frame, fit.batch.noise
    samples, modes = window_modes(frame, fit.requests[0])
    spectra = frame.spectra(modes, samples[0])
    gradient = (spectra @ fit.without(0).mean_residual(0)).real
    design = frame.coefficients(joint_rows(fit.moments[:1])[0][:, None] * spectra)
    scaled = design.swapaxes(0, 1) / np.sqrt(noise.spectrum)
    bands = (scaled[..., band].reshape(len(modes), -1) for band in noise.bands)
    information = np.array([band @ band.T for band in bands])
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
