"""A first guess at the two peaks that one term may have taken for a single one.

A term that holds a moving peak and a fixed neighbour can move with neither. It fits the average all
the same, and so leaves no trace there that would call for a further term.
"""

from dataclasses import dataclass

import numpy as np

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
    height: float


def two_lobes(state: State, index: int) -> tuple[float, list[Lobe]]:
    """The pair nearest to a peak's course, and the share of its power that no single lobe holds."""
    term, frame = state.terms[index], state.batch.frame
    assert term.basis.peak is not None
    (centre, width), segment = term.basis.peak, frame.segment
    first, last = max(centre - 3 * width, segment.start), min(centre + 3 * width, segment.stop)
    widths = np.geomspace(max(width / 4, widths_of(frame)[0]), 1.5 * width, _WIDTHS)
    centres, widths = np.array([(c, w) for w in widths for c in np.arange(first, last, w / 2)]).T
    samples = np.linspace(first, last, _POINTS)
    shapes, course = gaussian(samples, centres[:, None], widths[:, None]), term.at(samples)[0]
    sizes = np.linalg.norm(shapes, axis=1)
    shapes /= sizes[:, None]
    alone, cosines = shapes @ course, shapes @ shapes.T
    # (lobe, its partner) least-squares weights
    weights = (alone[:, None] - cosines * alone) / np.where(
        np.abs(cosines) < settings.APART, 1 - cosines**2, np.inf
    )
    held = weights * alone[:, None] + weights.T * alone
    a, b = divmod(held.argmax(), len(held))
    lobes = [Lobe(centres[j], widths[j], weights[j, k] / sizes[j]) for j, k in ((a, b), (b, a))]
    return float((held[a, b] - np.max(alone**2)) / (course @ course + 1e-300)), lobes


def split(state: State, index: int, lobes: list[Lobe]) -> State:
    """The state with the first lobe in place of a term, and the second after all others."""
    frame, pattern = state.batch.frame, state.terms[index].patterns[0]
    places = index, len(state.terms)
    for place, lobe in zip(places, lobes, strict=True):
        term = gaussian_term(frame, lobe.centre, lobe.width, lobe.height * pattern)
        state = state.with_term(place, term, uninformed(term.prior, len(state.usable)))
    for place in places:
        state = state.with_term(place, *unsmeared(state.without(place), state.terms[place]))
    return state
