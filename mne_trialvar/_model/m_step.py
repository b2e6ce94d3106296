"""The M-step: patterns and time courses, given each trial's posterior.

Each is a Gaussian posterior given the other, whose error enters as extra power (variational
Bayes), so that what the data do not support shrinks away. Terms are updated in turn.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._numerics.arrays import Array, product
from .batch import Batch
from .e_step import LeftOut, expected_ramps
from .frame import real_product, real_times_complex
from .guides import solve_around
from .noise.space import Space, along
from .parameters import Term, rows_of
from .posterior import Posterior
from .shrinkage import refit_prior

_MAX_ERROR = 3.0  # times the estimate's own power; unbounded, a term would vanish for good


class Moments:
    """Weighted sums over trials of a term's posterior first and second moments."""

    def __init__(self, batch: Batch, term: Term, posterior: Posterior, weights: Array) -> None:
        frame, place = batch.frame, batch.place(term)
        self.render = np.ascontiguousarray(frame.render)
        second = posterior.second * (weights * place.present)[:, None]
        each, summed = second.sum(axis=1), second.sum(axis=0, keepdims=True)
        self.total = float(each.sum()) + 1e-300
        self.shares = each / self.total  # (trial,) of the information on the term
        self.mean_delay = float(summed[0] @ posterior.lags / self.total)
        self._frame, self._place, self._lags = frame, place, posterior.lags
        self._second = second if place.ramps is not None else summed
        self._source = batch, term, posterior

    @cached_property
    def ramps(self) -> Array:
        """(trial, frequency); see ``expected_ramps``."""
        return expected_ramps(*self._source)

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        """(frequency, frequency) sums of conj(ramp) * ramp, and of the plain product."""
        doubled = real_times_complex(self._second, self._frame.grid_ramps(self._lags, double=True))
        series, count = self._place.move(doubled).sum(axis=0), len(self._frame.omega)
        both = np.concatenate([series[count - 1 : 0 : -1].conj(), series[:count]])
        return _hankel(both, count)[::-1], _hankel(series, count)

    def against(self, spectra: Array) -> Array:
        """(..., frequency) expected products of waveforms' delayed coefficients with the ramps."""
        return (spectra.conj() @ self._sums[0] + spectra @ self._sums[1]) / 2

    def power(self, spectra: Array) -> Array:
        """(pattern, pattern, coefficient) expected products of delayed time courses."""
        if self._place.ramps is None:
            courses = self._frame.coefficients(
                self._frame.grid_ramps(self._lags) * spectra[:, None]
            )
            return np.einsum("alf,blf->abf", courses * self._second.T, courses)
        rendered = self.render * spectra[:, None]
        return np.einsum("afk,bfk->abf", self.against(rendered), rendered).real

    def information(self, spectra: Array, precision: Array) -> Array:
        """Expected products of delayed (frequency, mode) spectra, under a (coefficient,) weight."""
        pairs = self.render.view(float)
        gram = pairs.T @ (precision[:, None] * pairs)
        real, imaginary = gram[::2].view(complex), 1j * gram[1::2].view(complex)
        mixed = (self._sums[0] * (real - imaginary)) @ spectra
        plain = (self._sums[1] * (real + imaginary)) @ spectra
        return real_product(spectra.T, (mixed.conj() + plain).T) / 2

    def left_out(self, gradients: Array, explained: Array) -> Array:
        """Each trial's pull on (trial, weight) estimates, less its share of what they explain."""
        shares = self.shares[:, None]
        return -(gradients - shares * explained) / np.maximum(1 - shares, 0.2)


def _hankel(series: Array, count: int) -> Array:
    """A view whose element (j, k) is ``series[j + k]``."""
    return as_strided(series, (count, count), 2 * series.strides, writeable=False)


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
    noise, terms, means, rows = batch.noise, list(terms), means.copy(), rows_of(terms)
    changes, errors = [LeftOut()] * len(terms), [np.zeros((len(t.patterns), 1)) for t in terms]
    free = [k for k in only or range(len(terms)) if not terms[k].known]
    if not free:
        return terms, means, changes
    moments = {k: Moments(batch, terms[k], posteriors[k], weights) for k in free}
    used = [row for k in free for row in range(rows[k].start, rows[k].stop)]
    places = rows_of([terms[k] for k in free])

    # (pattern, trial, direction)
    pulls = product(means[used].swapaxes(0, 1), batch.weighed).swapaxes(0, 1)
    filters = noise.filters(np.concatenate([term.patterns for term in terms]))
    for k, place in zip(free, places, strict=True):
        term, own = terms[k], rows[k]
        if (term.patterns if term.subspace is None else term.subspace).shape[1] == 1:
            continue
        mine, means[own] = means[own].copy(), 0
        overlap = noise.over_bands(mine[:, None] * means).swapaxes(1, 2)
        rest = pulls[place] - overlap.reshape(*mine.shape[:2], -1) @ filters.reshape(
            -1, pulls.shape[2]
        )
        terms[k], sizes, errors[k], changes[k] = _update_patterns(
            batch, space, term, moments[k], weights[:, None] * rest
        )
        means[own], filters[own] = sizes[:, None, None] * mine, noise.filters(terms[k].patterns)

    patterns = np.concatenate([term.patterns for term in terms])
    seen, coupling = along(batch.weighed, patterns[used]), noise.couple(patterns[used], patterns)
    for k, place in zip(free, places, strict=True):
        own = rows[k]
        means[own] = 0
        rest = weights[:, None] * (seen[place] - np.einsum("abf,bjf->ajf", coupling[place], means))
        terms[k], means[own], change = _update_courses(
            batch, terms[k], moments[k], rest, coupling[place, own], errors[k]
        )
        changes[k] = LeftOut(changes[k].patterns, change.spectra, changes[k].energy + change.energy)
    return terms, means, changes


