"""Numbers and lists as a paper has them."""

from collections.abc import Iterable
from typing import Any


def and_list(words: Iterable[Any]) -> str:
    """Such as "a, b and c"."""
    *first, last = map(str, words)
    return f"{', '.join(first)} and {last}" if first else last


def count_people(count: int) -> str:
    """Such as "1 person" or "8 people"."""
    return f"{count} {'person' if count == 1 else 'people'}"


def p_in_words(p_value: float) -> str:
    """Such as "p = 0.031"; never "p = 0" or "p = 1"."""
    if p_value < 0.001:
        return "p < 0.001"
    return "p > 0.99" if p_value > 0.99 else f"p = {p_value:.2g}"


def rounded(value: float, digits: int = 3) -> str:
    """That many significant digits, but no exponent for a large number."""
    return f"{value:.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:.{digits}g}"
