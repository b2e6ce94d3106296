"""The waves that a fit starts from, with their dictionaries."""

from dataclasses import replace

import numpy as np
from scipy.fft import dct, dst
from scipy.linalg import orth

from ..._numerics.arrays import Array
from ..._numerics.smoothing import taper
from .. import settings
from ..em.dictionary import Dictionary, gaussian_grid, gaussians, make_dictionary, smooth_to_rough
from ..em.neighbours import first_sample
from ..em.priors import first_prior
from ..em.state import State
from ..frame import Frame
from ..problem import Request
from ..waves import Prior, Wave
from .peaks import Peaks

_ADJUSTMENTS = 0.04, 0.02  # prior variance of a peak's slope and curvature, over its own
_MAX_KNOWN_RANK = 8
# Share of the window's length, beyond its ends, over which a component's prior falls
_FADE_LENGTH = 0.7
_OUTSIDE_VARIANCE = 0.03  # to this share of that within
_BACKGROUND_INSIDE = 0.2  # the background's prior variance in a moving component's window
_GRID_POWER = 0.3  # power of what other atoms may add to the peaks, over theirs
_GROUP_PENALTY = 4.0  # evidence that a subject's time course needs to depart from the group's


def blank_wave(state: State, component: int | None) -> Wave:
    """Return a wave of zero size."""
    frame = state.batch.frame
    request = None if component is None else state.requests[component]
    samples = _support(frame, request)[0]
    return Wave(
        np.eye(1, state.sensors.shape[1]),
        samples,
        np.zeros((1, len(samples))),
        np.zeros((1, len(frame.omega)), complex),
        _prior(request),
        component,
    )


def given_wave(state: State, component: int) -> Wave:
    """Return a known waveform at the rank that holds 99 % of its whitened power."""
    request, frame = state.requests[component], state.batch.frame
    before, after = request.overhang(frame.n_times)
    whitened = state.space.whitener.filters @ request.waveform
    whitened = np.pad(whitened, ((0, 0), (before, after)), mode="linear_ramp")
    samples = request.start - before + np.arange(whitened.shape[1])
    count = int(len(samples) / frame.spacing) + 1
    left, values, _ = np.linalg.svd(dct(whitened, norm="ortho")[:, :count], full_matrices=False)
    rank = min((np.cumsum(values**2) < 0.99 * (values**2).sum()).sum() + 1, _MAX_KNOWN_RANK)
    if len(values) > 2 * _MAX_KNOWN_RANK:  # an average brings its noise, as a flat bulk
        rank = min(rank, max(1, (values > 2.86 * np.median(values)).sum()))
    patterns = left[:, :rank].T
    courses = patterns @ whitened
    spectra = frame.spectra(courses, samples[0])
    return Wave(patterns, samples, courses, spectra, _prior(request), component, known=True)


def seeded_wave(
    state: State,
    component: int | None,
    peaks: Peaks,
    held: Array,
    allowed: Array,
    alone: bool = False,
) -> tuple[Wave, Dictionary]:
    """Start a wave with those (peak,) shares of the peaks, and make its dictionary.

    ``allowed`` is the prior variance of each peak in it, over that peak's squared height. If it is
    ``alone``, nothing beyond its window moves with it.
    """
    frame, blank = state.batch.frame, blank_wave(state, component)
    request = None if component is None else state.requests[component]
    samples, envelope = _support(frame, request)
    subspace, max_rank, shared = _constraints(state, request)
    if subspace is not None:
        peaks = replace(peaks, fields=peaks.fields @ subspace @ subspace.T)
    energies = allowed * peaks.heights**2 * peaks.widths + 1e-200
    _, sizes, patterns = np.linalg.svd(np.sqrt(energies)[:, None] * peaks.patterns, False)
    rank = np.clip((sizes > 1e-3 * sizes[0]).sum(), 1, max_rank)
    patterns = patterns[:rank] if sizes[0] > 1e-99 or subspace is None else subspace.T[:1]
    courses = patterns @ peaks.fields.T * held @ (envelope * peaks.at(samples))

    if request is not None and request.basis is not None:
        atoms = smooth_to_rough(request.basis)
        courses = courses @ atoms.T @ atoms
        floor = energies.sum() * _GRID_POWER / (1 + np.arange(len(atoms)) ** 2)
        variances = ((courses @ atoms.T) ** 2).sum(axis=0) + floor
        dictionary = make_dictionary(frame, samples, atoms, variances, floor=1e-3 * floor)
    else:
        dictionary = _of_peaks(frame, request, peaks, held, allowed)
        dictionary = dictionary.plus(_of_grid(state, request, energies.sum(), alone))
        if request is not None and request.group_prior is not None:
            dictionary = dictionary.plus(_of_group(frame, request, courses[0]))
            dictionary = replace(dictionary, penalty=_GROUP_PENALTY)
    spatial = np.diag(sizes[:rank] / np.linalg.norm(sizes[:rank]))
    spectra = frame.spectra(courses, samples[0])
    return (
        replace(blank, patterns=patterns, courses=courses, spectra=spectra),
        replace(dictionary, spatial=spatial, subspace=subspace, shared=shared, max_rank=max_rank),
    )


