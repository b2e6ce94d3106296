"""The subspace that best survives averaging (Ivannikov et al., Eqs. 21 to 26)."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.spatial import Whitener

_FOLDS = 5
# Each pair of trials enters the held-out match twice, so noise gives a deviation near 1.4.
_THRESHOLD = 3.0


@dataclass(frozen=True)
class Components:
    """Directions of unit variance, the most repeatable first."""

    filters: Array  # (component, channel)
    patterns: Array  # (component, channel)
    eigenvalues: Array  # (component,) share of the variance that is left in the average

    def project(self, data: Array, count: int) -> Array:
        """Eqs. 25 and 26: (..., channel, time) data within the leading components."""
        return self.patterns[:count].T @ (self.filters[:count] @ data)


def centre(data: Array) -> Array:
    """Take the mean over time from each trace."""
    return data - data.mean(axis=-1, keepdims=True)


def find_components(whitener: Whitener, average: Array) -> Components:
    """Eqs. 22 and 23: principal components of the whitened (channel, time) average."""
    white = whitener.filters @ centre(average)
    values, vectors = np.linalg.eigh(white @ white.T / white.shape[1])
    axes = vectors.T[::-1]
    courses = axes @ white
    peaks = np.take_along_axis(courses, np.abs(courses).argmax(axis=1, keepdims=True), axis=1)
    axes = np.where(peaks < 0, -axes, axes)  # so that each pattern is the field at its peak
    return Components(axes @ whitener.filters, axes @ whitener.patterns.T, values[::-1].clip(0))


def cross_validate(data: Array, whitener: Whitener) -> tuple[Array, bool]:
    """Predict the whitened (trial, channel, time) trials of each fold from the others' average.

    Returns the share of one component's variance that each component adds to the prediction, and
    whether the first stands out from the noise.
    """
    n_trials, _, n_times = data.shape
    n_folds = min(_FOLDS, n_trials)
    folds = [data[k::n_folds] for k in range(n_folds)]
    sums = np.stack([centre(fold.sum(axis=0)) for fold in folds])
    gains, matches = np.zeros(whitener.rank), []
    for fold, own, others in zip(folds, sums, sums.sum(axis=0) - sums, strict=True):
        average = others / (n_trials - len(fold))
        filters = find_components(whitener, average).filters
        courses = filters @ average
        gains += np.einsum("kt,kt->k", courses, 2 * filters @ own - len(fold) * courses)
        matches.append(filters[0] @ fold @ courses[0])
    match = np.concatenate(matches)
    stands_out = match.mean() * np.sqrt(n_trials) > _THRESHOLD * match.std()
    return gains / (n_trials * n_times), bool(stands_out)


def amplitudes(data: Array, filters: Array, courses: Array) -> Array:
    """Each (trial, component) least-squares gain of the (component, time) average courses."""
    courses = centre(courses)
    return np.einsum("jkt,kt->jk", filters @ data, courses) / (courses**2).sum(axis=1)
