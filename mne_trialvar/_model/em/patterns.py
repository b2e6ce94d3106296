"""The M-step for the patterns: one regression for each, under a prior of learned smoothness."""

from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Array, product
from ..group_prior import solve_around
from ..linalg import refit_prior
from ..waves import Wave, rows_of
from .dictionary import Dictionary
from .state import State

_IDLE = 0.5  # log-likelihood that a pattern adds to all trials together, below which it is dropped


def with_principal_patterns(state: State) -> State:
    """Write each wave as few patterns, strongest first, whose courses are uncorrelated."""
    for index, dictionary in enumerate(state.dictionaries):
        if dictionary is not None and len(dictionary.spatial):
            total = state.moments[index].total
            state = state.with_wave(
                index, *_principal(state, state.waves[index], dictionary, total)
            )
    return state


def update_patterns(state: State) -> State:
    """Fit each pattern to what all the others leave.

    With c its time course in a trial, P the precision, r that residual and V the prior,

        pattern = inv(sum E[c²] P + inv(V)) @ sum E[c P r]

    summed over trials and coefficients. A Newton step gives each trial the patterns of the others.
    """
    batch, noise, weights = state.batch, state.batch.noise, state.weights
    means, patterns, rows = state.means, state.patterns.copy(), rows_of(state.waves)
    count, waves = rows[-1].stop, list(state.waves)
    pulls = product(np.ascontiguousarray(means[:count]).swapaxes(0, 1), batch.times_precision)
    spread = np.einsum("anf,bnf->abf", state.spread[:count], state.spread) @ noise.to_bands
    filters, moves = noise.filters(patterns), np.zeros((count, *pulls[:, 0].shape))
    errors = np.zeros((count, len(noise.bands)))
    flat = filters.reshape(-1, filters.shape[2])  # a view, and so always up to date
    for index, dictionary in enumerate(state.dictionaries):
        if dictionary is None or _has_no_choice(dictionary, waves[index]):
            continue
        own, shares = rows[index], state.moments[index].shares[:, None]
        for row in range(own.start, own.stop):
            overlaps = ((means * means[row]) @ noise.to_bands).swapaxes(0, 1)
            power = weights @ overlaps[:, row] + spread[row, row]
            information = np.tensordot(power, noise.precisions, 1)
            gradients = pulls[:, row] - overlaps.reshape(len(weights), -1) @ flat
            gradients *= weights[:, None]
            evidence = gradients.sum(axis=0) - spread[row].ravel() @ flat
            evidence += information @ patterns[row]
            shared = dictionary.shared if row == own.start else None
            pattern, cov = _solve(state, information, evidence, dictionary.subspace, shared)
            if np.linalg.norm(pattern) > 1e-100:
                patterns[row], filters[row] = pattern, pattern @ noise.precisions
                errors[row] = np.tensordot(noise.precisions, cov, 2)
                gradients -= shares * gradients.sum(axis=0)
                moves[row] = -gradients / np.maximum(1 - shares, 0.2) @ cov
        lengths = np.linalg.norm(patterns[own], axis=1, keepdims=True)
        waves[index] = replace(waves[index].scaled(lengths), patterns=patterns[own] / lengths)
        moves[own] /= lengths[:, None]
        errors[own] /= lengths**2

    return replace(
        state,
        waves=waves,
        pattern_errors=errors @ noise.to_bands.T,
        left_out=np.ascontiguousarray(moves.swapaxes(0, 1)),
    )


def as_left_out(state: State) -> tuple[Array, Array]:
    """Project each trial on patterns that were fitted without it; see ``State.projected``.

    A pattern holds some noise of every trial, which would match itself.
    """
    if state.left_out is None:
        return state.projected
    noise, moves = state.batch.noise, state.left_out
    means = (state.means / noise.spectrum).swapaxes(0, 1)
    change = product(
        moves, state.batch.times_precision.swapaxes(1, 2)
    )  # (trial, pattern, coefficient)
    for band, filters in zip(noise.bands, state.patterns @ noise.precisions, strict=True):
        change[..., band] -= moves @ filters.T @ means[..., band]
    return state.projected[0] + change.swapaxes(0, 1), state.projected[1]


def _has_no_choice(dictionary: Dictionary, wave: Wave) -> bool:
    return (wave.patterns if dictionary.subspace is None else dictionary.subspace).shape[1] == 1


def _solve(
    state: State, information: Array, evidence: Array, basis: Array | None, shared: Array | None
) -> tuple[Array, Array]:
    """Return a pattern's posterior mean and covariance, within a basis if one is given."""
    families = state.space.families
    if basis is not None:
        information, evidence = basis.T @ information @ basis, evidence @ basis
        families = np.ones((1, len(evidence)))
    prior = 1 / len(evidence) + 1 / (information.diagonal() + 1e-100)
    prior = refit_prior(*solve_around(information, evidence, prior, shared)[2:], prior, families)
    pattern, cov = solve_around(information, evidence, prior, shared)[:2]
    return (pattern, cov) if basis is None else (basis @ pattern, basis @ cov @ basis.T)


def _principal(
    state: State, wave: Wave, dictionary: Dictionary, total: float
) -> tuple[Wave, Dictionary]:
    """Take the singular value decomposition of a wave, under the noise of its band."""
    frame, noise = state.batch.frame, state.batch.noise
    courses = frame.coefficients(wave.spectra * state.batch.place(wave).typical(frame))
    coupling = noise.couple(wave.patterns, wave.patterns)
    power = (courses**2).sum(axis=0) + 1e-200
    values, vectors = np.linalg.eigh(coupling @ power / (power @ (1 / noise.spectrum)))
    kept = values > 1e-10 * values[-1]
    root, inverse = (vectors[:, kept] * values[kept] ** exponent for exponent in (0.5, -0.5))
    white = root.T @ courses / np.sqrt(noise.spectrum)
    strengths, axes = np.linalg.eigh(white @ white.T)
    rank = np.clip((total * strengths / 2 > _IDLE).sum(), 1, dictionary.max_rank)
    axes = axes[:, ::-1][:, :rank]
    patterns = (inverse @ axes).T @ wave.patterns
    lengths = np.linalg.norm(patterns, axis=1, keepdims=True)
    mixing = lengths * (root @ axes).T
    left, sizes, _ = np.linalg.svd(mixing @ dictionary.spatial, full_matrices=False)
    wave = replace(
        wave,
        patterns=patterns / lengths,
        courses=mixing @ wave.courses,
        spectra=mixing @ wave.spectra,
    )
    return wave, replace(dictionary, spatial=left * sizes)
