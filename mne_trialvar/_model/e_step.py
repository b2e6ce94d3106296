"""The E-step: each trial's delays and gains, given the terms and the noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._numerics.arrays import Array, product
from .batch import Batch
from .delayed import Delayed, curvature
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
    noise, terms, posteriors, means = batch.noise, list(terms), list(posteriors), stacked(means)
    left_out = left_out or [LeftOut()] * len(terms)
    patterns, rows = np.concatenate([term.patterns for term in terms]), rows_of(terms)
    order = [k for k in leaders_first(terms) if k in only or not only]
    places = rows_of([terms[k] for k in order])
    probes = np.empty((places[-1].stop, len(weights), patterns.shape[1]))
    for k, place in zip(order, places, strict=True):
        probes[place] = terms[k].patterns[:, None] + left_out[k].patterns
    # From here on, arrays with an axis of coefficients have that first and the trials last.
    seen = product(probes.swapaxes(0, 1), batch.weighed.swapaxes(1, 2)).T
    filters, inverse = patterns @ noise.precisions, 1 / noise.spectrum[:, None, None]
    coupling = (filters @ patterns.T)[noise.band] * inverse
    filters, scale = filters.reshape(-1, patterns.shape[1]), np.maximum(weights, 1e-9)[:, None]
    log_ratio, explained, local = np.zeros((3, len(weights)))
    for k, place in zip(order, places, strict=True):
        term, own, change = terms[k], rows[k], left_out[k]
        means[:, own] = 0
        through = filters @ probes[place].reshape(-1, filters.shape[1]).T
        through = through.reshape(len(noise.bands), len(patterns), -1, len(weights))[noise.band]
        rest = seen[:, place] - np.einsum("fbaj,fbj->faj", through, means) * inverse
        delayed, itself = Delayed(batch, term), coupling[:, own, own].transpose(1, 2, 0)
        pulls = delayed.pulls(rest.transpose(1, 2, 0), change.spectra)
        energy = scale * np.minimum(np.maximum(1 + change.energy, 0.1), 10.0)[..., None]
        energy = energy * delayed.energies(itself)
        counted = batch.place(term).present & (weights > 0) if learn else None
        sharpening = None
        if learn and term.component is not None and not term.known and len(term.prior.lags) > 1:
            sharpening = (
                scale * delayed.over_lags(pulls * batch.frame.omega**2),
                curvature(batch, term) / (np.median(energy / scale) + 1e-300) * energy,
            )
        match = scale * delayed.over_lags(pulls)
        found, prior, size = infer(k, terms, posteriors, match, energy, counted, sharpening)
        posteriors[k], mean = found, delayed.mean(size * found.first).transpose(2, 0, 1)
        if learn:
            terms[k] = replace(term, prior=prior, courses=size * term.courses)
        # The overlap with the others is put back as it was met, and taken off below as it ends up.
        met = np.einsum("faj,faj->j", mean, coupling[:, own] @ means)
        means[:, own] = mean
        log_ratio += found.log_ratio + found.log_link + weights * met
        fitted = (found.first * found.match - 0.5 * found.second * found.energy).sum(axis=1)
        explained += fitted / scale[:, 0] + met
        if term.component is not None:
            residual = (rest - coupling[:, own, own] @ mean).transpose(1, 2, 0)
            local = np.maximum(local, _local_misfit(batch, terms[k], residual, itself))
    for own in rows:
        coupling[:, own, own] = 0
    shared = np.einsum("faj,faj->j", coupling @ means, means)
    misfit, bound = batch.power - 2 * explained + shared, log_ratio - weights * shared / 2
    return Expectation(terms, posteriors, means.transpose(1, 2, 0), bound, misfit, local)


def stacked(means: Array) -> Array:
    """A (coefficient, pattern, trial) copy of the means, in which sums over terms are quickest."""
    return means.transpose(2, 0, 1).copy()


def leaders_first(terms: Sequence[Term]) -> list[int]:
    """The order in which evidence is passed: a link's other end must be up to date."""
    return sorted(range(len(terms)), key=lambda k: terms[k].component is None)


def _local_misfit(batch: Batch, term: Term, residual: Array, coupling: Array) -> Array:
    """(trial,) mean squared whitened residual along a term's patterns, in its band."""
    precision = np.einsum("aaf->af", coupling)
    # The band comes from the waveform alone, so that a trial's result is free of the others.
    spectrum = np.abs(term.spectra) ** 2 @ np.abs(batch.frame.render.T) ** 2 * precision
    below = np.cumsum(spectrum, axis=1) / (spectrum.sum(axis=1, keepdims=True) + 1e-300)
    band = (below < 0.99) | (np.arange(below.shape[1]) < _MIN_LOCAL)
    share = band / band.sum(axis=1, keepdims=True) * spectrum.sum(axis=1, keepdims=True)
    return np.einsum("ajf,af->j", residual**2, share / precision) / (share.sum() + 1e-300)
