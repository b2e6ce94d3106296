"""The turning points of the plain average, among which a named component is sought."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks, peak_widths

from ..._numerics.arrays import Array
from ..._numerics.smoothing import smoothed
from ..em.dictionary import FWHM, widths_of
from ..em.state import State
from ..problem import Request

_SMOOTHING = 0.05  # SD, as a share of the window, over which a reader's eye smooths an average
# What the z-score of a prominence loses, for being the best of two searches
_PROMINENCE_PENALTY = 1.3


@dataclass(frozen=True)
class TurningPoint:
    """A turning point of the average. Sizes count in the direction in which it points."""

    sample: int
    width: float  # SD
    channel: int  # a row of ``State.view``
    sign: float
    size: float  # how much it catches the eye; in a group, less if it is far from the others'
    prominence: float
    score: float  # z-score, less what the search for it adds


def turning_points(state: State, request: Request) -> list[TurningPoint]:
    """List those of a component's sign in its window, beside the waves; the largest first."""
    frame, view, usable = state.batch.frame, state.view(request), state.usable
    smoothing = min(_SMOOTHING * request.length, widths_of(frame)[0])
    smooth = smoothed(frame.cosines, smoothing, axis=0)
    smooth[:, : frame.n_trends] = 0
    assert state.average is not None
    average = (state.average if request.roi is None else request.roi[None] @ state.average).T
    trends = frame.cosines[:, : frame.n_trends]
    average = smoothed(average - trends @ (trends.T @ average), smoothing, axis=0)
    average -= smooth @ state.means[:, usable].mean(axis=1).T @ state.patterns @ view.T
    signs = np.sign(average) if request.polarity is None else np.full(average.shape, 1.0)
    signs *= request.polarity or 1
    heights, samples = (signs * average).max(axis=1), np.r_[frame.segment]
    first, last = request.peak_window
    inside = (samples > first - 0.5) & (samples < last + 0.5)
    listed = []
    for at in (at for at in find_peaks(heights)[0] if first < samples[at] < last):
        channel = int((signs * average)[at].argmax())
        trace = signs[at, channel] * average[:, channel]
        maxima = find_peaks(trace, prominence=0, wlen=2 * request.length + 1)
        if at not in maxima[0]:
            continue
        prominence, *bases = (maxima[1][key][maxima[0] == at] for key in maxima[1])
        width = peak_widths(trace, [at], 0.5, (prominence, *bases))[0].item() / FWHM
        base = max((one.item() for one in bases), key=trace.__getitem__)
        # Its height, the window's mean, and how far it rises above its surroundings
        probes = np.array([smooth[at], smooth[inside].mean(axis=0), smooth[at] - smooth[base]])
        values = np.array([trace[at], trace[inside].mean(), prominence.item()])
        scores = values / _errors(state, probes, view[channel]) - [0, 0, _PROMINENCE_PENALTY]
        score = scores.max() - np.sqrt(np.log(len(view)) / 2)
        sign = float(signs[at, channel])
        # Its height is negative if it rides on a larger response of the other sign.
        size = max(trace[at], 0.0) + values[2]
        if request.group_prior is not None:
            size *= request.group_prior.nearness(samples[at], request.length)
        listed.append(TurningPoint(samples[at], width, channel, sign, size, values[2], score))
    return sorted(listed, key=lambda one: -one.size)


def _errors(state: State, probes: Array, channel: Array) -> Array:
    """Return the standard errors of (probe, coefficient) measures of the average on a channel."""
    values = state.batch.data @ channel @ probes.T
    sides = [one for one in (state.usable, state.in_second) if one.any()]
    squares = sum(one.sum() * values[one].var(axis=0) for one in sides)
    variance = squares / sum(one.sum() - 1 for one in sides)
    return np.sqrt(variance / (state.precision_share * state.usable.sum())) + 1e-300
