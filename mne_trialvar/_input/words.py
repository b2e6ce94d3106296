"""Formatting numbers and lists for messages and reports."""

from collections.abc import Iterable, Mapping
from typing import Any


def and_list(words: Iterable[Any]) -> str:
    """Join words as in "a, b and c"."""
    *first, last = map(str, words)
    return f"{', '.join(first)} and {last}" if first else last


def listed(names: Iterable[Any]) -> str:
    """Quote names for a message, so that they can be copied."""
    return ", ".join(map(repr, names)) or "none"


def counted(counts: Mapping[str, int]) -> str:
    """Quote names with their counts, as in "'go' (12), 'stop' (4)"."""
    return ", ".join(f"{name!r} ({count})" for name, count in counts.items()) or "none"


def count_subjects(count: int) -> str:
    """Count subjects in words, as in "1 subject" or "8 subjects"."""
    return f"{count} {'subject' if count == 1 else 'subjects'}"


def p_in_words(p_value: float) -> str:
    """Format a p-value as in "p = 0.031", and never as "p = 0" or "p = 1"."""
    if p_value < 0.001:
        return "p < 0.001"
    return "p > 0.99" if p_value > 0.99 else f"p = {p_value:.2g}"


def rounded(value: float, digits: int = 3) -> str:
    """Format with that many significant digits, but a large number without an exponent."""
    return f"{value:.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:.{digits}g}"
