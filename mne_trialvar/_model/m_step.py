"""The M-step: patterns and time courses, given each trial's posterior.

Each is a Gaussian posterior given the other, whose error enters as extra power (variational
Bayes), so that what the data do not support shrinks away. Terms are updated in turn.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from .._numerics.arrays import Array, product
from .batch import Batch
from .delayed import Delayed
from .e_step import LeftOut, stacked
from .frame import real_product, real_times_complex
from .guides import solve_around
from .moments import Moments
from .noise.space import Space
from .parameters import Term, rows_of
from .posterior import Posterior
from .shrinkage import refit_prior

_MAX_ERROR = 3.0  # times the estimate's own power; unbounded, a term would vanish for good


def maximise(
    batch: Batch,
    space: Space,
    terms: Sequence[Term],
    posteriors: Sequence[Posterior],
    means: Array,
    weights: Array,
    only: Sequence[int] = (),
) -> tuple[list[Term], Array, list[LeftOut]]:
    """Update every pattern, then every time course. Also returns the new ``means``.

    A term moves to the mean of its delays, so that they count from there. ``only`` names the
    terms to update, if not all.
    """
    noise, terms, rows = batch.noise, list(terms), rows_of(terms)
    changes, errors = [LeftOut()] * len(terms), [np.zeros((len(t.patterns), 1)) for t in terms]
    free = [k for k in only or range(len(terms)) if not terms[k].known]
    if not free:
        return terms, means, changes
    moments = {k: Moments(batch, terms[k], posteriors[k], weights) for k in free}
    used = [row for k in free for row in range(rows[k].start, rows[k].stop)]
    places = rows_of([terms[k] for k in free])

    # (pattern, trial, direction)
    pulls = product(np.ascontiguousarray(means[used]).swapaxes(0, 1), batch.weighed).swapaxes(0, 1)
    patterns, means = np.concatenate([term.patterns for term in terms]), stacked(means)
    filters = patterns @ noise.precisions  # (band, pattern, direction)
    for k, place in zip(free, places, strict=True):
        term, own = terms[k], rows[k]
        if (term.patterns if term.subspace is None else term.subspace).shape[1] == 1:
            continue
        overlap = noise.to_bands.T @ (means[:, :, None] * means[:, None, own]).reshape(
            len(means), -1
        )
        filters[:, own] = 0
        flat = filters.reshape(-1, patterns.shape[1])
        taken = (overlap.reshape(len(flat), -1).T @ flat).reshape(pulls[place].shape)
        terms[k], sizes, errors[k], changes[k] = _update_patterns(
            batch, space, moments[k], weights[:, None] * (pulls[place] - taken)
        )
        means[:, own] *= sizes
        patterns[own], filters[:, own] = terms[k].patterns, terms[k].patterns @ noise.precisions

    seen = product(patterns[used], batch.weighed.transpose(1, 2, 0))
    coupling = (filters[:, used] @ patterns.T)[noise.band] / noise.spectrum[:, None, None]
    for k, place in zip(free, places, strict=True):
        own = rows[k]
        means[:, own] = 0
        rest = ((seen[:, place] - coupling[:, place] @ means) * weights).transpose(1, 2, 0)
        terms[k], mean, spectra, energy = _update_courses(
            batch, terms[k], moments[k], rest, coupling[:, place, own], errors[k]
        )
        means[:, own] = mean.transpose(2, 0, 1)
        changes[k] = LeftOut(changes[k].patterns, spectra, changes[k].energy + energy)
    return terms, means.transpose(1, 2, 0), changes


def _update_patterns(
    batch: Batch, space: Space, moments: Moments, pulls: Array
) -> tuple[Term, Array, Array, LeftOut]:
    """From (pattern, trial, direction) products of the expected courses with what is left to it.

    Returns the term, the factors by which its courses grew, and each pattern's error as whitened
    (coefficient,) power.
    """
    noise, term, basis = batch.noise, moments.term, moments.term.subspace
    patterns, in_bands = term.patterns.copy(), moments.power() @ noise.to_bands
    filters, priors, errors, moves = noise.filters(patterns), [], [], []
    flat = filters.reshape(-1, filters.shape[2])  # a view, and so always up to date
    precisions = noise.precisions.reshape(len(noise.bands), -1)
    families = space.families if basis is None else np.ones((1, basis.shape[1]))
    for a in range(len(patterns)):
        power = np.maximum(in_bands[a, a], 0)
        if a < len(term.course_errors):
            power += _bounded(moments.total * term.course_errors[a].dot(noise.to_bands), power)
        information = power.dot(precisions).reshape(noise.pooled.shape)
        filters[a] = 0
        evidence = pulls[a].sum(axis=0) - in_bands[a].ravel().dot(flat)
        if basis is not None:
            information, evidence = basis.T @ information @ basis, evidence @ basis
        prior = term.pattern_priors[a] if a < len(term.pattern_priors) else np.ones(len(evidence))
        shared = term.guide.shared_patterns() if term.guide and not a else None
        pattern, cov, unshared, determined = solve_around(information, evidence, prior, shared)
        priors.append(refit_prior(unshared, determined, prior, families))
        if basis is not None:
            pattern, cov = basis @ pattern, basis @ cov @ basis.T
        patterns[a] = pattern if pattern.any() else 1e-100 * patterns[a]
        filters[a] = patterns[a] @ noise.precisions
        moves.append(moments.left_out(pulls[a], in_bands[a].ravel().dot(flat)).dot(cov))
        error, own = precisions.dot(cov.ravel()), filters[a].dot(patterns[a])
        errors.append(_bounded(noise.to_bands.dot(error), noise.to_bands.dot(own)))
    slopes = in_bands.reshape(len(patterns), -1).dot(flat)
    energy = sum(map(np.dot, moves, slopes)) * (2 / max(np.vdot(patterns, slopes), 1e-300))
    squares = np.maximum((patterns**2).sum(axis=1, keepdims=True), 1e-200)
    sizes = np.sqrt(squares)
    term = replace(
        term,
        patterns=patterns / sizes,
        courses=term.courses * sizes,
        pattern_priors=list(priors / squares),
        course_priors=list(map(np.multiply, term.course_priors, squares)),
    )
    return term, sizes, errors / squares, LeftOut(moves / sizes[:, None], 0.0, energy)


def _bounded(error: Array, own: Array) -> Array:
    return error * min(1.0, _MAX_ERROR * own.sum() / (error.sum() + 1e-300))


def _update_courses(
    batch: Batch, term: Term, moments: Moments, rest: Array, coupling: Array, errors: Array
) -> tuple[Term, Array, Array, Array]:
    """From (pattern, trial, coefficient) weighted signals along its patterns, less the others.

    Returns the term, its means, and the changes in its spectra and energy without each trial.
    """
    frame, basis, (count, n_modes) = batch.frame, term.basis, term.courses.shape
    shift = np.exp(frame.omega * (1j * moments.mean_delay))
    spectra = basis.spectra * shift[:, None]
    pulls = frame.adjoint(rest)
    pulls *= moments.ramps
    pulls = real_product(pulls, spectra.T).swapaxes(0, 1).reshape(-1, count * n_modes)
    information = np.empty((count, n_modes, count, n_modes))
    for a, b in combinations_with_replacement(range(count), 2):
        block = moments.information(spectra, coupling[:, a, b] + (errors[a] if a == b else 0))
        information[a, :, b], information[b, :, a] = block, block.T
    normal, priors = information.reshape(count * n_modes, -1), list(term.course_priors)
    for course in term.courses[len(priors) :]:
        priors.append(course**2 + 0.1 * np.mean(course**2) + 1e-100)
    shared = term.shared_courses(moments.mean_delay)
    flat, cov, unshared, determined = solve_around(
        normal, pulls.sum(axis=0), np.concatenate(priors), shared
    )
    explained = normal.dot(flat)
    moves = moments.left_out(pulls, explained).dot(cov)
    modes = frame.coefficients(basis.spectra.T * batch.place(term).typical(frame))
    own = [slice(a * n_modes, (a + 1) * n_modes) for a in range(count)]
    term = replace(
        term,
        courses=flat.reshape(count, -1),
        course_priors=[
            refit_prior(unshared[at], determined[at], prior, basis.families)
            for at, prior in zip(own, priors, strict=True)
        ],
        course_errors=[(cov[at, at].dot(modes) * modes).sum(axis=0) for at in own],
    )
    changes = moves.reshape(len(moves), count, -1).swapaxes(0, 1)
    energy = moves.dot(explained * (2 / max(explained.dot(flat), 1e-300)))
    mean = Delayed(batch, term, moments.posterior.lags, shift).mean(moments.posterior.first)
    return term, mean, real_times_complex(changes, basis.spectra.T), energy
