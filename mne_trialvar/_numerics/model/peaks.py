"""Single peaks of a fitted waveform, as starts for a response of their own."""

from dataclasses import replace

import numpy as np
from scipy.signal import find_peaks

from ..arrays import Array
from .frame import Target
from .state import Part, Source

_SLIGHT = 0.04  # of the highest peak's power
_EDGE = 0.05  # share of a window, at either end, in which a peak is taken for a neighbour's


def samples_of(part: Part) -> Array:
    """Where in the trial the samples of a response's modes lie, at zero delay and onset."""
    return part.target.start - part.shapes.inside.start + np.arange(len(part.shapes.modes))


def side_of(samples: Array, target: Target) -> Array:
    """-1 for samples at or before a window's start, 1 at or after its end, else 0."""
    edge = int(_EDGE * target.length)
    first, last = target.start + edge, target.start + target.length - 1 - edge
    return (samples >= last).astype(int) - (samples <= first)


def waveform_of(part: Part, on: Part) -> Array:
    """(sample, direction) waveform of one response on the samples of another's modes."""
    courses = part.prior.size * part.courses @ part.shapes.modes.T
    moved = [np.interp(samples_of(on), samples_of(part), course, 0, 0) for course in courses]
    return np.transpose(moved) @ part.patterns


def largest_peaks(waveform: Array, part: Part, variances: Array, count: int) -> list[Source]:
    """The highest peaks over the channels within a response's window, down to their troughs."""
    power = waveform**2 @ variances
    tops = find_peaks(power)[0]
    tops = tops[side_of(samples_of(part)[tops], part.target) == 0]
    tops = tops[power[tops] > _SLIGHT * power[tops].max(initial=0)]
    sources = []
    for top in tops[np.argsort(-power[tops])[:count]]:
        size = np.linalg.norm(waveform[top])
        course = size * waveform @ (variances * waveform[top]) / power[top]
        troughs = np.r_[0, find_peaks(-course)[0], len(course) - 1]
        first, last = troughs[troughs < top].max(), troughs[troughs > top].min()
        lobe = np.zeros(len(course))
        lobe[first:last] = course[first:last].clip(0)
        sources.append(Source(waveform[top] / size, lobe @ part.shapes.modes))
    return sources


def has_several(part: Part, variances: Array) -> bool:
    """Whether a response has a peak to spare."""
    return len(largest_peaks(waveform_of(part, part), part, variances, 2)) > 1


def without(part: Part, taker: Part) -> Part:
    """A response less the waveform of another, in no more sources than it had."""
    rest = part.shapes.modes.T @ (waveform_of(part, part) - waveform_of(taker, part))
    left, values, right = np.linalg.svd(rest / part.prior.size, full_matrices=False)
    sources = (Source(right[r], values[r] * left[:, r]) for r in range(len(part.sources)))
    return replace(part, sources=tuple(sources))
