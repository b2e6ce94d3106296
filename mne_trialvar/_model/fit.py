"""The whole course of a fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._numerics.arrays import Array
from . import settings
from .em.loop import converge, iterate, with_noise
from .em.state import State
from .frame import Request
from .problem import Recording
from .results.deflections import weighted
from .results.detection import is_supported, large_responses, own_gain
from .results.fitted import Fit
from .results.model import Model
from .start.bandwidth import finer_spacing, first_spacing, is_cut_off
from .start.initial import first_waves, with_given_waves
from .start.preparation import prepare
from .start.restarts import further_starts

_TRIAL_ROUNDS = 2  # that a further start gets, before it is compared
_REVIVED = 0.01  # prior variance of an atom that returns, over the largest
_COUNTING_ITER = 30  # of the model by which the number of components is judged


def fit(
    recording: Recording,
    requests: Sequence[Request],
    onsets: Array,
    rank: int | None = None,
    max_iter: int = 200,
    tol: float = 1e-3,
    count: int | None = None,
) -> Fit:
    """Fit the first ``count`` of the requested components, in a frame that has room for all.

    ``onsets`` is (trial, component), NaN where one is absent. All attempts share ``max_iter``.
    """
    fitted = _fit_in_enough_bandwidth(recording, requests, onsets, rank, max_iter, tol, count, 0)
    # What sets some trials apart may be the response itself, if no other is left without them.
    none_left = len(fitted.undetected) == len(fitted.state.requests)
    kind = ~fitted.state.clean if none_left else large_responses(fitted.state)
    fewest = max(settings.MIN_KIND, settings.LEAST_PRESENCE * len(kind)) if none_left else 2
    if kind.sum() < fewest or fitted.state.n_iter >= max_iter:
        return fitted
    recording = replace(recording, kinds=[*recording.kinds, kind])
    rival = _fit_in_enough_bandwidth(
        recording, requests, onsets, rank, max_iter, tol, count, fitted.state.n_iter
    )
    is_better = len(rival.undetected) + none_left <= len(fitted.undetected) and not any(
        rival.ongoing
    )
    return rival if is_better else fitted.after(rival.state.n_iter)


def _fit_in_enough_bandwidth(
    recording: Recording,
    requests: Sequence[Request],
    onsets: Array,
    rank: int | None,
    max_iter: int,
    tol: float,
    count: int | None,
    n_iter: int,
) -> Fit:
    """A fit that misses a component, or cuts it off, is made again with more bandwidth."""
    spacing, best = first_spacing(recording.data, requests, onsets), None
    while True:
        empty = replace(prepare(recording, requests, onsets, spacing, rank), n_iter=n_iter)
        fitted = fit_components(empty, onsets, count, max_iter, tol)
        state, n_iter, lost = fitted.state, fitted.state.n_iter, fitted.undetected
        finer = finer_spacing(state.batch.frame, spacing)
        if best and (
            len(lost) >= max(len(best.undetected), 1) or best.state.converged > state.converged
        ):
            return best.after(n_iter)
        if n_iter >= max_iter or finer >= spacing or (lost and recording.sides is not None):
            return fitted
        if any(is_cut_off(state, k) for k in range(len(state.requests))):
            spacing, best = finer, None if lost else fitted
        elif not best and any(requests[k].is_unknown for k in lost):
            spacing, best = finer, fitted  # a fast response cancels in the average
        else:
            return fitted


def fit_components(
    empty: State, onsets: Array, count: int | None, max_iter: int, tol: float
) -> Fit:
    """Start from the peaks of the average and converge. Then try for what that could not show."""
    state, survey = first_waves(replace(empty, requests=empty.requests[:count]), max_iter)
    onsets = onsets[:, :count]
    fitted = Fit(converge(state, max_iter, tol), empty, survey, onsets)
    for index in _doubtful(fitted):
        rivals, n_iter = [], fitted.state.n_iter
        for start in further_starts(fitted.state, index):
            # In the present noise, or a start would gain by fitting a rhythm of the background.
            start = replace(start, n_iter=n_iter, fixed_noise=True)
            rivals.append(converge(start, max_iter, tol, _TRIAL_ROUNDS))
            n_iter = rivals[-1].n_iter
        rival, fitted = max(rivals, key=lambda one: one.score), fitted.after(n_iter)
        gain = rival.log_likelihood - fitted.state.log_likelihood
        if is_supported(gain, settings.STANDS_OUT) and n_iter < max_iter:
            shares = survey.shares * (np.arange(len(survey.shares)) != index)[:, None]
            rival, survey = (
                replace(rival, n_iter=n_iter, fixed_noise=False),
                replace(survey, shares=shares),
            )
            fitted = Fit(converge(rival, max_iter, tol), empty, survey, onsets)
    return fitted


def fit_counts(
    recording: Recording,
    requests: Sequence[Request],
    onsets: Array,
    fewest: int,
    rank: int | None = None,
    max_iter: int = 200,
    tol: float = 1e-3,
) -> tuple[int, list[Fit], list[float], list[Array]]:
    """Fit the ``fewest`` first components, and one more for as long as left-out trials gain.

    Returns which fit is chosen, all fits, the mean log-likelihood of each, and its (trial,) gain
    over the last one chosen. In a larger fit every component must stand out. One that does clearly
    worse has parted the response badly, so the next is tried too.
    """
    fits, chosen = [fit(recording, requests, onsets, rank, max_iter, tol, fewest)], 0
    empty = replace(fits[0].empty, n_iter=0)
    smaller = fits[0].state if fewest == len(requests) else _components_alone(fits[0], tol)
    gains = [smaller.log_likelihood - empty.log_likelihood]
    totals = [float(gains[0].mean())]
    for count in range(fewest + 1, len(requests) + 1):
        fits.append(fit_components(empty, onsets, count, max_iter, tol))
        larger = _components_alone(fits[-1], tol)
        gains.append(_gain_over(smaller, larger))
        totals.append(totals[chosen] + float(gains[-1].mean()))
        if fits[-1].undetected or any(fits[-1].ongoing):
            break
        if is_supported(gains[-1]) and gains[-1].mean() > settings.LEAST_SHARE * totals[chosen]:
            chosen, smaller = len(fits) - 1, larger
        elif chosen != len(fits) - 2 or not is_supported(-gains[-1]):
            break
    return chosen, fits, totals, gains


def clean_trials(
    recording: Recording, requests: Sequence[Request], onsets: Array, rank: int | None
) -> Array:
    """(trial,) which hold no large artifact, without a fit."""
    spacing = first_spacing(recording.data, requests, onsets)
    return prepare(recording, requests, onsets, spacing, rank).clean


def fit_given(
    recording: Recording, requests: Sequence[Request], onsets: Array, rank: int | None
) -> Model:
    """The model of waveforms that are all known: only priors and noise are learned."""
    spacing = first_spacing(recording.data, requests, onsets)
    empty = prepare(recording, requests, onsets, spacing, rank, screened=False)
    return Model.of(iterate(with_noise(with_given_waves(empty)), 2), empty, onsets)


def _doubtful(fitted: Fit) -> list[int]:
    """The components of unknown shape that may be no more than what jitter has left of one."""
    state = fitted.state
    return [
        k
        for k, request in enumerate(state.requests)
        if request.max_shift
        and request.waveform is request.group_prior is request.polarity is state.sides is None
        and (k in fitted.undetected or not is_supported(own_gain(state, k, fitted.deflections[k])))
    ]


def _gain_over(state: State, rival: State) -> Array:
    """(trial,) log-likelihood that a rival gains, with each trial left out of both."""
    return rival.log_likelihood - state.log_likelihood


def _components_alone(fitted: Fit, tol: float) -> State:
    """The model in which the components must explain all that their windows hold.

    Only so can their number be judged: the background there would do the work of one more.
    """
    state, survey, variations = fitted.state, fitted.survey, fitted.state.variations
    centres = survey.peaks.centres[survey.owned < settings.WHOLE][variations.peaks]
    windows = [request for request in state.requests if not request.locked]
    inside = np.any([request.holds(centres) for request in windows], axis=0)
    largest = np.where(inside, 1e-12 * variations.expected, variations.largest)
    variations = replace(
        variations, variances=np.minimum(variations.variances, largest), largest=largest
    )
    background = state.waves[-1]
    outside = np.ones(len(background.samples))
    for request in windows:
        outside *= 1 - request.envelope(background.samples, state.batch.frame.n_times)
    background = replace(weighted(background, state.batch.frame, outside), known=True)
    state = state.with_variations(variations).with_wave(-1, background)
    # Atoms that had dropped out may now be needed.
    dictionaries = [
        one and replace(one, variances=one.variances.clip(_REVIVED * one.variances.max()))
        for one in [*state.dictionaries[:-1], None]
    ]
    state = replace(state, dictionaries=dictionaries, left_out=None, pattern_errors=None, n_iter=0)
    return converge(iterate(state, 1), _COUNTING_ITER, 10 * tol)
