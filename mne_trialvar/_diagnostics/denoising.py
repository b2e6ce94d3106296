"""What the user must be told of a weighted average, and of what ERPSUB removes."""

import mne
import pandas as pd

from .._input.messages import warn
from .._numerics.arrays import Array

_MAX_LEFT_OUT = 0.25  # share of the data
_MIN_EFFECTIVE_SHARE = 0.1  # of the trials, that an average should rest on
_MAX_REMOVED = 0.2  # share of a difference between event types


def tell_left_out(message: str, remedy: str, share: float) -> None:
    """Warn if much of the data is left out, and log it if little is."""
    if share > _MAX_LEFT_OUT:
        warn(f"{message} {remedy}")
    elif share:
        mne.utils.logger.info(message)


def warn_if_dominated(weights: Array, ch_names: list[str]) -> None:
    """Warn if few trials have most of the (trial, channel) weights, which sum to one."""
    squares = (weights**2).sum(axis=0)
    channel = squares.argmax()
    if (effective := 1 / squares[channel]) < max(_MIN_EFFECTIVE_SHARE * len(weights), 1.1):
        warn(
            f"The average of channel {ch_names[channel]!r} rests on about {effective:.1f} of "
            f"{len(weights)} trials, above all trial {weights[:, channel].argmax()}. If that is "
            "flat or saturated, leave it out with min_variance or method='extended'."
        )


def tell_removed(shares: pd.Series, is_given: bool) -> None:
    """Warn if much is lost to a number of components that the user has given; log it otherwise."""
    for label, share in shares.items():
        message = f"ERPSUB removes {max(share, 0):.0%} of the difference {label!r}."
        if is_given and share > _MAX_REMOVED:
            warn(f"{message} Keep it with n_components='auto', or test the trials as they are.")
        else:
            mne.utils.logger.info(message)
