"""Averaging with weights inverse to each trial's noise (Hoke et al.; Ivannikov et al., Eq. 17).

Data are (trial, channel, time). A *trace* is one channel of one trial, so what is computed for
each trace is (trial, channel). ``groups`` numbers each trial's condition.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Array, blocks
from ..linalg import centre

_ROUNDING = 1e-13  # of a trace's mean square: a variance below this is zero
_DEAD_SHARE = 1e-4  # of the variance of a channel's median trial
_FAINT_SHARE = 1e-2  # of that of its lower-quartile trial
_STILL_STEP = 0.01  # of a trace's root-mean-square step between samples
_PLATEAU_SHARE = 0.1  # of a trace, that may stand still beyond what its channel usually does
_MAX_GAIN = 2.0  # of the average in a trial; more, or less than zero, counts as noise
_N_STEPS = 100  # that are looked at, at least, in a trace that has them


def variances(data: Array) -> Array:
    """Compute each trace's variance over time, without a copy of the data."""
    power = np.einsum("jct,jct->jc", data, data) / data.shape[2]
    variance = power - data.mean(axis=2) ** 2
    return variance * (variance > _ROUNDING * power)


def still_shares(data: Array) -> Array:
    """Compute the share of each trace's steps in which it hardly moves, as when it saturates."""
    stride = max(1, (data.shape[2] - 1) // _N_STEPS)
    shares = np.empty(data.shape[:2])
    for block in blocks(data):
        steps = (data[block, :, 1::stride] - data[block, :, :-1:stride]) ** 2
        shares[block] = (steps <= _STILL_STEP**2 * steps.mean(axis=2, keepdims=True)).mean(axis=2)
    return shares


@dataclass(frozen=True)
class Limits:
    """Each channel's thresholds for flat and saturated traces, which need no unit."""

    min_variance: Array
    max_still: Array

    @classmethod
    def of(cls, variance: Array, still: Array, n_times: int) -> "Limits":
        """Learn them from traces of which most are good, or else exactly flat."""
        dead = _DEAD_SHARE * _quantile(variance, variance > 0, 0.5)
        # The median alone would call quiet trials flat where most trials hold artifacts.
        faint = _FAINT_SHARE * _quantile(variance, variance > dead, 0.25)
        usual = _quantile(still, variance > dead, 0.25)  # coarse quantisation stands still too
        chance = 4 * np.sqrt((usual + _STILL_STEP) / min(n_times, _N_STEPS)) + 2 / n_times
        return cls(np.maximum(dead, faint), 2 * usual + _PLATEAU_SHARE + chance)

    def passes(self, variance: Array, still: Array) -> Array:
        """Test whether each trace is neither flat nor saturated."""
        return (variance > self.min_variance) & (still <= self.max_still)


def _quantile(values: Array, among: Array, share: float) -> Array:
    """Take each channel's quantile over the marked trials; inf without any."""
    ordered = np.sort(np.where(among, values, np.inf), axis=0)
    return ordered[(share * among.sum(axis=0)).astype(int), range(values.shape[1])]


@dataclass(frozen=True)
class Weigher:
    """The rule that gives any trace its precision."""

    typical: Array | None  # (channel,) variances, if all channels of a trial share one weight
    averages: Array | None = None  # (condition, channel, time); without, Eq. 15 holds
    errors: Array | None = None  # (condition, channel) variance of those averages

    def noise(self, data: Array, variance: Array, groups: Array) -> Array:
        """Estimate the variance of each trace's noise."""
        if self.averages is None or self.errors is None:
            return variance
        residual, gain = residual_variances(data, variance, self.averages, groups)
        # A trial pulls the average toward itself. Adding the average's own variance undoes that,
        # and so keeps the weight from collapsing onto one trial.
        return residual + gain**2 * self.errors[groups]

    def precisions(self, noise: Array, kept: Array) -> Array:
        """Return weights up to a factor per channel; zero where a trace is not kept."""
        if self.typical is not None:
            noise = (noise / self.typical).mean(axis=1, keepdims=True)
        return kept / np.where(kept, noise, 1.0)


def fit_weigher(
    data: Array, variance: Array, kept: Array, groups: Array, shared: bool, n_passes: int
) -> tuple[Weigher, Array]:
    """Start from Eq. 15, and ``n_passes`` times take the noise from the residual instead.

    Returns the rule and the precisions that it gives these data.
    """
    noise = variance
    averages = errors = None
    for remaining in range(n_passes, -1, -1):
        weigher = Weigher(_quantile(noise, kept, 0.5) if shared else None, averages, errors)
        precision = weigher.precisions(noise, kept)
        if remaining:
            weights = precision / group_totals(precision, groups)[groups]  # Eq. 17
            averages = group_sums(data, weights, groups)
            residual, gain = residual_variances(data, variance, averages, groups)
            df = (1 - group_totals(weights**2, groups)).clip(1e-9)
            errors = group_totals(weights**2 * residual, groups) / df
            noise = residual + gain**2 * errors[groups]
    return weigher, precision


def _members(groups: Array) -> Array:
    return groups == np.arange(groups.max() + 1)[:, None]


def group_totals(values: Array, groups: Array) -> Array:
    """Sum (trial, channel) values into (condition, channel)."""
    return _members(groups) @ values


def group_sums(data: Array, weights: Array, groups: Array) -> Array:
    """Sum the weighted traces into (condition, channel, time)."""
    return (_members(groups) * weights.T[:, None] @ data.swapaxes(0, 1)).swapaxes(0, 1)


def residual_variances(
    data: Array, variance: Array, averages: Array, groups: Array, fit_gain: bool = True
) -> tuple[Array, Array]:
    """Return the variance of each trace less its condition's average, and the gain of that.

    Without a gain of its own, a trial with a large response would pass for a noisy one.
    """
    own = averages.var(axis=2)[groups]
    products = data.swapaxes(0, 1) @ np.moveaxis(centre(averages), 0, 2)
    shared = products[:, range(len(data)), groups].T / data.shape[2]
    gain = np.divide(shared, own, out=np.ones_like(own), where=fit_gain & (own > 0))
    gain = gain.clip(0, _MAX_GAIN)
    return np.maximum(variance - 2 * gain * shared + gain**2 * own, 1e-9 * own), gain


def prediction_gain(data: Array, averages: Array, groups: Array) -> float:
    """Compute the log-likelihood per sample that the averages add.

    Each trace has a variance of its own, so no one noisy trial or channel type decides. Flat and
    saturated traces are left out; they are judged among these data alone, so that the measure is
    the same for every fit.
    """
    variance = variances(data)
    still = still_shares(data)
    good = Limits.of(variance, still, data.shape[2]).passes(variance, still)
    if not good.any():
        return 0.0
    residual = residual_variances(data, variance, averages, groups, fit_gain=False)[0]
    return np.log(variance[good] / residual[good]).mean() / 2
