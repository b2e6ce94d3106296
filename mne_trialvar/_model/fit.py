"""The course of a fit: prepare the trials, start, converge, and try again where that can help."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._numerics.arrays import Array
from . import settings
from .em.loop import converge, iterate, with_noise
from .em.state import State
from .problem import Recording, Request
from .results.detection import is_significant, large_responses, likelihood_gain
from .results.fitted import Fit
from .results.model import Model
from .start.bandwidth import finer_spacing, first_spacing, is_cut_off
from .start.initial import first_waves, with_given_waves
from .start.preparation import prepare
from .start.restarts import restarts

_TRIAL_ROUNDS = 2  # that a further start gets, before it is compared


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

    ``onsets`` is (trial, component), NaN where one is absent. If the trials that were rejected as
    artifacts may merely have a larger response, the fit is repeated with them. All attempts share
    ``max_iter``.
    """
    fitted = _fit_in_enough_bandwidth(recording, requests, onsets, rank, max_iter, tol, count, 0)
    # What sets some trials apart may be the response itself, if no other is left without them.
    none_left = len(fitted.undetected) == len(fitted.state.requests)
    kind = ~fitted.state.clean if none_left else large_responses(fitted.state)
    fewest = max(settings.MIN_KIND, settings.MIN_PRESENCE * len(kind)) if none_left else 2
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
    """Fit, and double the bandwidth while a component is undetected or cut off by it."""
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
    """Start from the peaks of the average and converge; restart what may have cancelled."""
    state, average_peaks = first_waves(replace(empty, requests=empty.requests[:count]), max_iter)
    onsets = onsets[:, :count]
    fitted = Fit(converge(state, max_iter, tol), empty, average_peaks, onsets)
    for index in _maybe_cancelled(fitted):
        rivals, n_iter = [], fitted.state.n_iter
        for start in restarts(fitted.state, index):
            # In the present noise, or a start would gain by fitting a rhythm of the background.
            start = replace(start, n_iter=n_iter, fixed_noise=True)
            rivals.append(converge(start, max_iter, tol, _TRIAL_ROUNDS))
            n_iter = rivals[-1].n_iter
        rival, fitted = max(rivals, key=lambda one: one.score), fitted.after(n_iter)
        gain = rival.log_likelihood - fitted.state.log_likelihood
        if is_significant(gain, settings.DETECTION_Z) and n_iter < max_iter:
            shares = average_peaks.shares * (np.arange(len(average_peaks.shares)) != index)[:, None]
            rival = replace(rival, n_iter=n_iter, fixed_noise=False)
            average_peaks = replace(average_peaks, shares=shares)
            fitted = Fit(converge(rival, max_iter, tol), empty, average_peaks, onsets)
    return fitted


def clean_trials(
    recording: Recording, requests: Sequence[Request], onsets: Array, rank: int | None
) -> Array:
    """Return which trials have no large artifact, without a fit."""
    spacing = first_spacing(recording.data, requests, onsets)
    return prepare(recording, requests, onsets, spacing, rank).clean


def fit_given(
    recording: Recording, requests: Sequence[Request], onsets: Array, rank: int | None
) -> Model:
    """Learn only the priors and the noise, for waveforms that are all known."""
    spacing = first_spacing(recording.data, requests, onsets)
    empty = prepare(recording, requests, onsets, spacing, rank, screened=False)
    return Model.of(iterate(with_noise(with_given_waves(empty)), 2), empty, onsets)


def _maybe_cancelled(fitted: Fit) -> list[int]:
    """List the components of unknown shape that may be only what jitter has left of a response."""
    state = fitted.state
    return [
        k
        for k, request in enumerate(state.requests)
        if request.max_shift
        and request.waveform is request.group_prior is request.polarity is state.sides is None
        and (
            k in fitted.undetected
            or not is_significant(likelihood_gain(state, k, fitted.deflections[k]))
        )
    ]
