"""A first guess at the two peaks that one term may have taken for a single one.

A term that holds a moving peak and a fixed neighbour can move with neither. One that lies between
two fixed peaks seems to move as their gains vary, and smaller terms mend what it leaves. Both fit
the average all the same, and so leave no trace there that would call for a further term.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Array
from .. import settings
from ..bases import widths_of
from ..posterior import uninformed
from ..state import State
from .peaks import gaussian, gaussian_term, unsmeared

_POINTS, _WIDTHS = 64, 7


@dataclass(frozen=True)
class Lobe:
    """A Gaussian, in samples."""

    centre: float
    width: float
    pattern: Array  # (direction,) at its centre


def riders(state: State, index: int) -> list[int]:
    """The narrower peaks on top of one whose delays could be a mere change of its shape."""
    term = state.terms[index]
    assert term.basis.peak is not None
    centre, width = term.basis.peak
    if term.prior.jitter > settings.MERE_SHAPE * width:
        return []
    peaks = [None if one.component is not None else one.basis.peak for one in state.terms]
    return [
        k
        for k, p in enumerate(peaks)
        if p and p[1] < width and abs(p[0] - centre) < settings.RIDING * width
    ]


def two_lobes(state: State, group: Sequence[int]) -> tuple[float, list[Lobe]]:
    """The pair nearest to the sum of some peaks, and its share of power that no one lobe holds."""
    peak, frame = state.terms[group[0]].basis.peak, state.batch.frame
    assert peak is not None
    (centre, width), segment = peak, frame.segment
    first, last = max(centre - 3 * width, segment.start), min(centre + 3 * width, segment.stop)
    widths = np.geomspace(max(width / 4, widths_of(frame)[0]), 1.5 * width, _WIDTHS)
    centres, widths = np.array([(c, w) for w in widths for c in np.arange(first, last, w / 2)]).T
    samples = np.linspace(first, last, _POINTS)
    shapes = gaussian(samples, centres[:, None], widths[:, None])
    whole = np.sum([state.terms[k].waveform(samples) for k in group], axis=0)
    sizes = np.linalg.norm(shapes, axis=1)
    shapes /= sizes[:, None]
    alone, cosines = shapes @ whole, shapes @ shapes.T
    # (lobe, its partner) least squares
    scale = np.where(np.abs(cosines) < settings.APART, 1 - cosines**2, np.inf)
    products = alone @ alone.T
    single = products.diagonal()
    held = (single + single[:, None] - 2 * cosines * products) / scale
    a, b = divmod(held.argmax(), len(held))
    lobes = [
        Lobe(centres[j], widths[j], (alone[j] - cosines[j, k] * alone[k]) / scale[j, k] / sizes[j])
        for j, k in ((a, b), (b, a))
    ]
    return float((held[a, b] - single.max()) / (np.sum(whole**2) + 1e-300)), lobes


def split(state: State, group: Sequence[int], lobes: list[Lobe]) -> State:
    """The state without those terms, and with the lobes after all others."""
    state = state.without(group)
    places = len(state.terms), len(state.terms) + 1
    for place, lobe in zip(places, lobes, strict=True):
        term = gaussian_term(state.batch.frame, lobe.centre, lobe.width, lobe.pattern)
        state = state.with_term(place, term, uninformed(term.prior, len(state.usable)))
    for place in places:
        state = state.with_term(place, *unsmeared(state.without(place), state.terms[place]))
    return state
