"""What is said of a component once it is fitted: whether it is there, and what lies beside it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from .. import settings
from ..evidence import is_ongoing, is_supported
from ..links import moves_with
from ..remainder import find_remainder
from ..state import State
from .naming import claims, heights
from .peaks import PeakScan
from .windows import blank_term, from_average


@dataclass(frozen=True)
class Beside:
    """Another peak in a component's window, which does not move with it."""

    sample: float
    jitter: float  # zero unless left-out trials bear out that it moves
    is_rival: (
        bool  # whether noise, or a slightly different window, could have made it the component
    )


def stands_out(state: State, component: int) -> bool:
    """Whether a component is more than the best that noise could offer for it."""
    index, request = state.index_of(component), state.requests[component]
    gain = state.posteriors[index].log_ratio[state.counted(index)]
    steady = not state.terms[index].prior.is_erratic
    if steady and is_supported(gain, settings.STANDS_OUT) and not is_ongoing(state, index):
        return True
    without = state.without(index)
    if not request.locked:
        scan = PeakScan(state.batch.frame, request.peak_window)
        return scan.strongest(without)[0] > settings.STANDS_OUT
    blank = without.with_term(len(without.terms), blank_term(state, component, as_given=False))
    return from_average(blank, len(without.terms))[0] > settings.STANDS_OUT


def peaks_beside(state: State, component: int) -> list[Beside]:
    """The other peaks in a component's window that no component stands for, the largest first."""
    index = state.index_of(component)
    if state.terms[index].known or not state.requests[component].max_shift:
        return []
    found, listed = claims(state, component), []
    variances = ((state.sensors @ state.batch.noise.total) * state.sensors).sum(axis=1)
    error = np.sqrt(np.median(variances) / len(state.batch.frame.cosines) / state.usable.sum())
    height = found[index].size or state.size(index)  # it may show in the average alone
    rival = min(settings.RIVAL * height, height - settings.STANDARD_ERRORS * error)
    for k in np.argsort([-claim.size for claim in found]):
        term, posterior, claim = state.terms[k], state.posteriors[k], found[k]
        if claim.size <= settings.NOTABLE * height or term.component is not None:
            continue
        if (
            moves_with(term, state.terms[index])
            or state.height(index, [claim.sample])[0] > settings.CREST
        ):
            continue
        likelihood = posterior.likelihood[state.usable]
        gain = np.log(likelihood @ term.prior.delays / likelihood[:, len(posterior.lags) // 2])
        listed.append(
            Beside(float(claim.sample), term.prior.jitter * is_supported(gain), claim.size > rival)
        )
    sample, size = _largest_unexplained(state, component)
    if size > settings.RIVAL * height and not any(one.is_rival for one in listed):
        listed.append(Beside(sample, 0.0, True))
    return listed


def _largest_unexplained(state: State, component: int) -> tuple[float, float]:
    """The largest peak of the average in a window that has no term, as one of few trials may."""
    request, frame = state.requests[component], state.batch.frame
    remainder = find_remainder(state, state.sensors)
    smooth = gaussian_filter1d(frame.cosines, request.length / 30, axis=0)
    smooth[:, : frame.n_trends] = 0
    mean = smooth @ remainder.residuals.mean(axis=0) @ remainder.fields.T + remainder.offset
    sizes = heights(mean, request).max(axis=1)
    peaks = find_peaks(sizes)[0]
    samples, (first, last) = peaks + frame.segment.start, request.peak_window
    apart = state.height(state.index_of(component), samples) < settings.FLANK
    found = sizes[peaks] * (apart & (samples > first) & (samples < last) & (not request.locked))
    if not found.any():
        return 0.0, 0.0
    at = peaks[found.argmax()]
    trials = (
        smooth[at] @ remainder.residuals @ remainder.fields[heights(mean[at], request).argmax()]
    )
    clear = found.max() > settings.CLEAR * trials.std(ddof=1) / np.sqrt(len(trials))
    return float(samples[found.argmax()]), float(found.max() * clear)
