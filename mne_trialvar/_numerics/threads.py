"""Keeping NumPy's and SciPy's linear algebra from fighting over the cores."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

_lock, _limit, _users = threading.Lock(), ExitStack(), 0


@contextmanager
def one_thread_pool() -> Iterator[None]:
    """Hold SciPy's own BLAS, if it has one, to a single thread; NumPy's keeps its threads.

    Their wheels each bring a pool whose idle threads spin. A fit alternates between the two on
    small matrices, and would spend most of its time waiting for a core.
    """
    global _users
    with _lock:  # fits in several threads share one limit, which the last to leave lifts
        if not _users:
            _limit.enter_context(scipys_blas().limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@cache
def scipys_blas() -> Any:
    """The controller of the BLAS libraries that SciPy's wheel holds; there may be none."""
    blas = ThreadpoolController().select(user_api="blas")
    paths = [Path(library["filepath"]) for library in blas.info()]
    own = [p for p in paths if p.parent.name == "scipy.libs" or p.parent.parent.name == "scipy"]
    return blas.select(filepath=[str(path) for path in own])
