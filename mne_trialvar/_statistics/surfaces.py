"""Each trial's likelihood of a component's delay and gain, beside all that overlaps it.

What overlaps it is a set of directions: the shape and the slope of every other term, and the
tangents of the conditions' own waves. From trial to trial their sizes are normal, and integrate out
in closed form. Their means may follow the design, and are left to be fitted with the effects.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._model import (
    Delayed,
    State,
    Term,
    curvature,
    integrate_others,
    shape_and_slope,
    uninformed,
)
from .._numerics.arrays import Array
from .own_waves import OwnWave, tangents

EVERY_COLUMN = -1


@dataclass(frozen=True)
class Overlap:
    """What mean sizes ``b`` of the directions add to a trial's log-likelihood.

    That is ``b @ pull - b @ gram @ b / 2 - gain * b @ cross``.
    """

    cross: Array  # (2, trial, direction, lag), a polynomial in the sharpness as the match is
    pull: Array  # (trial, direction)
    gram: Array  # (trial, direction, direction)
    columns: Array  # (direction,) of the design, that each may follow


@dataclass(frozen=True)
class Surfaces:
    """Each trial's log-likelihood, ``gain * match - gain**2 * energy / 2 + support``, at each lag.

    Match and energy are polynomials in the waveform's sharpness, with the constant first.
    """

    lags: Array
    match: Array  # (2, trial, lag)
    energy: Array  # (3, trial, lag)
    support: Array  # (trial, lag) from the terms that move with this one
    overlap: Overlap | None = None

    def of(self, which: Array) -> "Surfaces":
        """Those of the marked trials."""
        overlap = (old := self.overlap) and Overlap(
            old.cross[:, which], old.pull[which], old.gram[which], old.columns
        )
        return Surfaces(
            self.lags, self.match[:, which], self.energy[:, which], self.support[which], overlap
        )


@dataclass(frozen=True)
class _Direction:
    patterns: Array  # (pattern, direction in space)
    courses: Array  # (pattern, trial, coefficient)
    residual: Array  # (trial,) its product with what the fit leaves, at unit weight
    sd: float  # of its size from trial to trial
    # (trial,) its size in the fit less its prior mean; None if that balances the residual's pull
    taken: Array | float | None
    column: int = EVERY_COLUMN


def make_surfaces(state: State, index: int, size: float, waves: Sequence[OwnWave]) -> Surfaces:
    """The likelihood of a term, in gains of which one is ``size`` times its waveform."""
    batch, term, posterior = state.batch, state.terms[index], state.posteriors[index]
    sharpening, bent = _sharpening(state, index)
    coupling = batch.noise.couple(term.patterns, term.patterns)
    plain, sharper, broader = (
        np.broadcast_to(
            Delayed(batch, term, factor=1 + sign * sharpening).energies(coupling), bent.shape
        )
        for sign in (0, 1, -1)
    )
    # The weight that each trial had when it was matched to the waveform of the others
    weights = posterior.energy.sum(axis=1) / (plain.sum(axis=1) + 1e-300)
    match = np.array([posterior.match, bent])
    energy = np.array([plain, (sharper - broader) / 2, (sharper + broader) / 2 - plain])
    energy, overlap = weights[:, None] * energy, None
    if directions := [*_of_terms(state, index), *_of_waves(state, waves)]:
        gram, cross = _products(state, term, sharpening, directions)
        gram, cross = weights[:, None, None] * gram, weights[:, None, None] * cross
        own = np.einsum("jql,jl->jq", cross[0], posterior.first)
        pull = own + weights[:, None] * np.transpose([one.residual for one in directions])
        for q, one in enumerate(directions):  # ``own`` becomes the pull of data and prior together
            if one.taken is not None:
                own[:, q] = pull[:, q] - (one.taken / one.sd**2 if one.sd else 0.0)
        sds = np.array([one.sd for one in directions])
        outer = np.outer(sds, sds)
        covariance = outer * np.linalg.inv(np.eye(len(sds)) + outer * gram)
        solved, sizes = covariance @ cross, (covariance @ own[..., None])[..., 0]
        match -= np.einsum("ajql,jq->ajl", cross, sizes)
        lost = np.einsum("ajql,bjql->abjl", cross, solved)
        energy -= [lost[0, 0], 2 * lost[0, 1], lost[1, 1]]
        overlap = Overlap(
            size * (cross - gram @ solved),
            pull - (gram @ sizes[..., None])[..., 0],
            gram - gram @ covariance @ gram,
            np.array([one.column for one in directions]),
        )
    support = _support(state, index, waves)
    return Surfaces(posterior.lags, size * match, size**2 * energy, support, overlap)


def _sharpening(state: State, index: int) -> tuple[Array, Array]:
    """The (frequency,) filter whose output sharpens a waveform, and that output's match.

    It is the second difference over the lags, scaled to about the waveform's own size.
    """
    batch, term, posterior = state.batch, state.terms[index], state.posteriors[index]
    if len(posterior.lags) == 1 or term.known:
        return np.zeros(len(batch.frame.omega)), np.zeros(posterior.match.shape)
    step = posterior.lags[1] - posterior.lags[0]
    energy = np.median(
        Delayed(batch, term).energies(batch.noise.couple(term.patterns, term.patterns))
    )
    unit = energy / (curvature(batch, term) * step**2 + 1e-300)
    bent = np.pad(np.diff(posterior.match, 2), ((0, 0), (1, 1)), "reflect", reflect_type="odd")
    return unit * (2 - 2 * np.cos(batch.frame.omega * step)), -unit * bent


def _of_terms(state: State, index: int) -> Iterator[_Direction]:
    """The shape and the slope of every other term, where each trial has it."""
    batch, frame = state.batch, state.batch.frame
    for k, (term, posterior) in enumerate(zip(state.terms, state.posteriors, strict=True)):
        if k == index:
            continue
        prior, left = term.prior, state.left_to(term)
        shape, slope = shape_and_slope(batch, term, posterior)
        # Where some trials lack a term, the fit's gains are not those that a normal prior gives.
        gains = posterior.amplitude - prior.presence if prior.presence < 1 else None
        for ramps, sd, taken in (
            (shape, np.sqrt(prior.gain_variance), gains),
            (slope, prior.link.spread if prior.link else prior.jitter, None),
        )[: 1 + (len(prior.lags) > 1)]:
            courses = frame.coefficients(ramps * term.spectra[:, None])
            residual = np.einsum("ajf,ajf->j", courses, left)
            yield _Direction(term.patterns, courses, residual, sd, taken)


def _of_waves(state: State, waves: Sequence[OwnWave]) -> Iterator[_Direction]:
    for wave in waves:
        for term, variation in tangents(state, wave.term):
            course = state.batch.frame.coefficients(term.spectra)
            courses = np.repeat(course[:, None], len(state.usable), axis=1)
            residual = np.einsum("af,ajf->j", course, state.left_to(term))
            sd = variation * wave.span
            yield _Direction(term.patterns, courses, residual, sd, 0.0, wave.column)


def _products(
    state: State, term: Term, sharpening: Array, directions: list[_Direction]
) -> tuple[Array, Array]:
    """Under the noise's precision: ``Overlap.gram`` and ``cross``, with nothing integrated out."""
    noise, gram, cross = state.batch.noise, [], []
    patterns = np.concatenate([one.patterns for one in directions])
    courses = np.concatenate([one.courses for one in directions])
    starts = np.cumsum([0, *(len(one.patterns) for one in directions[:-1])])
    delayed = [Delayed(state.batch, term, factor=factor) for factor in (1.0, sharpening)]
    for one in directions:
        seen = np.einsum("abf,bjf->ajf", noise.couple(patterns, one.patterns), one.courses)
        gram.append(np.add.reduceat(np.einsum("ajf,ajf->aj", courses, seen), starts))
        seen = np.einsum("abf,bjf->ajf", noise.couple(term.patterns, one.patterns), one.courses)
        cross.append([own.match(seen) for own in delayed])
    return np.transpose(gram, (2, 0, 1)), np.transpose(cross, (1, 2, 0, 3))


def _support(state: State, index: int, waves: Sequence[OwnWave]) -> Array:
    """(trial, lag) log-likelihood from the terms that move with this one, free of those waves."""
    if not any(one.prior.link and one.prior.link.component == index for one in state.terms):
        return np.zeros(state.posteriors[index].match.shape)
    extra = [term for wave in waves for term, variation in tangents(state, wave.term) if variation]
    terms = [*state.terms, *extra]
    posteriors = [*state.posteriors, *(uninformed(one.prior, len(state.usable)) for one in extra)]
    freed = {k: state.left_to(terms[k]) for k in range(len(state.terms), len(terms))}
    found = integrate_others(state.batch, terms, posteriors, state.weights, freed)[index]
    return np.log(found.expected / terms[index].prior.delays)
