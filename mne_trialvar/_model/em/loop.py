"""The EM loop. A round updates the noise and the patterns, and then does a few iterations."""

import math
from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Array
from ..batch import Batch
from ..noise.covariance import Noise, estimate_noise
from ..noise.levels import Levels
from ..waves import rows_of
from .courses import update_courses
from .delayed import curvature
from .e_step import Expectation, Learn, expect, place_waves
from .metric import Metric
from .moments import spread_rows
from .neighbours import (
    departures_of,
    neighbours_share,
    varying_patterns,
    whole_courses,
    without_neighbours,
)
from .patterns import as_left_out, update_patterns, with_principal_patterns
from .posterior import divergence
from .priors import make_lags
from .state import State
from .tempering import tempered

_STEPS = 2  # iterations in a round
_EXPLORING, _MAX_EXPLORING = 2, 9  # rounds, at least and at most, in which the patterns change
_LARGE_CHANGE = 1.0  # log-likelihood per trial of a round's change, above which they still may
_FINEST = 512  # lags on either side of zero
_PRIOR_TRIALS = 1.0  # that are taken to vary as ``settings.VARIATIONS`` says
_LOCAL_EXCESS = 1.5  # of a trial's noise along a component over its noise overall, before it counts


def converge(state: State, max_iter: int, tol: float, rounds: int | None = None) -> State:
    """Do rounds until an iteration changes the components by less than ``tol`` per trial.

    The first rounds explore. After them the patterns are held, and the priors take ever smaller
    steps: some would drift for long, to no effect on what is reported.
    """
    count, settling, change = 0, 0, np.inf
    exploring = _EXPLORING * (3 if state.batch.timeline else 1)  # neighbours come off step by step
    while state.n_iter < max_iter and count != rounds:
        if state.batch.timeline or (count and not settling):
            state = with_noise(state)
        before = state = tempered(state) if count >= _EXPLORING else state
        if count < exploring or (
            change > _LARGE_CHANGE and not settling and count < _MAX_EXPLORING
        ):
            state = update_patterns(with_principal_patterns(state))
        else:
            settling += 1
        steps = min(1 if settling == 1 else _STEPS, max_iter - state.n_iter)
        state = iterate(state, steps, 1 / max(settling, 1), "both" if count else "gains")
        count, change = count + 1, _change(before, state)
        if settling and change < steps * tol:
            return replace(state, converged=True)
    return replace(state, converged=False)


def iterate(state: State, count: int, step: float = 1.0, learn: Learn = "both") -> State:
    """Alternate between time courses and trials, in the present noise and patterns.

    ``step`` is the power to which the changes of the waves' priors are raised.
    """
    state = _with_enough_lags(state)
    seen, shown = state.projected
    metric, left_out = state.metric, as_left_out(state)
    for _ in range(count):
        placed, dictionaries = update_courses(state, metric, metric.discount(seen, shown), step)
        expected = expect(state.batch, metric, left_out, placed, state.weights, learn)
        state = adopt(replace(state, dictionaries=dictionaries, n_iter=state.n_iter + 1), expected)
        state = _with_variances(state, metric, step)
        metric = replace(metric, variances=state.variations.variances)
    pairs = zip(state.waves, state.moments, strict=True)
    means = [state.batch.frame.delayed(wave.spectra, one.ramps) for wave, one in pairs]
    state = replace(state, sizes=metric.sizes(shown, np.concatenate(means)))
    return reweighted(state, expected) if count and not state.fixed_noise else state


def e_step(state: State, learn: Learn = None) -> State:
    """Do an E-step alone, for a start that is a waveform rather than a guess at the delays."""
    placed = place_waves(state.batch, state.waves, state.posteriors)
    found = expect(state.batch, state.metric, state.projected, placed, state.weights, learn)
    return adopt(state, found)


def with_noise(state: State) -> State:
    """Estimate the noise anew, after a step toward the trials without their neighbours."""
    if state.fixed_noise:
        return state
    if state.batch.overlapped is not None:
        varying = state.waves, state.posteriors, state.variations, state.sizes
        courses = whole_courses(state.batch, *varying) * state.usable[:, None]
        departures = departures_of(courses, state.clean)
        patterns = varying_patterns(state.waves, state.variations)
        state = replace(state, batch=without_neighbours(state.batch, patterns, departures))
    noise = residual_noise(state, state.usable * state.precisions)
    return replace(state, batch=state.batch.under(noise))


