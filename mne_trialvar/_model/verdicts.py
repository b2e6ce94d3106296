"""What is said of a component once it is fitted: whether it is there, and what lies beside it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import find_peaks

from .._numerics.arrays import Array
from .._numerics.smoothing import smoothed
from . import settings
from .deflections import Deflection
from .delayed import match_and_energy
from .naming import claims, heights
from .peaks import PeakScan
from .posterior import Posterior, bayes
from .priors import make_lags, normal
from .remainder import find_remainder
from .smear import without_smear
from .start import Survey
from .state import State
from .waves import Prior, Wave, rows_of


@dataclass(frozen=True)
class Beside:
    """Another peak in a component's window, which does not move with it."""

    sample: float
    jitter: float  # zero unless the trials bear out that it moves
    is_rival: (
        bool  # whether noise, or a slightly different window, could have made it the component
    )


def is_supported(gain: Array, errors: float = settings.STANDARD_ERRORS) -> bool:
    """Whether (trial,) gains in left-out log-likelihood sum to more than chance would give."""
    return bool(gain.sum() > max(settings.LEAST_GAIN, errors * np.sqrt(len(gain)) * gain.std()))


def stands_out(
    state: State, survey: Survey, index: int, deflection: Deflection, is_ongoing: bool
) -> bool:
    """Whether a component is more than the best that noise could offer for it."""
    wave, request, batch = state.waves[index], state.requests[index], state.batch
    if survey.scores[index] > settings.VISIBLE_PEAK:
        return True
    if request.is_named and not _dominates(state, index, deflection):
        return False
    gain = own_gain(state, index, deflection)
    # Single trials would also share the noise of an average that was taken off them.
    is_sure = state.sides is None and not wave.prior.is_erratic
    is_sure = is_sure and is_supported(gain, settings.STANDS_OUT)
    if is_sure and not is_ongoing:
        return True
    without = state.with_wave(index, _less(wave, deflection.wave))
    posteriors = list(state.posteriors)
    scan = PeakScan(batch.frame, batch.noise, request.peak_window, batch.place(wave).median)
    if request.locked:
        posteriors[index] = Posterior.certain(len(state.usable))
        without = replace(without, posteriors=posteriors)
        gradient, total = without.mean_residual(index), without.moments[index].total
    else:
        gradient, total = without.mean_residual(), state.weights.sum()
    score = scan.strongest(state.certainty * gradient, state.certainty * total)[0]
    return score > settings.STANDS_OUT


def _dominates(state: State, index: int, deflection: Deflection) -> bool:
    """Whether evidence for a wave is evidence for the deflection that was named.

    That must have the right sign, and be a good part of the wave on its largest channel.
    """
    request, wave = state.requests[index], deflection.wave
    own = wave.waveform(np.r_[deflection.peak]) @ state.view(request).T
    largest = np.abs(wave.courses.T @ wave.patterns @ state.sensors.T).max()
    return bool(heights(own, request).max() > settings.FLANK * largest)


def own_gain(state: State, index: int, deflection: Deflection) -> Array:
    """(counted trial,) log-likelihood that a component gains, by its window's share of the wave."""
    frame, wave = state.batch.frame, state.waves[index]
    part, whole = (
        state.batch.noise.energies(frame.coefficients(one.spectra), one.patterns).sum()
        for one in (deflection.wave, wave)
    )
    share = 1.0 if deflection.wave is wave else min(part / (whole + 1e-300), 1.0)
    return share * state.posteriors[index].log_ratio[state.counted(index)]


