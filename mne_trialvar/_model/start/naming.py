"""Decide which peak of the average each component means.

That is the one behind the deflection which the user has named. With a window alone it is the
largest there, once the smear of the jitter is taken off.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import find_peaks

from ..._numerics.arrays import Array
from .. import settings
from ..em.state import State
from ..linalg import inverse_root
from ..problem import Request
from .jitters import unsmeared
from .peaks import Peaks
from .turning_points import TurningPoint

_SELECTION = 3.0  # times its variance, that noise adds to the square of the largest channel
# Share of a window, at either end, in which a peak is taken for a neighbour's; at most its width
_WINDOW_EDGE = 0.05
# Of a named deflection's prominence, that a peak must make to count as its own
_MIN_PROMINENCE_SHARE = 0.2
# Jitter over max_shift, below which a component of known timing has first claim
_STILL_JITTER = 1 / 8


@dataclass(frozen=True)
class Candidates:
    """The largest deflection in one window that each peak makes most of."""

    sizes: Array  # (peak,) zero if it has none there
    samples: Array  # (peak,) where it lies
    shares: Array  # (peak, peak) what each other peak adds to it, over what this one does


def candidates_in_window(state: State, request: Request, peaks: Peaks) -> Candidates:
    """Find each peak's deflection in the sum of all peaks, as a reader would see it."""
    samples = np.arange(round(request.start) - 1, round(request.start) + request.length + 1)
    first, last = request.peak_window
    edges = np.minimum(_WINDOW_EDGE * (last - first), peaks.widths)[:, None]
    inner = (samples >= first + edges) & (samples <= last - edges)  # (peak, sample)
    fields, courses = _fields(state, request, peaks), peaks.at(samples)
    found = Candidates(np.zeros(len(peaks)), peaks.centres.copy(), np.eye(len(peaks)))
    if not inner.any():
        return found
    # A peak that makes no deflection of its own has a small claim, and a flank a far smaller one.
    tops, reach = (courses * inner).argmax(axis=1), (courses * inner).max(axis=1)
    found.sizes[:] = heights(fields, request).max(axis=1) * reach * (reach > settings.HALF)
    found.sizes[:] /= np.where(reach == courses.max(axis=1), 3, 30)
    found.samples[:] = samples[tops]
    whole = courses.T @ fields
    sizes = heights(whole, request)
    for at in find_peaks(sizes.max(axis=1))[0]:
        channel = sizes[at].argmax()
        parts = courses[:, at] * fields[:, channel] / whole[at, channel]
        k = parts.argmax()
        if inner[k, at] and sizes[at, channel] > found.sizes[k]:
            found.sizes[k], found.samples[k] = sizes[at, channel], samples[at]
            found.shares[k] = (parts / parts[k]).clip(0)
    return found


def parts_of(state: State, request: Request, peaks: Peaks, seen: TurningPoint) -> Array:
    """Return what each peak adds to a turning point, over the most; zeros if none makes it."""
    courses = peaks.at(np.r_[seen.sample])[:, 0]
    parts = seen.sign * courses * (peaks.fields @ state.view(request)[seen.channel])
    own = (courses > settings.HALF) & (parts > _MIN_PROMINENCE_SHARE * seen.prominence)
    if not own.any():
        return np.zeros(len(peaks))
    parts *= courses
    return (parts / parts[own].max()).clip(0) * np.where(own, 1, courses * settings.HALF)


def _named_candidates(
    state: State, request: Request, peaks: Peaks, points: list[TurningPoint]
) -> Candidates:
    found = Candidates(np.zeros(len(peaks)), peaks.centres.copy(), np.eye(len(peaks)))
    for seen in reversed(points):
        if (parts := parts_of(state, request, peaks, seen).clip(max=1)).any():
            k = parts.argmax()
            found.sizes[k], found.samples[k], found.shares[k] = seen.size, seen.sample, parts
    return found


