"""The subspace that best survives averaging (Ivannikov et al., Eqs. 21 to 26)."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.spatial import Whitener

_FOLDS = 5
# Each pair of trials enters the held-out match twice, so noise gives a deviation near 1.4.
STANDS_OUT = 3.0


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


def joined_averages(data: Array, groups: Array) -> Array:
    """The (channel, time) averages of (trial,) groups end to end, each by its share of the trials.

    With one group it is the paper's average.
    """
    return _joined(_sums(data, groups, groups.max() + 1), np.bincount(groups))


def _sums(data: Array, groups: Array, count: int) -> Array:
    return centre(
        np.stack(
            [data[groups == k].sum(axis=0) if count > 1 else data.sum(axis=0) for k in range(count)]
        )
    )


def _joined(sums: Array, counts: Array) -> Array:
    return np.hstack([*sums * np.sqrt(len(counts) / counts.sum() / counts.clip(1))[:, None, None]])


def cross_validate(
    data: Array, whitener: Whitener, groups: Array | None = None
) -> tuple[Array, float]:
    """Predict the whitened (trial, channel, time) trials of each fold from the others' average.

    With (trial,) ``groups``, that of the trial's own. Returns the share of one component's variance
    that each component adds to the prediction, and the z-score of the first one's prediction.
    """
    n_trials, _, n_times = data.shape
    groups = np.zeros(n_trials, int) if groups is None else groups
    n_folds, n_groups = min(_FOLDS, n_trials), groups.max() + 1
    order = np.argsort(groups, kind="stable")  # so that every fold has its share of each group
    rows = [order[k::n_folds] if n_groups > 1 else np.s_[k::n_folds] for k in range(n_folds)]
    folds = [(data[one], groups[one]) for one in rows]
    sums = np.stack([_sums(*fold, n_groups) for fold in folds])
    gains, matches = np.zeros(whitener.rank), []
    for (fold, labels), own, others in zip(folds, sums, sums.sum(axis=0) - sums, strict=True):
        held = np.bincount(labels, minlength=n_groups)
        counts = np.bincount(groups) - held
        filters = find_components(whitener, _joined(others, counts)).filters
        courses = filters @ others / counts.clip(1)[:, None, None]
        gains += np.einsum("gkt,gkt->k", courses, 2 * filters @ own - held[:, None, None] * courses)
        matches.append(np.einsum("jt,jt->j", filters[0] @ fold, courses[labels, 0]))
    match = np.concatenate(matches)
    score = match.mean() * np.sqrt(n_trials) / (match.std() + 1e-300)
    return gains / (n_trials * n_times), float(score)


def amplitudes(data: Array, filters: Array, courses: Array) -> Array:
    """Each (trial, component) least-squares gain of the (component, time) average courses."""
    courses = centre(courses)
    return np.einsum("jkt,kt->jk", filters @ data, courses) / (courses**2).sum(axis=1)
