"""What the model is given: the trials, and what the user says of each component."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import Array
from .._numerics.smoothing import taper
from .._numerics.timeline import Timeline
from .group_prior import GroupPrior

MARGIN = 0.1  # share of a window's length that is fitted beyond each of its ends


@dataclass(frozen=True)
class Recording:
    """The trials to fit."""

    data: Array  # (trial, channel, time)
    scale: Array  # (channel,) typical size of each one's type, to put types side by side
    zero: float  # the sample of time zero
    at_eyes: Array  # (channel,) whether a blink would be largest there
    timeline: Timeline | None = None  # of trials from which their neighbours' mean was taken
    # (trial,) 1 in a contrast's first selection, -1 in the second, whose mean was taken off; or 0
    sides: Array | None = None
    reference: Array | None = None  # (channel, time) that mean
    kinds: Sequence[Array] = ()  # (trial,) masks of trials that may have a response of their own


@dataclass(frozen=True)
class Request:
    """What the user says of one component, in samples and picked channels."""

    start: float  # its window's first sample in the trial, at zero delay and zero onset
    length: int
    max_shift: float
    locked: bool = False  # whether it follows an onset that differs between trials
    basis: Array | None = None  # (length, function)
    patterns: Array | None = None  # (channel, pattern) that must span it
    waveform: Array | None = None  # (channel, length), if known up to its size
    rank: int | None = None
    peak_range: tuple[float, float] | None = None  # samples of the trial, if not the whole window
    polarity: int | None = None
    group_prior: GroupPrior | None = None  # what it is like in the other subjects of a group
    roi: Array | None = None  # (channel,) weights of the mean at which it is seen

    @property
    def last(self) -> float:
        """The last sample of its window."""
        return self.start + self.length - 1

    @property
    def peak_window(self) -> tuple[float, float]:
        """The first and the last sample at which it may peak."""
        return self.peak_range or (self.start, self.last)

    @property
    def is_unknown(self) -> bool:
        """Whether it moves, and nothing says what it looks like."""
        return bool(self.max_shift) and self.basis is self.waveform is self.group_prior is None

    @property
    def is_unknown_peak(self) -> bool:
        """Whether it moves about a time after the stimulus, and its shape is not given."""
        return bool(self.max_shift) and not self.locked and self.basis is self.waveform is None

    @property
    def is_fixed(self) -> bool:
        """Whether it is all that keeps its time in the window, of whatever shape."""
        return not (self.max_shift or self.locked) and self.waveform is self.basis is None

    @property
    def is_named(self) -> bool:
        """Whether the user says which deflection of the average is meant."""
        described = self.polarity is not None or self.roi is not None
        return described and not self.locked and self.waveform is None

    def contains(self, samples: Array) -> Array:
        """Return whether those samples lie in its window."""
        return (samples >= self.start - 0.5) & (samples <= self.last + 0.5)

    def envelope(self, samples: Array, n_times: int) -> Array:
        """Return weights that are one in its window and fall to zero over the ``overhang``."""
        return taper(samples, self.start, self.last, *self.overhang(n_times))

    def overhang(self, n_times: int) -> tuple[int, int]:
        """Samples fitted beyond each end of the window.

        A real response seldom ends where the window does, and forcing it to zero there would bend
        it well inside. At the trial's own end, the early trials show even more of it.
        """
        if self.basis is not None:
            return 0, 0
        margin, extra = int(np.ceil(MARGIN * self.length)), int(np.ceil(self.max_shift))
        if self.locked:
            return margin, margin
        at_start, at_end = self.start < 2, self.start + self.length > n_times - 2
        return margin + extra * at_start, margin + extra * at_end