def _update_patterns(
    batch: Batch, space: Space, term: Term, moments: Moments, pulls: Array
) -> tuple[Term, Array, Array, LeftOut]:
    """From (pattern, trial, direction) products of the expected courses with what is left to it.

    Returns the term, the factors by which its courses grew, and each pattern's error as whitened
    (coefficient,) power.
    """
    noise, basis, power = batch.noise, term.subspace, moments.power(term.spectra)
    patterns, in_bands = term.patterns.copy(), noise.over_bands(power)
    filters, priors, errors, moves = noise.filters(patterns), [], [], []
    flat = filters.reshape(-1, filters.shape[2])  # a view, and so always up to date
    families = space.families if basis is None else np.ones((1, basis.shape[1]))
    for a in range(len(patterns)):
        extra = (
            moments.total * term.course_errors[a]
            if a < len(term.course_errors)
            else 0 * power[a, a]
        )
        extra *= min(
            1.0, _MAX_ERROR * in_bands[a, a].sum() / ((extra / noise.spectrum).sum() + 1e-300)
        )
        information = noise.combine(power[a, a].clip(0) + extra)
        filters[a] = 0
        evidence = pulls[a].sum(axis=0) - in_bands[a].ravel() @ flat
        if basis is not None:
            information, evidence = basis.T @ information @ basis, evidence @ basis
        prior = term.pattern_priors[a] if a < len(term.pattern_priors) else np.ones(len(evidence))
        shared = term.guide.shared_patterns() if term.guide and not a else None
        pattern, cov, unshared, determined = solve_around(information, evidence, prior, shared)
        priors.append(refit_prior(unshared, determined, prior, families))
        if basis is not None:
            pattern, cov = basis @ pattern, basis @ cov @ basis.T
        patterns[a] = pattern if pattern.any() else 1e-100 * patterns[a]
        filters[a] = noise.filters(patterns[a, None])
        moves.append(moments.left_out(pulls[a], in_bands[a].ravel() @ flat) @ cov)
        error = noise.over_coefficients(noise.precisions.reshape(-1, cov.size) @ cov.ravel())
        own = noise.over_coefficients(filters[a] @ patterns[a]).sum()
        errors.append(error * min(1.0, _MAX_ERROR * own / (error.sum() + 1e-300)))
    slopes = in_bands.reshape(len(patterns), -1) @ flat
    energy = 2 * sum(map(np.dot, moves, slopes)) / max(np.vdot(patterns, slopes), 1e-300)
    sizes = np.linalg.norm(patterns, axis=1, keepdims=True).clip(1e-100)
    term = replace(
        term,
        patterns=patterns / sizes,
        courses=term.courses * sizes,
        pattern_priors=list(priors / sizes**2),
        course_priors=[p * size**2 for p, size in zip(term.course_priors, sizes, strict=False)],
    )
    return term, sizes[:, 0], errors / sizes**2, LeftOut(moves / sizes[:, None], 0.0, energy)


def _update_courses(
    batch: Batch, term: Term, moments: Moments, rest: Array, coupling: Array, errors: Array
) -> tuple[Term, Array, LeftOut]:
    """From (pattern, trial, coefficient) weighted signals along its patterns, less the others."""
    frame, (count, n_modes) = batch.frame, term.courses.shape
    spectra = term.basis.spectra * np.exp(1j * frame.omega * moments.mean_delay)[:, None]
    pulls = np.concatenate(real_product(frame.adjoint(rest) * moments.ramps, spectra.T), axis=1)
    information = np.empty((count, n_modes, count, n_modes))
    for a, b in combinations_with_replacement(range(count), 2):
        block = moments.information(spectra, coupling[a, b] + (a == b) * errors[a])
        information[a, :, b], information[b, :, a] = block, block.T
    normal = information.reshape(count * n_modes, -1)
    priors = term.courses**2
    priors += 0.1 * priors.sum(axis=1, keepdims=True) / n_modes + 1e-100
    for a, prior in enumerate(term.course_priors):
        priors[a] = prior
    shared = term.shared_courses(moments.mean_delay)
    flat, cov, unshared, determined = solve_around(
        normal, pulls.sum(axis=0), priors.ravel(), shared
    )
    explained = normal @ flat
    moves = moments.left_out(pulls, explained) @ cov
    courses, determined = flat.reshape(count, -1), determined.reshape(count, -1)
    modes = frame.coefficients(term.basis.spectra.T * batch.place(term).typical(frame))
    blocks = np.einsum("aman->amn", cov.reshape(information.shape))
    term = replace(
        term,
        courses=courses,
        course_priors=[
            refit_prior(*values, term.basis.families)
            for values in zip(unshared.reshape(count, -1), determined, priors, strict=True)
        ],
        course_errors=list(np.einsum("amf,mf->af", blocks @ modes, modes)),
    )
    changes = moves.reshape(len(moves), count, -1).swapaxes(0, 1)
    energy = 2 * moves @ explained / max(explained @ flat, 1e-300)
    means = frame.coefficients(moments.ramps * (courses @ spectra.T)[:, None])
    return term, means, LeftOut(0.0, real_times_complex(changes, term.basis.spectra.T), energy)
