"""A first guess at a burst of waves that its jitter cancels in the average.

The noise of its frequency band has taken such a burst up, so that it is no larger than noise once
whitened. But unlike noise it is stronger within the window than outside.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigh

from ..._numerics.arrays import Array
from .. import settings
from ..noise.space import SLOW
from ..parameters import Term
from ..state import State
from .residual import trial_residuals
from .windows import extended

_DIRECTIONS = 12  # in which a band is largest against all bands
_NARROWEST = 14  # coefficients in a band


def from_power(state: State, index: int) -> list[Term]:
    """The burst whose power rises most surely within a blank term's window, if any does."""
    term, frame, used = state.terms[index], state.batch.frame, state.counted(index)
    assert term.component is not None
    place, request = state.batch.place(term), state.requests[term.component]
    onset = float(np.median(place.onsets[used]))
    first = (request.start + onset - frame.segment.start) / len(frame.cosines)
    spans = first + request.length / len(frame.cosines) * np.array(
        [[0, 1], [0, 0.5], [0.25, 0.75], [0.5, 1]]
    )
    best, surest = None, settings.BURST
    for band, residual in _bands(state, used):
        flat = residual.reshape(-1, residual.shape[2])
        cov, count = flat.T @ flat / len(flat), residual.shape[2]
        largest = max(0, count - _DIRECTIONS), count - 1
        filters = eigh(cov, state.batch.noise.pooled, subset_by_index=largest)[1]
        times = (np.arange(2 * len(band)) + 0.5) / (2 * len(band))
        waves = _analytic(band, times) @ (residual @ filters)
        for start, stop in spans:
            sureness, mixture = _rise(waves, (times >= start) & (times <= stop))
            if sureness > surest:
                spatial = filters @ mixture
                surest, best = sureness, (band, residual @ spatial, cov @ spatial, spatial)
    if best is None:
        return []
    band, series, pattern, spatial = best
    course = _aligned(state, term, band, series, place.onsets[used])
    return [extended(term, pattern / (pattern @ spatial), course)]


def _bands(state: State, used: Array) -> Iterator[tuple[Array, Array]]:
    """Overlapping bands, each with its tapered (trial, coefficient, direction) residual."""
    data, start = state.batch.data, SLOW
    while start + _NARROWEST // 2 < data.shape[1]:
        width = max(_NARROWEST, start)
        band = np.arange(start, min(start + width, data.shape[1]))
        residual = trial_residuals(state, used, np.s_[start : start + width])
        taper = np.sin(np.pi * (band - start + 0.5) / width) ** 0.5
        yield band, residual * taper[:, None]
        start += width // 2


def _analytic(band: Array, times: Array) -> Array:
    """(time, coefficient) map to the analytic signal, at times in shares of the frame's segment."""
    return np.exp(1j * np.pi * np.outer(times, band))


def _rise(waves: Array, inside: Array) -> tuple[float, Array]:
    """The mixture of (trial, time, filter) waves that is largest inside, and how surely so."""
    if min(inside.sum(), (~inside).sum()) < 3:
        return 0.0, np.zeros(waves.shape[2])
    within, beyond = (waves[:, at].reshape(-1, waves.shape[2]) for at in (inside, ~inside))
    large, small = ((part.conj().T @ part).real for part in (within, beyond))
    total = large + small
    mixture = eigh(large, total + (1e-9 * np.trace(total) + 1e-300) * np.eye(len(total)))[1][:, -1]
    power = np.abs(waves @ mixture) ** 2 + 1e-300
    rises = np.log(power[:, inside].mean(axis=1) / power[:, ~inside].mean(axis=1))
    return float(rises.mean() * np.sqrt(len(rises)) / (rises.std() + 1e-12)), mixture


def _aligned(state: State, term: Term, band: Array, series: Array, onsets: Array) -> Array:
    """(mode,) mean of the (trial, coefficient) series, lined up by envelope and then by phase."""
    assert term.component is not None
    request, frame = state.requests[term.component], state.batch.frame
    length, trials = len(frame.cosines), np.arange(len(series))[:, None]
    waves = np.sqrt(2 / length) * series @ _analytic(band, (np.arange(length) + 0.5) / length).T

    def at(samples: Array) -> Array:
        """(trial, sample) values at samples of the trial that count from each one's onset."""
        places = np.rint(onsets[:, None] + samples - frame.segment.start).astype(int)
        return waves[trials, places.clip(0, length - 1)] * ((places >= 0) & (places < length))

    samples = term.basis.samples
    window, reach = request.start + np.arange(request.length), int(request.max_shift)
    top = window[np.abs(at(window)).mean(axis=0).argmax()]
    lags = np.abs(at(top + np.arange(-reach, reach + 1))).argmax(axis=1)[:, None] - reach
    peaks = at(top + lags)
    turned = at(samples + lags) * np.exp(1j * (np.angle(peaks.sum()) - np.angle(peaks)))
    return turned.real.mean(axis=0) @ term.basis.modes
