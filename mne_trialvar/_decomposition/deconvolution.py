"""The mean response to one event, when every trial also holds those to its neighbours.

The plain average is ``G @ response``, where ``G`` sums a copy at each lag between two events and
one at zero. Solving that is least squares on the continuous recording, in which each sample counts
once.
"""

from functools import reduce

import numpy as np
from scipy.fft import idct, irfft, next_fast_len, rfft
from scipy.ndimage import gaussian_filter1d

from .._model import settings
from .._model.noise.space import trial_sizes
from .._numerics.arrays import Array, blocks
from .._numerics.spatial import channel_covariance, make_whitener
from .._numerics.timeline import Timeline

_MAX_COEFFICIENTS = 600  # what is faster counts as not overlapping
_ROUNDS = 4
_BEFORE_ONSET = 0.05  # size of a response before its event; not zero, since filters spread it
# Its size outside the windows, over that within, until the data say otherwise
_OUTSIDE_WINDOWS = 0.1
_MIN_ENVELOPE = 0.2  # its size after the event, over its peak, that is never ruled out
_RIDGE = 0.5  # of what would make the error least; below one, since that would bias every peak low
_UNRESOLVED = 0.2  # information on a time course, over that without neighbours, that is too little
_SIGNAL_POWER = 4.0  # power over that of noise, above which a coefficient of the average is signal


def deconvolve(data: Array, timeline: Timeline, onset: float, meant: Array) -> tuple[Array, Array]:
    """Return the (channel, time) response in overlapping trials, and a (channel,) offset.

    The design hardly tells a slow wave from the offset that a baseline correction or a filter
    leaves. So the response is shrunk toward zero by as much as the noise calls for: most before
    sample ``onset``, and least where it turns out to be large (an iterated lasso over time). That
    starts from the (time,) samples that are ``meant``, which get a peak that a regular design would
    let belong to another event as well.
    """
    n_times = data.shape[2]
    cosines = idct(np.eye(min(n_times, _MAX_COEFFICIENTS)), n=n_times, axis=0, norm="ortho")
    design = cosines.T @ _overlapped(cosines, timeline)
    weights = _robust_weights(data)
    roots = np.sqrt(weights)[:, None, None]
    covs = (channel_covariance(data[b] * roots[b]) * len(roots[b]) for b in blocks(data))
    whitener = make_whitener(reduce(np.add, covs) / len(data))
    average = np.tensordot(weights / weights.sum(), data, 1)
    white = whitener.filters @ (average - average.mean(axis=1, keepdims=True))
    rotation = np.linalg.eigh(white @ white.T)[1]
    filters = rotation.T @ whitener.filters

    # Each direction's (coefficient,) noise, over the power of the coefficients that hold its signal
    noise = _scatter(data, weights, average, filters, cosines) / weights.sum()
    noise[:, 0] = noise[:, 1]  # the trials' offsets may be anything
    power = (rotation.T @ white @ cosines) ** 2
    excess = (power - _SIGNAL_POWER * noise * np.diag(design)).clip(0) + 1e-3 * noise
    noise *= (excess.sum(axis=1) / ((excess**2).sum(axis=1) + 1e-300))[:, None]

    # A regular design leaves many courses to its first and last events, whose noise would pass for
    # peaks. The ridge holds those off, however strong the signal.
    floor = np.mean(np.linalg.eigvalsh(design) < _UNRESOLVED) ** 2
    allowed = np.where(np.arange(n_times) < max(onset, 0.03 * n_times), _BEFORE_ONSET, 1.0)
    envelope = np.where(meant, 1.0, _OUTSIDE_WINDOWS)
    for _ in range(_ROUNDS):
        spread = allowed * envelope / np.sqrt(np.mean((allowed * envelope) ** 2))
        root = cosines.T @ (spread[:, None] * cosines)
        values, vectors = np.linalg.eigh(root @ design @ root)
        modes = root @ vectors
        ridge = _RIDGE * noise @ (modes**2 / (modes**2).sum(axis=0)) + floor + 1e-9
        response, offset = _solve(filters @ average, values, cosines @ modes, ridge)
        envelope = gaussian_filter1d((response**2).sum(axis=0), n_times / 100) ** 0.25 + 1e-100
        envelope = np.maximum(envelope / envelope.max(), _MIN_ENVELOPE)
    patterns = whitener.patterns @ rotation
    return patterns @ response, patterns @ offset


def _solve(average: Array, values: Array, courses: Array, ridge: Array) -> tuple[Array, Array]:
    """Ridge regression with a free offset, in (time, mode) courses that make ``G`` diagonal."""
    seen, level, values = average @ courses, courses.sum(axis=0), values.clip(0)
    trust = level / ((values + 1e-4) * (values + ridge))
    offset = (trust * seen).sum(axis=1) / (trust @ level)
    return (seen - np.outer(offset, level)) / (values + ridge) @ courses.T, offset


def _overlapped(courses: Array, timeline: Timeline) -> Array:
    """``G @ courses``, for (time, course)."""
    n_times = len(courses)
    period = next_fast_len(2 * n_times, real=True)
    lags, counts = np.unique(timeline.lags[np.abs(timeline.lags) < n_times], return_counts=True)
    omega = 2 * np.pi * np.fft.rfftfreq(period)
    design = 1 + np.cos(np.outer(omega, lags)) @ counts / timeline.n_trials
    return irfft(rfft(courses, period, axis=0) * design[:, None], period, axis=0)[:n_times]


def _robust_weights(data: Array) -> Array:
    """(trial,) one, or less for a trial whose artifact would leave its mark on the average."""
    size = trial_sizes(np.concatenate([data[block].var(axis=2) for block in blocks(data)]))
    return 1 / np.maximum(size / (settings.UNUSUAL_SIZE * np.median(size) + 1e-300), 1) ** 2


def _scatter(data: Array, weights: Array, mean: Array, filters: Array, courses: Array) -> Array:
    """(direction, mode) variance of the trials around their mean."""
    total = np.zeros((len(filters), courses.shape[1]))
    for block in blocks(data):
        total += np.tensordot(weights[block], (filters @ (data[block] - mean) @ courses) ** 2, 1)
    return total / weights.sum()
