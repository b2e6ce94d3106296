"""Deciding what to fit: the bandwidth, the order of the responses, and their sources."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from . import neighbours, starts
from .adding import add_response
from .confidence import with_confidence
from .fitting import Fit, converge, refine_lags, step, update_noise
from .frame import Target
from .judging import better, is_mixed, is_positive, is_still, stands_out
from .preparation import MAX_COEFFICIENTS, first_spacing, prepare, wants_bandwidth
from .state import Placement

_MAX_RANK = 6
_MAX_PINS = 3
_FINEST = 512  # lags on either side of zero
_LOOSE = 10  # times the tolerance, while the model is still being chosen
_STALE = 1.0  # gain per trial after which the noise is estimated whole again


def fit_model(
    data: Array,
    targets: Sequence[Target],
    onsets: Array,
    rank: int | None = None,
    max_iter: int = 200,
    tol: float = 1e-3,
    room: tuple[Sequence[Target], Array] | None = None,
) -> tuple[Fit, Fit]:
    """Fit (trial, channel, time) data; ``onsets`` is (trial, target), NaN where one is absent.

    Returns the fit, and that of noise alone. ``room`` holds the targets and onsets that the frame
    is made for, if other fits are to share it.
    """
    (first, *others), shared = targets, room is not None
    pinning = (
        bool(first.max_shift) and not (others or shared or first.locked) and first.waveform is None
    )
    room = room or (targets, onsets)
    spacing, screened = first_spacing(data, *room), True
    while True:
        empty, exhausted = prepare(data, *room, spacing, rank, screened)
        frame = empty.batch.frame
        seen = [Placement.of(t, o, frame).present for t, o in zip(room[0], room[1].T, strict=True)]
        if screened and min((present & empty.usable).sum() for present in seen) < 3:
            screened = False
            continue
        fit = fit_responses(empty, targets, onsets, data.shape[2], max_iter, tol, pinning)
        finer = max(spacing / 2, 1.0, len(frame.cosines) / MAX_COEFFICIENTS)
        if fit.usable.mean() < 0.9 and not any(stands_out(fit, k) for k in range(len(targets))):
            screened = False  # what set those trials apart may be the response itself
        elif finer < spacing and not exhausted and wants_bandwidth(fit):
            spacing = finer
        else:
            return fit, empty


def fit_responses(
    empty: Fit,
    targets: Sequence[Target],
    onsets: Array,
    n_times: int,
    max_iter: int,
    tol: float,
    pinning: bool = False,
) -> Fit:
    """Add the responses one by one, the best known first, and then sources while they help.

    ``pinning`` is for a lone response, to set its stimulus-locked ``neighbours`` aside.
    """
    pins = _MAX_PINS if pinning else 0

    def build(stages: list[list[int]]) -> Fit:
        fit = empty
        for stage in stages:
            for k in stage:
                fit = add_response(fit, targets[k], onsets[:, k], n_times, len(targets) == 1, pins)
            fit = converge(replace(fit, n_iter=0), max_iter, _LOOSE * tol)
            fit = step(update_noise(fit, whole=True), 2)
            before, fit = fit, _grow(fit, n_times, pins)
            if fit.score - before.score > _STALE or np.any(fit.batch.background):
                fit = step(update_noise(fit, whole=True))
        return fit.reordered(np.argsort(np.concatenate(stages)))

    given = [k for k, target in enumerate(targets) if target.waveform is not None]
    timed = [k for k, target in enumerate(targets) if k not in given and not target.max_shift]
    free = [k for k in range(len(targets)) if k not in given + timed]
    fit = build([given + timed + free])
    held = any(is_still(fit, k) for k in free)
    if timed and free and (held or any(is_mixed(fit, k) for k in timed + free)):
        # Whichever response comes first takes what several could explain, and seldom gives it up.
        for stages in [given + timed, free], [given + free, timed]:
            fit = better(fit, build(stages), free)
    if pinning and (apart := neighbours.released(fit, n_times)):
        same = step(fit, 2, reweigh=False)
        if is_positive(apart.log_likelihood - same.log_likelihood) and stands_out(apart, 0):
            apart = converge(replace(apart, n_iter=0), max_iter, _LOOSE * tol)
            fit = step(update_noise(neighbours.pinned(apart), whole=True), 2)
            fit = _grow(fit, n_times, pins)
    fit = replace(with_confidence(fit), n_iter=min(fit.n_iter, max(0, max_iter - 2)))
    return step(refine_lags(with_confidence(converge(fit, max_iter - 1, tol)), _FINEST))


def fit_given(
    data: Array, targets: Sequence[Target], onsets: Array, rank: int | None
) -> tuple[Fit, Fit]:
    """As ``fit_model``, but briefly: the waveforms are known, only priors and noise are not."""
    spacing = first_spacing(data, targets, onsets)
    fit = empty = prepare(data, targets, onsets, spacing, rank, screened=False)[0]
    for target, onset in zip(targets, onsets.T, strict=True):
        fit = add_response(fit, target, onset, data.shape[2], False)
    return step(update_noise(fit), 2), empty


def _grow(fit: Fit, n_times: int, pins: int) -> Fit:
    """Add the most promising source, over all responses, for as long as left-out trials gain."""
    growing = [k for k, part in enumerate(fit.parts) if not part.known]
    while growing := [k for k in growing if len(fit.parts[k].sources) < _max_rank(fit, k)]:
        found = {k: starts.from_average(fit, k)[0] for k in growing}
        growing = [k for k in growing if found[k][1] > 1 or fit.parts[k].target.rank]
        if not growing:
            break
        index = max(growing, key=lambda k: found[k][1])
        part = fit.parts[index]
        larger = fit.with_sources(index, *part.sources, found[index][0])
        larger, same = (step(one, 2, reweigh=False) for one in (larger, fit))
        if pins and not part.target.rank:
            window = Target(part.target.start, part.target.length, 0)
            fixed = neighbours.with_fixed(fit, window, n_times)
            if (
                is_positive(fixed.log_likelihood - larger.log_likelihood)
                and fixed.score > same.score
            ):
                fit = replace(step(update_noise(neighbours.pinned(fixed)), 2), n_iter=fit.n_iter)
                pins -= 1
                continue
        if part.target.rank or is_positive(larger.log_likelihood - same.log_likelihood):
            fit = replace(step(update_noise(larger), 2), n_iter=fit.n_iter)
        else:
            growing.remove(index)
    return fit


def _max_rank(fit: Fit, index: int) -> int:
    part = fit.parts[index]
    directions = fit.space.whitener.rank if part.subspace is None else part.subspace.shape[1]
    return min(part.target.rank or _MAX_RANK, directions, len(part.shapes.frequencies))
