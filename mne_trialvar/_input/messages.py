"""Warnings that point at the user's own line, and the ``verbose`` argument."""

import inspect
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from itertools import takewhile
from typing import Any, NamedTuple

import mne

Verbose = bool | str | int | None

_LIBRARIES = {"contextlib", "joblib", "mne_trialvar", "sklearn"}


class Record(NamedTuple):
    """A warning, with what a group needs to sum up those of its subjects."""

    text: str
    kind: tuple[str, int]  # the file and line that gave it
    component: str | None  # that it is about


class _Call(NamedTuple):
    """The state of the warnings during a public call."""

    given: list[str]  # by this call, even if silenced
    shown: set[str]  # by this call or any around it
    silent: bool = False


_call: ContextVar[_Call] = ContextVar("call")
_records: ContextVar[list[Record] | None] = ContextVar("records", default=None)
_component: ContextVar[str | None] = ContextVar("component", default=None)


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn the user, whatever MNE's global log level.

    Many scripts set that to "error" to be rid of MNE's chatter, and these warnings say that a
    result cannot be trusted. Only ``verbose="error"`` on our own call silences them.
    """
    if (records := _records.get()) is not None:
        caller = inspect.stack(0)[1]
        records.append(Record(message, (caller.filename, caller.lineno), _component.get()))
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
        with _setting(_call, _Call([], outer.shown, silent)) as call:
            yield call.given


def recording_warnings() -> AbstractContextManager[Any]:
    """Collect a list with a ``Record`` of every warning within a block."""
    return _setting(_records, [])


def concerning(component: str) -> AbstractContextManager[Any]:
    """Mark the warnings within a block as being about one component."""
    return _setting(_component, component)


def heard_so_far() -> list[str]:
    """Return the warnings that the present call has given."""
    return list(_current().given)


def shows_progress() -> bool:
    """Tell whether the present log level calls for progress bars."""
    return _enabled(logging.INFO)


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[Any]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


def _current(known: Iterable[str] = ()) -> _Call:
    return _call.get(_Call([], set(known)))


def _enabled(level: int) -> bool:
    return mne.utils.logger.getEffectiveLevel() <= level
