"""The start of a fit: the peaks of the average, shared out among components and background."""

from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.arrays import Array
from .. import settings
from ..contrasts import with_whole_peaks
from ..em.dictionary import widths_of
from ..em.loop import converge, e_step, iterate
from ..em.posterior import uninformed
from ..em.priors import first_prior
from ..em.state import State
from ..group_prior import GroupPrior
from ..linalg import inner
from ..noise.covariance import estimate_noise
from ..problem import Request
from .jitters import jitters_of, unsmeared, variations_of
from .loadings import loadings_of
from .naming import name_peaks, parts_of
from .peaks import Peaks, PeakScan, precision_weighted_sum, read_peaks
from .seeds import blank_wave, given_wave, prior_profile, seeded_wave
from .turning_points import TurningPoint, turning_points

_ROUNDS = 3  # in which the waves that are given, or locked to an event, settle first
_FIRST_JITTER = 0.3  # over max_shift. What moves only shows under a jitter that is not too small.
_BACKGROUND_SHARE_SD = 0.05  # prior SD of the share of a moving component's own peak that stays


@dataclass(frozen=True)
class AveragePeaks:
    """The peaks of the average, less the waves that are given or locked to an event."""

    peaks: Peaks
    jitters: Array  # (peak,) that each seems to have, by itself
    shares: Array  # (component, peak) in each one's deflection: one for the peak that makes most
    scores: Array  # (component,) z-score of a named one's deflection in the plain average

    @property
    def owned(self) -> Array:
        """(peak,) share in any component."""
        return self.shares.sum(axis=0).clip(max=1)


def with_given_waves(empty: State) -> State:
    """Fit the sizes of the waves that are given. All others are zero."""
    waves = [
        blank_wave(empty, m) if request.waveform is None else given_wave(empty, m)
        for m, request in enumerate(empty.requests)
    ]
    waves.append(blank_wave(empty, None))
    posteriors = [uninformed(wave, len(empty.usable)) for wave in waves]
    state = replace(empty, waves=waves, posteriors=posteriors, dictionaries=[None] * len(waves))
    for _ in range(_ROUNDS * any(wave.known for wave in waves)):
        state = e_step(state, "both")
    return state


def first_waves(empty: State, max_iter: int) -> tuple[State, AveragePeaks]:
    """Make a first guess at all waves, and return it with the peaks that it was made of."""
    state = in_noise_around_mean(with_given_waves(empty))
    free = [m for m, request in enumerate(state.requests) if request.waveform is None]
    if locked := [m for m in free if state.requests[m].locked]:
        state = _with_locked_waves(state, locked, max_iter)
    wanting = [m for m in free if m not in locked]
    average_peaks = _assign_peaks(state, wanting)
    if state.reference is not None:
        state, peaks = with_whole_peaks(
            state, average_peaks.peaks, _clear_shares(state, average_peaks)
        )
        if state.offset is not None:
            average_peaks = replace(average_peaks, peaks=peaks, jitters=jitters_of(state, peaks))
    peaks, taken = average_peaks.peaks, np.zeros(len(average_peaks.peaks))
    variations, seeded = variations_of(state, peaks, average_peaks.owned), state
    for m in (m for m in wanting if state.requests[m].max_shift):
        seeded, held = _with_moving_wave(state, seeded, m, average_peaks)
        taken += held
    rest = (1 - taken).clip(0)
    allowed = (1 - average_peaks.owned) * (rest**2 + settings.LEAKAGE)
    for m in (m for m in wanting if not state.requests[m].max_shift):
        # A fixed component has all in its window that does not move.
        inside = state.requests[m].contains(peaks.centres) & (state.requests[m].basis is None)
        held = np.maximum(average_peaks.shares[m], inside) * rest
        wanted = np.maximum(average_peaks.shares[m], inside * allowed)
        seeded = seeded.with_wave(m, *seeded_wave(state, m, peaks, held, wanted))
        rest, allowed = rest - held, allowed * ~inside
    state = _with_background(seeded, peaks, rest, allowed).with_variations(variations)
    state = exclude_own_peaks(state, average_peaks)
    return iterate(e_step(state), min(1, max_iter - state.n_iter), learn="gains"), average_peaks


def in_noise_around_mean(state: State) -> State:
    """Estimate the noise as all that the trials do not share."""
    weights, count = state.usable * state.precisions, state.usable.sum()
    mean = np.tensordot(weights / weights.sum(), state.batch.data, 1)
    mean -= (weights / weights.sum() @ state.means).T @ state.patterns
    mean[~state.batch.frame.render.any(axis=1)] = 0  # a trend that no wave may hold is noise
    residuals = state.residuals()
    residuals -= mean
    residuals[state.in_second] = state.batch.data[state.in_second]
    weights = weights * count / (count - 1) + state.second_weights
    noise = estimate_noise(residuals, weights, state.space)
    del residuals
    return replace(state, batch=state.batch.under(noise))


