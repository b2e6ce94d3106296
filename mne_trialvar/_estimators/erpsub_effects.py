"""How much of the difference between event types ERPSUB's projection takes away."""

import mne
import numpy as np
import pandas as pd

from .._boundary.layout import Layout
from .._boundary.messages import warn
from .._boundary.trials import Trials
from .._numerics.arrays import Array
from .._papers.ivannikov.erpsub import centre

_FEWEST, _MOST_TYPES = 6, 12  # trials of an event type, and the commonest types, that are compared
_REPEATS = 0.25  # correlation of a difference in two halves of the trials, from which on it is real
_MUCH = 0.2


def removed_shares(trials: Trials, layout: Layout, projection: Array) -> pd.Series:
    """For each event type that clearly differs from the commonest, the share that is lost.

    One half of the trials gives the difference along which the other half's is measured, so that
    the noise which is rightly removed does not count.
    """
    codes, counts = np.unique(trials.events[:, 2], return_counts=True)
    order = np.argsort(-counts, kind="stable")[:_MOST_TYPES]
    codes, shares = codes[order[counts[order] >= _FEWEST]], {}
    if len(codes) > 1:
        data, names = layout.picked(trials), {code: name for name, code in trials.event_id.items()}
        members = [np.flatnonzero(trials.events[:, 2] == code) for code in codes]
        halves = np.array([[data[one[k::2]].mean(axis=0) for k in (0, 1)] for one in members])
        for code, difference in zip(codes[1:], centre(halves[1:] - halves[0]), strict=True):
            whole, kept = (
                one / layout.scale[:, None] for one in (difference, projection @ difference)
            )
            if np.corrcoef(whole.reshape(2, -1))[0, 1] > _REPEATS:
                label = f"{names.get(code, code)} - {names.get(codes[0], codes[0])}"
                shares[label] = 1 - np.vdot(kept, whole[::-1]) / np.vdot(whole, whole[::-1])
    return pd.Series(shares, dtype=float, name="removed")


def speak_of_removed(shares: pd.Series, by: str | None) -> None:
    """Warn if much is lost, and log it otherwise."""
    for label, share in shares.items():
        message = f"ERPSUB removes {max(share, 0):.0%} of the difference {label!r}."
        remedy = (
            "Keep each condition's subspace with by='event_type'"
            if by is None
            else "Raise n_components"
        )
        if share > _MUCH:
            warn(f"{message} {remedy}, or measure effects on the trials as they are.")
        else:
            mne.utils.logger.info(message)
