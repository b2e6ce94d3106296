"""The signal's parameters: waves with their priors, and the variations of the other peaks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from .._numerics.arrays import Array
from .group_prior import SpreadPrior

_ERRATIC = 0.45  # SD of the gains, as of something that only some trials hold


@dataclass(frozen=True)
class Prior:
    """The distribution of a wave's delay and gain over the trials."""

    lags: Array  # an even grid around zero
    delays: Array  # (lag,) probabilities
    gain_sd: float = 0.25  # around one, in the trials that hold the wave
    presence: float = 1.0  # the share of those trials; in the others its gain is zero
    jitters: SpreadPrior | None = None  # what a group leads one to expect of these two spreads
    gain_sds: SpreadPrior | None = None

    @property
    def jitter(self) -> float:
        """The SD of the delays."""
        return float(np.sqrt(self.delays @ (self.lags - self.delays @ self.lags) ** 2))

    @property
    def gain_variance(self) -> float:
        """The variance of the gains over all trials, with those that lack the wave."""
        return self.presence * (1 + self.gain_sd**2) - self.presence**2

    @property
    def is_erratic(self) -> bool:
        """Whether some trials have little or none of the wave."""
        return self.presence < 1 or self.gain_sd > _ERRATIC

    def on(self, lags: Array) -> "Prior":
        """Interpolate the distribution of delays on another grid."""
        delays = np.interp(lags, self.lags, self.delays) + 1e-15
        return replace(self, lags=lags, delays=delays / delays.sum())


@dataclass(frozen=True)
class Wave:
    """A waveform of low rank, with one delay and one gain in each trial.

        w(t) = sum over r of patterns[r] * courses[r](t)

    The wave of a component holds all that moves with it. The background is a wave that is the same
    in every trial.
    """

    patterns: Array  # (pattern, direction), of unit length
    samples: Array  # (sample,) consecutive places in the trial, at zero delay and onset
    courses: Array  # (pattern, sample)
    spectra: Array  # (pattern, frequency) of the courses
    prior: Prior
    # None for the background; negative for another peak, in fits of format version 1
    component: int | None = None
    known: bool = False  # whether the waveform was given, up to its size

    @property
    def moves(self) -> bool:
        """Whether its delay is estimated."""
        return len(self.prior.lags) > 1

    def at(self, samples: Array) -> Array:
        """Interpolate the (pattern, sample) time courses at those samples."""
        courses = [np.interp(samples, self.samples, course, 0, 0) for course in self.courses]
        return np.reshape(courses, (len(courses), len(samples)))

    def waveform(self, samples: Array) -> Array:
        """Return the (sample, direction) waveform at those samples, at unit gain and no delay."""
        return self.at(samples).T @ self.patterns

    def scaled(self, factors: Array | float) -> "Wave":
        """Multiply the time courses by one factor, or by (pattern, 1) of them."""
        return replace(self, courses=factors * self.courses, spectra=factors * self.spectra)

    def plus(self, other: "Wave") -> "Wave":
        """Append the patterns and time courses of another wave."""
        return replace(
            self,
            patterns=np.vstack([self.patterns, other.patterns]),
            courses=np.vstack([self.courses, other.at(self.samples)]),
            spectra=np.vstack([self.spectra, other.spectra]),
        )


@dataclass(frozen=True)
class Variations:
    """Fixed signals whose sizes are normal from trial to trial, and so act as low-rank noise.

    They are the derivatives in height, time and width of the peaks that are no component.
    """

    patterns: Array  # (peak, direction)
    peaks: Array  # (variation,) the pattern of each
    spectra: Array  # (variation, frequency)
    variances: Array  # (variation,) of the sizes
    expected: Array  # (variation,) the same before the trials are seen
    largest: Array  # (variation,) that they may reach

    @classmethod
    def none(cls, n_directions: int, n_frequencies: int) -> "Variations":
        """Return the variations of a model that has no such peak."""
        spectra = np.empty((0, n_frequencies), complex)
        return cls(np.empty((0, n_directions)), np.empty(0, int), spectra, *np.empty((3, 0)))

    def plus(self, other: "Variations") -> "Variations":
        """Append other variations."""
        shifted = replace(other, peaks=other.peaks + len(self.patterns))
        pairs = zip(vars(self).values(), vars(shifted).values(), strict=True)
        return Variations(*map(np.concatenate, pairs))

    def summed(self, sizes: Array, signals: Array) -> Array:
        """Sum (variation, any) signals at (trial, variation) sizes into (peak, trial, any)."""
        of_peak = self.peaks == np.arange(len(self.patterns))[:, None]
        return (sizes * of_peak[:, None]) @ signals


def rows_of(waves: Sequence[Wave]) -> list[slice]:
    """Return where each wave's patterns lie among those of all waves."""
    ends = accumulate((len(wave.patterns) for wave in waves), initial=0)
    return [slice(*pair) for pair in pairwise(ends)]


def patterns_of(waves: Sequence[Wave]) -> Array:
    """Stack the patterns of all waves into (pattern, direction)."""
    return np.concatenate([wave.patterns for wave in waves])
