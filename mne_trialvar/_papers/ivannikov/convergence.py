"""How three averages settle as trials are added (Ivannikov et al., section 4), by running sums.

Each generator takes (trial, channel, time) data, and after each trial yields the (channel, time)
estimate and the same with alternating signs, in which the response cancels (Eq. 27).
"""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.spatial import make_whitener
from .erpsub import centre, find_components


def running_weighted(data: Array, precision: Array) -> Iterator[Array]:
    """With (trial, channel) weights of any scale; NaN for a channel until one is above zero."""
    sums, total = np.zeros((2, *data.shape[1:])), np.zeros((data.shape[1], 1))
    for index, (trial, weight) in enumerate(zip(data, precision[:, :, None], strict=True)):
        term = weight * centre(trial)
        sums[0] += term
        sums[1] += term if index % 2 else -term
        total += weight
        yield sums / np.where(total > 0, total, np.nan)


def running_erpsub(
    data: Array, n_components: int, rank: int | None, counts: Collection[int]
) -> Iterator[Array]:
    """ERPSUB where the number of trials is in ``counts``, and the plain average elsewhere."""
    scatter = np.zeros((data.shape[1],) * 2)
    plain = running_weighted(data, np.ones(data.shape[:2]))
    for count, (trial, averages) in enumerate(zip(map(centre, data), plain, strict=True), start=1):
        scatter += trial @ trial.T
        if count in counts:
            whitener = make_whitener(scatter / (count * data.shape[2]), rank)
            averages = find_components(whitener, averages[0]).project(averages, n_components)
        yield averages


def tracks(run: Callable[[slice, set[int]], Iterator[Array]], counts: set[int]) -> Array:
    """(measure, count, channel): the last trial's mean squared change, Eq. 27, and the error.

    ``run`` starts one of the generators on some trials, for some of their counts. The error comes
    from estimates of the odd and of the even trials alone, so unlike Eq. 27 it holds the noise that
    a method's own weights or filters were fitted to.
    """
    whole = run(slice(max(counts)), counts | {n - 1 for n in counts})
    halves = [run(slice(k, None, 2), {(n + 1 - k) // 2 for n in counts}) for k in (0, 1)]
    rows, before, latest = [], np.zeros(1), [np.zeros(1)] * 2
    for index, (estimate, alternating) in enumerate(whole):
        count, latest[index % 2] = index + 1, next(halves[index % 2])[0]
        if count in counts:
            balance = (count // 2) * (count - count // 2) / count**2
            error = balance * (latest[0] - latest[1]).var(axis=1)
            rows.append([((estimate - before) ** 2).mean(axis=1), alternating.var(axis=1), error])
        before = estimate
    return np.array(rows).swapaxes(0, 1)
