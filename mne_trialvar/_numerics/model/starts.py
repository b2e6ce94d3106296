"""First guesses at a new source, from what the present ones leave unexplained."""

from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky, orth, solve_triangular

from ..arrays import Array, blocks
from .fitting import Fit, make_lags
from .frame import Target, make_shapes
from .maximisation import Moments
from .posterior import first_prior, uninformed
from .state import Part, Placement, Source, project, render

_MAX_KNOWN_RANK = 8


def new_part(fit: Fit, target: Target, n_times: int) -> Part:
    """A response without sources, unless its waveform is known."""
    filters = fit.space.whitener.filters
    part = Part(
        target,
        make_shapes(target, fit.batch.frame, n_times),
        None if target.patterns is None else orth(filters @ target.patterns, rcond=1e-6),
        first_prior(1 / 3),
        make_lags(target.max_shift),
    )
    return replace(part, sources=from_waveform(part, filters)) if part.known else part


def with_response(fit: Fit, target: Target, onsets: Array, n_times: int) -> Fit:
    """The fit with a further response, whose trials have not been looked at."""
    part = new_part(fit, target, n_times)
    return replace(
        fit,
        parts=[*fit.parts, part],
        places=[*fit.places, Placement.of(target, onsets, fit.batch.frame)],
        posteriors=[*fit.posteriors, uninformed(part.prior, part.lags, len(onsets))],
    )


def with_jitter(fit: Fit, index: int, jitter: float) -> Fit:
    """Forget a response's delays, and expect a jitter of that share of max_shift."""
    part, posteriors = fit.parts[index], list(fit.posteriors)
    part = replace(part, prior=replace(first_prior(jitter), centre=part.prior.centre))
    posteriors[index] = uninformed(part.prior, part.lags, len(fit.weights))
    return replace(fit.with_part(index, part), posteriors=posteriors)


def residual_gradient(fit: Fit, index: int, moments: Moments) -> Array:
    """(mode, direction) slope of the expected log-likelihood in response ``index``'s waveform."""
    part, batch = fit.parts[index], fit.batch
    frame, spectra = batch.frame, part.shapes.spectra
    ramps = moments.ramps[index] * fit.weights[:, None]
    gradient = project(batch.weighed, ramps, spectra, frame)
    for k, other in enumerate(fit.parts):
        if other.sources:
            overlap = ((moments.against(k, other, index) * frame.render) @ spectra).real
            filters = batch.noise.weigh_patterns(other.patterns)
            gradient -= np.tensordot(overlap, filters, ((0, 1), (0, 1)))
    return gradient


def from_average(fit: Fit, index: int, count: int = 1) -> list[tuple[Source, float]]:
    """The strongest sources in the residual, averaged at response ``index``'s expected delays.

    Each comes with its size relative to the largest that noise is likely to give.
    """
    moments, part, batch = fit.moments(), fit.parts[index], fit.batch
    frame, spectra = batch.frame, part.shapes.spectra
    gradient = residual_gradient(fit, index, moments)
    information = moments.information(index, index, spectra, spectra, 1 / batch.noise.spectrum)
    modes = render(spectra.T * moments.typical[index], frame)
    best: list[tuple[Source, float]] = []
    for n_modes in _bandwidths(len(modes)):
        in_time = _root(information[:n_modes, :n_modes])
        whitener = _spatial_whitener(fit, part, modes[:n_modes])
        whitened = solve_triangular(in_time, gradient[:n_modes] @ whitener, lower=True)
        left, values, right = np.linalg.svd(whitened, full_matrices=False)
        strengths = values / np.sqrt(whitened.shape).sum()
        if not best or strengths[0] > best[0][1]:
            courses = solve_triangular(in_time, left * values, lower=True, trans="T").T
            best = [
                (_source(whitener @ pattern, course, len(modes)), float(strength))
                for pattern, course, strength in zip(
                    right[:count], courses, strengths, strict=False
                )
            ]
    return best


