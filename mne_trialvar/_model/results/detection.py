"""Detection tests: whether a component exceeds the noise, and whether the events evoke it."""

from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Array
from .. import settings
from ..em.delayed import Delayed
from ..em.metric import Metric, project
from ..em.posterior import Posterior, bayes
from ..em.state import State
from ..start.initial import AveragePeaks
from ..start.naming import heights
from ..start.peaks import PeakScan
from ..waves import Wave, patterns_of
from .deflections import Deflection

_CONTROL_DISTANCE = 4.0  # RMS widths by which a wave is moved, so that it no longer matches itself
# Share of its gain in likelihood that it may have there; a response loses instead
_CONTROL_GAIN = 0.1
# A limit over a trial's size, so that one just beyond it does not pass by chance
_LIMIT_MARGIN = 1.5


def is_significant(gain: Array, errors: float = settings.STANDARD_ERRORS) -> bool:
    """Test whether (trial,) gains in left-out log-likelihood sum to more than chance gives."""
    return bool(gain.sum() > max(settings.MIN_GAIN, errors * np.sqrt(len(gain)) * gain.std()))


def is_detected(
    state: State, average_peaks: AveragePeaks, index: int, deflection: Deflection, is_ongoing: bool
) -> bool:
    """Test whether a component exceeds the best that noise could offer in its place."""
    wave, request, batch = state.waves[index], state.requests[index], state.batch
    if average_peaks.scores[index] > settings.NAMED_DETECTION_Z:
        return True
    if request.is_named and not _is_main_part(state, index, deflection):
        return False
    gain = likelihood_gain(state, index, deflection)
    # Single trials would also share the noise of an average that was taken off them.
    is_sure = state.sides is None and not wave.prior.is_erratic
    is_sure = is_sure and is_significant(gain, settings.DETECTION_Z)
    if is_sure and not is_ongoing:
        return True
    without = state.with_wave(index, replace(wave, spectra=wave.spectra - deflection.wave.spectra))
    posteriors = list(state.posteriors)
    scan = PeakScan(batch.frame, batch.noise, request.peak_window, batch.place(wave).median)
    if request.locked:
        posteriors[index] = Posterior.certain(len(state.usable))
        without = replace(without, posteriors=posteriors)
        gradient, total = without.mean_residual(index), without.moments[index].total
    else:
        gradient, total = without.mean_residual(), state.weights.sum()
    score = scan.strongest(state.precision_share * gradient, state.precision_share * total)[0]
    return score > settings.DETECTION_Z


def _is_main_part(state: State, index: int, deflection: Deflection) -> bool:
    """Test whether the named deflection has the right sign, and is a good part of the wave.

    Only then is evidence for the wave also evidence for that deflection.
    """
    request, wave = state.requests[index], deflection.wave
    own = wave.waveform(np.r_[deflection.peak]) @ state.view(request).T
    largest = np.abs(wave.courses.T @ wave.patterns @ state.sensors.T).max()
    return bool(heights(own, request).max() > settings.HALF * largest)


def likelihood_gain(state: State, index: int, deflection: Deflection) -> Array:
    """Return the log-likelihood that counted trials gain, by the window's share of the wave."""
    frame, wave = state.batch.frame, state.waves[index]
    part, whole = (
        state.batch.noise.energies(frame.coefficients(one.spectra), one.patterns).sum()
        for one in (deflection.wave, wave)
    )
    share = 1.0 if deflection.wave is wave else min(part / (whole + 1e-300), 1.0)
    return share * state.posteriors[index].log_ratio[state.counted(index)]


def is_ongoing(state: State, index: int, deflection: Deflection) -> bool:
    """Test whether a component follows activity that the events do not evoke.

    A heartbeat or a rhythm is found as well when it is sought elsewhere in the trials. A blink may
    keep time, but occurs in some trials only and is largest at the eyes.
    """
    wave, batch, frame = deflection.wave, state.batch, state.batch.frame
    prior, counted = wave.prior, state.counted(index)
    field = deflection.leading_part(state.sensors)[0]
    if prior.is_erratic and state.at_eyes[np.abs(field).argmax()]:
        return True
    if not wave.moves:
        return False
    power = deflection.heights**2 + 1e-300
    centre = power @ wave.samples / power.sum()
    width = np.sqrt(power @ (wave.samples - centre) ** 2 / power.sum())
    distance, found = _CONTROL_DISTANCE * width + 2 * prior.jitter, []
    centre += batch.place(wave).median
    room = frame.segment.start + width - centre, frame.segment.stop - width - centre
    for lag in max(-distance, room[0]), min(distance, room[1]):
        if abs(lag) > width + 2 * prior.jitter:
            moved = replace(wave, spectra=wave.spectra * np.exp(-1j * lag * frame.omega))
            gain = in_residual(state, moved).log_ratio[counted]
            found.append(gain.sum() - max(gain.max(), 0))  # one artifact is no rhythm
    floor = _CONTROL_GAIN * state.posteriors[index].log_ratio[counted].sum()
    return bool(max(found, default=0.0) > max(settings.MIN_GAIN, floor))


def large_responses(state: State) -> Array:
    """Return which rejected trials are ordinary once their components are taken off."""
    aside, frame = ~state.clean, state.batch.frame
    if not aside.any():
        return aside
    left = state.batch.data[aside]
    for wave, posterior in zip(state.waves[:-1], state.posteriors, strict=False):
        match, energy = posterior.match.clip(0), posterior.energy + 1e-300
        best = (match**2 / energy).argmax(axis=1)
        gains = (match / energy)[np.arange(len(best)), best]
        ramps = state.batch.place(wave).move(gains[:, None] * frame.ramps(posterior.lags[best]))
        left -= np.tensordot(frame.delayed(wave.spectra, ramps[aside]), wave.patterns, (0, 0))
    aside[aside] = state.screen.passes(_LIMIT_MARGIN * left)
    return aside


def in_residual(state: State, wave: Wave, own: Array | float = 0.0) -> Posterior:
    """Infer a further wave's posterior in the residual, with its ``own`` courses put back."""
    batch, variations, count = state.batch, state.variations, len(wave.patterns)
    patterns, mine = np.vstack([wave.patterns, patterns_of(state.waves)]), slice(count)
    means = np.zeros((len(patterns), *state.means.shape[1:]))
    means[mine], means[count:] = -own, state.means[: len(patterns) - count]
    metric, delayed = Metric.of(batch, patterns, variations), Delayed(batch, wave)
    rest = metric.discount(*project(batch, patterns, variations)) - metric.apply_precision(means)
    weights = state.weights[:, None]
    match, energy = delayed.match(rest[mine]), delayed.energies(metric, mine)
    return bayes(weights * match, weights * energy, wave.prior)
