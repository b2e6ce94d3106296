"""Stimulus-locked activity that reaches into a lone response's window.

A sharp peak that does not move would hold every delay at zero. Such activity is fitted as a
response of its own, taken off the data, and forgotten.
"""

from dataclasses import replace

import numpy as np

from .fitting import Fit, step
from .frame import Target
from .judging import energy_of, is_still
from .peaks import largest_peaks, samples_of, side_of, waveform_of
from .starts import from_average, with_jitter, with_response
from .state import Part, Source

_OWN = 0.75  # share of the waveform's whitened energy with which a peak sets its own delays


def peaks_outside(part: Part, source: Source) -> int:
    """-1 if a source peaks at or before the window's start, 1 at or after its end, else 0."""
    peak = np.abs(part.shapes.modes @ source.course).argmax()
    return int(side_of(samples_of(part)[peak], part.target))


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
    if target.rank or not is_still(fit, 0):
        return None
    if not (peak := largest_peaks(waveform_of(part, part), part, fit.space.variances, 1)):
        return None
    alone = replace(part, sources=tuple(peak))
    if energy_of(alone, fit) > _OWN * energy_of(part, fit):
        return None
    ends = target.start + target.length * np.array([-0.3, 1.3])
    first, last = np.rint(ends).astype(int).clip(0, n_times)
    apart = with_jitter(fit.with_part(0, alone), 0, 1 / 4)
    apart = with_fixed(apart, Target(first, last - first, 0), n_times, len(part.sources))
    return step(step(apart, 2, reweigh=False, learn=False), 4, reweigh=False)


def pinned(fit: Fit) -> Fit:
    """Take the last response's mean off the data, and leave it out from now on."""
    batch, part = fit.batch, fit.parts[-1]
    courses = np.tensordot(fit.weights, fit.moments().courses(-1, part), (0, 1)) / fit.weights.sum()
    fixed = courses.T @ part.patterns
    fit = fit.reordered(range(len(fit.parts) - 1))
    return replace(fit, batch=batch.less(fixed), pinned=fit.pinned + fixed)
