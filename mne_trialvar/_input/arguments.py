"""Checks of plain arguments, with messages that say what is allowed."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_choice(name: str, value: Any, allowed: Collection[str]) -> None:
    """Require one of a few strings."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name}={value!r} is unknown. Use {' or '.join(map(repr, allowed))}.")


def check_number(name: str, value: Any, minimum: float = -np.inf) -> None:
    """Require a finite number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, but is {value!r}.")
    if not np.isfinite(float(value)) or float(value) < minimum:
        bound = f" and at least {minimum:g}" if np.isfinite(minimum) else ""
        raise ValueError(f"{name} must be finite{bound}, but is {value!r}.")


def check_count(name: str, value: Any, minimum: int = 1, also: Collection[Any] = ()) -> None:
    """Require a whole number of at least ``minimum``, or one of ``also`` (such as "auto")."""
    if (value is None or isinstance(value, str)) and value in also:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        others = "".join(f" or {other!r}" for other in also)
        raise ValueError(
            f"{name} must be a whole number of at least {minimum}{others}, but is {value!r}."
        )


def check_flag(name: str, value: Any, also: str | None = None) -> None:
    """Require True or False, or the word ``also``."""
    if not (isinstance(value, bool | np.bool_) or (isinstance(value, str) and value == also)):
        choices = "True or False" if also is None else f"{also!r}, True or False"
        raise TypeError(f"{name} must be {choices}, but is {value!r}.")


def check_name(value: Any) -> None:
    """Require a string that can begin a column's name."""
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"name must be a string such as 'p3', but is {value!r}.")
