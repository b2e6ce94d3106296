"""What the command says, and collecting what the libraries warn of."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from tqdm import tqdm


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a line above the progress bar, in characters that the terminal can show."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    shown = "".join(c if c.isprintable() else " " for c in text)
    tqdm.write(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def explain(error: BaseException) -> str:
    """An exception as one line, with its class if it is not one that bad input raises."""
    text = _one_line(error)
    if text and isinstance(error, ValueError | TypeError | OSError | ImportError | MemoryError):
        return text
    return f"{type(error).__name__}: {text}"


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Silence MNE's log; on leaving, the list holds each distinct warning about the data."""
    import mne  # not needed for --help

    found: list[str] = []
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        for category in DeprecationWarning, PendingDeprecationWarning, ResourceWarning:
            warnings.simplefilter("ignore", category)
        warnings.filterwarnings("ignore", ".*does not conform to MNE naming conventions")
        yield found
    found.extend(dict.fromkeys(_one_line(entry.message) for entry in caught))


def _one_line(message: object) -> str:
    """Spaces within a line stay, as they may be part of an event's name."""
    return re.sub(r"\s*\n\s*", " ", str(message).strip())