def residual_noise(state: State, weights: Array) -> Noise:
    """Estimate the noise from the expected residual of the trials of nonzero ``weights``."""
    state = replace(state, weights=weights)
    model = state.patterns, state.means * ~state.in_second[:, None], _uncertainty(state)
    data = state.batch.data
    if state.offset is not None:
        data = data + state.in_second[:, None, None] * state.offset
    return estimate_noise(data, weights + state.second_weights, state.space, model)


def total_likelihood(batch: Batch, found: Expectation, levels: Levels, precisions: Array) -> Array:
    """Return the (trial,) variational lower bound on the log-likelihood."""
    return levels.log_likelihood(found.misfit, batch.noise, precisions) - found.penalty


def weights_of(precisions: Array, found: Expectation) -> Array:
    """Lower the weight of trials whose noise along a component far exceeds their noise overall."""
    return precisions / np.maximum(precisions * found.local_misfit / _LOCAL_EXCESS, 1)


def _change(before: State, after: State) -> float:
    """Return the largest change of a component's posteriors, in log-likelihood per trial."""
    return max(
        float(divergence(before.posteriors[k], after.posteriors[k])[after.counted(k)].mean())
        for k in range(len(after.requests))
    )


def _uncertainty(state: State) -> Array:
    """Sum the time courses' posterior covariance into (pattern, pattern, coefficient)."""
    variations, frame = state.variations, state.batch.frame
    rows = rows_of(state.waves)
    uncertainty = np.einsum("anf,bnf->abf", state.spread, state.spread)
    own = variations.summed(state.metric.root, frame.coefficients(variations.spectra))
    varied = slice(rows[-1].stop, None)
    uncertainty[varied, varied] += np.count_nonzero(state.weights) * np.einsum(
        "anf,bnf->abf", own, own
    )
    repeats = [1 + neighbours_share(state.batch, wave) for wave in state.waves[:-1]]
    return np.mean(repeats) * uncertainty


def _with_enough_lags(state: State) -> State:
    """Space the lags at less than the sharpest posterior that each wave can give."""
    for index, wave in enumerate(state.waves):
        lags = wave.prior.lags
        needed = 1.2 * lags[-1] * np.sqrt(curvature(state.batch, wave)) if wave.moves else 0.0
        if min(needed, _FINEST) > len(lags) // 2:
            per_side = 2 ** math.ceil(math.log2(min(needed, _FINEST)))
            prior = wave.prior.on(make_lags(lags[-1], per_side))
            state = state.with_wave(index, replace(wave, prior=prior))
    return state


def _with_variances(state: State, metric: Metric, step: float) -> State:
    """Update the variations' variances by MacKay's rule, with one trial's worth of prior.

    variance = (sum of E[size²] + expected) / (n * determined + 1)
    """
    variations, frame = state.variations, state.batch.frame
    pairs = zip(state.waves, spread_rows(state.moments), strict=True)
    spread = np.concatenate([frame.coefficients(w.spectra[:, None] * rows) for w, rows in pairs])
    power = state.weights @ state.sizes**2 + (metric.sizes(0.0, spread) ** 2).sum(axis=0)
    known = (1 - (metric.root**2).sum(axis=0) / variations.variances).clip(0)
    wanted = (power + _PRIOR_TRIALS * variations.expected) / (
        np.count_nonzero(state.weights) * known + _PRIOR_TRIALS
    )
    variances = variations.variances ** (1 - step) * np.minimum(wanted, variations.largest) ** step
    return replace(state, variations=replace(variations, variances=variances))


def adopt(state: State, found: Expectation) -> State:
    """Put the outcome of an E-step into the state."""
    total = total_likelihood(state.batch, found, state.levels, state.precisions)
    return replace(
        state,
        waves=found.waves,
        posteriors=found.posteriors,
        sizes=found.sizes,
        log_likelihood=state.usable * total,
    )


def reweighted(state: State, found: Expectation) -> State:
    """Estimate each trial's noise level from the residual of an E-step."""
    levels = Levels.of(found.misfit[state.usable])
    precisions = levels.precisions(found.misfit)
    return replace(
        state,
        levels=levels,
        precisions=precisions,
        weights=state.usable * state.tempering * weights_of(precisions, found),
        log_likelihood=state.usable * total_likelihood(state.batch, found, levels, precisions),
    )
