"""Deciding what to fit: where each response starts, and how many sources it has."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from . import neighbours, starts
from .confidence import with_confidence
from .expectation import expect
from .fitting import Fit, converge, make_lags, refine_lags, step, update_noise
from .frame import Target
from .posterior import first_prior
from .preparation import MAX_COEFFICIENTS, first_spacing, prepare, wants_bandwidth
from .state import Placement, Source

_MAX_RANK = 6
_MAX_PINS = 3
_FINEST = 512  # lags on either side of zero
_LOOSE = 10  # times the tolerance, while the model is still being chosen
_ERRATIC = 0.45  # SD of the gains, as of something that only some trials hold
_SCATTERED = 0.42  # SD of the delays over max_shift; 0.58 if they are uniform
_FAINT = 1.5  # strength of the average, over what noise gives, below which one start is not enough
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

    def build(stages: list[list[int]]) -> Fit:
        fit = empty
        for stage in stages:
            for k in stage:
                fit = _add_response(
                    fit, targets[k], onsets[:, k], n_times, len(targets) == 1, pinning
                )
            fit = converge(replace(fit, n_iter=0), max_iter, _LOOSE * tol)
            fit = step(update_noise(fit, whole=True), 2)
            before, fit = fit, _grow(fit, n_times, pinning)
            if fit.score - before.score > _STALE or np.any(fit.batch.background):
                fit = step(update_noise(fit, whole=True))
        return fit.reordered(np.argsort(np.concatenate(stages)))

    given = [k for k, target in enumerate(targets) if target.waveform is not None]
    timed = [k for k, target in enumerate(targets) if k not in given and not target.max_shift]
    free = [k for k in range(len(targets)) if k not in given + timed]
    fit = build([given + timed + free])
    if timed and free and any(len(fit.parts[k].sources) > 1 for k in timed):
        # Whichever response comes first takes what several could explain, and seldom gives it up.
        other = build([given + free, timed])
        fit = other if (gain_over(fit, other) - gain_over(other, fit)).sum() > 0 else fit
    fit = replace(with_confidence(fit), n_iter=min(fit.n_iter, max(0, max_iter - 2)))
    return step(refine_lags(with_confidence(converge(fit, max_iter - 1, tol)), _FINEST))


def fit_given(
    data: Array, targets: Sequence[Target], onsets: Array, rank: int | None
) -> tuple[Fit, Fit]:
    """As ``fit_model``, but briefly: the waveforms are known, only priors and noise are not."""
    fit = empty = prepare(data, targets, onsets, first_spacing(data, targets, onsets), rank, False)[
        0
    ]
    for target, onset in zip(targets, onsets.T, strict=True):
        fit = _add_response(fit, target, onset, data.shape[2], False)
    return step(update_noise(fit), 2), empty


def gain_over(fit: Fit, rival: Fit) -> Array:
    """(trial,) left-out log-likelihood that the rival's responses gain, in the noise of ``fit``.

    That noise has taken up whatever ``fit`` leaves unexplained, so the gain is an understatement.
    """
    moved = replace(fit, parts=rival.parts, places=rival.places, posteriors=rival.posteriors)
    after, before = (step(one, 2, reweigh=False).log_likelihood for one in (moved, fit))
    return after - before


def is_positive(gain: Array, by: float = 2.0) -> bool:
    """Whether (trial,) gains in log-likelihood sum to more than ``by`` standard errors, and 3."""
    return bool(gain.sum() > max(3.0, by * np.sqrt(len(gain)) * gain.std()))


def _add_response(
    before: Fit, target: Target, onsets: Array, n_times: int, alone: bool, pinning: bool = False
) -> Fit:
    fit, index = starts.with_response(before, target, onsets, n_times), len(before.parts)
    part = fit.parts[index]
    if part.known:
        return step(_look(_look(fit, learn=True), learn=True))

    def begin(source: Source, look: bool = False) -> Fit:
        begun = fit.with_part(index, replace(part, sources=(source,)))
        if not target.max_shift:
            return step(begun, 2)
        # The jitter is held at first: a waveform still smeared would make it look too small.
        return step(_look(begun) if look else begun, 3, reweigh=alone and not look, learn=False)

    found = starts.from_average(fit, index, 1 if alone or not target.max_shift else 2)
    if pinning and found[0][1] > 1:
        window = neighbours.beside(target, neighbours.peaks_outside(part, found[0][0]), n_times)
        if window is not None:
            apart = neighbours.pinned(neighbours.with_fixed(before, window, n_times))
            apart = step(_add_response(apart, target, onsets, n_times, alone), 2, reweigh=False)
            if stands_out(apart, index):
                return _rejoined(apart, before, found[0][0])
    fits = [begin(source) for k, (source, strength) in enumerate(found) if not k or strength > 1]
    # A lone response is the one in the average, if there is one: artifacts may well vary more.
    if not target.max_shift:
        return fits[0]
    if found[0][1] < _FAINT and (steady := _from_less_jitter(fit, index, found[0][1])):
        fits.append(step(steady, 3, reweigh=alone, learn=False))
    if alone:
        fits.sort(key=lambda one: -one.own_ratios[0].sum())
        if is_positive(fits[0].own_ratios[0]):
            return _sharpest(fits[0])
    fits = [step(one, 3, reweigh=False) for one in fits]
    fits = [one for one in fits if stands_out(one, index)] or fits[:1]
    for source in starts.from_variance(fit, index):
        one = step(begin(source, look=True), 3, reweigh=False)
        if is_positive(one.own_ratios[index], by=4.0) and not _is_aimless(one, index):
            fits.append(one)
    return step(update_noise(max(fits, key=lambda one: one.score)), 3)


def _from_less_jitter(fit: Fit, index: int, strength: float) -> Fit | None:
    """A start for a response of fast waves, which expecting much jitter blurs out of the average."""
    best, jitter = None, 0.0
    for share, per_side in (1 / 12, 32), (1 / 40, 128):
        part = replace(
            fit.parts[index], lags=make_lags(fit.parts[index].target.max_shift, per_side)
        )
        steady = starts.with_jitter(fit.with_part(index, part), index, share)
        source, found = starts.from_average(steady, index)[0]
        if found > max(1.0, 1.5 * strength):
            best = steady.with_part(index, replace(steady.parts[index], sources=(source,)))
            jitter, strength = share, found
    if best is None:
        return None
    return _look(starts.with_jitter(step(best, reweigh=False, learn=False), index, 2.5 * jitter))


def stands_out(fit: Fit, index: int, by: float = 2.0) -> bool:
    """Whether left-out trials bear a response out, and it is no mere part of the background."""
    return is_positive(fit.own_ratios[index], by) and not _is_aimless(fit, index)


def _is_aimless(fit: Fit, index: int) -> bool:
    """Whether it occurs in some trials only and anywhere within reach, as a heartbeat does."""
    part, posterior = fit.parts[index], fit.posteriors[index]
    if not part.target.max_shift or part.prior.gain_sd < _ERRATIC:
        return False
    mass = (fit.weights * fit.places[index].present) @ posterior.second
    spread = np.sqrt(np.cov(posterior.lags, aweights=mass, ddof=0))
    return bool(spread > _SCATTERED * part.target.max_shift)


def _rejoined(apart: Fit, before: Fit, neighbour: Source) -> Fit:
    """Take a neighbour that was set aside into the response after all, if it shares its delays."""
    part = apart.parts[0]
    joined = apart.with_part(0, replace(part, sources=(*part.sources, neighbour)))
    joined = replace(joined, batch=before.batch, pinned=before.pinned)
    joined, apart = (step(one, 3, reweigh=False) for one in (joined, apart))
    own, shared = (one.posteriors[0].delay for one in (apart, joined))
    follows = own @ shared > own @ own / 2
    return (
        joined if follows and is_positive(joined.log_likelihood - apart.log_likelihood) else apart
    )


def _sharpest(fit: Fit) -> Fit:
    """Try narrower peaks: from an average smeared over several widths, EM would not find them."""
    best, top = fit, fit.own_ratios[0].sum()
    for source in starts.sharpened(fit.parts[0]):
        part = replace(fit.parts[0], sources=(source,), prior=first_prior(1 / 3))
        found = expect(fit.batch, [part], fit.places, fit.posteriors, fit.weights)
        if found.log_ratio.sum() > top:
            best = replace(fit, parts=[part], posteriors=found.posteriors)
            top = found.log_ratio.sum()
    return fit if best is fit else step(best, 3)


def _look(fit: Fit, learn: bool = False) -> Fit:
    """An E-step alone, for a start that is a waveform rather than a guess at the delays."""
    found = expect(fit.batch, fit.parts, fit.places, fit.posteriors, fit.weights, learn=learn)
    return replace(fit, parts=found.parts, posteriors=found.posteriors)


def _grow(fit: Fit, n_times: int, pinning: bool) -> Fit:
    """Add the most promising source, over all responses, for as long as left-out trials gain."""
    growing = [k for k, part in enumerate(fit.parts) if not part.known]
    pins = _MAX_PINS if pinning else 0
    while growing := [k for k in growing if len(fit.parts[k].sources) < _max_rank(fit, k)]:
        found = {k: starts.from_average(fit, k)[0] for k in growing}
        growing = [k for k in growing if found[k][1] > 1 or fit.parts[k].target.rank]
        if not growing:
            break
        index = max(growing, key=lambda k: found[k][1])
        part = fit.parts[index]
        larger = fit.with_part(index, replace(part, sources=(*part.sources, found[index][0])))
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
