"""From the values of a trigger channel to events.

A value is a set of lines (bits). Most ports send pulses, which may overlap on different lines;
some hold each code until the next. ``mne.find_events`` reads either only if it is told which.
"""

from collections.abc import Set
from functools import reduce
from operator import or_

import numpy as np

from ..._numerics.arrays import Array

_SETTLING_SECONDS = 0.002  # that a port's lines may take to switch
_RESTING_SHARE = 0.4  # of the steps that end at the level where a port rests
_MIN_ZERO_SHARE = 0.1  # of the steps that end at zero, if the port sends pulses


def decode(
    values: Array, sfreq: float, wanted: Set[int] = frozenset(), mask: int = -1
) -> tuple[list[tuple[int, int]], str]:
    """Return the events' samples and codes, and what is in doubt about those ``wanted``."""
    values = np.rint(np.nan_to_num(values)).astype(np.int64)
    # A Neuromag system's 16th line comes as the sign of a 16-bit number.
    values = np.where(values < -(2**14), values & 0xFFFF, abs(values)) & mask
    starts, levels = _settled(values, max(1, round(_SETTLING_SECONDS * sfreq)))
    # A port may rest at another level than zero, to which it returns after each pulse.
    rest = int(np.median(values))
    if (levels == rest).mean() < _RESTING_SHARE or rest in wanted:
        rest = 0
    if not rest and (levels[1:-1] == 0).sum() < _MIN_ZERO_SHARE * (len(levels) - 3):
        codes = levels & ~np.bitwise_and.reduce(levels[levels > 0])
        doubt = "does not return to zero, so a code that is sent twice in a row is seen once."
    else:
        # The pulses may add to that level, or replace it.
        lines = levels & ~rest if (levels[levels > 0] & rest == rest).all() else levels
        codes, unsure = _pulses(np.where(levels == rest, 0, lines))
        odd = np.unique(levels[unsure & (levels & reduce(or_, wanted, 0) > 0)])
        doubt = (
            f"steps to {odd} from another code, as overlapping pulses do too." if any(odd) else ""
        )
    # A code that is never sent by itself can only mean the channel's whole value.
    codes = np.where(np.isin(levels, list(wanted - set(codes))), levels, codes)
    return [(starts[k], codes[k]) for k in np.flatnonzero(codes[1:]) + 1], doubt


def _settled(values: Array, brief: int) -> tuple[Array, Array]:
    """Return each level's start and value, without those passed on the way to the next."""
    starts = np.flatnonzero(np.diff(values, prepend=-1))
    levels = values[starts]
    lengths = np.diff(starts, append=len(values))
    between = (levels ^ np.roll(levels, 1)) & (levels ^ np.roll(levels, -1)) == 0
    kept = np.flatnonzero((lengths > brief) | ~between | (levels == 0))
    return starts[np.r_[0, kept[:-1] + 1]], levels[kept]


def _pulses(levels: Array) -> tuple[Array, Array]:
    """Return the code that begins with each level, or 0, and whether another could be meant."""
    earlier, before, after = (np.roll(levels, steps) for steps in (2, 1, -1))
    new = levels & ~before
    alone = levels[before | after == 0]
    adds = (before > 0) & (levels & before == before)
    sum_is_code = np.isin(levels, alone)
    # Pulses that overlap seldom end together, but a code that replaced another does.
    unsure = adds & (after == 0) & (np.isin(new, alone) == sum_is_code)
    overlaps = adds & ((after > 0) | ~(unsure | sum_is_code))
    # Lines that fall end a pulse, unless they all rose together as one code.
    falls = (new == 0) & (levels > 0)
    codes = np.where(overlaps | (falls & (earlier > 0)), new, levels)
    return codes, unsure | (falls & (codes > 0))
