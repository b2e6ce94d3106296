"""Warnings that point at the user's own line, and the ``verbose`` argument."""

import inspect
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from itertools import takewhile

import mne

Verbose = bool | str | int | None

_LIBRARIES = {"contextlib", "joblib", "mne_trialvar", "sklearn"}
_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)
_silent: ContextVar[bool] = ContextVar("silent", default=False)
_given: ContextVar[set[str] | None] = ContextVar("given", default=None)  # in this analysis


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn the user, whatever MNE's global log level.

    Many scripts set that to "error" to be rid of MNE's chatter, and these warnings say that a
    result cannot be trusted. Only ``verbose="error"`` on our own call silences them.
    """
    if (heard := _heard.get()) is not None:
        heard.append(message)
    given = _given.get()
    if not (_silent.get() or message in (given or ())):
        if given is not None:
            given.add(message)
        modules = (call.frame.f_globals.get("__name__", "") for call in inspect.stack(0))
        ours = list(takewhile(lambda name: name.partition(".")[0] in _LIBRARIES, modules))
        warnings.warn(message, category, stacklevel=len(ours) + 1)


@contextmanager
def speaking(verbose: Verbose, known: Iterable[str] = ()) -> Iterator[list[str]]:
    """Apply ``verbose`` for a while; the list collects the warnings given, even silenced ones.

    Each is shown once, and not at all if it is ``known`` from an earlier step of the analysis.
    """
    given = _given.get()
    heard: list[str] = []
    # With None, some versions of MNE would reset the level that the user has set.
    with nullcontext() if verbose is None else mne.use_log_level(verbose):
        silent = _silent.get() if verbose is None else not _enabled(logging.WARNING)
        tokens = (
            _heard.set(heard),
            _silent.set(silent),
            _given.set({*known} if given is None else given),
        )
        try:
            yield heard
        finally:
            _heard.reset(tokens[0])
            _silent.reset(tokens[1])
            _given.reset(tokens[2])


def heard_so_far() -> list[str]:
    """The warnings of the present call."""
    return list(_heard.get() or ())


def shows_progress() -> bool:
    """Whether the present log level calls for progress bars."""
    return _enabled(logging.INFO)


def _enabled(level: int) -> bool:
    return bool(mne.utils.logger.getEffectiveLevel() <= level)
