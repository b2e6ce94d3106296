"""Averaging with weights inverse to each trial's noise (Hoke et al.; Ivannikov et al., Eq. 17).

Data are (trial, channel, time), and what is said of single traces is (trial, channel).
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Array, blocks

_ROUNDING = 1e-13  # of a trace's mean square: a variance below this is zero
_DEAD, _FAINT = 1e-4, 1e-2  # of the variance of a channel's median and lower-quartile trial
_STILL = 0.01  # of a trace's root-mean-square step between samples
_PLATEAU = 0.1  # share of a trace that may stand still beyond what its channel usually does
_MAX_GAIN = 2.0  # of the average in a trial; more, or less than zero, counts as noise
_STEPS = 100  # that are looked at, at least, in a trace that has them


def variances(data: Array) -> Array:
    """Each trace's variance over time, without a copy of the data."""
    n_times = data.shape[2]
    power = _dot(data, data) / n_times
    variance = power - (data @ np.full(n_times, 1 / n_times)) ** 2
    return np.where(variance > _ROUNDING * power, variance, 0.0)


def _dot(left: Array, right: Array) -> Array:
    return (left[..., None, :] @ right[..., None])[..., 0, 0]


def still_shares(data: Array) -> Array:
    """The share of each trace's steps in which it hardly moves, as at an amplifier's limit."""
    stride = max(1, (data.shape[2] - 1) // _STEPS)
    shares = np.empty(data.shape[:2])
    for block in blocks(data):
        steps = data[block, :, 1::stride] - data[block, :, :-1:stride]
        steps *= steps
        shares[block] = (steps <= _STILL**2 * steps.mean(axis=2, keepdims=True)).mean(axis=2)
    return shares


@dataclass(frozen=True)
class Limits:
    """What each channel's sound trials are like, so that no threshold needs a unit."""

    min_variance: Array
    max_still: Array

    @classmethod
    def of(cls, variance: Array, still: Array, n_times: int) -> "Limits":
        """Learn from traces of which most are sound, or else exactly flat."""
        dead = _DEAD * _quantile(variance, variance > 0, 0.5)
        # The median alone would call quiet trials flat where most trials hold artifacts.
        faint = _FAINT * _quantile(variance, variance > dead, 0.25)
        usual = _quantile(still, variance > dead, 0.25)  # coarse quantisation stands still too
        chance = 4 * np.sqrt((usual + _STILL) / min(n_times, _STEPS)) + 2 / n_times
        return cls(np.maximum(dead, faint), 2 * usual + _PLATEAU + chance)

    def sound(self, variance: Array, still: Array) -> Array:
        """Whether each trace is neither flat nor saturated."""
        return (variance > self.min_variance) & (still <= self.max_still)


def _quantile(values: Array, among: Array, share: float) -> Array:
    """Per channel, over the marked trials; inf without any."""
    ordered = np.sort(np.where(among, values, np.inf), axis=0)
    return ordered[(share * among.sum(axis=0)).astype(int), np.arange(values.shape[1])]


@dataclass(frozen=True)
class Weigher:
    """Gives any trace its precision."""

    typical: Array | None  # (channel,) variances, if all channels of a trial share one weight
    averages: Array | None = None  # (condition, channel, time); without, Eq. 15 holds
    errors: Array | None = None  # (condition, channel) variance of those averages

    def noise(self, data: Array, variance: Array, groups: Array) -> Array:
        """The variance of each trace's noise; ``groups`` numbers each trial's condition."""
        if self.averages is None or self.errors is None:
            return variance
        left, gain = misfits(data, variance, self.averages, groups)
        # A trial pulls the average toward itself. Adding the average's own variance undoes that,
        # and so keeps the weight from collapsing onto one trial.
        return left + gain**2 * self.errors[groups]

    def precisions(self, noise: Array, kept: Array) -> Array:
        """Weights up to a factor per channel; zero where a trace is not kept."""
        if self.typical is not None:
            noise = (noise / self.typical).mean(axis=1, keepdims=True)
        return kept / np.where(kept, noise, 1.0)


def fit_weigher(
    data: Array, variance: Array, kept: Array, groups: Array, shared: bool, n_passes: int
) -> tuple[Weigher, Array]:
    """Start from Eq. 15, and ``n_passes`` times take the noise from the residual instead.

    Returns the rule and the precisions that it gives these data.
    """
    noise, averages, errors = variance, None, None
    for remaining in range(n_passes, -1, -1):
        weigher = Weigher(_quantile(noise, kept, 0.5) if shared else None, averages, errors)
        precision = weigher.precisions(noise, kept)
        if remaining:
            weights = within_groups(precision, groups)
            averages = group_sums(data, weights, groups)
            left, gain = misfits(data, variance, averages, groups)
            freedom = np.maximum(1 - _totals(weights**2, groups), 1e-9)
            errors = _totals(weights**2 * left, groups) / freedom
            noise = left + gain**2 * errors[groups]
    return weigher, precision


def within_groups(precision: Array, groups: Array) -> Array:
    """Eq. 17: weights that sum to one over each condition's trials."""
    return precision / _totals(precision, groups)[groups]


def _totals(values: Array, groups: Array) -> Array:
    return (groups == np.arange(groups.max() + 1)[:, None]) @ values


def group_sums(data: Array, weights: Array, groups: Array) -> Array:
    """The (condition, channel, time) weighted sums."""
    members = groups == np.arange(groups.max() + 1)[:, None]
    return (members * weights.T[:, None] @ data.swapaxes(0, 1)).swapaxes(0, 1)


def misfits(
    data: Array, variance: Array, averages: Array, groups: Array, fit_gain: bool = True
) -> tuple[Array, Array]:
    """The variance of each trace less its condition's average, and that average's gain in it.

    Without a gain of its own, a trial with a large response would pass for a noisy one.
    """
    centred = averages - averages.mean(axis=2, keepdims=True)
    own = centred.var(axis=2)[groups]
    if len(centred) == 1:
        shared = _dot(data, centred) / data.shape[2]
    else:
        shared = np.concatenate([_dot(data[b], centred[groups[b]]) for b in blocks(data)])
        shared /= data.shape[2]
    gain = np.ones_like(own)
    if fit_gain:
        gain = np.divide(shared, own, out=gain, where=own > 0).clip(0, _MAX_GAIN)
    return np.maximum(variance - 2 * gain * shared + gain**2 * own, 1e-9 * own), gain


def prediction_gain(data: Array, averages: Array, groups: Array) -> float:
    """Log-likelihood per sample that the averages add, each trace with a variance of its own.

    So no one noisy trial or channel type decides. Flat and saturated traces have no say; they are
    judged among these data alone, so that the measure is the same for every fit.
    """
    variance, still = variances(data), still_shares(data)
    sound = Limits.of(variance, still, data.shape[2]).sound(variance, still)
    if not sound.any():
        return 0.0
    left = misfits(data, variance, averages, groups, fit_gain=False)[0]
    return float(np.log(variance[sound] / left[sound]).mean() / 2)
