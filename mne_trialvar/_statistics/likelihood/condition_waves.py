"""Condition-specific waves: those that go with a term of the design, beyond any delay or gain.

A free waveform for each condition would absorb any true delay. So such a wave is one peak with one
pattern, admitted only on evidence beyond what the components can mimic.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag, cholesky, orth, solve_triangular

from ..._model.em.dictionary import gaussian_spectra, make_dictionary, widths_of
from ..._model.em.loop import converge, e_step, iterate
from ..._model.em.state import State
from ..._model.frame import Frame
from ..._model.linalg import inner
from ..._model.results.fitted import ComponentFit
from ..._model.start.initial import AveragePeaks
from ..._model.start.jitters import variations_of
from ..._model.start.peaks import Peaks
from ..._model.start.seeds import peak_atoms
from ..._model.waves import rows_of
from ..._numerics.arrays import Array

_PERMUTATIONS = 999
_PASSING_QUANTILE = 0.9  # quantile of the permutations that a place must reach to be chosen
_MAX_WAVES = 3  # for each term of the design
# By what share of a wave its height, time, width and skew vary over the trials, as other peaks' do
_VARIATIONS = 0.3, 0.1, 0.1, 0.1
_MODES = len(_VARIATIONS)
# Cosine of two patterns in the noise's metric, from which on they may be the same
_SIMILAR_PATTERNS = 0.5
_RIDGE = 1e-3
_NEW_PATTERN = 0.3  # prior SD of an added pattern, over that of the wave's strongest
_MAX_ITER, _TOL = 21, 0.01  # of the fit with those waves, which starts near its end


@dataclass(frozen=True)
class ConditionWave:
    """What a term of the design adds to a trial."""

    columns: tuple[int, ...]  # the term's
    sizes: Array  # (column,) at which one unit of each adds it
    peak: Peaks  # the nearest Gaussian
    weights: Array  # (mode,) of that and its derivatives
    span: float  # twice the SD of its size over the trials: one for two levels of equal size
    field: Array  # (channel,) of the Gaussian

    def of_column(self, column: int) -> "ConditionWave":
        """Return what one unit of that column adds."""
        size = self.sizes[self.columns.index(column)]
        return replace(self, columns=(column,), sizes=np.ones(1), weights=size * self.weights)

    def waveform(self, samples: Array) -> Array:
        """Return its (channel, sample) waveform at those samples."""
        modes = [self.peak.at(samples, order)[0] for order in range(_MODES)]
        return np.outer(self.field, self.weights @ modes)


def find_condition_waves(
    component: ComponentFit,
    design: Array,
    columns: Array,
    which: Array,
    level: float,
) -> tuple[float, list[ConditionWave]]:
    """Test whether some columns of the design need a wave of their own, and find such.

    The marked trials have a row in ``design``. A wave is admitted at a p-value of ``level``.
    Returns the first p-value, and the waves.
    """
    state, average_peaks = component.state, component.fit.average_peaks
    # The permutations go by the trials' content, so that their order does not matter.
    order = np.argsort(state.batch.power[which])
    trials, design = np.flatnonzero(which)[order], design[order]
    roots = np.sqrt(state.precisions[trials])[:, None]
    others = orth(np.delete(design, columns, axis=1) * roots)
    tested = design[:, columns] * roots
    tested -= others @ (others.T @ tested)
    own = slice(rows_of(state.waves)[-1].start)
    model = np.tensordot(state.means[own, trials], state.patterns[own], (0, 0))
    residuals = roots[..., None] * (state.batch.data[trials] - model)
    residuals -= np.tensordot(others, np.tensordot(others, residuals, (0, 0)), 1)
    explained = [
        _component_changes(state, average_peaks, k, which) for k in range(len(state.requests))
    ]
    p_values = []
    waves: list[ConditionWave] = []
    for _ in range(_MAX_WAVES):
        spanned = ([np.outer(c, p)] for wave in waves for p, c, _ in tangents(state, wave))
        known = np.concatenate([*explained, *spanned])
        times_precision = _project_out(state, residuals, known)
        p_value, centre, width = _scan(state, component.index, times_precision, tested)
        p_values.append(p_value)
        if p_value > level:
            break
        sizes = _leading_mixture(state, times_precision, tested, centre, width)
        contrast = np.tensordot(np.linalg.pinv(tested @ sizes[:, None])[0], residuals, 1)
        peak, weights = _fit_wave(state, contrast, known, centre, width)
        span = 2 * (design[:, columns] @ sizes).std()
        field = state.space.whitener.patterns @ peak.fields[0]
        waves.append(ConditionWave(tuple(columns), sizes, peak, weights, span, field))
    return p_values[0], waves


def with_condition_waves(component: ComponentFit, waves: Sequence[ConditionWave]) -> ComponentFit:
    """Refit with the first such wave of each term as one more peak that varies.

    One that peaks when the component does leaves no second peak in the average, and so became part
    of the component: half of it, if one of two conditions lacks it. The fit goes on from the best
    of those guesses. The design only shows where to look: the iterations are blind to it.
    """
    state = component.state.restarted(n_iter=0)
    for wave in {wave.columns: wave for wave in reversed(waves)}.values():
        peak = replace(wave.peak, fields=wave.span * wave.weights[0] * wave.peak.fields)
        variations = variations_of(state, peak, np.zeros(1))
        variations = replace(variations, variances=np.r_[0.5**2, variations.variances[1:]])
        state = state.with_variations(state.variations.plus(variations))
        starts = []
        for held in 0.0, -0.5, 0.5:
            start = _with_further_peak(state, len(state.requests), peak, held)
            start = _with_further_peak(start, component.index, peak, -held)
            starts.append(iterate(e_step(replace(start, fixed_noise=True, n_iter=0)), 2))
        state = replace(max(starts, key=lambda one: one.score), fixed_noise=False)
    fit = replace(component.fit, state=converge(state, _MAX_ITER, _TOL))
    return replace(component, fit=fit)


def _with_further_peak(state: State, index: int, peak: Peaks, held: float) -> State:
    """Give a wave the pattern and the atom of a peak, and that share of it to begin with."""
    wave, dictionary, frame = state.waves[index], state.dictionaries[index], state.batch.frame
    if dictionary is None:
        return state
    if (subspace := dictionary.subspace) is not None:
        peak = replace(peak, fields=peak.fields @ subspace @ subspace.T)
    if peak.heights[0] < 1e-99:
        return state
    request = None if wave.component is None else state.requests[wave.component]
    atoms = peak_atoms(frame, request, peak)
    sd = _NEW_PATTERN * np.linalg.norm(dictionary.spatial, 2)
    atom = make_dictionary(frame, wave.samples, atoms, (peak.heights / sd) ** 2 / 4)
    added = replace(wave, patterns=peak.patterns, courses=atoms, spectra=atom.spectra)
    dictionary = replace(dictionary.plus(atom), spatial=block_diag(dictionary.spatial, sd))
    return state.with_wave(index, wave.plus(added.scaled(held * peak.heights[0])), dictionary)


def tangents(state: State, wave: ConditionWave) -> Iterator[tuple[Array, Array, float]]:
    """Yield signals that span a wave, and its errors that a component could be mistaken for.

    Each is a pattern and a (coefficient,) course, with the SD of its size over the trials.
    """
    frame, noise, own = state.batch.frame, state.batch.noise, wave.peak.patterns[0]
    modes = wave.peak.heights[0] * _modes(frame, wave.peak.centres, wave.peak.widths)
    course = wave.weights @ modes
    modes *= np.linalg.norm(wave.weights)
    for mode, variation in zip(modes, _VARIATIONS, strict=True):
        yield own, mode, variation
    metric = noise.combine(course**2)
    signals = np.concatenate(
        [_parameter_changes(state, k, state.usable) for k in range(len(state.requests))]
    )
    for pattern in orth(
        np.linalg.solve(metric, (course @ noise.apply_precision(signals)).T), 1e-4
    ).T:
        yield pattern, course, 0.0
    # Along a component's pattern, only what that cannot mimic was seen: maybe just a wave's flank.
    wider = np.abs(course).max() * _modes(frame, wave.peak.centres, 2 * wave.peak.widths)
    for pattern in (one.patterns[0] for one in state.waves[: len(state.requests)]):
        pair = np.array([pattern, own])
        gram = pair @ metric @ pair.T
        if gram[0, 1] ** 2 > _SIMILAR_PATTERNS**2 * gram[0, 0] * gram[1, 1]:
            for mode in *modes, *wider:
                yield pattern, mode, 0.0


def _modes(frame: Frame, centre: Array, width: Array) -> Array:
    """Return a Gaussian and its first derivatives, as (mode, coefficient)."""
    spectra = [gaussian_spectra(frame, centre, width, order)[0] for order in range(_MODES)]
    return frame.coefficients(np.array(spectra))


def _component_changes(
    state: State, average_peaks: AveragePeaks, index: int, which: Array
) -> Array:
    """Return the (signal, coefficient, direction) changes that are a component's doing.

    One that is fixed holds all the peaks in its window, of which its own alone may grow. One that
    moves may hold half of a condition-specific wave, and its curvature would then mimic the other
    half. So for both, the last change is that of its own peak.
    """
    frame, signals, shares = (
        state.batch.frame,
        _parameter_changes(state, index, which),
        average_peaks.shares[index],
    )
    if not shares.any():
        return signals
    courses = average_peaks.peaks.courses(frame, 2 * state.waves[index].moves)
    return np.array([*signals[:2], (shares * courses.T) @ average_peaks.peaks.fields])


def _parameter_changes(state: State, index: int, which: Array) -> Array:
    """Return the derivatives of a component's average in gain, delay and jitter."""
    frame, wave = state.batch.frame, state.waves[index]
    average = state.moments[index].ramps[which].mean(axis=0) * wave.spectra
    orders = np.arange(1 + 2 * wave.moves)[:, None, None]
    courses = frame.coefficients(average * (-1j * frame.omega) ** orders)
    return courses.swapaxes(1, 2) @ wave.patterns


