"""From the values of a trigger channel to events.

A value is a set of lines (bits). Most ports send pulses, which may overlap on different lines;
some hold each code until the next.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from ..._numerics.arrays import Array

_SETTLING = 0.002  # seconds that a port's lines may take to switch
_RARE = 0.1  # share of the steps
_RESTING = 0.6  # share of the time at one level, with pulses between, that makes it the rest


@dataclass(frozen=True)
class Trigger:
    """One event. ``value`` is the channel's, which holds any other lines that were high."""

    sample: int
    code: int
    value: int
    unsure: bool = False


def decode(
    values: Array, sfreq: float, wanted: Collection[int] = (), mask: int = -1
) -> tuple[list[Trigger], list[str]]:
    """The events, and what the user must be told of those ``wanted``. ``mask`` has the lines."""
    values = np.rint(np.nan_to_num(values)).astype(np.int64)
    # A Neuromag system's 16th line comes as the sign of a 16-bit number.
    values = np.where(values < -(2**14), values & 0xFFFF, abs(values))
    starts, levels, lengths = _runs(values & mask, max(1, round(_SETTLING * sfreq)))
    pulses = _pulses(starts, _rest_at_zero(levels, lengths), values)
    readings = [(pulses, "")]
    if levels[1:-1].count(0) <= _RARE * len(levels):
        stuck = int(np.bitwise_and.reduce([level for level in levels if level] or [0]))
        note = (
            "The trigger channel does not return to zero, so each change of its value is an event, "
            "and a code that is sent twice in a row is seen once. Check the number of trials."
        )
        held = [(_changes(starts, levels, ~off), note) for off in (0, stuck)]
        readings = held + readings if _is_held(levels, lengths) else readings + held
    found, note = max(readings, key=lambda one: _count_found(one[0], wanted))
    # A code that is never sent by itself can only mean the channel's whole value.
    whole = set(wanted) - {trigger.code for trigger in found}
    found = [
        Trigger(t.sample, code, t.value)
        if t.code not in wanted and (code := min(whole & {t.value, t.value & mask}, default=0))
        else t
        for t in found
    ]
    return found, [note] * bool(note and found) + _doubts(found, wanted, mask)


def _count_found(found: list[Trigger], wanted: Collection[int]) -> int:
    return len({number for one in found for number in (one.code, one.value)} & set(wanted))


def _runs(values: Array, brief: int) -> tuple[list[int], list[int], list[int]]:
    """Each level's start, value and length, without those passed on the way to the next."""
    starts = np.r_[0, np.flatnonzero(np.diff(values)) + 1]
    levels, lengths = values[starts].tolist(), np.diff(starts, append=len(values)).tolist()
    lasting = {level for level, length in zip(levels, lengths, strict=True) if length > brief}
    passing = set()
    for short, group in groupby(range(len(levels)), lambda k: levels[k] and lengths[k] <= brief):
        run = list(group)
        first, stop = run[0], run[-1] + 1
        if short and first and stop < len(levels) and sum(lengths[first:stop]) <= 3 * brief:
            before, after = levels[first - 1], levels[stop]
            between = all(not (levels[k] ^ before) & ~(before ^ after) for k in run)
            stray = before != after and lasting.isdisjoint(levels[first:stop])
            if between or (stray and not (before and after)):
                passing.update(run)
                starts[stop] = starts[first]
    kept = [k for k in range(len(levels)) if k not in passing]
    return starts[kept].tolist(), [levels[k] for k in kept], [lengths[k] for k in kept]


def _rest(levels: list[int], lengths: list[int]) -> int | None:
    """The level to which the pulses return."""
    level, count = Counter(levels).most_common(1)[0]
    time = sum(length for one, length in zip(levels, lengths, strict=True) if one == level)
    return level if count >= 0.4 * len(levels) and time >= _RESTING * sum(lengths) else None


def _rest_at_zero(levels: list[int], lengths: list[int]) -> list[int]:
    """Where pulses replace a resting level rather than add to it, that level is as zero."""
    rest = _rest(levels, lengths)
    if rest and any(level and level & rest != rest for level in levels):
        return [0 if level == rest else level for level in levels]
    return levels


def _is_held(levels: list[int], lengths: list[int]) -> bool:
    """Whether codes replace each other, with no rest between them."""
    swaps = sum(bool(a & ~b and b & ~a) for a, b in pairwise(levels))
    return _rest(levels, lengths) is None and swaps > _RARE * len(levels)


def _changes(starts: list[int], levels: list[int], mask: int) -> list[Trigger]:
    steps = zip(starts[1:], levels[1:], strict=True)
    return [Trigger(start, level & mask, level) for start, level in steps if level & mask]


def _pulses(starts: list[int], levels: list[int], values: Array) -> list[Trigger]:
    """Follow which codes are on, so that the end of one is not taken for the start of another."""
    alone = {b for a, b, c in zip(levels, levels[1:], levels[2:], strict=False) if not a and not c}
    pulses, on = [], [levels[0]]
    for k, level in enumerate(levels[1:], start=1):
        ended = any(code & level != code for code in on)
        on = [code for code in on if code and code & level == code]
        if not (new := level & ~sum(on)):
            continue
        codes, unsure = [new], False
        if on and not _end_apart(levels, k, sum(on), new):
            unsure = (new in alone) == (level in alone)
            if level in alone or new not in alone:
                on, codes = [], [level]
        elif not on and new not in alone:
            rest = levels[k + 1] if k + 1 < len(levels) else 0
            if rest & new == rest and {rest, new ^ rest} <= alone:  # two began in one sample
                codes = [rest, new ^ rest]
            unsure = ended and not level & ~levels[k - 1]  # perhaps only a line that ends later
        on += codes
        value = level | int(values[starts[k]]) & ~0xFFFF
        pulses += [Trigger(starts[k], code, value, unsure) for code in codes]
    return pulses


def _end_apart(levels: list[int], position: int, old: int, new: int) -> bool:
    """Whether one of two sets of lines outlasts the other, as separate pulses do."""
    for k in range(position + 1, len(levels)):
        if levels[k] & (old | new) != old | new:
            return levels[k] & old == old or levels[k] & new == new
    return True


def _doubts(found: list[Trigger], wanted: Collection[int], mask: int) -> list[str]:
    doubts = Counter(
        (t.value & mask, t.code)
        for t in found
        if (t.unsure and any(code & t.value == code for code in wanted))
        or (t.value & mask != t.code and t.value & mask in wanted and t.code not in wanted)
    )
    return [
        f"The trigger channel steps to {value} from another code {count} times. That was read as "
        f"event {code}, but overlapping pulses would look the same. Check the number of events."
        for (value, code), count in doubts.items()
    ]
