"""How fast a response the frame must resolve.

Time grows with the bandwidth, and so do the chances of fitting noise. So a fit starts coarse, and
is made again in a finer frame where that could change its answer.
"""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dct
from scipy.ndimage import uniform_filter1d

from .._numerics.arrays import Array
from . import settings
from .evidence import is_response
from .frame import Frame, Request, make_frame
from .parameters import Term
from .search.naming import is_within
from .state import State

_FIRST_MODES = 16  # across the shortest window, unless the data ask for more
_FIRST_COEFFICIENTS, _MAX_COEFFICIENTS = 48, 1024


def first_spacing(data: Array, requests: Sequence[Request], onsets: Array) -> float:
    """Samples per coefficient: coarse, unless the average or a given shape has faster content.

    Several components get twice the bandwidth, since it is the fast peaks that tell them apart. So
    does a given waveform, which spares the search that makes bandwidth dear.
    """
    factor = 2 if len(requests) > 1 or requests[0].waveform is not None else 1
    spacing = max(1.0, min(request.length for request in requests) / (_FIRST_MODES * factor))
    if spacing == 1:
        return spacing
    segment = make_frame(requests, onsets, data.shape[2], data.shape[2]).segment
    # Averages with random signs show what noise alone leaves.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (5, len(data)))
    signs -= signs.mean(axis=1, keepdims=True)
    signs[0] = 1
    averages = np.tensordot(signs, data, 1)[..., segment]
    length = averages.shape[2]
    power = dct(np.diff(averages, prepend=averages[..., :1])) ** 2
    power = uniform_filter1d(power, max(16, length // 40), axis=2)
    signal, noise = power[0], power[1:].mean(axis=0)
    ratio = (signal / (noise + 0.01 * noise.mean(axis=1, keepdims=True) + 1e-300)).mean(axis=0)
    needed = [np.flatnonzero(ratio > 4).max(initial=0) / length]
    for request in requests:
        for shape in request.basis, None if request.waveform is None else request.waveform.T:
            if shape is not None:
                slopes = np.diff(shape, axis=0)
                share = np.cumsum((dct(slopes, axis=0) ** 2).sum(axis=1))
                needed.append(np.searchsorted(share, 0.95 * share[-1]) / len(shape))
    spacing = min(
        spacing, length / (_FIRST_COEFFICIENTS * factor), 1 / max(1.25 * max(needed), 1e-9)
    )
    return max(spacing, 1.0, length / _MAX_COEFFICIENTS)


def finer_spacing(frame: Frame, spacing: float) -> float:
    """Half the spacing, as far as the data have anything to show there."""
    if frame.cosines.shape[1] < round(len(frame.cosines) / spacing):  # it ends at a low-pass filter
        return spacing
    return min(spacing, max(spacing / 2, 1.0, len(frame.cosines) / _MAX_COEFFICIENTS))


def is_cut_off(state: State, component: int) -> bool:
    """Whether a finer frame would time a component better, or raise it or a rival above it."""
    index, request = state.index_of(component), state.requests[component]
    term = state.terms[index]
    energy = state.batch.noise.energies(_courses(state, term), term.patterns)
    if _fastest(energy) > max(50 / state.moments(index).total, energy.sum() / 100):
        return True
    for k, term in enumerate(state.terms):
        power = (_courses(state, term) ** 2).sum(axis=0)
        growth = (_fastest(power) / (settings.HALVED * power.sum() + 1e-300)) ** 2
        if (
            growth > settings.BLUNTED
            and state.size(k) * (1 + growth) > state.size(index)
            and (k == index or (term.component is None and is_within(state, k, request)))
            and is_response(state, k)
        ):
            return True
    return False


def _courses(state: State, term: Term) -> Array:
    """(pattern, coefficient) in the typical trial."""
    frame = state.batch.frame
    return frame.coefficients(term.spectra * state.batch.place(term).typical(frame))


def _fastest(power: Array) -> float:
    """The sum over the fastest quarter of the coefficients."""
    return float(power[3 * len(power) // 4 :].sum())
