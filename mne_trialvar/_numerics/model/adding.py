"""Adding one response to a fit, from the best of several starts."""

from collections.abc import Iterator
from dataclasses import replace

from ..arrays import Array
from . import bursts, neighbours, peaks, starts
from .expectation import expect
from .fitting import Fit, make_lags, refine_lags, step, update_noise
from .frame import Target
from .judging import SURE, is_aimless, is_positive, is_still, stands_out
from .posterior import first_prior
from .state import Source

_FROZEN = 1 / 40  # SD of the delays over max_shift
_FAINT = 1.5  # strength of the average, over what noise gives, below which one start is not enough


def add_response(
    before: Fit, target: Target, onsets: Array, n_times: int, alone: bool, pins: int = 0
) -> Fit:
    """Fit its first source. A response that is ``alone`` may set ``pins`` neighbours aside."""
    fit, index = starts.with_response(before, target, onsets, n_times), len(before.parts)
    if fit.parts[index].known:
        return step(_look(_look(fit, learn=True), learn=True))
    best = _best_start(fit, before, onsets, n_times, alone, pins)
    if target.max_shift and not stands_out(best, index, by=SURE):
        return _from_burst(fit, index) or best
    return best


def _best_start(fit: Fit, before: Fit, onsets: Array, n_times: int, alone: bool, pins: int) -> Fit:
    """Find the source that the last response of ``fit`` still lacks."""
    index, part, target = len(before.parts), fit.parts[-1], fit.parts[-1].target

    def begin(source: Source) -> Fit:
        if not target.max_shift:
            return step(fit.with_sources(index, source), 2)
        # The jitter is held at first: a waveform still smeared would make it look too small.
        return step(fit.with_sources(index, source), 3, reweigh=alone, learn=False)

    found = starts.from_average(fit, index, 1 if alone or not target.max_shift else 2)
    fits = [begin(source) for k, (source, strength) in enumerate(found) if not k or strength > 1]
    if pins and found[0][1] > 1:
        guesses = found[0][0], fits[0].parts[0].sources[0]
        sides = (neighbours.peaks_outside(part, source) for source in guesses)
        if window := neighbours.beside(target, next(filter(None, sides), 0), n_times):
            apart = neighbours.pinned(neighbours.with_fixed(before, window, n_times))
            apart = add_response(apart, target, onsets, n_times, alone, pins - 1)
            apart = step(apart, 2, reweigh=False)
            if stands_out(apart, index):
                return _rejoined(apart, before, found[0][0])
    if not target.max_shift:
        return fits[0]
    if found[0][1] < _FAINT and (steady := _from_less_jitter(fit, index, found[0][1])):
        fits.append(step(steady, 3, reweigh=alone, learn=False))
    if alone:  # it is the one in the average, if there is one: artifacts may well vary more
        fits.sort(key=lambda one: -one.own_ratios[0].sum())
        if is_positive(fits[0].own_ratios[0]):
            return _sharpest(fits[0])
    fits = [step(one, 3, reweigh=False) for one in fits] + list(_from_others(fit, index))
    fits = [one for one in fits if stands_out(one, index)] or fits[:1]
    signs = (_look(fit.with_sources(index, source)) for source in starts.from_variance(fit, index))
    one = _settled(max(signs, key=lambda one: one.own_ratios[index].sum()))
    if is_positive(one.own_ratios[index], by=4.0) and not is_aimless(one, index):
        fits.append(one)
    return step(update_noise(max(fits, key=lambda one: one.score)), 3)


def _from_burst(fit: Fit, index: int) -> Fit | None:
    """A burst of waves, if one stands out once the noise has given it up."""
    if (source := bursts.from_power(fit, index)) is None:
        return None
    fit = _look(refine_lags(fit.with_sources(index, source)))
    for _ in range(3):
        fit = step(update_noise(fit), 2, reweigh=False)
    return fit if stands_out(fit, index, by=4.0) else None


def _from_less_jitter(fit: Fit, index: int, strength: float) -> Fit | None:
    """A start for a response of fast waves, which a wide prior blurs out of the average."""
    best, jitter, part = None, 0.0, fit.parts[index]
    for share, per_side in (1 / 12, 32), (1 / 40, 128):
        part = replace(part, lags=make_lags(part.target.max_shift, per_side))
        steady = starts.with_jitter(fit.with_part(index, part), index, share)
        source, found = starts.from_average(steady, index)[0]
        if found > max(1.0, 1.5 * strength):
            best = steady.with_sources(index, source)
            jitter, strength = share, found
    if best is None:
        return None
    return _look(starts.with_jitter(step(best, reweigh=False, learn=False), index, 2.5 * jitter))


def _from_others(fit: Fit, index: int) -> Iterator[Fit]:
    """Fits that take a peak over from an earlier response, which holds it smeared."""
    part = fit.parts[index]
    for k, other in enumerate(fit.parts[:index]):
        if other.known or other.target.locked or part.target.locked:
            continue
        if other.target.max_shift and not peaks.has_several(other, fit.space.variances):
            continue
        waveform = peaks.waveform_of(other, part)
        for source in peaks.largest_peaks(waveform, part, fit.space.variances, 2):
            taker = replace(part, sources=(source,))
            one = _look(fit.with_part(index, taker).with_part(k, peaks.without(other, taker)))
            one = _settled(one)
            # A peak that does not move belongs where it was.
            if other.target.max_shift or not is_still(one, index, _FROZEN):
                yield one


def _rejoined(apart: Fit, before: Fit, neighbour: Source) -> Fit:
    """Take a neighbour that was set aside into the response after all, if it shares its delays."""
    joined = apart.with_sources(0, *apart.parts[0].sources, neighbour)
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


def _settled(fit: Fit) -> Fit:
    """A few steps from a start that was looked at, the first with the jitter held."""
    return step(step(fit, 3, reweigh=False, learn=False), 3, reweigh=False)


def _look(fit: Fit, learn: bool = False) -> Fit:
    """An E-step alone, for a start that is a waveform rather than a guess at the delays."""
    found = expect(fit.batch, fit.parts, fit.places, fit.posteriors, fit.weights, learn=learn)
    return replace(fit, parts=found.parts, posteriors=found.posteriors, own_ratios=found.own_ratios)
