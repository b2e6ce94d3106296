"""Warnings that point at the user's own line, and the ``verbose`` argument."""

import inspect
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from itertools import takewhile
from typing import NamedTuple

import mne

Verbose = bool | str | int | None

_LIBRARIES = {"contextlib", "joblib", "mne_trialvar", "sklearn"}


class _Call(NamedTuple):
    """The state of the warnings during a public call."""

    given: list[str]  # by this call, even if silenced
    shown: set[str]  # by this call or any around it
    silent: bool = False


_call: ContextVar[_Call] = ContextVar("call")


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn the user, whatever MNE's global log level.

    Many scripts set that to "error" to be rid of MNE's chatter, and these warnings say that a
    result cannot be trusted. Only ``verbose="error"`` on our own call silences them.
    """
    given, shown, silent = _current()
    given.append(message)
    if not silent and message not in shown:
        shown.add(message)
        modules = (call.frame.f_globals.get("__name__", "") for call in inspect.stack(0))
        ours = list(takewhile(lambda name: name.partition(".")[0] in _LIBRARIES, modules))
        warnings.warn(message, category, stacklevel=len(ours) + 1)


@contextmanager
def speaking(verbose: Verbose, known: Iterable[str] = ()) -> Iterator[list[str]]:
    """Apply ``verbose`` within a block; the list collects the warnings given, even silenced ones.

    Each is shown once, and not at all if it is ``known`` from an earlier step of the analysis.
    """
    outer = _current(known)
    # With None, some versions of MNE would reset the level that the user has set.
    with nullcontext() if verbose is None else mne.use_log_level(verbose):
        silent = outer.silent if verbose is None else not _enabled(logging.WARNING)
        token = _call.set(_Call([], outer.shown, silent))
        try:
            yield _current().given
        finally:
            _call.reset(token)


def heard_so_far() -> list[str]:
    """Return the warnings that the present call has given."""
    return list(_current().given)


def shows_progress() -> bool:
    """Tell whether the present log level calls for progress bars."""
    return _enabled(logging.INFO)


def _current(known: Iterable[str] = ()) -> _Call:
    return _call.get(_Call([], set(known)))


def _enabled(level: int) -> bool:
    return mne.utils.logger.getEffectiveLevel() <= level
