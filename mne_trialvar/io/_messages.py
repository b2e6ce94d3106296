"""Collecting what we and the libraries say of a file."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_HARMLESS = ".*(conform to MNE naming|not chronologically ordered|longer than the signal)"
# Python's filter of warnings, MNE's log level and pyplot are shared by all threads.
_ONE_AT_A_TIME = threading.RLock()


def explain(error: BaseException) -> str:
    """An exception as one line, with its class if it is not one that bad input raises."""
    text = _one_line(error)
    if text and isinstance(error, ValueError | TypeError | OSError | ImportError | MemoryError):
        return text
    return f"{type(error).__name__}: {text}"


@contextmanager
def collect_warnings(found: list[str] | None = None) -> Iterator[list[str]]:
    """Silence MNE's log; on leaving, even by an error, the list holds each distinct warning."""
    from .._input.messages import speaking  # not needed for --help

    found = [] if found is None else found
    with (
        _ONE_AT_A_TIME,
        warnings.catch_warnings(record=True) as caught,
        speaking("warning") as ours,
    ):
        warnings.simplefilter("always")
        for category in DeprecationWarning, PendingDeprecationWarning, ResourceWarning:
            warnings.simplefilter("ignore", category)
        warnings.filterwarnings("ignore", _HARMLESS)
        try:
            yield found
        finally:  # another thread may have changed the filter, which ``ours`` do not depend on
            texts = [*(entry.message for entry in caught), *ours]
            found.extend(dict.fromkeys(map(_one_line, texts)))


def _one_line(message: object) -> str:
    """Spaces within a line stay, as they may be part of an event's name."""
    return re.sub(r"\s*\n\s*", " ", str(message).strip())