def from_variance(fit: Fit, index: int) -> list[Source]:
    """The shape along which single trials' residuals vary most, with either sign.

    This finds a response whose jitter cancels it in the average.
    """
    part, batch, place = fit.parts[index], fit.batch, fit.places[index]
    frame, moments = batch.frame, fit.moments()
    modes = render(part.shapes.spectra.T * moments.typical[index], frame)
    in_time = _root(modes / batch.noise.spectrum @ modes.T)
    whitener = _spatial_whitener(fit, part, modes)
    probes = solve_triangular(in_time, modes, lower=True)
    scores = np.empty((len(fit.weights), len(modes), whitener.shape[1]))
    models = [
        (moments.courses(k, other).T, batch.noise.weigh_patterns(other.patterns).swapaxes(0, 1))
        for k, other in enumerate(fit.parts)
        if other.sources
    ]
    for block in blocks(batch.weighed):
        residual = batch.weighed[block].swapaxes(0, 1).copy()
        for courses, filters in models:
            residual -= courses[:, block] @ filters
        scores[block] = (np.tensordot(probes, residual, 1) @ whitener).swapaxes(0, 1)
    scores *= np.sqrt(fit.weights * place.present)[:, None, None]
    flat = scores.reshape(-1, scores.shape[2])
    direction = np.linalg.eigh(flat.T @ flat)[1][:, -1]
    for _ in range(5):
        along = scores @ direction
        values, vectors = np.linalg.eigh(along.T @ along)
        across = vectors[:, -1] @ scores
        direction = np.linalg.eigh(across.T @ across)[1][:, -1]
    size = np.sqrt(max(values[-1] / place.present.sum(), 1.0))
    course = solve_triangular(in_time, size * vectors[:, -1], lower=True, trans="T")
    return [_source(whitener @ direction, sign * course, len(modes)) for sign in (1, -1)]


def sharpened(part: Part) -> list[Source]:
    """Narrower peaks of the same area as a source's largest: what large jitter may have smeared."""
    source, modes = part.sources[0], part.shapes.modes
    course = modes @ source.course
    top = int(np.abs(course).argmax())
    width = (
        np.count_nonzero(course * course[top] > course[top] ** 2 / 2) / 2.355
    )  # as a normal's SD
    distance = (np.arange(len(course)) - top) / max(width, 0.5)
    sharpest = width * part.shapes.frequencies[-1]
    factors = sorted({min(k, sharpest) for k in (3.0, 8.0) if sharpest > 2})
    bumps = [k * course[top] * np.exp(-((k * distance) ** 2) / 2) for k in factors]
    return [Source(source.pattern, part.prior.size * bump @ modes) for bump in bumps]


def from_waveform(part: Part, filters: Array) -> tuple[Source, ...]:
    """A known waveform's leading sources, which hold all but a hundredth of its whitened power."""
    assert part.target.waveform is not None
    whitened = filters @ part.target.waveform
    after = len(part.shapes.modes) - part.shapes.inside.stop
    whitened = np.pad(whitened, ((0, 0), (part.shapes.inside.start, after)), mode="linear_ramp")
    left, values, right = np.linalg.svd(whitened @ part.shapes.modes, full_matrices=False)
    rank = min(int((np.cumsum(values**2) < 0.99 * (values**2).sum()).sum()) + 1, _MAX_KNOWN_RANK)
    if len(values) > 2 * _MAX_KNOWN_RANK:  # an average brings its noise along, as a flat bulk
        rank = min(rank, max(1, int((values > 2.86 * np.median(values)).sum())))
    return tuple(Source(left[:, r], values[r] * right[r]) for r in range(rank))


def _bandwidths(n_modes: int) -> list[int]:
    return sorted({min(n_modes, max(4, n_modes // divisor)) for divisor in (1, 2, 4)})


def _root(matrix: Array) -> Array:
    """Cholesky factor, held off from modes that the data never show."""
    ridge = 1e-3 * np.diag(matrix) + 1e-4 * np.median(np.diag(matrix)) + 1e-12 * matrix.max()
    return cholesky(matrix + np.diag(ridge), lower=True)


def _spatial_whitener(fit: Fit, part: Part, modes: Array) -> Array:
    """(direction, pattern) patterns that are orthonormal under the precision in the modes' band."""
    noise = fit.batch.noise
    power = (modes**2).T @ (1 / (modes**2 @ (1 / noise.spectrum) + 1e-300)) / len(modes)
    precision = noise.combine(power)
    basis = np.eye(len(precision)) if part.subspace is None else part.subspace
    if part.subspace is not None:
        precision = basis.T @ precision @ basis
    return solve_triangular(cholesky(precision, lower=True), basis.T, lower=True).T


def _source(pattern: Array, course: Array, n_modes: int) -> Source:
    size = np.linalg.norm(pattern)
    return Source(pattern / size, np.pad(size * course, (0, n_modes - len(course))))