def _orthonormal(state: State, signals: Array) -> tuple[Array, Array]:
    """Orthonormalise signals under the noise's precision; return them, and them times it."""
    times_precision = state.batch.noise.apply_precision(signals)
    gram = inner(signals, times_precision)
    scale = np.sqrt(np.diag(gram)) + 1e-150
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    mixing = (vectors[:, values > 1e-8] / np.sqrt(values[values > 1e-8])).T / scale
    return np.tensordot(mixing, signals, 1), np.tensordot(mixing, times_precision, 1)


def _project_out(state: State, data: Array, signals: Array) -> Array:
    """Multiply (trial, coefficient, direction) data by the precision, less the signals' span."""
    times_precision = _orthonormal(state, signals)[1]
    sizes = inner(data, times_precision)
    return state.batch.noise.apply_precision(data) - np.tensordot(sizes, times_precision, 1)


@lru_cache(2)
def _orders(count: int) -> Array:
    """Return (order, trial) indices: as they are, and then permuted."""
    rng = np.random.default_rng(0)
    return np.array([np.arange(count), *(rng.permutation(count) for _ in range(_PERMUTATIONS))])


def _scan(
    state: State, component: int, times_precision: Array, tested: Array
) -> tuple[float, float, float]:
    """Find the Gaussian in a window along which the trials go most with the tested columns.

    Returns its p-value, centre and width. The largest score over all places, widths and numbers of
    directions is compared with that under permutations of the trials (Freedman and Lane), which are
    the same in every call.
    """
    frame, noise, request = state.batch.frame, state.batch.noise, state.requests[component]
    place, orders = state.batch.placements[component], _orders(len(tested))
    basis = orth(tested).astype(np.float32)
    start = request.start + place.median
    first, last = np.clip(
        [start, start + request.length - 1], frame.segment.start, frame.segment.stop - 1
    )
    counts = np.unique(np.minimum(2 ** np.arange(10), times_precision.shape[2]))
    largest = np.full(len(orders), -np.inf)
    places: list[tuple[float, float, float, float]] = []  # score, size, centre and width
    narrowest = max(widths_of(frame)[0], request.length / 24)
    for width in np.geomspace(narrowest, max(request.length / 3, narrowest), 5):
        centres = np.linspace(first, last, int((last - first) / width) + 2)
        courses = frame.coefficients(gaussian_spectra(frame, centres, width))
        root = cholesky(noise.combine((courses**2).mean(axis=0)), lower=True)
        features = (
            courses @ times_precision @ solve_triangular(root, np.eye(len(root)), lower=True).T
        )
        flat = features.reshape(len(tested), -1).astype(np.float32)
        power = sum((column[orders] @ flat) ** 2 for column in basis.T)
        power = np.reshape(power, (len(orders), *features.shape[1:]))
        sizes = np.cbrt(np.add.reduceat(power, np.r_[0, counts[:-1]], axis=2).cumsum(axis=2))
        scores = ((sizes - sizes.mean(axis=0)) / (sizes.std(axis=0) + 1e-30)).max(axis=2)
        largest = np.maximum(largest, scores.max(axis=1))
        places += zip(scores[0], sizes[0, :, -1], centres, [width] * len(centres), strict=True)
    # A strong wave widens its own permutations, so among the places that pass, size decides.
    passing = min(np.quantile(largest, _PASSING_QUANTILE), largest[0])
    _, centre, width = max(place[1:] for place in places if place[0] >= passing)
    return float(np.mean(largest >= largest[0])), centre, width


