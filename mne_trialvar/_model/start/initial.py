"""The start of a fit: the peaks of the average, shared out among components and background."""

from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.arrays import Array, product
from .. import settings
from ..contrasts import with_whole_peaks
from ..em.dictionary import widths_of
from ..em.loop import converge, e_step, iterate
from ..em.posterior import uninformed
from ..em.priors import first_prior
from ..em.state import State
from ..frame import Request
from ..guides import GroupPrior
from ..linalg import inner
from ..noise.covariance import estimate_noise
from .jitters import jitters_of, variations_of, without_smear
from .loadings import loadings_of
from .naming import name_peaks, parts_of
from .peaks import Peaks, PeakScan, read_peaks, weighed_sum
from .seeds import blank_wave, favour_of, given_wave, seeded_wave
from .visible import Visible, visible_peaks

_ROUNDS = 3  # in which the waves that are given, or locked to an event, settle first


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
    """The waves that are given, at their fitted size. All others are zero."""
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
    """A first guess at all waves, and the peaks that it was made of."""
    state = in_noise_around_mean(with_given_waves(empty))
    free = [m for m, request in enumerate(state.requests) if request.waveform is None]
    if locked := [m for m in free if state.requests[m].locked]:
        state = _with_locked_waves(state, locked, max_iter)
    wanting = [m for m in free if m not in locked]
    survey = _survey(state, wanting)
    if state.reference is not None:
        state, peaks = with_whole_peaks(state, survey.peaks, _clear_shares(state, survey))
        if state.offset is not None:
            survey = replace(survey, peaks=peaks, jitters=jitters_of(state, peaks))
    peaks, taken = survey.peaks, np.zeros(len(survey.peaks))
    variations, seeded = variations_of(state, peaks, survey.owned), state
    for m in (m for m in wanting if state.requests[m].max_shift):
        seeded, held = _with_moving_wave(state, seeded, m, survey)
        taken += held
    rest = (1 - taken).clip(0)
    allowed = (1 - survey.owned) * (rest**2 + settings.DOUBT)
    for m in (m for m in wanting if not state.requests[m].max_shift):
        # A fixed component has all in its window that does not move.
        inside = state.requests[m].holds(peaks.centres) & (state.requests[m].basis is None)
        held = np.maximum(survey.shares[m], inside) * rest
        wanted = np.maximum(survey.shares[m], inside * allowed)
        seeded = seeded.with_wave(m, *seeded_wave(state, m, peaks, held, wanted))
        rest, allowed = rest - held, allowed * ~inside
    state = _with_background(seeded, peaks, rest, allowed).with_variations(variations)
    state = keeping_own_peaks(state, survey)
    return iterate(e_step(state), min(1, max_iter - state.n_iter), learn="gains"), survey


def in_noise_around_mean(state: State) -> State:
    """The noise is first taken as all that the trials do not share."""
    weights, count = state.usable * state.precisions, state.usable.sum()
    mean = np.tensordot(weights / weights.sum(), state.batch.data, 1)
    mean -= (weights / weights.sum() @ state.means).T @ state.patterns
    mean[~state.batch.frame.render.any(axis=1)] = 0  # a trend that no wave may hold is noise
    residuals = state.residuals()
    residuals -= mean
    residuals[state.spare] = state.batch.data[state.spare]
    weights = weights * count / (count - 1) + state.spare_weights
    noise = estimate_noise(residuals, weights, state.space)
    del residuals
    return replace(state, batch=state.batch.under(noise))


