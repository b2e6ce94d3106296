"""From the values of a trigger channel to events.

A value is a set of lines (bits). Most ports send pulses, which may overlap on different lines;
some hold each code until the next. ``mne.find_events`` reads either only if it is told which.
"""

from collections.abc import Iterator, Set

import numpy as np

from ..._numerics.arrays import Array

_SETTLING = 0.002  # seconds that a port's lines may take to switch
_RARE = 0.1  # share of the steps


def decode(
    values: Array, sfreq: float, wanted: Set[int] = frozenset(), mask: int = -1
) -> tuple[list[tuple[int, int]], str]:
    """The samples and codes, and what is in doubt about those ``wanted``."""
    values = np.rint(np.nan_to_num(values)).astype(np.int64)
    # A Neuromag system's 16th line comes as the sign of a 16-bit number.
    values = np.where(values < -(2**14), values & 0xFFFF, abs(values)) & mask
    starts, levels = _settled(values, max(1, round(_SETTLING * sfreq)))
    # A port may rest at another level than zero, which its pulses replace or add to.
    rest = int(np.median(values)) * ((levels == np.median(values)).mean() > 0.4)
    lines = np.where(levels == rest, 0, levels & ~np.bitwise_and.reduce(levels))
    lines = levels if rest in wanted else lines
    if (lines == 0).mean() < _RARE:
        found = [(k, lines[k], False) for k in np.flatnonzero(lines[1:]) + 1]
        doubt = "does not return to zero, so a code that is sent twice in a row is seen once."
    else:
        found = list(_pulses(lines.tolist()))
        unsure = [levels[k] for k, _, odd in found if odd and any(c & levels[k] for c in wanted)]
        doubt = f"steps to {np.unique(unsure)} from another code, which may overlap." * any(unsure)
    # A code that is never sent by itself can only mean the channel's whole value.
    whole = wanted - {code for _, code, _ in found}
    return [(starts[k], levels[k] if levels[k] in whole else code) for k, code, _ in found], doubt


def _settled(values: Array, brief: int) -> tuple[Array, Array]:
    """Each level's start and value, without those that are passed on the way to the next."""
    starts = np.flatnonzero(np.diff(values, prepend=-1))
    levels, lengths = values[starts], np.diff(starts, append=len(values))
    before, after = np.roll(levels, 1), np.roll(levels, -1)
    between = (levels ^ before) & (levels ^ after) == 0
    kept = np.flatnonzero((lengths > brief) | ~between | (levels == 0))
    return starts[np.r_[0, kept[:-1] + 1]], levels[kept]


def _pulses(levels: list[int]) -> Iterator[tuple[int, int, bool]]:
    """Each pulse's place among the levels, its code, and whether another code could be meant.

    The codes that are on are followed, so that the end of one is not taken for another's start.
    """
    steps = list(zip(levels, levels[1:], [*levels[2:], 0], strict=False))
    alone, on = {level for before, level, after in steps if not before | after}, levels[:1]
    for place, (before, level, after) in enumerate(steps, start=1):
        on = [code for code in on if code and code & level == code]
        if new := level & ~sum(on):
            # Pulses that overlap seldom end together, but a code that replaced another does.
            together = bool(on) and after & new != new and after & sum(on) != sum(on)
            unsure = together and (new in alone) == (level in alone)
            if together and (unsure or level in alone):
                on, new = [], level
            on.append(new)
            yield place, new, unsure or not level & ~before
