"""Finding the trials that a blink or another large artifact sets apart from the rest."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import idct

from ..arrays import Array
from .noise import SLOW

_MIN_TRIALS = 12
_SEARCHED = 24  # strongest directions, among which an artifact large enough to matter must lie
_PURSUITS = 6
_RATIO = 3.5  # of a trial's size to the median trial's
_MAX_SHARE = 0.45


@dataclass(frozen=True)
class Screen:
    """Limits on a trial's size in each direction, and on its peaks in the spikiest ones."""

    filters: Array  # (leading direction, spiky direction)
    limits: Array | float = np.inf

    @classmethod
    def of(cls, data: Array, active: bool = True) -> "Screen":
        """Learn from (trial, coefficient, direction) data, whitened and strongest first."""
        if not active or len(data) < _MIN_TRIALS or data.shape[1] <= SLOW:
            return cls(np.eye(1))
        samples = _in_time(data[:, :, :_SEARCHED])
        samples = samples.reshape(-1, samples.shape[2])
        filters = np.eye(samples.shape[1])[:, :_PURSUITS]
        for _ in range(8):  # climb the fourth moment
            seen = samples @ filters
            filters = np.linalg.qr(samples.T @ (seen * seen * seen))[0]
        sizes = cls(filters).sizes(data)
        typical = np.median(sizes, axis=0) + 1e-300
        worst = (sizes / typical).max(axis=1)
        return cls(filters, typical * max(_RATIO, 1.001 * np.quantile(worst, 1 - _MAX_SHARE)))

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
