"""The subspace that best survives averaging (Ivannikov et al., Eqs. 21 to 26)."""

from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.spatial import Whitener
from ..linalg import centre
from .weighting import group_sums

_N_FOLDS = 5


class Components(NamedTuple):
    """Directions of unit variance, the most repeatable first."""

    filters: Array  # (component, channel)
    patterns: Array  # (component, channel)
    eigenvalues: Array  # (component,) share of the variance that is left in the average


def group_averages(data: Array, groups: Array, used: Array) -> tuple[Array, Array]:
    """Average the ``used`` ones of (trial, channel, time) data in each of (trial,) groups.

    Returns the centred (group, channel, time) averages, and their (group, 1, 1) numbers of trials.
    """
    counts = np.bincount(groups, used)[:, None, None]
    return centre(group_sums(data, 1.0 * used[:, None], groups)) / counts.clip(1), counts


def find_components(whitener: Whitener, averages: Array, counts: Array | int = 1) -> Components:
    """Find the principal components of whitened, centred averages (Eqs. 22 and 23).

    The (group, channel, time) averages are joined end to end, each weighted by its share of the
    trials. With one group this is the paper's average.
    """
    white = np.hstack(whitener.filters @ averages * np.sqrt(counts / np.mean(counts)))
    values, vectors = np.linalg.eigh(white @ white.T / white.shape[1])
    axes = vectors.T[::-1]
    courses = axes @ white
    axes[-courses.min(axis=1) > courses.max(axis=1)] *= -1  # a pattern is the field at its peak
    return Components(axes @ whitener.filters, axes @ whitener.patterns.T, values[::-1].clip(0))


def cross_validate(data: Array, whitener: Whitener, groups: Array) -> tuple[Array, float]:
    """Predict the whitened (trial, channel, time) trials of each fold from the others' average.

    That is the average of the trial's own one of the (trial,) ``groups``. Returns the share of one
    component's variance that each component adds to the prediction, and the z-score of the first
    one's prediction. Each pair of trials enters that twice, so noise gives it an SD near 1.4.
    """
    folds = np.argsort(np.argsort(groups, kind="stable")) % _N_FOLDS  # stratified by group
    gains = np.zeros(whitener.rank)
    matches = np.zeros(len(data))
    for fold in set(folds):
        test = folds == fold
        own, held_out = group_averages(data, groups, test)
        others, counts = group_averages(data, groups, ~test)
        filters = find_components(whitener, others, counts).filters
        courses = filters @ others
        gains += np.einsum("gkt,gkt->k", held_out * courses, 2 * filters @ own - courses)
        matches[test] = np.einsum("jt,jt->j", filters[0] @ data[test], courses[groups[test], 0])
    z_score = matches.mean() * np.sqrt(len(data)) / (matches.std() + 1e-300)
    return gains / data[:, 0].size, z_score


def amplitudes(data: Array, filters: Array, courses: Array) -> Array:
    """Fit the (component, trial) least-squares gains of the (component, time) average courses."""
    courses = centre(courses)
    return np.einsum("jkt,kt->kj", filters @ data, courses) / (courses**2).sum(1, keepdims=True)
