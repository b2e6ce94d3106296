"""Stimulus-locked activity that reaches into a lone response's window.

A sharp peak that does not move would hold every delay at zero. Such activity is fitted as a
response of its own, taken off the data, and forgotten.
"""

from dataclasses import replace

import numpy as np
from scipy.signal import find_peaks

from ..arrays import Array
from .fitting import Fit, step
from .frame import Target
from .starts import from_average, with_jitter, with_response
from .state import Batch, Part, Source, render

_EDGE = 0.05  # share of a window, at either end, in which a peak is taken for a neighbour's
_STILL = 1 / 8  # SD of the delays over max_shift
_OWN = 0.75  # share of the waveform's whitened energy with which a peak sets its own delays


def peaks_outside(part: Part, source: Source) -> int:
    """-1 if a source peaks at or before the window's start, 1 at or after its end, else 0."""
    peak, inner = np.abs(part.shapes.modes @ source.course).argmax(), _inner(part)
    return int(peak >= inner.stop - 1) - int(peak <= inner.start)


def _inner(part: Part) -> slice:
    edge = int(_EDGE * part.target.length)
    return slice(part.shapes.inside.start + edge, part.shapes.inside.stop - edge)


def beside(target: Target, side: int, n_times: int) -> Target | None:
    """A fixed window across the target's start (-1) or end (1), if the trial goes on there."""
    if not side:
        return None
    edge = target.start + (side > 0) * target.length
    ends = np.sort([edge - side * 0.15 * target.length, edge + side * 0.3 * target.length])
    first, last = np.rint(ends).astype(int).clip(0, n_times)
    return Target(first, last - first, 0) if last - first > max(4, 0.3 * target.length) else None


def with_fixed(fit: Fit, window: Target, n_times: int, rank: int = 1) -> Fit:
    """Add fixed sources within the window, as a last response."""
    larger = with_response(fit, window, np.zeros(len(fit.weights)), n_times)
    index = len(fit.parts)
    sources = tuple(source for source, _ in from_average(larger, index, rank))
    part = replace(larger.parts[index], sources=sources)
    return step(larger.with_part(index, part), 2, reweigh=False, learn=False)


def released(fit: Fit, n_times: int) -> Fit | None:
    """Let a response's largest peak move by itself, and fix the rest as a second response.

    None unless the response hardly moves and other parts of it could be the reason.
    """
    part, target = fit.parts[0], fit.parts[0].target
    still = fit.posteriors[0].delay[fit.usable].std() < _STILL * target.max_shift
    peak = _largest_peak(part, fit.space.variances) if still and not target.rank else None
    if peak is None:
        return None
    alone = replace(part, sources=(peak,))
    if _energy(alone, fit) > _OWN * _energy(part, fit):
        return None
    ends = target.start + target.length * np.array([-0.3, 1.3])
    first, last = np.rint(ends).astype(int).clip(0, n_times)
    apart = with_jitter(fit.with_part(0, alone), 0, 1 / 4)
    apart = with_fixed(apart, Target(first, last - first, 0), n_times, len(part.sources))
    return step(step(apart, 2, reweigh=False, learn=False), 4, reweigh=False)


def _largest_peak(part: Part, variances: Array) -> Source | None:
    """The highest peak over the channels within the window, down to the troughs beside it."""
    waveform, inner = part.shapes.modes @ part.courses.T @ part.patterns, _inner(part)
    power = waveform**2 @ variances
    peaks = inner.start + find_peaks(power[inner])[0]
    if not len(peaks):
        return None
    top = peaks[power[peaks].argmax()]
    size = np.linalg.norm(waveform[top])
    course = size * waveform @ (variances * waveform[top]) / power[top]
    troughs = np.r_[0, find_peaks(-course)[0], len(course) - 1]
    first, last = troughs[troughs < top].max(), troughs[troughs > top].min()
    lobe = np.zeros(len(course))
    lobe[first:last] = course[first:last].clip(0)
    return Source(waveform[top] / size, lobe @ part.shapes.modes)


def _energy(part: Part, fit: Fit) -> float:
    filters = fit.batch.noise.weigh_patterns(part.patterns)
    courses = render(part.spectra, fit.batch.frame)
    return float(np.einsum("af,bf,ac,bfc->", courses, courses, part.patterns, filters))


def pinned(fit: Fit) -> Fit:
    """Take the last response's mean off the data, and leave it out from now on."""
    batch, part = fit.batch, fit.parts[-1]
    courses = np.tensordot(fit.weights, fit.moments().courses(-1, part), (0, 1)) / fit.weights.sum()
    fixed = courses.T @ part.patterns
    rest = Batch.of(batch.frame, batch.noise, batch.data - fixed, batch.background + fixed)
    fit = fit.reordered(range(len(fit.parts) - 1))
    return replace(fit, batch=rest, pinned=fit.pinned + fixed)
