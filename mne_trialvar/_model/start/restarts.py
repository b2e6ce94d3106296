"""Further starts, for a response that its jitter cancels in the average.

Single trials still vary along its shape. If it is a burst, the noise of its frequency band has
taken it up, so that it is no larger than noise once whitened. But unlike noise it is stronger
within the window than outside.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from ..._numerics.arrays import Array, blocks
from ..em.dictionary import make_dictionary
from ..em.loop import e_step
from ..em.state import State
from ..linalg import inverse_root
from ..noise.space import SLOW
from .peaks import Peaks
from .seeds import seeded_wave, window_modes

_DIRECTIONS = 12  # in which a band is largest against all bands
_NARROWEST = 14  # coefficients in a band
_BURST_Z = 7.0  # z-score of a band's rise in power; the best filter in noise reaches about six


def restarts(state: State, index: int) -> Iterator[State]:
    """Yield the fit with one component begun anew from each shape that single trials suggest."""
    blank = state.without(index).restarted()
    request, frame = state.requests[index], state.batch.frame
    samples, modes = window_modes(frame, request)
    shapes = _from_variance(blank, index, samples, modes) + _from_power(blank, index, samples)
    for field, course in shapes:
        height = np.abs(course).max() + 1e-100
        width = np.sum(course**2) / (course**2 + 1e-200).max()
        peak = Peaks(
            samples[[np.abs(course).argmax()]], np.r_[max(width / 2, 1.0)], height * field[None]
        )
        wave, dictionary = seeded_wave(blank, index, peak, np.zeros(1), np.ones(1))
        atom = np.interp(wave.samples, samples, course @ modes.T @ modes, 0, 0)[None]
        atom *= wave.patterns[0] @ field
        own = make_dictionary(frame, wave.samples, atom, np.ones(1))
        wave = replace(wave, courses=atom, spectra=own.spectra)
        yield e_step(e_step(blank.with_wave(index, wave, dictionary.plus(own))), "gains")


def _from_variance(
    state: State, index: int, samples: Array, modes: Array
) -> list[tuple[Array, Array]]:
    """Return the field and course along which the residuals vary most, with either sign."""
    batch, noise, frame = state.batch, state.batch.noise, state.batch.frame
    place = batch.place(state.waves[index])
    courses = frame.coefficients(frame.spectra(modes, samples[0]) * place.typical(frame))
    gram = courses / noise.spectrum @ courses.T
    in_time = inverse_root(
        gram + np.diag(1e-3 * gram.diagonal() + 1e-4 * np.median(gram.diagonal()))
    )
    power = (courses**2).T @ (1 / (courses**2 @ (1 / noise.spectrum) + 1e-300)) / len(courses)
    whitener, probes = inverse_root(noise.combine(power)).T, in_time @ courses
    scores = np.empty((len(state.weights), len(modes), len(whitener)))
    for block in blocks(batch.data):
        scores[block] = probes @ noise.apply_precision(state.residuals(block)) @ whitener
    scores *= np.sqrt(state.weights * place.present)[:, None, None]
    flat = scores.reshape(-1, scores.shape[2])
    direction = np.linalg.eigh(flat.T @ flat)[1][:, -1]
    for _ in range(5):
        along = scores @ direction
        values, vectors = np.linalg.eigh(along.T @ along)
        across = vectors[:, -1] @ scores
        direction = np.linalg.eigh(across.T @ across)[1][:, -1]
    course = np.sqrt(max(values[-1] / place.present.sum(), 1.0)) * vectors[:, -1] @ in_time @ modes
    return [(whitener @ direction, sign * course) for sign in (1, -1)]


def _from_power(state: State, index: int, samples: Array) -> list[tuple[Array, Array]]:
    """Return the field and course of the burst whose power rises most in the window, if any."""
    frame, used, request = state.batch.frame, state.counted(index), state.requests[index]
    place = state.batch.placements[index]
    onset = float(np.median(place.onsets[used]))
    first = (request.start + onset - frame.segment.start) / len(frame.cosines)
    spans = first + request.length / len(frame.cosines) * np.array(
        [[0, 1], [0, 0.5], [0.25, 0.75], [0.5, 1]]
    )
    best, highest = None, _BURST_Z
    for band, residual in _bands(state, used):
        flat = residual.reshape(-1, residual.shape[2])
        cov, count = flat.T @ flat / len(flat), residual.shape[2]
        largest = max(0, count - _DIRECTIONS), count - 1
        filters = eigh(cov, state.batch.noise.pooled, subset_by_index=largest)[1]
        times = (np.arange(2 * len(band)) + 0.5) / (2 * len(band))
        waves = _analytic(band, times) @ (residual @ filters)
        for start, stop in spans:
            score, mixture = _power_rise(waves, (times >= start) & (times <= stop))
            if score > highest:
                spatial = filters @ mixture
                highest, best = score, (band, residual @ spatial, cov @ spatial, spatial)
    if best is None:
        return []
    band, series, pattern, spatial = best
    course = _aligned(state, index, samples, band, series)
    return [(pattern / (pattern @ spatial), course)]


def _bands(state: State, used: Array) -> Iterator[tuple[Array, Array]]:
    """Yield overlapping bands, each with its tapered (trial, coefficient, direction) residual."""
    data, start = state.batch.data, SLOW
    while start + _NARROWEST // 2 < data.shape[1]:
        width = max(_NARROWEST, start)
        band = np.arange(start, min(start + width, data.shape[1]))
        residual = state.residuals(used, np.s_[start : start + width])
        taper = np.sin(np.pi * (band - start + 0.5) / width) ** 0.5
        yield band, residual * taper[:, None]
        start += width // 2


def _analytic(band: Array, times: Array) -> Array:
    """Return the (time, coefficient) map to the analytic signal, at shares of the segment."""
    return np.exp(1j * np.pi * np.outer(times, band))


def _power_rise(waves: Array, inside: Array) -> tuple[float, Array]:
    """Find the mixture of (trial, time, filter) waves that is largest inside, and its z-score."""
    if min(inside.sum(), (~inside).sum()) < 3:
        return 0.0, np.zeros(waves.shape[2])
    within, beyond = (waves[:, at].reshape(-1, waves.shape[2]) for at in (inside, ~inside))
    large, small = ((part.conj().T @ part).real for part in (within, beyond))
    total = large + small
    mixture = eigh(large, total + (1e-9 * np.trace(total) + 1e-300) * np.eye(len(total)))[1][:, -1]
    power = np.abs(waves @ mixture) ** 2 + 1e-300
    rises = np.log(power[:, inside].mean(axis=1) / power[:, ~inside].mean(axis=1))
    return float(rises.mean() * np.sqrt(len(rises)) / (rises.std() + 1e-12)), mixture


def _aligned(state: State, index: int, samples: Array, band: Array, series: Array) -> Array:
    """Average the (trial, coefficient) series, aligned by their envelope and then by phase."""
    request, frame = state.requests[index], state.batch.frame
    onsets = state.batch.placements[index].onsets[state.counted(index)]
    length, trials = len(frame.cosines), np.arange(len(series))[:, None]
    waves = np.sqrt(2 / length) * series @ _analytic(band, (np.arange(length) + 0.5) / length).T

    def at(samples: Array) -> Array:
        """(trial, sample) values at samples of the trial that count from each one's onset."""
        places = np.rint(onsets[:, None] + samples - frame.segment.start).astype(int)
        return waves[trials, places.clip(0, length - 1)] * ((places >= 0) & (places < length))

    window, reach = request.start + np.arange(request.length), int(request.max_shift)
    top = window[np.abs(at(window)).mean(axis=0).argmax()]
    lags = np.abs(at(top + np.arange(-reach, reach + 1))).argmax(axis=1)[:, None] - reach
    peaks = at(top + lags)
    turned = at(samples + lags) * np.exp(1j * (np.angle(peaks.sum()) - np.angle(peaks)))
    return turned.real.mean(axis=0)
