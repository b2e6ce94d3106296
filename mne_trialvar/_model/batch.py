"""The trials in the model's coordinates, under one estimate of the noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._numerics.arrays import Array
from .._numerics.timeline import Timeline
from .frame import Frame
from .noise.covariance import MANY, Noise
from .problem import Request
from .waves import Wave

# Every step reads all ``times_precision``. From MANY values on they are held in single precision,
# unless some trial has _LOUD_POWER times the power of noise.
_LOUD_POWER = 100.0


@dataclass(frozen=True)
class Placement:
    """Where a wave is anchored in each trial: at time zero, or at an event."""

    present: Array  # (trial,) whether the trial has the event, within reach of the frame
    onsets: Array  # (trial,)
    ramps: Array | None = None  # (trial, 2 * frequency - 1) of the onsets, unless all are zero

    @classmethod
    def of(cls, request: Request, onsets: Array, frame: Frame) -> "Placement":
        """Place a component at (trial,) onsets, which are NaN where it is absent."""
        if not request.locked:
            return cls.at_zero(len(onsets))
        first = request.start + onsets - request.max_shift
        last = first + request.length + 2 * request.max_shift
        present = (last > frame.segment.start + 1) & (first < frame.segment.stop - 1)
        onsets = np.where(present, onsets, 0.0)
        return cls(present, onsets, frame.ramps(onsets, double=True) * present[:, None])

    @classmethod
    def at_zero(cls, n_trials: int) -> "Placement":
        """Anchor a wave at the stimulus in every trial."""
        return cls(np.ones(n_trials, bool), np.zeros(n_trials))

    def move(self, spectra: Array) -> Array:
        """Delay (..., trial, frequency) spectra by the onsets."""
        return spectra if self.ramps is None else spectra * self.ramps[:, : spectra.shape[-1]]

    @cached_property
    def median(self) -> float:
        """The onset of the typical trial."""
        return float(np.median(self.onsets[self.present])) if self.present.any() else 0.0

    def typical(self, frame: Frame) -> Array | float:
        """Return the (frequency,) phase ramp of the median onset."""
        if self.ramps is None:
            return 1.0
        return frame.ramps(np.array([self.median]))[0]


@dataclass(frozen=True)
class Batch:
    """Trials under one estimate of the noise."""

    frame: Frame
    noise: Noise
    data: Array  # (trial, coefficient, direction)
    times_precision: Array  # the same, times the noise's precision
    power: Array  # (trial,) squared whitened length
    placements: Sequence[Placement] = ()  # of each component
    timeline: Timeline | None = None  # if the trials overlap; see ``neighbours``
    overlapped: Array | None = None  # the data with the neighbours in them, while those are fitted

    @classmethod
    def of(
        cls, frame: Frame, noise: Noise, data: Array, placements: Sequence[Placement] = ()
    ) -> "Batch":
        """Multiply the data by the noise's precision."""
        for dtype in (np.float32, np.float64)[data.size < MANY :]:
            times_precision = noise.apply_precision(data, dtype)
            power = np.einsum("jfc,jfc->j", data, times_precision)
            if (batch := cls(frame, noise, data, times_precision, power, placements)).is_precise:
                break
        return batch

    @property
    def is_precise(self) -> bool:
        """Whether the rounding of ``times_precision`` is far below the noise."""
        return (
            self.times_precision.dtype == float
            or self.power.max() < _LOUD_POWER * self.data[0].size
        )

    def under(self, noise: Noise, data: Array | None = None) -> "Batch":
        """Return the same trials under another noise, or with other data."""
        new = Batch.of(self.frame, noise, self.data if data is None else data, self.placements)
        return replace(new, timeline=self.timeline, overlapped=self.overlapped)

    def overlapping(self, timeline: Timeline | None) -> "Batch":
        """Mark the trials as overlapping, with the neighbours' responses yet to be found."""
        return replace(self, timeline=timeline, overlapped=self.data) if timeline else self

    def place(self, wave: Wave) -> Placement:
        """Return where a wave is anchored in each trial."""
        if wave.component is None or wave.component < 0:
            return self._at_zero
        return self.placements[wave.component]

    @cached_property
    def _at_zero(self) -> Placement:
        return Placement.at_zero(len(self.data))


def place_all(requests: Sequence[Request], onsets: Array, frame: Frame) -> list[Placement]:
    """Place each component at its column of (trial, component) onsets."""
    return [Placement.of(r, onset, frame) for r, onset in zip(requests, onsets.T, strict=True)]
