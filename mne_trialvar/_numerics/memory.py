"""Refusing work that cannot fit in memory, before it starts."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By controller: a group's limit, its use, and the prefix in memory.stat of cache that can be freed.
_ACCOUNTS = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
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
        raise TooLargeError(
            f"The work needs more than the {available_memory() / 1e9:.3g} GB of memory that are "
            f"available. {remedy}"
        ) from error


def available_memory() -> int:
    """Bytes that this process may still take: of the machine, its container and its ulimit."""
    free = psutil.virtual_memory().available
    with suppress(OSError, RuntimeError):
        free += psutil.swap_memory().free
    return max(0, min([free, *_left_in_cgroups(), *_left_under_ulimit()]))


def _left_under_ulimit() -> Iterator[int]:
    if sys.platform == "linux":  # other systems do not enforce these
        import resource

        used = psutil.Process().memory_info()
        for kind, size in (resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - size


def _left_in_cgroups() -> Iterator[int]:
    """Docker limits the root group that it shows; Slurm and systemd limit one further down."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for _, controller, name in (line.split(":", 2) for line in lines):
        if controller in _ACCOUNTS:
            group = Path(name.lstrip("/"))
            for level in group, *group.parents:
                with suppress(OSError, ValueError):  # no such group here, or no limit
                    yield _left_in(_CGROUPS / controller / level, *_ACCOUNTS[controller])


def _left_in(group: Path, limit: str, use: str, prefix: str) -> int:
    left = int((group / limit).read_text())
    with suppress(OSError):
        left -= int((group / use).read_text())
        counts = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
        left += sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    return left
