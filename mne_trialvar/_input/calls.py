"""What holds while a public function or method runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._numerics.memory import explaining_memory
from .._numerics.threads import one_thread_pool
from .messages import Verbose, speaking


@contextmanager
def public_call(verbose: Verbose, estimator: Any = None) -> Iterator[list[str]]:
    """Apply ``verbose`` and the limit on threads; the list collects the warnings given.

    Those that the fit of an ``estimator``, or of one of its subjects, has given are not repeated.
    """
    fits = estimator, *getattr(estimator, "estimators_", {}).values()
    known = [message for one in fits for message in getattr(one, "warnings_", ())]
    remedy = "Use epochs.resample, crop or pick first, or narrow the window and max_shift."
    with speaking(verbose, known) as heard, one_thread_pool(), explaining_memory(remedy):
        yield heard