def _leading_mixture(
    state: State, times_precision: Array, tested: Array, centre: float, width: float
) -> Array:
    """Return the mixture of a term's columns with which a Gaussian there goes most."""
    course, basis = _modes(state.batch.frame, np.r_[centre], np.r_[width])[0], orth(tested)
    fields = basis.T @ (course @ times_precision)
    metric = state.batch.noise.combine(course**2)
    leading = np.linalg.eigh(fields @ np.linalg.solve(metric, fields.T))[1][:, -1]
    sizes = np.linalg.lstsq(tested, basis @ leading, rcond=None)[0]
    return sizes / sizes[np.abs(sizes).argmax()]


def _fit_wave(
    state: State, contrast: Array, known: Array, centre: float, width: float
) -> tuple[Peaks, Array]:
    """Fit the peak that best explains a (coefficient, direction) contrast beside known signals.

    Returns a Gaussian, and the weights of it and of its derivatives.
    """
    frame, noise = state.batch.frame, state.batch.noise
    spanned, left = _orthonormal(state, known)[1], _project_out(state, contrast[None], known)[0]
    centres, widths, weights = np.r_[centre], np.r_[width], np.eye(_MODES)[0]

    def solve(information: Array, overlap: Array, evidence: Array) -> Array:
        ridge = 1e-12 * information.max() * np.eye(len(evidence))
        return np.linalg.solve((1 + _RIDGE) * information + ridge - overlap.T @ overlap, evidence)

    for _ in range(6):
        moved, widened = (weights[0] * weights[1:3] / (weights @ weights + 1e-300)).clip(-0.5, 0.5)
        centres = (centres + moved * widths).clip(frame.segment.start, frame.segment.stop)
        widths = (widths * np.exp(widened)).clip(*widths_of(frame))
        modes = _modes(frame, centres, widths)
        pattern = solve(noise.combine(modes[0] ** 2), modes[0] @ spanned, modes[0] @ left)[None]
        pattern /= np.linalg.norm(pattern) + 1e-300
        information = modes * noise.couple(pattern, pattern)[0, 0] @ modes.T
        weights = solve(information, spanned @ pattern[0] @ modes.T, modes @ left @ pattern[0])
    return Peaks(centres, widths, pattern), weights
