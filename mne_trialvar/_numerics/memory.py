"""Refusing work that cannot fit in memory, before it starts."""

from collections.abc import Iterator
from contextlib import contextmanager

import psutil

_TRIFLE = 2**20  # bytes that are not worth asking the system about


class TooLargeError(MemoryError):
    """A lack of memory whose message already says what to do."""


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise a MemoryError if that much more is known not to be available."""
    if n_bytes > _TRIFLE and n_bytes > (available := available_memory()):
        raise TooLargeError(
            f"{what} needs about {n_bytes / 1e9:.3g} GB of memory, but {available / 1e9:.3g} GB "
            f"are available. {remedy}"
        )


@contextmanager
def explaining_memory(remedy: str) -> Iterator[None]:
    """Add a remedy to a lack of memory that no estimate foresaw."""
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError as error:
        raise TooLargeError(f"The work needs more memory than is available. {remedy}") from error


def available_memory() -> int:
    """Bytes that the machine has left."""
    return int(psutil.virtual_memory().available)
