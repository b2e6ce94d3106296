"""The E-step: each trial's delays and gains, given the terms and the noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._numerics.arrays import Array, product
from .batch import Batch
from .frame import real_product, real_times_complex
from .parameters import Term, rows_of
from .posterior import Posterior, infer

_MIN_LOCAL = 16  # coefficients over which a trial's noise along a component is judged


@dataclass(frozen=True)
class LeftOut:
    """How a term changes, to first order, when each trial is left out."""

    patterns: Array | float = 0.0  # (pattern, trial, direction)
    spectra: Array | float = 0.0  # (pattern, trial, frequency)
    energy: Array | float = 0.0  # (trial,) relative change


@dataclass(frozen=True)
class Expectation:
    """The outcome of an E-step."""

    terms: list[Term]  # with their sizes and priors as learned
    posteriors: list[Posterior]
    means: Array  # (pattern of any term, trial, coefficient) expected time courses
    log_ratio: Array  # (trial,) lower bound on the log-likelihood against no terms in that noise
    misfit: Array  # (trial,) expected squared whitened residual
    local_misfit: Array  # (trial,) the same along the components, per degree of freedom


def expect(
    batch: Batch,
    terms: Sequence[Term],
    posteriors: Sequence[Posterior],
    means: Array,
    weights: Array,
    left_out: Sequence[LeftOut] | None = None,
    learn: bool = False,
    only: Sequence[int] = (),
) -> Expectation:
    """Update the terms in turn, each against the others' ``means`` (mean field).

    With ``left_out``, a trial is matched to waveforms that it did not help to build. If ``only``
    some terms are updated, the likelihood lacks a constant that the others would add.
    """
    noise, terms, posteriors, means = batch.noise, list(terms), list(posteriors), means.copy()
    left_out = left_out or [LeftOut()] * len(terms)
    patterns, rows = np.concatenate([term.patterns for term in terms]), rows_of(terms)
    order = [k for k in leaders_first(terms) if k in only or not only]
    places = rows_of([terms[k] for k in order])
    probes = np.empty((places[-1].stop, len(weights), patterns.shape[1]))
    for k, place in zip(order, places, strict=True):
        probes[place] = terms[k].patterns[:, None] + left_out[k].patterns
    seen = product(probes.swapaxes(0, 1), batch.weighed.swapaxes(1, 2)).swapaxes(0, 1)
    filters = noise.filters(patterns)
    coupling = noise.over_coefficients((filters @ patterns.T).swapaxes(1, 2))
    filters = filters.reshape(-1, patterns.shape[1])
    log_ratio, explained, local = np.zeros((3, len(weights)))
    for k, place in zip(order, places, strict=True):
        term, own, change = terms[k], rows[k], left_out[k]
        means[own] = 0
        # (own pattern, trial, any pattern, coefficient)
        through = (probes[place] @ filters.T).reshape(*seen[place].shape[:2], len(patterns), -1)
        rest = seen[place] - np.einsum("ajbf,bjf->ajf", noise.over_coefficients(through), means)
        match = correlate(batch, term, rest, change.spectra)
        energy = energies(batch, term, coupling[own, own])
        energy = energy * np.reshape(1 + change.energy, (-1, 1)).clip(0.1, 10)
        counted = batch.place(term).present & (weights > 0) if learn else None
        scale = np.maximum(weights, 1e-9)[:, None]
        sharpening = None
        if learn and term.component is not None and not term.known and len(term.prior.lags) > 1:
            bent = correlate(batch, term, rest, change.spectra, batch.frame.omega**2)
            sharpening = (
                scale * bent,
                scale * curvature(batch, term) * energy / (np.median(energy) + 1e-300),
            )
        terms[k], found = infer(
            k, terms, posteriors, scale * match, scale * energy, counted, sharpening
        )
        # The overlap with the others is put back as it was met, and taken off below as it ends up.
        overlap = np.einsum("abf,bjf->ajf", coupling[own], means)
        posteriors[k], means[own] = found, mean_courses(batch, terms[k], found)
        met = np.einsum("ajf,ajf->j", means[own], overlap)
        log_ratio += found.log_ratio + found.log_link + weights * met
        fitted = np.einsum("jl,jl->j", found.first, found.match)
        fitted -= np.einsum("jl,jl->j", found.second, found.energy) / 2
        explained += fitted / scale[:, 0] + met
        if term.component is not None:
            misfit = _local_misfit(batch, terms[k], rest, means[own], coupling[own, own])
            local = np.maximum(local, misfit)
    for own in rows:
        coupling[own, own] = 0
    by_coefficient = means.transpose(2, 0, 1)
    shared = np.einsum("faj,faj->j", coupling.transpose(2, 0, 1) @ by_coefficient, by_coefficient)
    misfit = batch.power - 2 * explained + shared
    return Expectation(terms, posteriors, means, log_ratio - weights * shared / 2, misfit, local)


def leaders_first(terms: Sequence[Term]) -> list[int]:
    """The order in which evidence is passed: a link's other end must be up to date."""
    return sorted(range(len(terms)), key=lambda k: terms[k].component is None)


