"""Whether event types differ, and how much of that ERPSUB's projection takes away."""

import mne
import numpy as np
import pandas as pd

from .._input.layout import Layout
from .._input.messages import warn
from .._input.trials import Trials
from .._numerics.arrays import Array
from .._numerics.spatial import Whitener
from .._papers.ivannikov.erpsub import Components, centre, cross_validate

_FEWEST, _MOST_TYPES = 6, 12  # trials of an event type, and the commonest types, that are compared
_REPEATS = 0.25  # correlation of a difference in two halves of the trials, from which on it is real
_MUCH, _LITTLE = 0.2, 0.1  # shares of a difference: whose loss draws a warning, and is accepted
_CLEAR = 4.5  # z-score of a difference in held-out trials; shuffled labels give a deviation of 1.4


def differing_types(trials: Trials, data: Array, whitener: Whitener) -> Array:
    """(trial,) groups of the frequent event types if they clearly differ, and else zeros.

    Filters that are made of a difference enlarge its noise, so one that is not there is left alone.
    """
    groups, codes = np.zeros(len(data), int), _frequent_types(trials)
    for k, code in enumerate(codes):
        groups[trials.events[:, 2] == code] = k
    if len(codes) > 1 and cross_validate(data - data.mean(axis=0), whitener, groups)[1] > _CLEAR:
        return groups
    return np.zeros_like(groups)


def removed_shares(trials: Trials, layout: Layout, components: Components) -> pd.DataFrame:
    """The share of each clear difference from the commonest event type that is lost.

    There is a row for each number of components. One half of the trials gives the difference along
    which the other half's is measured, so that the noise which is rightly removed does not count.
    """
    codes, shares = _frequent_types(trials), {}
    if len(codes) > 1:
        data, names = layout.picked(trials), {code: name for name, code in trials.event_id.items()}
        members = [np.flatnonzero(trials.events[:, 2] == code) for code in codes]
        halves = np.array([[data[one[k::2]].mean(axis=0) for k in (0, 1)] for one in members])
        for code, difference in zip(codes[1:], centre(halves[1:] - halves[0]), strict=True):
            whole = difference / layout.scale[:, None]
            if np.corrcoef(whole.reshape(2, -1))[0, 1] > _REPEATS:
                seen = components.patterns / layout.scale @ whole[::-1]
                kept = np.einsum("hkt,hkt->k", components.filters @ difference, seen).cumsum()
                label = f"{names.get(code, code)} - {names.get(codes[0], codes[0])}"
                shares[label] = 1 - kept / np.vdot(whole, whole[::-1])
    return pd.DataFrame(shares, 1 + np.arange(len(components.filters)), dtype=float)


def enough_for(shares: pd.DataFrame, count: int) -> int:
    """The first number of components from ``count`` on that keeps all those differences."""
    keeps = (shares.loc[count:] <= _LITTLE).all(axis=1)
    return int(keeps.idxmax() if keeps.any() else shares.index[-1])


def _frequent_types(trials: Trials) -> Array:
    """Their codes, the commonest first."""
    codes, counts = np.unique(trials.events[:, 2], return_counts=True)
    order = np.argsort(-counts, kind="stable")[:_MOST_TYPES]
    return codes[order[counts[order] >= _FEWEST]]


def speak_of_removed(shares: pd.Series, is_given: bool) -> None:
    """Warn if much is lost to a number of components that the user has given; log it otherwise."""
    for label, share in shares.items():
        message = f"ERPSUB removes {max(share, 0):.0%} of the difference {label!r}."
        if is_given and share > _MUCH:
            warn(f"{message} Keep it with n_components='auto', or test the trials as they are.")
        else:
            mne.utils.logger.info(message)