def name_peaks(
    state: State,
    smeared: Peaks,
    jitters: Array,
    wanting: list[int],
    points: dict[int, list[TurningPoint]],
) -> tuple[dict[int, Array], Array]:
    """Assign peaks to components, and return each one's (peak,) shares in its deflection.

    The peaks vary in time by those ``jitters``. The components that move choose first. Also returns
    ``AveragePeaks.scores``.
    """
    peaks, seen = unsmeared(state, smeared, jitters), np.zeros(len(state.requests))
    named: dict[int, Array] = {}
    free = np.ones(len(peaks), bool)
    for moves in True, False:
        among = [m for m in wanting if bool(state.requests[m].max_shift) == moves]
        if not (among and len(peaks)):
            continue
        found = [
            _named_candidates(state, state.requests[m], smeared, points[m])
            if m in points
            else candidates_in_window(state, state.requests[m], peaks)
            for m in among
        ]
        scores = free * np.array(
            [_scores(state, m, peaks, jitters, one) for m, one in zip(among, found, strict=True)]
        )
        logs = np.log(scores / (scores.max() + 1e-300) + 1e-30)
        rows, columns = linear_sum_assignment(logs, maximize=True)
        pairs = [(row, k) for row, k in zip(rows, columns, strict=True) if scores[row, k]]
        free[[k for _, k in pairs]] = False
        for row, k in pairs:
            named[among[row]] = found[row].shares[k] * (free | (np.arange(len(peaks)) == k))
            for one in points.get(among[row], []):
                seen[among[row]] += one.score * (one.sample == found[row].samples[k])
    return named, seen


def heights(fields: Array, request: Request) -> Array:
    """Return how far fields go in the direction that a component may peak in."""
    return np.abs(fields) if request.polarity is None else (request.polarity * fields).clip(0)


def _scores(state: State, component: int, peaks: Peaks, jitters: Array, found: Candidates) -> Array:
    """Rate how well each peak would do as a component."""
    request = state.requests[component]
    if request.is_named:
        return found.sizes
    if request.group_prior is not None:
        return np.sqrt(found.sizes) * _similarity(state, request, peaks)
    # Where two windows share two peaks, each takes the one nearer its middle.
    scores = found.sizes * (
        1 - 0.01 * ((found.samples - request.start) / request.length - 0.5) ** 2
    )
    # The lobe of a larger peak is no component of its own.
    scores *= 1 - 0.99 * (peaks.lobes() * (found.sizes > found.sizes[:, None])).max(axis=1)
    for other in state.requests:
        if request.max_shift and not (other.max_shift or other.locked):
            moving = 1 - np.exp(-((jitters / (_STILL_JITTER * request.max_shift)) ** 4))
            scores *= np.where(other.contains(peaks.centres), (1.01 * moving - 0.01).clip(0), 1.0)
    return scores


def _similarity(state: State, request: Request, peaks: Peaks) -> Array:
    """Rate each peak from one, for the group's response at its time, to zero for another."""
    group_prior = request.group_prior
    assert group_prior is not None
    theirs = state.sensors @ (state.space.whitener.filters @ group_prior.patterns[:, 0])
    samples = np.arange(state.batch.frame.segment.start, state.batch.frame.segment.stop)
    similarity = np.zeros(len(peaks))
    for k, (field, course) in enumerate(
        zip(peaks.fields @ state.sensors.T, peaks.at(samples), strict=True)
    ):
        places, cosines = group_prior.matches(samples, course)
        cosines *= field @ theirs / (np.linalg.norm(field) * np.linalg.norm(theirs) + 1e-300)
        nearness = group_prior.nearness(places, request.length)
        best = (cosines * nearness).argmax()
        similarity[k] = (
            cosines[best] ** 2 * nearness[best] * (cosines[best] > group_prior.min_resemblance)
        )
    return similarity


def _fields(state: State, request: Request, peaks: Peaks) -> Array:
    """Return the peaks' (peak, channel) fields, as far as the component may have them.

    They are shrunk by their errors, or a peak in the band of a rhythm would seem the largest.
    """
    fields = peaks.fields
    if request.patterns is not None:
        allowed = state.space.whitener.filters @ request.patterns
        fields = fields @ allowed @ np.linalg.pinv(allowed, 1e-6)
    frame, view = state.batch.frame, state.view(request)
    fields = fields @ view.T
    for field, course in zip(fields, peaks.courses(frame), strict=True):
        root = inverse_root(state.batch.noise.combine(state.weights.sum() * course**2))
        errors = ((root @ view.T) ** 2).sum(axis=0)
        field *= field**2 / (field**2 + _SELECTION * errors + 1e-300)
    return fields
