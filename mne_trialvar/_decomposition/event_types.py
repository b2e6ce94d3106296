"""Whether event types differ, and how much of that ERPSUB's projection takes away."""

from collections import Counter

import numpy as np
import pandas as pd

from .._input.layout import Layout
from .._input.trials import Trials
from .._numerics.arrays import Array
from .._numerics.spatial import Whitener
from .._papers.ivannikov.erpsub import Components, cross_validate
from .._papers.linalg import centre

_MAX_TYPES = 12  # the commonest, that are compared
_MIN_TRIALS = 6  # of an event type, for ERPSUB
_MIN_CORRELATION = 0.25  # of a difference in two halves of the trials, from which on it is real
_CLEAR_Z_SCORE = 4.5  # of a difference in held-out trials; shuffled labels give an SD of 1.4


def frequent_types(
    trials: Trials, fewest: int = _MIN_TRIALS, among: Array | bool = True
) -> dict[str, Array]:
    """Return a (trial,) mask for each event type of ``fewest`` trials, the commonest first."""
    codes = trials.events[:, 2]
    names = {code: name for name, code in trials.event_id.items()}
    counts = Counter(np.sort(codes[among], axis=None)).most_common(_MAX_TYPES)
    return {names.get(k, str(k)): (codes == k) & among for k, count in counts if count >= fewest}


def differing_types(trials: Trials, data: Array, whitener: Whitener) -> Array:
    """Number each (trial,) by its frequent event type if those clearly differ; else return zeros.

    Filters that are made of a difference enlarge its noise, so one that is not there is left alone.
    """
    masks = list(frequent_types(trials).values())
    if len(masks) > 1:
        groups = np.argmax(masks, axis=0)
        if cross_validate(data - data.mean(axis=0), whitener, groups)[1] > _CLEAR_Z_SCORE:
            return groups
    return np.zeros(len(data), int)


def removed_shares(trials: Trials, layout: Layout, components: Components) -> pd.DataFrame:
    """Estimate the share of each clear difference from the commonest event type that is lost.

    There is a row for each number of components. One half of the trials gives the difference along
    which the other half's is measured, so that the noise which is rightly removed does not count.
    """
    types = frequent_types(trials)
    data = layout.picked(trials)

    def halves(name: str) -> Array:
        rows = np.flatnonzero(types[name])
        return centre(np.array([data[rows[k::2]].mean(axis=0) for k in (0, 1)]))

    shares = {}
    names = list(types)
    for name in names[1:]:
        difference = halves(name) - halves(names[0])
        scaled = difference / layout.scale[:, None]
        if np.corrcoef(scaled.reshape(2, -1))[0, 1] > _MIN_CORRELATION:
            seen = components.patterns / layout.scale @ scaled[::-1]
            kept = np.einsum("hkt,hkt->k", components.filters @ difference, seen).cumsum()
            shares[f"{name} - {names[0]}"] = 1 - kept / np.vdot(scaled, scaled[::-1])
    return pd.DataFrame(shares, 1 + np.arange(len(components.filters)), dtype=float)
