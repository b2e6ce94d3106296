"""Deciding what to fit: the bandwidth, where each response starts, and how many sources it has."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.fft import dct
from scipy.linalg import orth
from scipy.ndimage import uniform_filter1d

from ..arrays import Array
from . import starts
from .artifacts import Screen
from .expectation import expect
from .fitting import Fit, converge, make_lags, noise_alone, refine_lags, step, update_noise
from .frame import Target, make_frame, make_shapes
from .noise import count_passed, estimate_noise, make_space
from .posterior import first_prior, uninformed
from .state import Batch, Part, Placement, Source, render

_FIRST_MODES = 32  # across the shortest window, unless the data ask for more
_MAX_COEFFICIENTS = 1024
_MAX_RANK = 6
_FINEST = 512  # lags on either side of zero
_LOOSE = 10  # times the tolerance, while the model is still being chosen
DEBUG = False


def fit_model(
    data: Array,
    targets: Sequence[Target],
    onsets: Array,
    rank: int | None = None,
    max_iter: int = 200,
    tol: float = 1e-3,
) -> tuple[Fit, Fit]:
    """Fit (trial, channel, time) data; ``onsets`` is (trial, target), NaN where one is absent.

    Returns the fit, and that of noise alone.
    """
    n_times = data.shape[2]
    spacing = _first_spacing(data, targets, onsets)
    screened = True
    while True:
        empty, exhausted = prepare(data, targets, onsets, spacing, rank, screened)
        frame = empty.batch.frame
        seen = [Placement.of(t, o, frame).present for t, o in zip(targets, onsets.T, strict=True)]
        if screened and min((present & empty.usable).sum() for present in seen) < 3:
            screened = False
            continue
        fit = fit_responses(empty, targets, onsets, n_times, max_iter, tol)
        finer = max(spacing / 2, 1.0, len(frame.cosines) / _MAX_COEFFICIENTS)
        if fit.usable.mean() < 0.9 and not any(map(is_positive, fit.own_ratios)):
            screened = False  # what set those trials apart may be the response itself
        elif finer < spacing and not exhausted and _wants_bandwidth(fit):
            spacing = finer
        else:
            return fit, empty


def prepare(
    data: Array,
    targets: Sequence[Target],
    onsets: Array,
    spacing: float,
    rank: int | None,
    screened: bool = True,
) -> tuple[Fit, bool]:
    """Fit the data as noise alone, and say whether the frame ends at their low-pass filter."""
    frame = make_frame(targets, onsets, data.shape[2], spacing)
    channels = frame.encode(data)
    passed = count_passed(channels)
    if exhausted := passed < channels.shape[1]:
        frame = make_frame(targets, onsets, data.shape[2], len(frame.cosines) / passed)
        channels = np.ascontiguousarray(channels[:, :passed])
    space, weights = make_space(channels, rank)
    flat = channels.reshape(-1, data.shape[1])
    encoded = (flat @ space.whitener.filters.T).reshape(*channels.shape[:2], -1)
    del channels, flat
    screen = Screen.of(encoded, screened)
    usable = screen.passes(encoded)
    for _ in range(2):
        noise = estimate_noise(encoded, usable * weights, space)
        empty = noise_alone(Batch.of(frame, noise, encoded), space, screen, usable)
        weights = empty.precisions
    return empty, exhausted


def fit_responses(
    empty: Fit, targets: Sequence[Target], onsets: Array, n_times: int, max_iter: int, tol: float
) -> Fit:
    """Add the responses one by one, the best known first, and then sources while they help."""
    order = sorted(
        range(len(targets)), key=lambda k: (targets[k].waveform is None, targets[k].max_shift > 0)
    )
    fit = empty
    for k in order:
        fit = _add_response(fit, targets[k], onsets[:, k], n_times, len(targets) == 1)
    fit = converge(replace(fit, n_iter=0), max_iter, _LOOSE * tol)
    fit = _grow(fit, max_iter, _LOOSE * tol)
    fit = converge(fit, max_iter - 1, tol)
    fit = step(refine_lags(fit, _FINEST))
    back = np.argsort(order)
    return replace(
        fit,
        parts=[fit.parts[k] for k in back],
        places=[fit.places[k] for k in back],
        posteriors=[fit.posteriors[k] for k in back],
        surfaces=[fit.surfaces[k] for k in back],
        own_ratios=[fit.own_ratios[k] for k in back],
    )


def is_better(fit: Fit, than: Fit, by: float = 2.0) -> bool:
    """Whether the left-out likelihood gains more than ``by`` standard errors, and 3 in all."""
    return is_positive(fit.log_likelihood - than.log_likelihood, by)


def is_positive(gain: Array, by: float = 2.0) -> bool:
    """The same of any (trial,) gains in log-likelihood."""
    if DEBUG:
        print(
            "  gain", gain.mean().round(3), (gain.sum() / np.sqrt(len(gain)) / gain.std()).round(1)
        )
    return bool(gain.sum() > max(3.0, by * np.sqrt(len(gain)) * gain.std()))


def new_part(fit: Fit, target: Target, n_times: int) -> Part:
    """A response without sources, unless its waveform is known."""
    filters = fit.space.whitener.filters
    part = Part(
        target,
        make_shapes(target, fit.batch.frame, n_times),
        None if target.patterns is None else orth(filters @ target.patterns, rcond=1e-6),
        first_prior(1 / 3),
        make_lags(target.max_shift),
    )
    return replace(part, sources=starts.from_waveform(part, filters)) if part.known else part


def _add_response(before: Fit, target: Target, onsets: Array, n_times: int, alone: bool) -> Fit:
    part, index = new_part(before, target, n_times), len(before.parts)
    fit = replace(
        before,
        parts=[*before.parts, part],
        places=[*before.places, Placement.of(target, onsets, before.batch.frame)],
        posteriors=[*before.posteriors, uninformed(part.prior, part.lags, len(onsets))],
    )
    if part.known:
        return step(_look(_look(fit, learn=True), learn=True))

    def run(source: Source, look: bool = False) -> Fit:
        trial = fit.with_part(index, replace(part, sources=(source,)))
        if not target.max_shift:
            return step(trial, 2)
        # The jitter is held at first: a waveform still smeared would make it look too small.
        trial = step(_look(trial) if look else trial, 3, learn=False)
        return trial if alone and not look else step(update_noise(step(trial, 2)), 4)

    count = 1 if alone or not target.max_shift else 2
    found = starts.from_average(fit, index, count)
    fits = [run(source) for k, (source, strength) in enumerate(found) if not k or strength > 1]
    # A lone response is the one in the average; artifacts may well vary more than it does.
    if target.max_shift and (not alone or not is_positive(fits[0].own_ratios[0])):
        fits += [run(source, look=True) for source in starts.from_variance(fit, index)]
        if alone:
            fits[0] = step(update_noise(step(fits[0], 2)), 4)
            fits = [f for f in fits if f is fits[0] or is_better(f, fits[0], by=3.0)]
    if DEBUG:
        print("starts", [round(f.score - before.score, 2) for f in fits])
    return max(fits, key=lambda f: f.score)


def _look(fit: Fit, learn: bool = False) -> Fit:
    """An E-step alone, for a start that is a waveform rather than a guess at the delays."""
    found = expect(fit.batch, fit.parts, fit.places, fit.posteriors, fit.weights, learn=learn)
    return replace(fit, parts=found.parts, posteriors=found.posteriors)


def _grow(fit: Fit, max_iter: int, tol: float) -> Fit:
    """Add the most promising source, over all responses, for as long as left-out trials gain."""
    growing = [k for k, part in enumerate(fit.parts) if not part.known]
    while growing := [k for k in growing if len(fit.parts[k].sources) < _max_rank(fit, k)]:
        found = {k: starts.from_average(fit, k)[0] for k in growing}
        if DEBUG:
            print("grow", {k: round(v[1], 2) for k, v in found.items()})
        growing = [k for k in growing if found[k][1] > 1 or fit.parts[k].target.rank]
        if not growing:
            break
        index = max(growing, key=lambda k: found[k][1])
        part = fit.parts[index]
        larger = fit.with_part(index, replace(part, sources=(*part.sources, found[index][0])))
        larger = step(larger, 3, reweigh=False)
        if part.target.rank or is_better(larger, step(fit, 3, reweigh=False)):
            fit = step(update_noise(replace(larger, n_iter=fit.n_iter)), 2)
            fit = replace(fit, n_iter=fit.n_iter - 2)
        else:
            growing.remove(index)
    return fit


def _max_rank(fit: Fit, index: int) -> int:
    part = fit.parts[index]
    directions = fit.space.whitener.rank if part.subspace is None else part.subspace.shape[1]
    return min(part.target.rank or _MAX_RANK, directions, len(part.shapes.frequencies))


def _first_spacing(data: Array, targets: Sequence[Target], onsets: Array) -> float:
    """Samples per coefficient: coarse, unless the average or a given shape has faster content."""
    spacing = max(1.0, min(target.length for target in targets) / _FIRST_MODES)
    if spacing == 1:
        return spacing
    segment = make_frame(targets, onsets, data.shape[2], data.shape[2]).segment
    signs = np.ones((2, len(data)))
    signs[1, 1::2] = -1  # the alternating average shows what noise alone leaves
    signs[1] -= signs[1].mean()
    averages = np.tensordot(signs, data, 1)[..., segment]
    length = averages.shape[2]
    power = np.abs(dct(np.diff(averages, prepend=averages[..., :1]))) ** 2
    width = max(8, length // 40, 200 // data.shape[1])
    signal, noise = uniform_filter1d(power, width, axis=2)
    ratio = (signal / (noise + 0.01 * noise.mean(axis=1, keepdims=True) + 1e-300)).mean(axis=0)
    needed = [np.flatnonzero(ratio > 3).max(initial=0) / length]
    for target in targets:
        for shape in target.basis, None if target.waveform is None else target.waveform.T:
            if shape is not None:
                slopes = np.diff(shape, axis=0)
                share = np.cumsum((dct(slopes, axis=0) ** 2).sum(axis=1))
                needed.append(np.searchsorted(share, 0.95 * share[-1]) / len(shape))
    spacing = min(spacing, 1 / max(1.25 * max(needed), 1e-9))
    return max(spacing, 1.0, length / _MAX_COEFFICIENTS)


def _wants_bandwidth(fit: Fit) -> bool:
    """Whether the frame's fastest quarter holds a notable part of some response."""
    frame, noise, moments = fit.batch.frame, fit.batch.noise, fit.moments()
    for part, typical, total in zip(fit.parts, moments.typical, moments.totals, strict=True):
        courses = render(part.spectra * typical, frame)
        filters = noise.weigh_patterns(part.patterns)
        energy = np.einsum("af,bf,ac,bfc->f", courses, courses, part.patterns, filters)
        fastest = energy[3 * len(energy) // 4 :].sum()
        if total * fastest > 50 and fastest > 0.01 * energy.sum():
            return True
    return False
