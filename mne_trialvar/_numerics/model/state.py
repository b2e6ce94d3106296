"""What a fit consists of: the trials as the model sees them, and its responses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from .frame import Frame, Shapes, Target
from .noise import Noise
from .posterior import Posterior, Prior


@dataclass(frozen=True)
class Batch:
    """Trials under one estimate of the noise."""

    frame: Frame
    noise: Noise
    data: Array  # (trial, coefficient, direction)
    weighed: Array  # the same, times the noise's precision
    power: Array  # (trial,) squared whitened length
    background: Array | float = 0.0  # (coefficient, direction) that was taken off each trial

    @classmethod
    def of(
        cls, frame: Frame, noise: Noise, data: Array, background: Array | float = 0.0
    ) -> "Batch":
        """Weigh data from which ``background`` has been taken."""
        weighed = noise.weigh(data)
        return cls(frame, noise, data, weighed, np.einsum("jfc,jfc->j", data, weighed), background)

    def less(self, fixed: Array) -> "Batch":
        """Move a (coefficient, direction) signal from every trial into the background."""
        data, weighed = self.data - fixed, self.weighed - self.noise.weigh(fixed[None])
        power = np.einsum("jfc,jfc->j", data, weighed)
        return Batch(self.frame, self.noise, data, weighed, power, self.background + fixed)


@dataclass(frozen=True)
class Source:
    """A pattern over directions with one time course: a response of rank r has r of them."""

    pattern: Array  # (direction,), of unit length
    course: Array  # (mode,)
    pattern_prior: Array | None = None  # variances
    course_prior: Array | None = None
    pattern_doubt: Array | float = 0.0  # (coefficient,) whitened power of the pattern's error
    course_doubt: Array | float = 0.0  # (coefficient,) power of the time course's error


@dataclass(frozen=True)
class Part:
    """One response."""

    target: Target
    shapes: Shapes
    subspace: Array | None  # (direction, pattern), orthonormal, that its patterns must lie in
    prior: Prior
    lags: Array
    sources: tuple[Source, ...] = ()
    scale: float = 1.0  # of a known waveform's sources, relative to what was given

    @property
    def known(self) -> bool:
        """Whether its waveform was given."""
        return self.target.waveform is not None

    @cached_property
    def patterns(self) -> Array:
        """(source, direction)."""
        return np.array([source.pattern for source in self.sources])

    @cached_property
    def courses(self) -> Array:
        """(source, mode)."""
        return np.array([source.course for source in self.sources])

    @cached_property
    def spectra(self) -> Array:
        """(source, frequency)."""
        return self.courses @ self.shapes.spectra.T


@dataclass(frozen=True)
class Placement:
    """Where a response is anchored in each trial."""

    present: Array  # (trial,) whether the trial has it, within reach of the frame
    onsets: Array  # (trial,)
    ramps: Array | None  # (trial, 2 * frequency - 1) of the onsets; None if they are all zero

    @classmethod
    def of(cls, target: Target, onsets: Array, frame: Frame) -> "Placement":
        """Place a target at (trial,) onsets, which are NaN where it is absent."""
        if not target.locked:
            return cls(np.ones(len(onsets), bool), np.zeros(len(onsets)), None)
        first = target.start + onsets - target.max_shift
        last = first + target.length + 2 * target.max_shift
        present = (last > frame.segment.start + 1) & (first < frame.segment.stop - 1)
        onsets = np.where(present, onsets, 0.0)
        return cls(present, onsets, frame.ramps(onsets, double=True) * present[:, None])

    def move(self, spectra: Array) -> Array:
        """Delay (..., trial, frequency) spectra by the onsets."""
        return spectra if self.ramps is None else spectra * self.ramps[:, : spectra.shape[-1]]


def source_slices(parts: Sequence[Part]) -> list[slice]:
    """Where each response's sources lie among all."""
    return consecutive([len(part.sources) for part in parts])


def consecutive(lengths: Sequence[int]) -> list[slice]:
    """Slices of those lengths, end to end."""
    ends = np.cumsum(lengths)
    return [slice(end - length, end) for end, length in zip(ends, lengths, strict=True)]


def expected_ramps(posterior: Posterior, place: Placement, frame: Frame, by: float = 0.0) -> Array:
    """(trial, frequency) posterior mean of the gain times the delay's ramp, ``by`` earlier."""
    return place.move(real_times_complex(posterior.first, frame.ramps(posterior.lags - by)))


def render(spectra: Array, frame: Frame) -> Array:
    """Turn (..., frequency) spectra into (..., coefficient)."""
    return real_part_of_product(spectra, frame.render)


def unrender(coefficients: Array, frame: Frame) -> Array:
    """The transpose of ``render``: Re(result @ spectrum) is the product with that waveform."""
    return real_times_complex(coefficients, frame.render)


def project(
    data: Array, ramps: Array, spectra: Array, frame: Frame, scale: Array | None = None
) -> Array:
    """(mode, direction) products of (trial, coefficient, direction) data with delayed modes.

    A (coefficient, direction) ``scale`` multiplies the data.
    """
    total = np.zeros((spectra.shape[1], data.shape[2]))
    modes, pairs = np.ascontiguousarray(spectra.T), np.ascontiguousarray(ramps.conj()).view(float)
    for f, rendering in enumerate(frame.render):
        products = (modes * rendering).view(float) @ pairs.T @ data[:, f]
        total += products if scale is None else products * scale[f]
    return total


def real_times_complex(real: Array, complex_: Array) -> Array:
    """``real @ complex_`` without casting the first to complex."""
    return (real @ np.ascontiguousarray(complex_).view(float)).view(complex)


def real_part_of_product(left: Array, right: Array) -> Array:
    """``Re(left @ right.T)`` without computing the imaginary part."""
    return np.ascontiguousarray(left).view(float) @ np.ascontiguousarray(right.conj()).view(float).T
