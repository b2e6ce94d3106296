"""What the public analyses of a recording or a group have in common."""

from contextlib import AbstractContextManager
from typing import Any

from .._group.estimator import GroupEstimator
from .._input.calls import public_call
from .._input.messages import Verbose


def analysing(estimator: Any, participants: Any, verbose: Verbose) -> AbstractContextManager[Any]:
    """The context of one call. Only a group has participants, and a log level for its analyses."""
    if isinstance(estimator, GroupEstimator):
        return public_call(estimator.verbose if verbose is None else verbose, estimator)
    if participants is not None:
        raise ValueError("participants describes the people of a group. Pass a GroupEstimator.")
    return public_call(verbose, estimator)