def _assign_peaks(state: State, wanting: list[int]) -> AveragePeaks:
    """Find the peaks of the average, and give one to each component that is ``wanting``."""
    peaks = _peaks_left(state)
    points = {
        m: turning_points(state, state.requests[m]) for m in wanting if state.requests[m].is_named
    }
    for m, listed in points.items():
        if listed and not parts_of(state, state.requests[m], peaks, listed[0]).any():
            peaks, listed[0] = _add_missing_peak(state, state.requests[m], peaks, listed[0])
    jitters = jitters_of(state, peaks)
    named, scores = name_peaks(state, peaks, jitters, wanting, points)
    shares = np.zeros((len(state.requests), len(peaks) + len(wanting) - len(named)))
    frame, noise, total = state.batch.frame, state.batch.noise, state.weights.sum()
    count = len(peaks)
    for m in wanting:
        request = state.requests[m]
        if m in named:
            shares[m, :count] = named[m] ** 2
            continue
        # Without a peak it starts from the group's response, or from the best in its window.
        left = _beside(state, peaks)
        if request.group_prior is None:
            scan = PeakScan(frame, noise, request.peak_window)
            guess = scan.strongest(frame.render.T @ left, total)[1]
        else:
            guess = _peak_from_group(state, request.group_prior, left)
        shares[m, len(peaks)] = 1
        peaks = peaks.plus(guess)
    return AveragePeaks(peaks, np.pad(jitters, (0, len(peaks) - count)), shares, scores)


def _clear_shares(state: State, average_peaks: AveragePeaks) -> Array:
    """Return the ``shares`` of the moving components that are plain to see; zero for others."""
    frame, peaks = state.batch.frame, average_peaks.peaks
    courses = peaks.courses(frame)
    clear = average_peaks.scores > settings.NAMED_DETECTION_Z
    for m, (request, shares) in enumerate(zip(state.requests, average_peaks.shares, strict=True)):
        energy = state.batch.noise.energies(shares[:, None] * courses, peaks.fields).sum()
        score = np.sqrt(energy * state.precision_share * state.weights.sum())
        clear[m] |= not request.is_named and score > 2 * settings.DETECTION_Z
        clear[m] &= bool(request.max_shift)
    return average_peaks.shares * clear[:, None]


def _add_missing_peak(
    state: State, request: Request, peaks: Peaks, seen: TurningPoint
) -> tuple[Peaks, TurningPoint]:
    """Find a Gaussian for the turning point that is meant, if none of the peaks makes it.

    If noise would explain it, and the window holds a peak of its sign, it is a ripple near that
    peak. Otherwise it is too small to be among the peaks, and is added to them.
    """
    frame, noise, total = state.batch.frame, state.batch.noise, state.weights.sum()
    width = np.clip(seen.width, *widths_of(frame))
    peak = Peaks(np.r_[float(seen.sample)], np.r_[width], np.empty((1, 0)))
    course, channel = peak.courses(frame)[0], state.view(request)[seen.channel]
    left = course @ _beside(state, peaks)
    field, raised = np.linalg.solve(total * noise.combine(course**2), np.c_[left, channel]).T
    heights = seen.sign * (peaks.fields @ channel) * request.contains(peaks.centres)
    score = seen.sign * channel @ field / np.sqrt(channel @ raised / state.precision_share)
    if score < settings.NAMED_DETECTION_Z and (heights > 0).any():
        return peaks, replace(seen, sample=round(peaks.centres[heights.argmax()]), prominence=0.0)
    lacking = max(seen.prominence / 2 - seen.sign * channel @ field, 0.0)
    field += seen.sign * lacking * raised / (channel @ raised)
    return peaks.plus(replace(peak, fields=field[None])), seen


def _with_moving_wave(
    state: State, seeded: State, component: int, average_peaks: AveragePeaks
) -> tuple[State, Array]:
    """Start a component with its peak and those that follow it, and return their shares."""
    request, peaks, own = (
        state.requests[component],
        average_peaks.peaks,
        average_peaks.shares[component],
    )
    main = own.argmax()
    floor = min(_FIRST_JITTER * request.max_shift, 0.7 * peaks.widths[main])
    jitter = max(min(average_peaks.jitters[main], 0.6 * request.max_shift), floor)
    loadings = loadings_of(state, request, peaks, own, jitter)
    leading = np.average(loadings, weights=own)
    following = (loadings * leading / (leading**2 + (floor / 6) ** 2)).clip(0, 1)
    others = 1 - average_peaks.owned
    held = own + others * following
    allowed = own + others * (
        following**2 + settings.LEAKAGE * prior_profile(request, peaks.centres)
    )
    sharp = unsmeared(state, peaks, jitter)
    wave, dictionary = seeded_wave(state, component, sharp, held, allowed)
    delays = first_prior(request.max_shift, jitter).delays
    wave = replace(wave, prior=replace(wave.prior, delays=delays))
    return seeded.with_wave(component, wave, dictionary), held


