"""Telling times from the numbers that logs write for a missing response."""

import numpy as np
import pandas as pd

from .._numerics.arrays import Array

_NINES = [9.999, 99.99, *(10.0**digits - 1 for digits in range(1, 10))]
_FAR = 3  # times the slowest ordinary responses
_NO_SECONDS = 99  # a whole number this large among a few seconds is a code too, such as 65535
_FASTEST = 0.08  # seconds; a column that comes closer to zero than this may well hold a true zero
_FEW_LEVELS = 8  # a designed interval has a few values, each repeated, of which zero may be one
_AT_DEADLINE = 0.99  # share of the longest time; a program notices its deadline a frame late
_BENEATH = 0.75  # and that down to which the responses that lead up to it are counted
_NO_KEY = {"none", "nan", "<na>", "timeout", "miss"}


def find_misses(values: Array, span: tuple[float, float]) -> Array:
    """Which values are codes such as 0, -1 and 9999. ``span`` is that of the epochs.

    A code lies apart from the other values: zero and negative times are real in a column that
    runs through them, as that of a cue may.
    """
    whole = values == np.round(values)
    nines = np.isin(np.round(abs(values), 4), _NINES)
    low = whole & (values <= 0)
    large = nines | (whole & (abs(values) >= _NO_SECONDS))
    others = values[np.isfinite(values) & ~low & ~large]
    if len(others) and np.median(abs(others)) < _NO_SECONDS / 10:
        return _apart(values, others, low, large)
    if len(others := values[np.isfinite(values) & ~low & ~nines]):  # in milliseconds
        return _apart(values, others, low, nines)
    return np.asarray((low | nines) & (values != 0) & ((values < span[0]) | (values > span[1])))


def find_timeouts(times: pd.Series, table: pd.DataFrame) -> Array:
    """Which response times are a deadline's: the longest, if they pile up or only they lack a key.

    ``table`` has the other columns of the same trials.
    """
    longest = times >= _AT_DEADLINE * times.max()
    beneath = (times >= _BENEATH * times.max()) & ~longest
    piled = longest.sum() > 1 + beneath.sum() and times.nunique() > _FEW_LEVELS
    blank = table[times.notna()].map(lambda cell: str(cell).lower() in _NO_KEY)
    unanswered = blank.eq(longest[times.notna()], axis=0).all().any()
    return np.asarray(longest & (piled or unanswered))


def misses_in_words(values: Array, missed: Array, column: str) -> str:
    """The first sentence of a message."""
    codes = " or ".join(f"{code:g}" for code in np.unique(values[missed]))
    return (
        f"Column {column!r} holds {codes} in {missed.sum()} of {len(values)} trials, which looks "
        "like a code for a missing event rather than a time."
    )


def _apart(values: Array, others: Array, low: Array, large: Array) -> Array:
    early, late = np.percentile(others, [10, 90])
    n_levels = len(np.unique(others))
    designed = 1 < n_levels <= min(_FEW_LEVELS, len(others) / 3)
    zero_apart = early > max(_FASTEST, (late - early) / 4) and not designed
    far = large & (abs(values) > _FAR * max(abs(early), abs(late)))
    return np.asarray(far | (low & np.where(values == 0, zero_apart, early > 0)))