def _survey(state: State, wanting: list[int]) -> AveragePeaks:
    """Read the peaks, and give one to each component that is ``wanting``."""
    peaks, gradient = _peaks_left(state)
    visible = {
        m: visible_peaks(state, state.requests[m]) for m in wanting if state.requests[m].is_named
    }
    for m, listed in visible.items():
        if listed and not parts_of(state, state.requests[m], peaks, listed[0]).any():
            peaks, listed[0] = _behind(state, state.requests[m], peaks, gradient, listed[0])
    jitters = jitters_of(state, peaks)
    named, scores = name_peaks(state, peaks, jitters, wanting, visible)
    shares = np.zeros((len(state.requests), len(peaks) + len(wanting) - len(named)))
    frame, noise, total = state.batch.frame, state.batch.noise, state.weights.sum()
    count = len(peaks)
    for m in wanting:
        request = state.requests[m]
        if m in named:
            shares[m, :count] = named[m] ** 2
            continue
        # Without a peak it starts from the group's response, or from the best in its window.
        left = gradient - total * weighed_sum(frame, noise, peaks)
        if request.group_prior is None:
            scan = PeakScan(frame, noise, request.peak_window)
            guess = scan.strongest(frame.render.T @ left, total)[1]
        else:
            guess = _peak_of(state, request.group_prior, left)
            shares[m, : len(peaks)] = _in_the_way(peaks, guess) * (
                1 - shares.sum(axis=0)[: len(peaks)]
            ).clip(0)
        shares[m, len(peaks)] = 1
        peaks = peaks.plus(guess)
    return AveragePeaks(peaks, np.pad(jitters, (0, len(peaks) - count)), shares, scores)


def _clear_shares(state: State, survey: AveragePeaks) -> Array:
    """``Survey.shares`` of the moving components that are plain to see, and zero for the others."""
    frame, peaks = state.batch.frame, survey.peaks
    courses = peaks.courses(frame)
    clear = survey.scores > settings.VISIBLE_PEAK
    for m, (request, shares) in enumerate(zip(state.requests, survey.shares, strict=True)):
        energy = state.batch.noise.energies(shares[:, None] * courses, peaks.fields).sum()
        score = np.sqrt(energy * state.certainty * state.weights.sum())
        clear[m] |= not request.is_named and score > 2 * settings.STANDS_OUT
        clear[m] &= bool(request.max_shift)
    return survey.shares * clear[:, None]


def _behind(
    state: State, request: Request, peaks: Peaks, gradient: Array, seen: Visible
) -> tuple[Peaks, Visible]:
    """Find a Gaussian for a deflection that is meant, but that none of the peaks makes.

    If noise would explain it, and the window holds a peak of its sign, it is a ripple near that
    peak. Otherwise it is too small to be among the peaks, and is added to them.
    """
    frame, noise, total = state.batch.frame, state.batch.noise, state.weights.sum()
    width = np.clip(seen.width, *widths_of(frame))
    peak = Peaks(np.r_[float(seen.sample)], np.r_[width], np.empty((1, 0)))
    course, channel = peak.courses(frame)[0], state.view(request)[seen.channel]
    left = course @ (gradient - total * weighed_sum(frame, noise, peaks))
    field, raised = np.linalg.solve(total * noise.combine(course**2), np.c_[left, channel]).T
    heights = seen.sign * (peaks.fields @ channel) * request.holds(peaks.centres)
    score = seen.sign * channel @ field / np.sqrt(channel @ raised / state.certainty)
    if score < settings.VISIBLE_PEAK and (heights > 0).any():
        return peaks, replace(seen, sample=round(peaks.centres[heights.argmax()]), prominence=0.0)
    lacking = max(seen.prominence / 2 - seen.sign * channel @ field, 0.0)
    field += seen.sign * lacking * raised / (channel @ raised)
    return peaks.plus(replace(peak, fields=field[None])), seen


def _with_moving_wave(
    state: State, seeded: State, component: int, survey: AveragePeaks
) -> tuple[State, Array]:
    """Seed a component with its peak and those that seem to follow it, and give their shares."""
    request, peaks, own = state.requests[component], survey.peaks, survey.shares[component]
    main = own.argmax()
    least = min(settings.FIRST_JITTER * request.max_shift, 0.7 * peaks.widths[main])
    jitter = max(min(survey.jitters[main], 0.6 * request.max_shift), least)
    loadings = loadings_of(state, request, peaks, own, jitter)
    leading = np.average(loadings, weights=own)
    following = (loadings * leading / (leading**2 + (least / 6) ** 2)).clip(0, 1)
    others = 1 - survey.owned
    held = own + others * following
    allowed = own + others * (following**2 + settings.DOUBT * favour_of(request, peaks.centres))
    sharp = without_smear(state, peaks, jitter)
    wave, dictionary = seeded_wave(state, component, sharp, held, allowed)
    delays = first_prior(request.max_shift, jitter).delays
    wave = replace(wave, prior=replace(wave.prior, delays=delays))
    return seeded.with_wave(component, wave, dictionary), held


