"""Giving a condition's own wave a term in the fit.

A wave that peaks when the component does leaves no second peak in the average, so the search merges
the two. The design shows where to look. It only gives a start: the iterations after that are blind
to it again, and left-out trials decide as for any other term.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._model import State, Term, converge, first_prior, is_supported, iterate, uninformed
from .._numerics.arrays import Array
from .own_waves import OwnWave

_GUIDED, _BLIND, _MOST = 3, 2, 20  # iterations
_LOOSE = 10  # times the fit's tolerance
_LEFT = 0.4  # share of a wave that the fit must leave unexplained, or it has a term for it already


def with_own_terms(state: State, waves: Sequence[OwnWave], design: Array, which: Array) -> State:
    """Try the first wave of each column, in the marked trials above its mean and in those below."""
    for column, wave in {wave.column: wave for wave in reversed(waves)}.items():
        values = which * (design[:, column] - design[which, column].mean())
        if _share_left(state, wave.term, values) < _LEFT:
            continue
        state = replace(state, n_iter=0, max_iter=_MOST)
        starts = [
            _guided(state, wave.term, side * wave.span, side * values > 0) for side in (1, -1)
        ]
        rival = max((iterate(start, _BLIND) for start in starts), key=lambda one: one.score)
        if is_supported(rival.log_likelihood - iterate(state, 1).log_likelihood):
            state = converge(rival, _LOOSE)
    return state


def _share_left(state: State, wave: Term, values: Array) -> float:
    """How much of a wave that goes with (trial,) values is in none of the fit's terms."""
    course, weighed = state.batch.frame.coefficients(wave.spectra), state.weights * values
    energy = state.batch.noise.energies(course, wave.patterns).sum() * (weighed @ values)
    return float(np.einsum("af,ajf,j->", course, state.left_to(wave), weighed) / (energy + 1e-300))


def _guided(state: State, wave: Term, size: float, holds: Array) -> State:
    """The fit with one more term, which exactly the marked trials are taken to hold."""
    assert wave.basis.peak is not None
    width, index = wave.basis.peak[1], len(state.terms)
    prior = first_prior(min(3 * width, state.batch.frame.max_shift), width / 8)
    blank = uninformed(prior, len(holds))
    told = replace(blank, first=blank.first * holds[:, None], second=blank.second * holds[:, None])
    term = replace(wave, courses=size * wave.courses)
    for _ in range(_GUIDED):
        term = replace(term, prior=replace(prior, presence=float(holds.mean())))
        state = iterate(state.with_term(index, term, told), 1)
        term = state.terms[index]
    return state
