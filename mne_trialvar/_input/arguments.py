"""Checks of plain arguments, with messages that say what is allowed."""

from collections.abc import Collection, Iterable, Mapping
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
    if isinstance(value, str | None) and value in also:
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


def by_channel_type(name: str, value: Any, types: Iterable[str]) -> dict[str, float]:
    """Read a value in the channels' units: None, a number for the only type, or a dict by type."""
    kinds = sorted(set(types))
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        if len(kinds) > 1:
            raise ValueError(
                f"{name} is one value, but the channel types {kinds} differ in their units. Give "
                f"a dict by type, such as {{{kinds[0]!r}: {value!r}}}."
            )
        value = {kinds[0]: value}
    for kind, number in value.items():
        check_choice(f"In {name}, type", kind, kinds)
        check_number(name, number, minimum=0)
    return {kind: float(number) for kind, number in value.items()}
