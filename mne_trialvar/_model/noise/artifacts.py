"""Detect the trials that hold a blink or another large artifact."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import idct

from ..._numerics.arrays import Array, blocks
from .. import settings
from .space import SLOW

_SEARCHED = 24  # strongest directions, among which an artifact large enough to matter must lie
_PURSUITS = 6
# What that direction adds to a channel, over the typical trial's largest channel
_VISIBLE_SIZE = 1.25
# Share of that which is enough at the eyes, where a spike is seldom anything else
_BLINK_SHARE = 0.4
_MAX_ARTIFACTS = 0.45  # share of the trials; beyond it they are what is typical
_MIN_SCREENED = 12  # trials that are needed to say what is typical


@dataclass(frozen=True)
class Screen:
    """Limits on a trial's size in each direction, and on its peaks in the spikiest ones.

    A trial fails if it exceeds one both as a whole and where the components may lie.
    """

    filters: Array  # (leading direction, spiky direction)
    limits: Array | float = np.inf
    reach: Array | None = None  # (point, coefficient) gives a trial at the times of the components

    @classmethod
    def of(
        cls, data: Array, sensors: Array, at_eyes: Array, reach: Array, kinds: Sequence[Array]
    ) -> "Screen":
        """Learn the limits from (trial, coefficient, direction) data, whitened and strongest first.

        ``sensors`` is the (channel, direction) field of each direction. Each of ``kinds`` marks
        trials that may have a response of their own, so what is usual among them is no artifact.
        """
        if len(data) < _MIN_SCREENED or data.shape[1] <= SLOW:
            return cls(np.eye(1))
        samples = _in_time(data[:, :, :_SEARCHED])
        samples = samples.reshape(-1, samples.shape[2])
        filters = np.eye(samples.shape[1])[:, :_PURSUITS]
        for _ in range(8):  # climb the fourth moment
            seen = samples @ filters
            filters = np.linalg.qr(samples.T @ (seen * seen * seen))[0]
        # An artifact is unusual for its direction, and also plain to see on some channel.
        strong, sizes = sensors[:, :_SEARCHED], _sizes(data, filters)
        trials, (peak, power) = samples.reshape(*data.shape[:2], -1), np.empty((2, len(data)))
        for block in blocks(data):
            traces = (trials[block] @ strong.T) ** 2
            peak[block] = np.sqrt(traces.max(axis=(1, 2)))
            power[block] = traces.sum(axis=1).max(axis=1)
        seen = samples @ filters
        fields = strong @ (samples.T @ seen / (seen**2).sum(axis=0))
        visible = np.r_[
            np.median(peak) / np.abs(fields).max(axis=0),
            np.sqrt(np.median(power)) / np.abs(sensors).max(axis=0),
        ]
        visible[: len(fields.T)] *= np.where(
            at_eyes[np.abs(fields).argmax(axis=0)], _BLINK_SHARE, 1
        )
        groups = [sizes, *(sizes[kind] for kind in kinds)]
        usual = np.max([np.quantile(one, 0.25, axis=0) for one in groups], axis=0)
        limits = np.maximum(settings.UNUSUAL_SIZE * usual, _VISIBLE_SIZE * visible)
        worst = (sizes / limits).max(axis=1)
        limits *= max(1, 1.001 * np.quantile(worst, 1 - _MAX_ARTIFACTS))
        return cls(filters, limits, reach)

    def passes(self, data: Array) -> Array:
        """Return whether each trial is within all limits."""
        beyond = _sizes(data, self.filters) > self.limits
        if self.reach is not None:
            suspects = beyond.any(axis=1)
            near = self.reach @ data[suspects]
            peaks = np.abs(near[:, :, : len(self.filters)] @ self.filters).max(axis=1)
            norms = np.sqrt(data.shape[1] * np.mean(near**2, axis=1))
            beyond[suspects] &= np.hstack([peaks, norms]) > self.limits
        return np.asarray(~beyond.any(axis=1))


def _sizes(data: Array, filters: Array) -> Array:
    """Return each trial's peaks along the filters and norms in all directions, detrended."""
    peaks = np.abs(_in_time(data[:, :, : len(filters)] @ filters)).max(axis=1)
    power = np.einsum("jfc,jfc->jc", data[:, SLOW:], data[:, SLOW:])
    return np.hstack([peaks, np.sqrt(power)])


def _in_time(data: Array) -> Array:
    fast = data.copy()
    fast[:, :SLOW] = 0
    return idct(fast, axis=1, norm="ortho")
