"""What holds while a public function or method runs."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._numerics.memory import explaining_memory
from .._numerics.threads import one_thread_pool
from .messages import Verbose, speaking


@contextmanager
def public_call(verbose: Verbose) -> Iterator[list[str]]:
    """Apply ``verbose`` and the limit on threads; the list collects the warnings given."""
    remedy = "Use epochs.resample, crop or pick first, or narrow the window and max_shift."
    with speaking(verbose) as heard, one_thread_pool(), explaining_memory(remedy):
        yield heard
