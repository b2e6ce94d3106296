"""Stimulus-locked activity that reaches into a lone response's window.

A sharp peak that does not move would hold every delay at zero. Such activity is fitted as a
response of its own, taken off the data, and forgotten.
"""

from dataclasses import replace

import numpy as np

from .fitting import Fit, step
from .frame import Target
from .starts import from_average, with_response
from .state import Batch, Part, Source


def peaks_outside(part: Part, source: Source) -> int:
    """-1 if a source peaks at or before the window's start, 1 at or after its end, else 0."""
    peak, inside = np.abs(part.shapes.modes @ source.course).argmax(), part.shapes.inside
    return int(peak >= inside.stop - 1) - int(peak <= inside.start)


def beside(target: Target, side: int, n_times: int) -> Target | None:
    """A fixed window across the target's start (-1) or end (1), if the trial goes on there."""
    if not side:
        return None
    edge = target.start + (side > 0) * target.length
    ends = np.sort([edge - side * 0.15 * target.length, edge + side * 0.3 * target.length])
    first, last = np.rint(ends).astype(int).clip(0, n_times)
    return Target(first, last - first, 0) if last - first > max(4, 0.3 * target.length) else None


def with_fixed(fit: Fit, window: Target, n_times: int) -> Fit:
    """Add a fixed source within the window, as a last response."""
    larger = with_response(fit, window, np.zeros(len(fit.weights)), n_times)
    index = len(fit.parts)
    part = replace(larger.parts[index], sources=(from_average(larger, index)[0][0],))
    return step(larger.with_part(index, part), 2, reweigh=False, learn=False)


def pinned(fit: Fit) -> Fit:
    """Take the last response's mean off the data, and leave it out from now on."""
    batch, part = fit.batch, fit.parts[-1]
    courses = np.tensordot(fit.weights, fit.moments().courses(-1, part), (0, 1)) / fit.weights.sum()
    fixed = courses.T @ part.patterns
    rest = Batch.of(batch.frame, batch.noise, batch.data - fixed, batch.background + fixed)
    fit = fit.reordered(range(len(fit.parts) - 1))
    return replace(fit, batch=rest, pinned=fit.pinned + fixed)
