"""Waves that go with a term of the design, and that no delay or gain of a component explains.

A free waveform for each condition would absorb any true delay. So such a wave is one peak with one
pattern, admitted only on evidence beyond what the components can mimic.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, orth, solve_triangular

from .._model import (
    Basis,
    Prior,
    State,
    Term,
    gaussian_spectra,
    peak_basis,
    recentred,
    rows_of,
    widths_of,
)
from .._numerics.arrays import Array

_PERMUTATIONS = 999
_ADMITTED = 0.1  # p-value: to miss a wave biases the effects, to admit one in vain only widens them
_MOST_WAVES = 3  # for each term of the design
# By what share of a wave its height, time, width and skew vary over the trials, as other peaks' do
_VARIATIONS = 0.3, 0.1, 0.1, 0.1
_MODES = len(_VARIATIONS)
_ALIKE = 0.5  # cosine of two patterns in the noise's metric, from which on they may be the same
_RIDGE = 1e-3


@dataclass(frozen=True)
class OwnWave:
    """What one unit of a column of the design adds to a trial."""

    column: int
    term: Term
    span: float  # of the column: twice its SD, which is one for two levels of equal size


def find_own_waves(
    state: State,
    members: list[list[int]],
    component: int,
    design: Array,
    columns: Array,
    which: Array,
) -> tuple[float, list[OwnWave]]:
    """The p-value that some columns of the design need a wave of their own, and those waves.

    ``members`` are the terms of each component; the marked trials have a row in ``design``.
    """
    batch, roots = state.batch, np.sqrt(state.precisions[which])[:, None]
    others = orth(np.delete(design, columns, axis=1) * roots)
    tested = design[:, columns] * roots
    tested -= others @ (others.T @ tested)
    # A fixed component is its largest peak here; only one that moves takes its followers along.
    own = [terms if state.requests[m].max_shift else terms[:1] for m, terms in enumerate(members)]
    rows = np.concatenate([np.r_[rows_of(state.terms)[k]] for terms in own for k in terms])
    model = np.tensordot(state.means[rows][:, which], state.patterns[rows], (0, 0))
    residuals = roots[..., None] * (batch.data[which] - model)
    residuals -= np.tensordot(others, np.tensordot(others, residuals, (0, 0)), 1)
    contrasts = np.tensordot(np.linalg.pinv(tested), residuals, 1)
    explained = np.concatenate([_mimicked(state, terms, which) for terms in own])
    p_values = []
    waves: list[OwnWave] = []
    for _ in range(_MOST_WAVES):
        spanned = (_signal(state, one) for w in waves for one, _ in tangents(state, w.term))
        known = np.concatenate([explained, *spanned])
        p_value, centre, width = _scan(
            state, component, _weighed_beyond(state, residuals, known), tested
        )
        p_values.append(p_value)
        if p_value > _ADMITTED:
            break
        waves += [
            OwnWave(int(c), _fit_wave(state, d, known, centre, width), 2 * design[:, c].std())
            for c, d in zip(columns, contrasts, strict=True)
        ]
    return p_values[0], waves


def tangents(state: State, wave: Term) -> Iterator[tuple[Term, float]]:
    """Signals that span a wave and those errors of it which a component could be mistaken for.

    With each comes the SD of its size over the trials.
    """
    for mode, variation in zip(_modes(wave, wave.basis), _VARIATIONS, strict=False):
        yield Term(wave.basis, wave.patterns, mode, wave.prior), variation
    frame, noise = state.batch.frame, state.batch.noise
    course = frame.coefficients(wave.spectra)[0]
    metric = noise.combine(course**2)
    signals = [_mimicked(state, [k], state.usable)[1:] for k in range(len(state.requests))]
    patterns = orth(
        np.linalg.solve(metric, (course @ noise.weigh(np.concatenate(signals))).T), 1e-4
    )
    for pattern in patterns.T:
        yield Term(wave.basis, pattern[None], wave.courses, wave.prior), 0.0
    # Along a component's pattern, only what that cannot mimic was seen: maybe just a wave's flank.
    assert wave.basis.peak is not None
    wider = peak_basis(wave.basis.peak[0], 2 * wave.basis.peak[1], frame)
    for pattern in np.concatenate([one.patterns for one in state.terms[: len(state.requests)]]):
        pair = np.array([pattern, wave.patterns[0]])
        gram = pair @ metric @ pair.T
        if gram[0, 1] ** 2 > _ALIKE**2 * gram[0, 0] * gram[1, 1]:
            for basis in wave.basis, wider:
                for mode in _modes(wave, basis):
                    yield Term(basis, pattern[None], mode, wave.prior), 0.0


def _modes(wave: Term, basis: Basis) -> Array:
    """The (mode, 1, mode) courses of the first functions of a basis, at the size of a wave."""
    return np.linalg.norm(wave.courses) * np.eye(basis.modes.shape[1])[:_MODES, None]


def _signal(state: State, term: Term, factor: Array | float = 1.0) -> Array:
    """(1, coefficient, direction)."""
    return (state.batch.frame.coefficients(term.spectra * factor).T @ term.patterns)[None]


def _mimicked(state: State, terms: list[int], which: Array) -> Array:
    """(signal, coefficient, direction) changes of the terms' average by gain, delay, jitter."""
    slope = -1j * state.batch.frame.omega
    each = np.array(
        [
            [
                _signal(
                    state, state.terms[k], state.moments(k).ramps[which].mean(axis=0) * slope**order
                )[0]
                for order in range(3)
            ]
            for k in terms
        ]
    )
    moves = len(state.terms[terms[0]].prior.lags) > 1
    return np.concatenate([each[:1, 0], each.sum(axis=0)[: 1 + 2 * moves]])


