"""The loop of M-step, E-step and noise estimate. Every iteration of a fit is made here."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from .._numerics.arrays import Array
from . import settings
from .bases import recentred
from .batch import Batch
from .delayed import curvature
from .e_step import Expectation, expect
from .links import relinked, with_peers
from .m_step import maximise
from .moments import Moments
from .neighbours import departures_of, neighbours_share, whole_courses, without_neighbours
from .noise.covariance import calibrate, estimate_noise
from .noise.levels import Levels
from .parameters import Term, rows_of
from .posterior import divergence
from .priors import make_lags
from .state import State

_COARSEST, _FINEST = 16, 64  # lags on either side of zero
_PARTIAL = 4  # steps in a row that some terms may take while the others stand still


def iterate(
    state: State, count: int = settings.BRIEF, reweigh: bool = False, only: Sequence[int] = ()
) -> State:
    """Do ``count`` M- and E-steps in the present noise, as far as ``max_iter`` allows.

    Unless the trials are weighed anew, the likelihood compares with that of the state before.
    If ``only`` some terms are updated, it compares between fits that held the same others still.
    """
    for _ in range(min(count, state.max_iter - state.n_iter)):
        batch, posteriors, weights = state.batch, state.posteriors, state.weights
        terms, means, left_out = maximise(
            batch, state.space, state.terms, posteriors, state.means, weights, only
        )
        found = expect(batch, terms, posteriors, means, weights, left_out, True, only)
        state = _adopt(replace(state, n_iter=state.n_iter + 1), found, reweigh)
    return state


def look(state: State, learn: bool = False, only: Sequence[int] = ()) -> State:
    """An E-step alone, for a start that is a waveform rather than a guess at the delays."""
    found = expect(
        state.batch, state.terms, state.posteriors, state.means, state.weights, None, learn, only
    )
    return _adopt(state, found, reweigh=False)


def converge(state: State, tolerances: float = 1.0) -> State:
    """Iterate until a step gains less than so many times ``tol`` per trial.

    That is overall or through the components, since the noise and the lesser terms may drift for
    much longer, to no effect on what is reported. A round has a few steps for the terms that bear
    on the components, and one for all.
    """
    score, limit = -np.inf, tolerances * state.tol
    while state.terms and state.n_iter < state.max_iter:
        start, before = state, relax(refresh(state), state.bearing, tolerances)
        state = iterate(before, 1, reweigh=True)
        if state.named:  # a round that moved them far has outdated the noise it began with
            last, whole = (max(_steps(one, state, state.named)) for one in (before, start))
            rests = last < (1 + _PARTIAL) * limit and whole < settings.LOOSE * state.tol
        else:
            rests = fmean(_steps(before, state, range(len(state.terms)))) < limit
        # The left-out likelihood need not rise for ever: once it falls, only noise is being fitted.
        if rests or state.score - score < limit:
            return replace(state, converged=True)
        score = state.score
    return replace(state, converged=False)


def relax(state: State, active: Sequence[int], tolerances: float = settings.LOOSE) -> State:
    """A few steps for some terms alone, each until it rests, or until all components do."""
    for _ in range(min(_PARTIAL, state.max_iter - state.n_iter - 1) if active else 0):
        before, state = state, iterate(_regridded(state, active), 1, only=active)
        active = restless(before, state, active, tolerances)
        if not set(active) & set(state.named or active):
            break
    return state


def restless(
    before: State, after: State, among: Sequence[int], tolerances: float = settings.LOOSE
) -> list[int]:
    """Those of the terms that gained more than so many times ``tol`` between two states."""
    steps = zip(among, _steps(before, after, among), strict=True)
    return [k for k, step in steps if step > tolerances * after.tol]


def _steps(before: State, after: State, which: Iterable[int]) -> list[float]:
    """How far those terms' posteriors have moved, in log-likelihood per trial."""
    return [
        divergence(before.posteriors[k], after.posteriors[k])[after.counted(k)].mean()
        for k in which
    ]