def expected_ramps(batch: Batch, term: Term, posterior: Posterior) -> Array:
    """(trial, frequency) posterior mean of the gain times the ramp of onset and delay."""
    ramps = real_times_complex(posterior.first, batch.frame.grid_ramps(posterior.lags))
    return batch.place(term).move(ramps)


def mean_courses(batch: Batch, term: Term, posterior: Posterior) -> Array:
    """(pattern, trial, coefficient) posterior mean of a term's time courses."""
    if batch.place(term).ramps is None:
        ramps = batch.frame.grid_ramps(posterior.lags)
        return posterior.first @ batch.frame.coefficients(ramps * term.spectra[:, None])
    return batch.frame.coefficients(expected_ramps(batch, term, posterior) * term.spectra[:, None])


def all_means(batch: Batch, terms: Sequence[Term], posteriors: Sequence[Posterior]) -> Array:
    """The same of all terms, one below the other."""
    none = np.empty((0, *batch.data.shape[:2]))
    return np.concatenate([none, *map(lambda t, p: mean_courses(batch, t, p), terms, posteriors)])


def correlate(
    batch: Batch, term: Term, seen: Array, change: Array | float = 0.0, factor: Array | float = 1.0
) -> Array:
    """(trial, lag) products of the delayed courses with (pattern, trial, coefficient) signals."""
    parts = batch.frame.adjoint(seen)
    parts *= factor * (term.spectra[:, None] + change)
    summed = reduce(np.add, parts)
    return real_product(batch.place(term).move(summed), batch.frame.grid_ramps(term.prior.lags))


def energies(batch: Batch, term: Term, coupling: Array) -> Array:
    """(trial, lag) squared whitened length of a term, which falls as it leaves the trial."""
    frame, place, lags = batch.frame, batch.place(term), term.prior.lags

    def at(ramps: Array) -> Array:
        courses = frame.coefficients(ramps * term.spectra[:, None])
        return np.einsum("alf,alf->l", courses, np.einsum("abf,blf->alf", coupling, courses))

    if place.ramps is None:
        return np.broadcast_to(at(frame.grid_ramps(lags)), (len(place.present), len(lags)))
    if len(lags) == 1:
        return at(place.ramps[:, : len(frame.omega)])[:, None]
    # As a function of the delay the energy is band-limited, so samples of it give it everywhere.
    count = 4 * len(frame.omega) - 3
    sampled = at(frame.ramps(2 * np.pi / frame.omega[1] * np.arange(count) / count))
    series = np.fft.rfft(sampled).conj() / count
    series[1:] *= 2
    return real_product(place.move(series[None]), frame.grid_ramps(lags, True)).clip(0)


def curvature(batch: Batch, term: Term) -> float:
    """The squared whitened length of a term's slope: the precision that it gives a delay."""
    frame = batch.frame
    slopes = 1j * frame.omega * batch.place(term).typical(frame) * term.spectra
    return max(float(batch.noise.energies(frame.coefficients(slopes), term.patterns).sum()), 0.0)


def _local_misfit(batch: Batch, term: Term, rest: Array, means: Array, coupling: Array) -> Array:
    """(trial,) mean squared whitened residual along a term's patterns, in its band."""
    residual = rest - np.einsum("abf,bjf->ajf", coupling, means)
    precision = np.einsum("aaf->af", coupling)
    # The band comes from the waveform alone, so that a trial's result is free of the others.
    spectrum = np.abs(term.spectra) ** 2 @ np.abs(batch.frame.render.T) ** 2 * precision
    below = np.cumsum(spectrum, axis=1) / (spectrum.sum(axis=1, keepdims=True) + 1e-300)
    band = (below < 0.99) | (np.arange(below.shape[1]) < _MIN_LOCAL)
    share = band / band.sum(axis=1, keepdims=True) * spectrum.sum(axis=1, keepdims=True)
    return np.einsum("ajf,af->j", residual**2, share / precision) / (share.sum() + 1e-300)
