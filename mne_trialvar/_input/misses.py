"""Telling times from the numbers that logs write for a missing response."""

import numpy as np
import pandas as pd

from .._numerics.arrays import Array

_NINES = [9.999, 99.99, *(10.0**digits - 1 for digits in range(1, 10))]
_LARGE_CODE = 99  # a whole number this large among a few seconds is a code too, such as 65535
_CODE_RATIO = 3  # of a large code to the slowest ordinary responses
_FASTEST_RESPONSE = 0.08  # seconds; a column that comes closer to zero may well hold a true zero
_MAX_DESIGNED_LEVELS = 8  # a designed interval has a few values, of which zero may be one
_AT_DEADLINE = 0.99  # share of the longest time; a program notices its deadline a frame late
_BEFORE_DEADLINE = 0.75  # and that down to which the responses that lead up to it are counted
_NO_KEY = "none nan <na> timeout miss".split()


def find_misses(values: Array, span: tuple[float, float]) -> Array:
    """Mark the values that are codes such as 0, -1 and 9999. ``span`` is that of the epochs.

    A code lies apart from the other values: zero and negative times are real in a column that
    runs through them, as that of a cue may.
    """
    whole = values == np.round(values)
    low = whole & (values <= 0)
    nines = np.isin(abs(values).round(4), _NINES)
    ordinary = np.isfinite(values) & ~low & ~nines
    if not ordinary.any():
        return (low | nines) & (values != 0) & (values != values.clip(*span))
    large = nines | (whole & (abs(values) >= _LARGE_CODE))
    times = values[ordinary & ~large]
    if not len(times) or np.median(abs(times)) >= _LARGE_CODE / 10:  # in milliseconds
        times = values[ordinary]
        large = nines
    early, late = np.percentile(times, [10, 90])
    is_designed = 1 < len(set(times)) <= min(_MAX_DESIGNED_LEVELS, len(times) / 3)
    is_zero_apart = early > max(_FASTEST_RESPONSE, (late - early) / 4) and not is_designed
    large &= abs(values) > _CODE_RATIO * max(abs(early), abs(late))
    return large | (low & np.where(values == 0, is_zero_apart, early > 0))


def find_timeouts(times: pd.Series, table: pd.DataFrame) -> Array:
    """Mark the longest response times as a deadline's, if they pile up or only they lack a key.

    ``table`` has the other columns of the same trials.
    """
    longest = times >= _AT_DEADLINE * times.max()
    beneath = (times >= _BEFORE_DEADLINE * times.max()) & ~longest
    piled = longest.sum() > 1 + beneath.sum() and times.nunique() > _MAX_DESIGNED_LEVELS
    blank = table[times.notna()].map(lambda cell: str(cell).lower() in _NO_KEY)
    unanswered = blank.eq(longest[times.notna()], axis=0).all().any()
    return np.asarray(longest & (piled or unanswered))


def misses_in_words(values: Array, missed: Array, column: str) -> str:
    """Return the first sentence of a message about these codes."""
    codes = " or ".join(f"{code:g}" for code in np.unique(values[missed]))
    return (
        f"Column {column!r} holds {codes} in {missed.sum()} of {len(values)} trials, which looks "
        "like a code for a missing event rather than a time."
    )