def refresh(
    state: State, whole: bool = False, finest: int = _FINEST, only: Sequence[int] = ()
) -> State:
    """Bring up to date all that iterations hold still: noise, neighbours, links, bases and lags.

    The last three may be renewed in ``only`` some terms.
    """
    if not state.terms:
        return state
    if not state.fixed_noise:
        if state.batch.overlapped is not None:
            courses = whole_courses(state.batch, state.terms, state.posteriors)
            departures = departures_of(courses, state.usable)
            state = replace(state, batch=without_neighbours(state.batch, state.terms, departures))
        state = replace(state, batch=residual_batch(state, state.usable * state.precisions, whole))
    only, terms = only or range(len(state.terms)), list(state.terms)
    for k in only:
        terms[k] = relinked(state, k)
    return _regridded(replace(state, terms=with_peers(terms)), only, finest)


def lags_needed(batch: Batch, term: Term, finest: int) -> int:
    """On either side of zero, to be spaced at less than the sharpest posterior a term can give."""
    needed = 1.2 * term.prior.lags[-1] * np.sqrt(curvature(batch, term))
    return 2 ** math.ceil(math.log2(min(max(needed, _COARSEST), finest))) if needed else 0


def _regridded(state: State, which: Iterable[int], finest: int = _FINEST) -> State:
    """Give those terms as many lags as they need, and a basis around their present peak."""
    for k in which:
        term, lags = state.terms[k], state.terms[k].prior.lags
        if (per_side := lags_needed(state.batch, term, finest)) > len(lags) // 2:
            term = replace(term, prior=term.prior.on(make_lags(lags[-1], per_side)))
        term = term.in_basis(recentred(term.basis, term.courses, state.batch.frame))
        state = state if term is state.terms[k] else state.with_term(k, term)
    return state


def residual_batch(state: State, weights: Array, whole: bool = True) -> Batch:
    """The trials under the noise that the terms leave in those of nonzero ``weights``.

    Unless ``whole``, the present noise is only adjusted along the terms' patterns.
    """
    batch, repeats = state.batch, 1 + neighbours_share(state.batch, state.terms)
    model = state.patterns, state.means, repeats * uncertainty_of(state, weights)
    if whole:
        batch = batch.under(estimate_noise(batch.data, weights, state.space, model))
    noise, weighed, change = calibrate(batch.noise, batch.weighed, weights, model, overwrite=whole)
    batch = replace(batch, noise=noise, weighed=weighed, power=batch.power + change)
    return batch if batch.is_precise else batch.under(noise)


def uncertainty_of(state: State, weights: Array) -> Array:
    """(pattern, pattern, coefficient) posterior covariance of the courses, summed over trials."""
    batch, means = state.batch, state.means
    uncertainty = np.zeros((len(means), len(means), means.shape[2]))
    for own, term, posterior in zip(
        rows_of(state.terms), state.terms, state.posteriors, strict=True
    ):
        power = Moments(batch, term, posterior, weights).power()
        uncertainty[own, own] = power - np.einsum("j,ajf,bjf->abf", weights, means[own], means[own])
    return uncertainty


def total_likelihood(
    batch: Batch, found: Expectation, levels: Levels, precisions: Array, weights: Array
) -> Array:
    """(trial,) lower bound in noise of those precisions, from an E-step under those weights."""
    explained = (batch.power - found.misfit) / 2
    as_noise = levels.log_likelihood(batch.power, batch.noise, precisions)
    return as_noise + found.log_ratio + (precisions - weights) * explained


def weights_of(precisions: Array, found: Expectation) -> Array:
    """Lower the weight of trials whose noise along a component is far larger than overall."""
    return precisions / np.maximum(precisions * found.local_misfit / settings.LOCAL_EXCESS, 1)


def _adopt(state: State, found: Expectation, reweigh: bool) -> State:
    reweigh = reweigh and not state.fixed_noise
    levels = Levels.of(found.misfit[state.usable]) if reweigh else state.levels
    total = total_likelihood(state.batch, found, levels, state.precisions, state.weights)
    state = replace(
        state,
        terms=found.terms,
        posteriors=found.posteriors,
        means=found.means,
        log_likelihood=state.usable * total,
    )
    if not reweigh:
        return state
    precisions = levels.precisions(found.misfit)
    weights = state.usable * state.tempering * weights_of(precisions, found)
    return replace(state, levels=levels, precisions=precisions, weights=weights)
