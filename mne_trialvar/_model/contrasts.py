"""A component that is defined by two selections of trials.

The waves are fitted to the first selection, less the average of the second. Any trial is then taken
to be as likely of the one as of the other.
"""

from dataclasses import replace

import numpy as np

from .._numerics.arrays import Array
from . import settings
from .em.courses import update_courses
from .em.e_step import PlacedWave, expect
from .em.loop import adopt, reweighted
from .em.moments import expected_ramps
from .em.patterns import as_left_out
from .em.posterior import uninformed
from .em.state import State
from .linalg import inner
from .start.peaks import Peaks
from .waves import Variations

_EITHER = 0.5  # prior probability that a trial is of the first selection
_SLOW_WAVE_WIDTH = 2.5  # width of a slower wave, over the peak's
_SWEEPS = 0.05, 0.15, 0.4, 1.0, 1.0, 1.0  # factors of the weights, so that waves enter gradually


def with_whole_peaks(state: State, peaks: Peaks, shares: Array) -> tuple[State, Peaks]:
    """Put back what the second selection has of each component's own peak.

    That part moves too. Left out, it would make the peak too small for its slopes, and so stretch
    the delays. ``shares`` is (component, peak), and zero where the selections may not differ.
    """
    assert state.reference is not None
    batch, frame = state.batch, state.batch.frame
    broader = replace(peaks, widths=_SLOW_WAVE_WIDTH * peaks.widths)
    growth, offset = np.zeros(len(shares)), np.zeros(state.reference.shape)
    for m in np.flatnonzero(shares.any(axis=1)):
        # Its size there is told from a slower wave's, and from its neighbours' flanks.
        courses = peaks.courses(frame), broader.courses(frame), broader.courses(frame, 1)
        signals = np.array([(shares[m] * one.T) @ peaks.fields for one in courses])
        times_precision = batch.noise.apply_precision(signals)
        cov = np.linalg.inv(inner(signals, times_precision))
        size = cov[0] @ np.tensordot(times_precision, state.reference, 2)
        doubt = settings.STANDARD_ERRORS**2 * cov[0, 0] / state.in_second.sum()
        growth[m] = size - doubt / size if size > np.sqrt(doubt) else 0.0
        offset -= growth[m] * signals[0]
    if not growth.any():
        return state, peaks
    batch = batch.under(batch.noise, batch.data - offset).overlapping(batch.timeline)
    state = replace(state, batch=batch, offset=offset, second_gains=growth / (1 + growth))
    return state, replace(peaks, fields=(1 + growth @ shares)[:, None] * peaks.fields)


def without_labels(state: State) -> State:
    """Infer all clean trials' posteriors without knowing which selection each is in.

    Each trial is matched to waves that were fitted without it.
    """
    *components, background = state.waves
    waves, second_gains = [], np.broadcast_to(state.second_gains, len(components))
    for wave, gain in zip(components, second_gains, strict=True):
        presence = min(_EITHER + gain, 1) * wave.prior.presence
        gain_sd = np.hypot(wave.prior.gain_sd, min(gain, 1 - gain))
        waves.append(replace(wave, prior=replace(wave.prior, presence=presence, gain_sd=gain_sd)))
    # What the selections differ in beside the components is half there, give or take as much.
    count = len(background.patterns)
    spread = np.full((3, count), _EITHER**2)
    rest = Variations(background.patterns, np.arange(count), background.spectra, *spread)
    waves.append(background.scaled(_EITHER))
    precisions = state.levels.precisions(state.batch.power)
    blind = replace(
        state.with_variations(state.variations.plus(rest)),
        waves=waves,
        posteriors=[uninformed(wave, len(state.usable)) for wave in waves],
        usable=state.clean,
        sides=None,
        precisions=precisions,
        weights=state.clean * state.tempering * precisions,
        left_out=None,
    )
    fitted = update_courses(state, state.metric, state.metric.discount(*state.projected), 1.0)[0]
    fitted[-1] = replace(fitted[-1], change=_EITHER * fitted[-1].change)
    metric, projected = blind.metric, (as_left_out(state)[0], blind.projected[1])
    for factor in _SWEEPS:
        placed = [
            PlacedWave(wave, expected_ramps(state.batch, wave, posterior), one.change, one.growth)
            for wave, posterior, one in zip(blind.waves, blind.posteriors, fitted, strict=True)
        ]
        expected = expect(state.batch, metric, projected, placed, factor * blind.weights)
        blind = adopt(blind, expected)
        if factor == 1:
            blind = reweighted(blind, expected)
    return blind
