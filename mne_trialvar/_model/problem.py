"""The trials as they are handed to the model."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._numerics.arrays import Array
from .._numerics.timeline import Timeline


@dataclass(frozen=True)
class Recording:
    """The trials to fit."""

    data: Array  # (trial, channel, time)
    scale: Array  # (channel,) typical size of each one's type, to put types side by side
    zero: float  # the sample of time zero
    at_eyes: Array  # (channel,) whether a blink would be largest there
    timeline: Timeline | None = None  # of trials from which their neighbours' mean was taken
    # (trial,) 1 in a contrast's first selection, -1 in the second, whose mean was taken off; or 0
    sides: Array | None = None
    reference: Array | None = None  # (channel, time) that mean
    kinds: Sequence[Array] = ()  # (trial,) masks of trials that may have a response of their own
