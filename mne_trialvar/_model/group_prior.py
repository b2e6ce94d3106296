"""The prior that the other subjects of a group give a component.

The group's topography and time course are directions in which the prior is wide. So a subject's
amplitude and latency are not pulled toward the group's, and how far the shape may depart from it is
learned from the subject's own trials, as any other prior variance is.
"""

from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import Array
from .._numerics.shifting import peak_position
from .linalg import solve

_FREE = 10.0  # prior SD, over the wave's present size, of what the subject's data alone decide
_TAILS = 4  # degrees of freedom of a belief, so that a subject may be far from all others


@dataclass(frozen=True)
class SpreadPrior:
    """A Student's t distribution over the logarithm of an SD."""

    centre: float
    scale: float  # of the logarithm

    def over(self, values: Array) -> Array:
        """Return the probabilities, up to a factor, of the points of a grid."""
        logs = np.log(values)
        distance = (logs - np.log(self.centre)) / self.scale
        return np.gradient(logs) * (1 + distance**2 / _TAILS) ** (-(_TAILS + 1) / 2)


@dataclass(frozen=True)
class GroupPrior:
    """One component in the other subjects, in this subject's samples.

    The first of ``patterns`` is the group's topography at its peak, and the others are the ways in
    which subjects depart from it, by one SD each.
    """

    patterns: Array  # (channel or direction, pattern)
    offsets: Array  # (point,) an even grid around the peak
    course: Array  # (point,) one at the peak
    peak: float  # where subjects have it, on average
    peak_sd: float
    width_sd: float  # of the logarithm of subjects' widths
    jitters: SpreadPrior
    gain_sds: SpreadPrior
    min_resemblance: float  # below which a peak is not this response

    def at(self, samples: Array, peak: float) -> Array:
        """Return the group's time course, moved so that it peaks at ``peak``."""
        return np.interp(samples - peak, self.offsets, self.course, 0, 0)

    def nearness(self, samples: Array, window: int) -> Array:
        """Return Gaussian weights around the group's latency, in a window of that length."""
        reach = max(window / 4, 2 * self.peak_sd)
        return np.exp(-(((samples - self.peak) / reach) ** 2) / 2)

    def matches(self, samples: Array, course: Array) -> tuple[Array, Array]:
        """Return places for the peak, and at each the cosine with a time course."""
        steps = np.arange(np.floor(self.offsets[0]), np.ceil(self.offsets[-1]) + 1)
        own = self.at(steps, 0.0)
        products = np.correlate(course, own, "full")
        places = samples[0] - steps[-1] + np.arange(len(products))
        return places, products / (np.linalg.norm(own) * np.linalg.norm(course) + 1e-300)

    def place(self, samples: Array, course: Array) -> float:
        """Return the sample at which the group's peak best fits a course of either sign."""
        places, cosines = self.matches(samples, course)
        return float(places[0] + peak_position(np.abs(cosines)))

    def shared_patterns(self) -> Array:
        """Return the (direction, pattern) prior SDs around a pattern of unit length."""
        shared = self.patterns / (np.linalg.norm(self.patterns[:, 0]) + 1e-300)
        shared[:, 0] *= _FREE
        return shared

    def shared_courses(self, samples: Array, course: Array) -> Array:
        """Return the (sample, 3) prior SDs of a course's amplitude, latency and width."""
        peak = self.place(samples, course)
        shape = self.at(samples, peak)
        slope = np.interp(
            samples - peak, self.offsets, np.gradient(self.course, self.offsets), 0, 0
        )
        free = [one / (np.linalg.norm(one) + 1e-300) for one in (shape, slope)]
        widened = self.width_sd * (samples - peak) * slope / (np.linalg.norm(shape) + 1e-300)
        return np.linalg.norm(course) * np.column_stack([*free, widened])


def solve_around(
    information: Array, evidence: Array, prior: Array, shared: Array | None
) -> tuple[Array, Array, Array, Array]:
    """As ``solve``, if the first coefficients also hold the ``shared`` columns at unit variance.

    Returns the posterior mean and covariance, and then the mean of what is not shared and how far
    the data determine that, from which its prior is learned.
    """
    if shared is None:
        mean, cov, determined = solve(information, evidence, prior)
        return mean, cov, mean, determined
    count = len(prior)
    mixing = np.hstack([np.eye(count), np.pad(shared, ((0, count - len(shared)), (0, 0)))])
    mean, cov, determined = solve(
        mixing.T @ information @ mixing, evidence @ mixing, np.r_[prior, np.ones(shared.shape[1])]
    )
    return mixing @ mean, mixing @ cov @ mixing.T, mean[:count], determined[:count]
