"""Collecting warnings and errors as single lines, and printing them."""

import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

_HARMLESS_IN_MNE = ".*(conform to MNE naming|not chronologically ordered|longer than the signal)"
# Python's filter of warnings, MNE's log level and pyplot are shared by all threads.
_ONE_AT_A_TIME = threading.RLock()


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a line in characters that the terminal can show."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    shown = "".join(char if char.isprintable() else " " for char in text)
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def explain(error: BaseException) -> str:
    """Describe an exception in one line, with its class unless bad input raises such."""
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
        warnings.filterwarnings("ignore", _HARMLESS_IN_MNE)
        try:
            yield found
        finally:  # another thread may have changed the filter, which ``ours`` do not depend on
            texts = [*(entry.message for entry in caught), *ours]
            found.extend(dict.fromkeys(map(_one_line, texts)))


def _one_line(message: object) -> str:
    """Join lines. Spaces within one stay, as they may be part of an event's name."""
    return re.sub(r"\s*\n\s*", " ", str(message).strip())
