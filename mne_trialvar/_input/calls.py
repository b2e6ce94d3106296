"""What holds while a public function or method runs."""

import copy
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


@contextmanager
def fitting_afresh(estimator: Any) -> Iterator[Any]:
    """A copy to fit, which then replaces the estimator's state; a failure leaves that whole."""
    fresh = copy.copy(estimator)
    for name in [name for name in vars(fresh) if name.endswith("_") or name == "_fitted_with"]:
        delattr(fresh, name)
    with public_call(estimator.verbose) as fresh._warnings:
        yield fresh
    estimator.__dict__ = fresh.__dict__
