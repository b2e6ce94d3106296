"""Refusing work that cannot fit in memory, before it starts."""

import os
from pathlib import Path


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise a MemoryError if that much more is known not to be available."""
    available = available_memory()
    if available is not None and n_bytes > available:
        raise MemoryError(
            f"{what} needs about {n_bytes / 1e9:.3g} GB of memory, but {available / 1e9:.3g} GB "
            f"are available. {remedy}"
        )


def available_memory() -> int | None:
    """Bytes free on Linux, within a container's limit; elsewhere those installed, if known."""
    limits = []
    try:
        lines = Path("/proc/meminfo").read_text().splitlines()
        fields = {name: int(size) for name, size, *_ in map(str.split, lines)}
        limits.append(1024 * (fields["MemAvailable:"] + fields["SwapFree:"]))
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, KeyError, ValueError):  # not Linux, or no limit
        pass
    if not limits and hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limits, default=None)
