"""The other peaks in a component's window, and delays beyond its range."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import find_peaks

from ..._model import settings
from ..._model.em.posterior import Posterior
from ..._model.em.priors import make_lags, normal
from ..._model.em.state import State
from ..._model.results.deflections import Deflection
from ..._model.results.detection import in_residual, is_significant
from ..._model.results.fitted import ComponentFit
from ..._model.results.remainder import find_remainder
from ..._model.start.initial import AveragePeaks
from ..._model.start.jitters import unsmeared
from ..._model.start.naming import candidates_in_window, heights
from ..._model.waves import Prior, Wave
from ..._numerics.smoothing import smoothed

# Size of another peak, relative to the chosen one, that noise could put in the lead
_RIVAL_SIZE = 0.75
_RIVAL_Z = 2.5  # standard errors that a deflection needs to be a rival, if no peak was found there
# Size of a peak that moves by itself, over the chosen one's, that gets it named
_NOTABLE_SIZE = 0.34


@dataclass(frozen=True)
class PeakBeside:
    """Another peak in a component's window, which does not move with it."""

    sample: float
    jitter: float  # zero unless the trials bear out that it moves
    is_rival: bool  # whether noise, or another window, could have made it the component


def other_peaks(component: ComponentFit) -> list[tuple[int, float, float]]:
    """List the peaks in a component's window that are no part of any, the largest first.

    Each is given by its index among the average's peaks, its size, and its sample.
    """
    state, average_peaks, deflection = (
        component.state,
        component.fit.average_peaks,
        component.deflection,
    )
    sharp = unsmeared(state, average_peaks.peaks, average_peaks.jitters)
    found = candidates_in_window(state, state.requests[component.index], sharp)
    listed = []
    for k in np.argsort(-found.sizes):
        field, centre = average_peaks.peaks.fields[k], average_peaks.peaks.centres[[k]]
        staying = (state.waves[-1].waveform(centre)[0] @ field / (field @ field)).clip(0, 1)
        at_crest = deflection.height(found.samples[[k]], named=True)[0] > settings.CREST
        if found.sizes[k] and staying > settings.HALF > average_peaks.owned[k] and not at_crest:
            listed.append((int(k), float(found.sizes[k]), float(found.samples[k])))
    return listed


def peaks_beside(component: ComponentFit) -> list[PeakBeside]:
    """List the other peaks in a component's window that rival it or move by themselves."""
    state, average_peaks, deflection = (
        component.state,
        component.fit.average_peaks,
        component.deflection,
    )
    wave, request = deflection.wave, state.requests[component.index]
    if wave.known or request.locked or not wave.moves:
        return []
    view = state.view(request)
    variances = ((view @ state.batch.noise.total) * view).sum(axis=1)
    error = np.sqrt(np.median(variances) / len(state.batch.frame.cosines) / state.usable.sum())
    height = np.abs(wave.waveform(np.array([deflection.peak])) @ view.T).max()
    height *= wave.prior.presence
    rival, listed = min(_RIVAL_SIZE * height, height - settings.STANDARD_ERRORS * error), []
    for k, size, sample in other_peaks(component):
        if size > _NOTABLE_SIZE * height:
            posterior, prior = as_component(state, average_peaks, k)
            likelihood = posterior.likelihood[state.usable]
            gain = np.log(likelihood @ prior.delays / likelihood[:, len(prior.lags) // 2])
            listed.append(
                PeakBeside(sample, average_peaks.jitters[k] * is_significant(gain), size > rival)
            )
    sample, size = _largest_unexplained(state, component.index, deflection)
    if size > _RIVAL_SIZE * height and not any(one.is_rival for one in listed):
        listed.append(PeakBeside(sample, 0.0, True))
    return listed


def share_beyond(component: ComponentFit) -> float:
    """Estimate the share of delays beyond max_shift; zero unless the trials bear that out."""
    state, average_peaks, index = component.state, component.fit.average_peaks, component.index
    shares, max_shift = average_peaks.shares[index], state.requests[index].max_shift
    if not (max_shift and shares.any()) or 3 * average_peaks.jitters[shares.argmax()] < max_shift:
        return 0.0
    posterior, prior = as_component(
        state.without(index), average_peaks, int(shares.argmax()), held=0.0
    )
    inside = np.abs(prior.lags) <= max_shift
    within = posterior.probability[state.usable] @ inside
    gain = np.log(prior.delays @ inside / (within + 1e-3))
    return float(1 - within.mean()) if is_significant(gain) else 0.0


def as_component(
    state: State, average_peaks: AveragePeaks, peak: int, held: float = 1.0
) -> tuple[Posterior, Prior]:
    """Infer one peak's posterior as if it moved by itself, with its first estimate of jitter.

    ``held`` is the share of it that the waves have.
    """
    frame, smeared, jitter = (
        state.batch.frame,
        average_peaks.peaks[[peak]],
        average_peaks.jitters[peak],
    )
    lags = make_lags(min(3 * smeared.widths[0], frame.max_shift), 32)
    prior, samples = Prior(lags, normal(lags, 0.0, jitter)), state.waves[-1].samples
    sharp = unsmeared(state, smeared, jitter)
    wave = Wave(sharp.patterns, samples, sharp.at(samples), sharp.spectra(frame), prior)
    courses = held * smeared.heights * smeared.courses(frame)
    alike = np.isclose(state.variations.patterns @ sharp.patterns[0], 1, 0, 1e-9)
    variances = np.where(alike[state.variations.peaks], 0.0, state.variations.variances)
    state = replace(state, variations=replace(state.variations, variances=variances))
    return in_residual(state, wave.scaled(sharp.heights[0]), courses), prior


def _largest_unexplained(state: State, index: int, deflection: Deflection) -> tuple[float, float]:
    """Find the largest deflection in a window that no wave holds, as with few trials."""
    request, frame = state.requests[index], state.batch.frame
    remainder = find_remainder(state, state.view(request))
    smooth = smoothed(frame.cosines, request.length / 30, axis=0, mode="reflect")
    smooth[:, : frame.n_trends] = 0
    mean = smooth @ remainder.residuals.mean(axis=0) @ remainder.fields.T + remainder.offset
    sizes = heights(mean, request).max(axis=1)
    peaks = find_peaks(sizes)[0]
    samples, (first, last) = peaks + frame.segment.start, request.peak_window
    apart = deflection.height(samples) < settings.HALF
    rivals = sizes[peaks] * (apart & (samples > first) & (samples < last))
    if not rivals.any():
        return 0.0, 0.0
    at = peaks[rivals.argmax()]
    channel = heights(mean[at], request).argmax()
    trials = smooth[at] @ remainder.residuals @ remainder.fields[channel]
    clear = rivals.max() > _RIVAL_Z * trials.std(ddof=1) / np.sqrt(len(trials))
    return float(samples[rivals.argmax()]), float(rivals.max() * clear)
