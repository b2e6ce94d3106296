"""First guesses at a waveform that may fill a component's whole window."""

from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky, orth, solve_triangular

from ..._numerics.arrays import Array, blocks
from .. import settings
from ..bases import window_basis
from ..parameters import Term
from ..priors import first_prior
from ..state import State
from .residual import mean_residual, trial_residuals


def blank_term(state: State, component: int, as_given: bool = True) -> Term:
    """A component's term of zero size, or ``as_given`` if its waveform is known."""
    request, filters = state.requests[component], state.space.whitener.filters
    basis = window_basis(request, state.batch.frame)
    subspace = None if request.patterns is None else orth(filters @ request.patterns, rcond=1e-6)
    prior = first_prior(request.max_shift, request.max_shift / 3)
    term = Term(basis, np.eye(1, len(filters)), 0 * basis.modes[:1], prior, component, subspace)
    if request.waveform is None or not as_given:
        return term
    # A known waveform's leading parts, which hold all but a hundredth of its whitened power
    padding = (0, 0), request.overhang(state.batch.frame.n_times)
    whitened = np.pad(filters @ request.waveform, padding, mode="linear_ramp")
    left, values, right = np.linalg.svd(whitened @ basis.modes, full_matrices=False)
    rank = min((np.cumsum(values**2) < 0.99 * (values**2).sum()).sum() + 1, settings.MAX_KNOWN_RANK)
    if len(values) > 2 * settings.MAX_KNOWN_RANK:  # an average brings its noise, as a flat bulk
        rank = min(rank, max(1, (values > 2.86 * np.median(values)).sum()))
    courses = values[:rank, None] * right[:rank]
    return replace(term, patterns=left[:, :rank].T, courses=courses, known=True)


def extended(term: Term, pattern: Array, course: Array) -> Term:
    """The term with a further pattern and course; they replace those of a blank one."""
    kept, size = term.courses.any(axis=1), np.linalg.norm(pattern) + 1e-100
    return replace(
        term,
        patterns=np.vstack([term.patterns[kept], pattern / size]),
        courses=np.vstack([term.courses[kept], size * course]),
    )


def from_average(state: State, index: int) -> tuple[float, Term]:
    """A term extended by what is strongest in the residual at its delays, and a z-score of that."""
    term, moments, frame = state.terms[index], state.moments(index), state.batch.frame
    spectra = term.basis.spectra
    gradient = (spectra.T @ mean_residual(state, index)).real
    information = moments.information(spectra, 1 / state.batch.noise.spectrum)
    modes = frame.coefficients(spectra.T * state.batch.place(term).typical(frame))
    found = []
    for count in {min(len(modes), max(4, len(modes) // divisor)) for divisor in (1, 2, 4)}:
        in_time, whitener = (
            _root(information[:count, :count]),
            _whitener(state, term, modes[:count]),
        )
        white = solve_triangular(in_time, gradient[:count] @ whitener, lower=True)
        left, values, right = np.linalg.svd(white, full_matrices=False)
        course = solve_triangular(in_time, left[:, 0] * values[0], lower=True, trans="T")
        # Noise gives a largest singular value of about the sum of these roots, give or take 0.7.
        score = (values[0] - np.sqrt(white.shape).sum()) / 0.7 + 1.5
        found.append(
            (score, extended(term, whitener @ right[0], np.pad(course, (0, len(modes) - count))))
        )
    return max(found, key=lambda pair: pair[0])


def from_variance(state: State, index: int) -> list[Term]:
    """The shape along which single trials' residuals vary most, with either sign.

    This finds a response whose jitter cancels it in the average.
    """
    term, batch = state.terms[index], state.batch
    frame, place = batch.frame, batch.place(term)
    modes = frame.coefficients(term.basis.spectra.T * place.typical(frame))
    in_time, whitener = _root(modes / batch.noise.spectrum @ modes.T), _whitener(state, term, modes)
    probes = solve_triangular(in_time, modes, lower=True)
    scores = np.empty((len(state.weights), len(modes), whitener.shape[1]))
    for block in blocks(batch.data):
        scores[block] = probes @ batch.noise.weigh(trial_residuals(state, block)) @ whitener
    scores *= np.sqrt(state.weights * place.present)[:, None, None]
    flat = scores.reshape(-1, scores.shape[2])
    direction = np.linalg.eigh(flat.T @ flat)[1][:, -1]
    for _ in range(5):
        along = scores @ direction
        values, vectors = np.linalg.eigh(along.T @ along)
        across = vectors[:, -1] @ scores
        direction = np.linalg.eigh(across.T @ across)[1][:, -1]
    size = np.sqrt(max(values[-1] / place.present.sum(), 1.0))
    course = solve_triangular(in_time, size * vectors[:, -1], lower=True, trans="T")
    return [extended(term, whitener @ direction, sign * course) for sign in (1, -1)]


def _root(matrix: Array) -> Array:
    """Cholesky factor, held off from modes that the data never show."""
    ridge = 1e-3 * np.diag(matrix) + 1e-4 * np.median(np.diag(matrix)) + 1e-12 * matrix.max()
    return cholesky(matrix + np.diag(ridge), lower=True)


def _whitener(state: State, term: Term, modes: Array) -> Array:
    """(direction, pattern) patterns that are orthonormal under the precision in the modes' band."""
    noise = state.batch.noise
    power = (modes**2).T @ (1 / (modes**2 @ (1 / noise.spectrum) + 1e-300)) / len(modes)
    precision = noise.combine(power)
    basis = np.eye(len(precision)) if term.subspace is None else term.subspace
    if term.subspace is not None:
        precision = basis.T @ precision @ basis
    return solve_triangular(cholesky(precision, lower=True), basis.T, lower=True).T