def _orthonormal(state: State, signals: Array) -> tuple[Array, Array]:
    """Signals that span those and are orthonormal under the noise's precision, and them weighed."""
    weighed = state.batch.noise.weigh(signals)
    gram = np.tensordot(signals, weighed, ((1, 2), (1, 2)))
    scale = np.sqrt(np.diag(gram)) + 1e-150
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    mixing = (vectors[:, values > 1e-8] / np.sqrt(values[values > 1e-8])).T / scale
    return np.tensordot(mixing, signals, 1), np.tensordot(mixing, weighed, 1)


def _weighed_beyond(state: State, data: Array, signals: Array) -> Array:
    """(trial, coefficient, direction) data times the precision, less what the signals span."""
    weighed = _orthonormal(state, signals)[1]
    sizes = np.tensordot(data, weighed, ((1, 2), (1, 2)))
    return state.batch.noise.weigh(data) - np.tensordot(sizes, weighed, 1)


def _scan(
    state: State, component: int, weighed: Array, tested: Array
) -> tuple[float, float, float]:
    """The Gaussian in a window along which trials go most with the tested columns.

    Returns its p-value, centre and width. The largest score over all places, widths and numbers of
    directions is compared with that under permutations of the trials (Freedman and Lane), which
    are the same in every call.
    """
    frame, noise, request = state.batch.frame, state.batch.noise, state.requests[component]
    place, rng = state.batch.placements[component], np.random.default_rng(0)
    orders = np.array(
        [np.arange(len(tested)), *(rng.permutation(len(tested)) for _ in range(_PERMUTATIONS))]
    )
    contrasts = orth(tested)[orders].swapaxes(1, 2).reshape(-1, len(tested)).astype(np.float32)
    start = request.start + place.median
    first, last = np.clip(
        [start, start + request.length - 1], frame.segment.start, frame.segment.stop - 1
    )
    counts = np.unique(np.minimum(2 ** np.arange(10), weighed.shape[2]))
    largest = np.full(len(orders), -np.inf)
    places: list[tuple[float, float, float, float]] = []  # score, size, centre and width
    narrowest = max(widths_of(frame)[0], request.length / 24)
    for width in np.geomspace(narrowest, max(request.length / 3, narrowest), 5):
        centres = np.linspace(first, last, int((last - first) / width) + 2)
        courses = frame.coefficients(gaussian_spectra(frame, centres, width))
        root = cholesky(noise.combine((courses**2).mean(axis=0)), lower=True)
        features = courses @ weighed @ solve_triangular(root, np.eye(len(root)), lower=True).T
        products = contrasts @ features.reshape(len(tested), -1).astype(np.float32)
        power = (products**2).reshape(len(orders), -1, *features.shape[1:]).sum(axis=1)
        sizes = np.cbrt(np.add.reduceat(power, np.r_[0, counts[:-1]], axis=2).cumsum(axis=2))
        scores = ((sizes - sizes.mean(axis=0)) / (sizes.std(axis=0) + 1e-30)).max(axis=2)
        largest = np.maximum(largest, scores.max(axis=1))
        places += zip(scores[0], sizes[0, :, -1], centres, [width] * len(centres), strict=True)
    # A strong wave widens its own permutations, so among the places that pass, size decides.
    passing = min(np.quantile(largest, 1 - _ADMITTED), largest[0])
    _, centre, width = max(place[1:] for place in places if place[0] >= passing)
    return float(np.mean(largest >= largest[0])), centre, width


def _fit_wave(state: State, contrast: Array, known: Array, centre: float, width: float) -> Term:
    """The peak that best explains a (coefficient, direction) contrast beside the known signals."""
    frame, noise = state.batch.frame, state.batch.noise
    spanned, left = _orthonormal(state, known)[1], _weighed_beyond(state, contrast[None], known)[0]
    basis = peak_basis(centre, width, frame)
    term = Term(
        basis,
        np.zeros((1, len(left.T))),
        np.eye(1, basis.modes.shape[1]),
        Prior(np.zeros(1), np.ones(1), 1.0),
    )

    def solve(information: Array, overlap: Array, evidence: Array) -> Array:
        return np.linalg.solve((1 + _RIDGE) * information - overlap.T @ overlap, evidence)

    for _ in range(6):
        term = term.in_basis(recentred(term.basis, term.courses, frame))
        course = frame.coefficients(term.spectra)[0]
        pattern = solve(noise.combine(course**2), course @ spanned, course @ left)[None]
        pattern /= np.linalg.norm(pattern) + 1e-300
        modes = frame.coefficients(term.basis.spectra.T[:_MODES])
        information = modes * noise.couple(pattern, pattern)[0, 0] @ modes.T
        weights = solve(information, spanned @ pattern[0] @ modes.T, modes @ left @ pattern[0])
        term = Term(
            term.basis,
            pattern,
            np.pad(weights, (0, len(term.basis.modes.T) - len(modes)))[None],
            term.prior,
        )
    return term
