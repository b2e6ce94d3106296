"""Where estimators find the format that they are stored in.

The format lists every estimator, so it lies above them. The package's ``__init__`` provides it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple


class Format(NamedTuple):
    """How a fit is written to a file, and to and from a pickle."""

    write: Callable[[Any, Any, bool], None]
    get_state: Callable[[Any], dict[str, Any]]
    set_state: Callable[[Any, dict[str, Any]], None]


_providers: list[Callable[[], Format]] = []


def provide(load: Callable[[], Format]) -> None:
    """Name the function that loads the format once it is needed."""
    _providers.append(load)


def current() -> Format:
    """That of this version."""
    return _providers[-1]()
