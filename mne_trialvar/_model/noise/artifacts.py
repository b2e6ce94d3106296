"""Finding the trials that a blink or another large artifact sets apart from the rest."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import idct

from ..._numerics.arrays import Array, blocks
from .. import settings
from .space import SLOW

_SEARCHED = 24  # strongest directions, among which an artifact large enough to matter must lie
_PURSUITS = 6


@dataclass(frozen=True)
class Screen:
    """Limits on a trial's size in each direction, and on its peaks in the spikiest ones."""

    filters: Array  # (leading direction, spiky direction)
    limits: Array | float = np.inf

    @classmethod
    def of(cls, data: Array, sensors: Array, at_eyes: Array, active: bool = True) -> "Screen":
        """Learn from (trial, coefficient, direction) data, whitened and strongest first.

        ``sensors`` is the (channel, direction) field of each direction.
        """
        if not active or len(data) < settings.MIN_SCREENED or data.shape[1] <= SLOW:
            return cls(np.eye(1))
        samples = _in_time(data[:, :, :_SEARCHED])
        samples = samples.reshape(-1, samples.shape[2])
        filters = np.eye(samples.shape[1])[:, :_PURSUITS]
        for _ in range(8):  # climb the fourth moment
            seen = samples @ filters
            filters = np.linalg.qr(samples.T @ (seen * seen * seen))[0]
        # An artifact is unusual for its direction, and also plain to see on some channel.
        strong, sizes = sensors[:, :_SEARCHED], cls(filters).sizes(data)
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
            at_eyes[np.abs(fields).argmax(axis=0)], settings.BLINK, 1
        )
        limits = np.maximum(
            settings.UNUSUAL * np.quantile(sizes, 0.25, axis=0), settings.VISIBLE * visible
        )
        worst = (sizes / limits).max(axis=1)
        return cls(filters, limits * max(1, 1.001 * np.quantile(worst, 1 - settings.MAX_ARTIFACTS)))

    def sizes(self, data: Array) -> Array:
        """(trial, measure), without offset and drift."""
        peaks = np.abs(_in_time(data[:, :, : len(self.filters)] @ self.filters)).max(axis=1)
        power = np.einsum("jfc,jfc->jc", data[:, SLOW:], data[:, SLOW:])
        return np.hstack([peaks, np.sqrt(power)])

    def passes(self, data: Array) -> Array:
        """Whether each trial is within all limits."""
        return np.all(self.sizes(data) <= self.limits, axis=1)


def _in_time(data: Array) -> Array:
    fast = data.copy()
    fast[:, :SLOW] = 0
    return idct(fast, axis=1, norm="ortho")