def is_ongoing(state: State, index: int, deflection: Deflection) -> bool:
    """Whether a component takes no notice of the events.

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
    distance, found = settings.ELSEWHERE * width + 2 * prior.jitter, []
    centre += batch.place(wave).median
    room = frame.segment.start + width - centre, frame.segment.stop - width - centre
    for lag in max(-distance, room[0]), min(distance, room[1]):
        if abs(lag) > width + 2 * prior.jitter:
            moved = replace(wave, spectra=wave.spectra * np.exp(-1j * lag * frame.omega))
            gain = _in_residual(state, moved).log_ratio[counted]
            found.append(gain.sum() - max(gain.max(), 0))  # one artifact is no rhythm
    least = settings.AS_WELL * state.posteriors[index].log_ratio[counted].sum()
    return bool(max(found, default=0.0) > max(settings.LEAST_GAIN, least))


def large_responses(state: State) -> Array:
    """(trial,) those set aside that are ordinary once their components are taken off."""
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
    aside[aside] = state.screen.passes(settings.WELL_WITHIN * left)
    return aside


def other_peaks(
    state: State, survey: Survey, index: int, deflection: Deflection
) -> list[tuple[int, float, float]]:
    """The peaks in a component's window that are no part of any, the largest first.

    Each is given by its place in the survey, its size, and the sample of its deflection.
    """
    sharp = without_smear(state, survey.peaks, survey.jitters)
    claimed = claims(state, state.requests[index], sharp)
    listed = []
    for k in np.argsort(-claimed.sizes):
        field, centre = survey.peaks.fields[k], survey.peaks.centres[[k]]
        staying = (state.waves[-1].waveform(centre)[0] @ field / (field @ field)).clip(0, 1)
        at_crest = deflection.height(claimed.samples[[k]], named=True)[0] > settings.CREST
        if claimed.sizes[k] and staying > settings.FLANK > survey.owned[k] and not at_crest:
            listed.append((int(k), float(claimed.sizes[k]), float(claimed.samples[k])))
    return listed


def peaks_beside(state: State, survey: Survey, index: int, deflection: Deflection) -> list[Beside]:
    """What the user should hear of among ``other_peaks``."""
    wave, request = deflection.wave, state.requests[index]
    if wave.known or request.locked or not wave.moves:
        return []
    view = state.view(request)
    variances = ((view @ state.batch.noise.total) * view).sum(axis=1)
    error = np.sqrt(np.median(variances) / len(state.batch.frame.cosines) / state.usable.sum())
    height = np.abs(wave.waveform(np.array([deflection.peak])) @ view.T).max()
    height *= wave.prior.presence
    rival, listed = min(settings.RIVAL * height, height - settings.STANDARD_ERRORS * error), []
    for k, size, sample in other_peaks(state, survey, index, deflection):
        if size > settings.NOTABLE * height:
            posterior, prior = as_component(state, survey, k)
            likelihood = posterior.likelihood[state.usable]
            gain = np.log(likelihood @ prior.delays / likelihood[:, len(prior.lags) // 2])
            listed.append(Beside(sample, survey.jitters[k] * is_supported(gain), size > rival))
    sample, size = _largest_unexplained(state, index, deflection)
    if size > settings.RIVAL * height and not any(one.is_rival for one in listed):
        listed.append(Beside(sample, 0.0, True))
    return listed


def share_beyond(state: State, survey: Survey, index: int) -> float:
    """The share of a component's delays that exceed max_shift, if the trials bear that out."""
    shares, max_shift = survey.shares[index], state.requests[index].max_shift
    if not (max_shift and shares.any()) or 3 * survey.jitters[shares.argmax()] < max_shift:
        return 0.0
    posterior, prior = as_component(state.without(index), survey, int(shares.argmax()), held=0.0)
    inside = np.abs(prior.lags) <= max_shift
    within = posterior.probability[state.usable] @ inside
    gain = np.log(prior.delays @ inside / (within + 1e-3))
    return float(1 - within.mean()) if is_supported(gain) else 0.0


def as_component(
    state: State, survey: Survey, peak: int, held: float = 1.0
) -> tuple[Posterior, Prior]:
    """What the trials say of one peak, if it moves by itself as it first seemed to.

    ``held`` is the share of it that the waves have.
    """
    frame, smeared, jitter = state.batch.frame, survey.peaks[[peak]], survey.jitters[peak]
    lags = make_lags(min(3 * smeared.widths[0], frame.max_shift), 32)
    prior, samples = Prior(lags, normal(lags, 0.0, jitter)), state.waves[-1].samples
    sharp = without_smear(state, smeared, jitter)
    wave = Wave(sharp.patterns, samples, sharp.at(samples), sharp.spectra(frame), prior)
    courses = frame.coefficients(held * smeared.heights * smeared.spectra(frame))
    alike = np.isclose(state.variations.patterns @ sharp.patterns[0], 1, 0, 1e-9)
    variances = np.where(alike[state.variations.peaks], 0.0, state.variations.variances)
    state = replace(state, variations=replace(state.variations, variances=variances))
    return _in_residual(state, wave.scaled(sharp.heights[0]), courses), prior


def _in_residual(state: State, wave: Wave, own: Array | None = None) -> Posterior:
    """A further wave's posterior in what the waves leave, with its ``own`` courses put back."""
    count = rows_of(state.waves)[-1].stop
    patterns, means = state.patterns[:count], state.means[:count]
    if own is not None:
        patterns = np.vstack([patterns, wave.patterns])
        means = np.concatenate([means, np.repeat(-own[:, None], means.shape[1], axis=1)])
    match, energy = match_and_energy(state.batch, wave, state.variations, (patterns, means))
    return bayes(state.weights[:, None] * match, state.weights[:, None] * energy, wave.prior)


def _less(wave: Wave, part: Wave) -> Wave:
    return replace(wave, courses=wave.courses - part.courses, spectra=wave.spectra - part.spectra)


def _largest_unexplained(state: State, index: int, deflection: Deflection) -> tuple[float, float]:
    """The largest deflection in a window that no wave holds, as in an average of few trials."""
    request, frame = state.requests[index], state.batch.frame
    remainder = find_remainder(state, state.view(request))
    smooth = smoothed(frame.cosines, request.length / 30, axis=0, mode="reflect")
    smooth[:, : frame.n_trends] = 0
    mean = smooth @ remainder.residuals.mean(axis=0) @ remainder.fields.T + remainder.offset
    sizes = heights(mean, request).max(axis=1)
    peaks = find_peaks(sizes)[0]
    samples, (first, last) = peaks + frame.segment.start, request.peak_window
    apart = deflection.height(samples) < settings.FLANK
    rivals = sizes[peaks] * (apart & (samples > first) & (samples < last))
    if not rivals.any():
        return 0.0, 0.0
    at = peaks[rivals.argmax()]
    channel = heights(mean[at], request).argmax()
    trials = smooth[at] @ remainder.residuals @ remainder.fields[channel]
    clear = rivals.max() > settings.CLEAR * trials.std(ddof=1) / np.sqrt(len(trials))
    return float(samples[rivals.argmax()]), float(rivals.max() * clear)