def peak_atoms(frame: Frame, request: Request | None, peaks: Peaks, order: int = 0) -> Array:
    """Return the (peak, sample) Gaussians on a wave's samples, as far as it may hold them."""
    samples, envelope = _support(frame, request)
    atoms = envelope * peaks.at(samples, order)
    if request is None or request.basis is None:
        return atoms
    modes = smooth_to_rough(request.basis)
    return atoms @ modes.T @ modes


def window_modes(frame: Frame, request: Request) -> tuple[Array, Array]:
    """Return the samples of a window with its margins, and a smooth-to-rough basis on them."""
    before, after = request.overhang(frame.n_times)
    samples = request.start + np.arange(-before, request.length + after)
    if request.basis is not None:
        return samples, smooth_to_rough(request.basis)
    count = int(np.clip(len(samples) / frame.spacing, min(3, len(samples)), len(samples)))
    return samples, dst(np.eye(count), 1, len(samples), norm="ortho")


def _support(frame: Frame, request: Request | None) -> tuple[Array, Array]:
    """Return the samples of a wave, and an envelope that takes its atoms to zero at their ends."""
    if request is None or (request.basis is None and not request.locked):
        samples = first_sample(frame) + np.arange(float(frame.period))
        fade = min(3 * frame.spacing, (frame.period - len(frame.cosines)) / 2)
        return samples, taper(samples, samples[0] + fade, samples[-1] - fade, fade, fade)
    before, after = request.overhang(frame.n_times)
    samples = request.start + np.arange(-before, request.length + after)
    return samples, request.envelope(samples, frame.n_times)


def _prior(request: Request | None) -> Prior:
    if request is None:
        return Prior(np.zeros(1), np.ones(1), gain_sd=0.0)
    prior, group_prior = first_prior(request.max_shift, request.max_shift / 3), request.group_prior
    return (
        prior
        if group_prior is None
        else replace(prior, jitters=group_prior.jitters, gain_sds=group_prior.gain_sds)
    )


def _constraints(state: State, request: Request | None) -> tuple[Array | None, int, Array | None]:
    """Return the subspace of a wave's patterns, their largest number, and a group's prior."""
    if request is None:
        return None, settings.MAX_RANK, None
    filters, subspace, shared = state.space.whitener.filters, None, None
    if request.patterns is not None:
        subspace = orth(filters @ request.patterns, rcond=1e-6)
    if request.group_prior is not None:
        patterns = filters @ request.group_prior.patterns
        patterns = patterns if subspace is None else subspace.T @ patterns
        shared = replace(request.group_prior, patterns=patterns).shared_patterns()
    return subspace, request.rank or settings.MAX_RANK, shared


def _of_peaks(
    frame: Frame, request: Request | None, peaks: Peaks, held: Array, allowed: Array
) -> Dictionary:
    """Make atoms of each peak, its slope and its curvature. A component's own never drop out."""
    atoms = np.concatenate([peak_atoms(frame, request, peaks, order) for order in range(3)])
    variances = np.outer([1, *_ADJUSTMENTS], allowed * peaks.heights**2)
    floor = np.zeros(variances.shape)
    if request is not None:
        floor[0] = held**2 * variances[0] * settings.LEAKAGE
    samples = _support(frame, request)[0]
    return make_dictionary(frame, samples, atoms, variances.ravel(), floor.ravel())


def _of_grid(state: State, request: Request | None, energy: float, alone: bool) -> Dictionary:
    """Make atoms of Gaussians of all scales, except in the windows of other components."""
    frame = state.batch.frame
    samples, envelope = _support(frame, request)
    first, last = float(frame.segment.start), float(frame.segment.stop - 1)
    if request is not None:
        before, after = request.overhang(frame.n_times)
        own = request.start - before, request.last + after
        follows = request.max_shift and not (request.locked or alone)
        first, last = (min(first, own[0]), max(last, own[1])) if follows else own
    centres, widths = gaussian_grid(frame, first, last)
    kept = np.ones(len(centres), bool)
    for other in state.requests:
        if other.is_fixed if request is None else not (other.locked or request.locked):
            kept &= ~other.contains(centres) | (request is not None and request.contains(centres))
    centres, widths = centres[kept], widths[kept]
    if request is None:
        moving = [r.contains(centres) for r in state.requests if r.max_shift and not r.locked]
        profile = np.where(np.any(moving, axis=0), _BACKGROUND_INSIDE, np.ones(len(centres)))
    else:
        profile = prior_profile(request, centres)
    variances = profile * _GRID_POWER * energy / (profile @ widths + 1e-300)
    atoms = envelope * gaussians(samples, centres, widths)
    return make_dictionary(frame, samples, atoms, variances)


def _of_group(frame: Frame, request: Request, course: Array) -> Dictionary:
    """Make atoms of the group's time course, its slope and its widening, placed to match."""
    assert request.group_prior is not None
    samples, envelope = _support(frame, request)
    atoms = envelope * request.group_prior.shared_courses(samples, course).T
    return make_dictionary(frame, samples, atoms, np.ones(len(atoms)), floor=0.1)


def prior_profile(request: Request, centres: Array) -> Array:
    """Return relative prior variances: one in a component's window, and far less beyond it."""
    margin, last = request.length * _FADE_LENGTH, request.last
    return np.maximum(taper(centres, request.start, last, margin, margin), _OUTSIDE_VARIANCE)