def keeping_own_peaks(state: State, survey: AveragePeaks) -> State:
    """Bar the waves that stay from a moving component's own peak.

    Or its jitter would not be identified: half of the peak with twice the jitter fits as well.
    And they would take over a peak that hardly moves.
    """
    shares = survey.shares[[wave.moves for wave in state.waves[:-1]]]
    if not (shares := shares[shares.any(axis=1)]).size:
        return state
    frame, peaks = state.batch.frame, survey.peaks
    signals = peaks.courses(frame)[:, :, None] * peaks.fields[:, None]
    signals = np.tensordot(np.vstack([shares, np.diag(1 - survey.owned)]), signals, 1)
    weighed = state.batch.noise.weigh(signals)
    gram = inner(signals, weighed)
    gram += np.diag(1e-3 * gram.diagonal() + 1e-9 * gram.max() + 1e-200)
    # Each filter reads one for a component's peak, and zero for all the others.
    barred = np.tensordot(np.linalg.inv(gram)[: len(shares)], weighed, 1) / settings.KEPT
    for index, (wave, dictionary) in enumerate(zip(state.waves, state.dictionaries, strict=True)):
        if dictionary is not None and not wave.moves and state.batch.place(wave).ramps is None:
            state = state.with_wave(index, wave, replace(dictionary, barred=barred))
    return state


def _peaks_left(state: State) -> tuple[Peaks, Array]:
    """The peaks of what the waves leave in the average, and that residual's weighed sum."""
    noise, total = state.batch.noise, state.weights.sum()
    model = (state.weights @ state.means).T @ state.patterns
    gradient = product(state.weights, state.batch.weighed.swapaxes(0, 1))
    gradient -= noise.weigh(model[None])[0]
    share = state.certainty
    return read_peaks(state.batch.frame, noise, share * gradient, share * total), gradient


def _with_background(state: State, peaks: Peaks, held: Array, allowed: Array) -> State:
    if not len(peaks):
        return state
    return state.with_wave(-1, *seeded_wave(state, None, peaks, held, allowed + 1e-3))


def _with_locked_waves(state: State, locked: list[int], max_iter: int) -> State:
    """Fit them beside a background that stands for all else, and then take that out again."""
    peaks, blank = _peaks_left(state)[0], state.waves[-1]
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


def _peak_of(state: State, group_prior: GroupPrior, gradient: Array) -> Peaks:
    """The Gaussian nearest to a group's response, at the size that a weighed residual allows."""
    frame, field = state.batch.frame, state.space.whitener.filters @ group_prior.patterns[:, 0]
    width = np.sqrt(2 * np.cov(group_prior.offsets, aweights=group_prior.course**2, ddof=0))
    peak = Peaks(np.r_[group_prior.peak], np.r_[np.clip(width, *widths_of(frame))], field[None])
    course = peak.courses(frame)
    energy = state.weights.sum() * state.batch.noise.energies(course, peak.fields).sum() + 1e-300
    size = max(float(course[0] @ gradient @ field) / energy, 2 / np.sqrt(energy))
    return replace(peak, fields=size * peak.fields)


def _in_the_way(peaks: Peaks, guess: Peaks) -> Array:
    """(peak,) squared cosine of each with a guess, which it would otherwise only cancel."""
    squares = peaks.widths**2 + guess.widths**2
    in_time = 2 * peaks.widths * guess.widths / squares
    in_time *= np.exp(-((peaks.centres - guess.centres) ** 2) / squares)
    return in_time * (peaks.patterns @ guess.patterns[0]) ** 2
