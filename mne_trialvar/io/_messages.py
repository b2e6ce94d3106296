"""Collecting what the libraries say of a file, and wording it for Python or the command."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# Messages name the command's options, which Python knows as these arguments.
_ARGUMENTS = {
    "channel-type": "channel_types",
    "decimal": "decimal",
    "encoding": "encoding",
    "epoch": "span",
    "event": "event",
    "filter": "band",
    "metadata": "metadata",
    "not-stimulus": "not_stimulus",
    "response": "response",
}
_OPTION = re.compile(rf"(?<![\w-])--({'|'.join(_ARGUMENTS)})\b(?: (point|comma|rt|cp\d+)\b)?")


def in_python(text: str) -> str:
    """A message with the arguments of ``read_epochs`` in place of the command's options."""
    return _OPTION.sub(
        lambda found: f"{_ARGUMENTS[found[1]]}=" + repr(found[2]) * bool(found[2]), text
    )


def explain(error: BaseException) -> str:
    """An exception as one line, with its class if it is not one that bad input raises."""
    text = _one_line(error)
    if text and isinstance(error, ValueError | TypeError | OSError | ImportError | MemoryError):
        return text
    return f"{type(error).__name__}: {text}"


@contextmanager
def collect_warnings(found: list[str] | None = None) -> Iterator[list[str]]:
    """Silence MNE's log; on leaving, even by an error, the list holds each distinct warning."""
    from .._boundary.messages import speaking  # not needed for --help

    found = [] if found is None else found
    with warnings.catch_warnings(record=True) as caught, speaking("warning"):
        warnings.simplefilter("always")
        for category in DeprecationWarning, PendingDeprecationWarning, ResourceWarning:
            warnings.simplefilter("ignore", category)
        for harmless in "does not conform to MNE naming", "are not chronologically ordered":
            warnings.filterwarnings("ignore", f".*{harmless}")
        try:
            yield found
        finally:
            found.extend(dict.fromkeys(_one_line(entry.message) for entry in caught))


def _one_line(message: object) -> str:
    """Spaces within a line stay, as they may be part of an event's name."""
    return re.sub(r"\s*\n\s*", " ", str(message).strip())