def exclude_own_peaks(state: State, average_peaks: AveragePeaks) -> State:
    """Give the waves that stay a narrow prior around zero on a moving component's peak.

    Otherwise its jitter would not be identified: half of the peak with twice the jitter fits as
    well. And they would take over a peak that hardly moves.
    """
    shares = average_peaks.shares[[wave.moves for wave in state.waves[:-1]]]
    if not (shares := shares[shares.any(axis=1)]).size:
        return state
    frame, peaks = state.batch.frame, average_peaks.peaks
    signals = peaks.courses(frame)[:, :, None] * peaks.fields[:, None]
    signals = np.tensordot(np.vstack([shares, np.diag(1 - average_peaks.owned)]), signals, 1)
    times_precision = state.batch.noise.apply_precision(signals)
    gram = inner(signals, times_precision)
    gram += np.diag(1e-3 * gram.diagonal() + 1e-9 * gram.max() + 1e-200)
    # Each filter reads one for a component's peak, and zero for all the others.
    excluded = (
        np.tensordot(np.linalg.inv(gram)[: len(shares)], times_precision, 1) / _BACKGROUND_SHARE_SD
    )
    for index, (wave, dictionary) in enumerate(zip(state.waves, state.dictionaries, strict=True)):
        if dictionary is not None and not wave.moves and state.batch.place(wave).ramps is None:
            state = state.with_wave(index, wave, replace(dictionary, excluded=excluded))
    return state


def _peaks_left(state: State) -> Peaks:
    """Find the peaks of what the waves leave in the average."""
    batch, share = state.batch, state.precision_share
    return read_peaks(
        batch.frame, batch.noise, share * state.residual_sum(), share * state.weights.sum()
    )


def _beside(state: State, peaks: Peaks) -> Array:
    """Return ``State.residual_sum`` with those peaks taken off each trial too."""
    return state.residual_sum() - state.weights.sum() * precision_weighted_sum(
        state.batch.frame, state.batch.noise, peaks
    )


def _with_background(state: State, peaks: Peaks, held: Array, allowed: Array) -> State:
    if not len(peaks):
        return state
    return state.with_wave(-1, *seeded_wave(state, None, peaks, held, allowed + 1e-3))


def _with_locked_waves(state: State, locked: list[int], max_iter: int) -> State:
    """Fit the waves that are locked to an event, beside a temporary background."""
    peaks, blank = _peaks_left(state), state.waves[-1]
    for m in locked:
        onset, request = state.batch.placements[m].median, state.requests[m]
        scan = PeakScan(state.batch.frame, state.batch.noise, request.peak_window, onset)
        peak = scan.strongest(state.mean_residual(m), state.moments[m].total)[1]
        state = state.with_wave(m, *seeded_wave(state, m, peak, np.full(1, 0.1), np.ones(1)))
    state = _with_background(state, peaks, *np.ones((2, len(peaks))))
    none = state.variations
    state = state.with_variations(variations_of(state, peaks, np.zeros(len(peaks))))
    state = iterate(replace(state, fixed_noise=True), min(1, max_iter // 2), learn=None)
    state = converge(state, max_iter // 2, 0.0, _ROUNDS).with_wave(-1, blank)
    dictionaries = [*state.dictionaries[:-1], None]
    return state.with_variations(none).restarted(dictionaries=dictionaries, fixed_noise=False)


def _peak_from_group(state: State, group_prior: GroupPrior, gradient: Array) -> Peaks:
    """Return the Gaussian nearest to a group's response, at the size that a residual gives."""
    frame, field = state.batch.frame, state.space.whitener.filters @ group_prior.patterns[:, 0]
    width = np.sqrt(2 * np.cov(group_prior.offsets, aweights=group_prior.course**2, ddof=0))
    peak = Peaks(np.r_[group_prior.peak], np.r_[np.clip(width, *widths_of(frame))], field[None])
    course = peak.courses(frame)
    energy = state.weights.sum() * state.batch.noise.energies(course, peak.fields).sum() + 1e-300
    size = max(float(course[0] @ gradient @ field) / energy, 2 / np.sqrt(energy))
    return replace(peak, fields=size * peak.fields)
