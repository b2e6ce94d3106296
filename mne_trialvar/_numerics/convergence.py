"""How three averages settle as trials are added (Ivannikov et al., section 4), by running sums.

Each generator takes (trial, channel, time) data, and after each trial yields the (channel, time)
estimate and the same with alternating signs, in which the response cancels (Eq. 27).
"""

from collections.abc import Collection, Iterable, Iterator

import numpy as np

from .arrays import Array
from .erpsub import centre, find_components
from .spatial import make_whitener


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


def tracks(running: Iterable[Array], counts: Collection[int]) -> Array:
    """(measure, count, channel): the mean square of the last trial's change, and Eq. 27."""
    rows, before = [], np.zeros(1)
    for count, (estimate, alternating) in enumerate(running, start=1):
        if count in counts:
            rows.append([((estimate - before) ** 2).mean(axis=1), alternating.var(axis=1)])
        before = estimate
    return np.array(rows).swapaxes(0, 1)
