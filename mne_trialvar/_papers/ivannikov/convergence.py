"""How three averages settle as trials are added (Ivannikov et al., section 4), by running sums."""

from collections.abc import Collection, Iterator

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.spatial import make_whitener
from ..linalg import centre
from .erpsub import find_components

METHODS = "plain", "weighted", "erpsub"


def running_averages(
    data: Array, weights: Array, n_components: int, rank: int | None, counts: Collection[int]
) -> Iterator[Array]:
    """Yield (2, method, channel, time) after each trial of (trial, channel, time) data.

    The first is the estimate, and the second has alternating signs, so that the response cancels
    (Eq. 27). The (trial, channel) ``weights`` have any scale; a channel is NaN until one is above
    zero. ERPSUB is costly, and is applied only where the number of trials is in ``counts``.
    """
    n_channels, n_times = data.shape[1:]
    sums = np.zeros((2, len(METHODS), n_channels, n_times))
    totals = scatter = np.zeros(1)
    ones = np.ones(n_channels)
    for count, (trial, weight) in enumerate(zip(map(centre, data), weights, strict=True), 1):
        factors = np.array([ones, weight, ones])[..., None]
        sums += np.multiply.outer([1, (-1) ** count], factors * trial)
        totals = totals + factors
        scatter = scatter + trial @ trial.T
        averages = sums / np.where(totals > 0, totals, np.nan)
        if count in counts and count > 1:  # in one trial all directions repeat equally well
            whitener = make_whitener(scatter / (count * n_times), rank)
            filters, patterns, _ = find_components(whitener, averages[0, :1])
            averages[:, 2] = patterns[:n_components].T @ filters[:n_components] @ averages[:, 2]
        yield averages


def convergence_tracks(
    data: Array, weights: Array, n_components: int, rank: int | None, counts: set[int]
) -> Array:
    """Return (count, measure, method, channel): the mean squared change, Eq. 27, and the error.

    The error comes from estimates of the odd and of the even trials alone, so unlike Eq. 27 it
    holds the noise that a method's own weights or filters were fitted to.
    """

    def run(trials: slice, wanted: set[int]) -> Iterator[Array]:
        return running_averages(data[trials], weights[trials], n_components, rank, wanted)

    whole = run(slice(max(counts)), counts | {n - 1 for n in counts})
    halves = [run(slice(k, None, 2), {(n + 1 - k) // 2 for n in counts}) for k in (0, 1)]
    rows = []
    latest = {}
    before = np.zeros(1)
    for index, (estimate, alternating) in enumerate(whole):
        latest[index % 2] = next(halves[index % 2])[0]
        if (count := index + 1) in counts:
            balance = (count**2 // 4) / count**2  # the product of the two halves' shares
            error = balance * (latest[0] - latest[1]).var(axis=2)
            rows.append([((estimate - before) ** 2).mean(axis=2), alternating.var(axis=2), error])
        before = estimate
    return np.array(rows)
