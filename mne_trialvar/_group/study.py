"""A study as users give it, and doing something for each of its people."""

import os
import threading
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import mne
import pandas as pd

from .._input.calls import public_call
from .._input.channels import renaming, some_channels
from .._input.messages import shows_progress, warn
from .._numerics.parallel import run_all
from ..io._names import absolute
from ..io._recordings.defaults import Extent
from ..io._trials import RecordingFile

Subject = str | int
Run: TypeAlias = mne.BaseEpochs | Callable[[], Any]  # which gives Epochs, or a list of them
Study = dict[Subject, list[Run]]
Result = TypeVar("Result")

MIN_PEOPLE = 2
_EXAMPLE = "{'sub-01': 'sub-01_epo.fif', 'sub-02': epochs}"
_ALONE = threading.Lock()


def check_study(study: Any, extent: Extent) -> Study:
    """Each person's runs, checked as far as that can be done without reading a file.

    Files of Raw will be cut to suit that ``extent`` of the responses.
    """
    if not isinstance(study, Mapping):
        raise TypeError(
            f"A study must map each subject to Epochs or a path, as in {_EXAMPLE}, but this is a "
            f"{type(study).__name__}."
        )
    if len(study) < MIN_PEOPLE:
        raise ValueError(
            f"A group needs at least {MIN_PEOPLE} people, but the study has {len(study)}. Fit one "
            "person with the estimator itself."
        )
    people: Study = {}
    owners: dict[object, Subject] = {}
    for key, given in study.items():
        if not isinstance(key, str | Integral):
            raise TypeError(
                f"A subject must be named by text or a whole number, but one is {key!r}."
            )
        subject = str(key) if isinstance(key, str) else int(key)
        runs = list(given) if isinstance(given, list | tuple) and given else [given]
        people[subject] = [_checked(run, subject, extent) for run in runs]
        for run in people[subject]:
            mark = run.path.resolve() if isinstance(run, RecordingFile) else id(run)
            if mark in owners:
                raise ValueError(
                    f"{owners[mark]} and {subject} are given the same "
                    f"{f'file {mark}' if isinstance(mark, Path) else 'Epochs'}, whose trials would "
                    "count twice. Give each person their own."
                )
            owners[mark] = subject
    if len({isinstance(subject, str) for subject in people}) > 1:
        raise TypeError("Some subjects are named by text and some by numbers. Name all alike.")
    return people


def _checked(run: Any, subject: Subject, extent: Extent) -> Run:
    if isinstance(run, RecordingFile):  # a refit with another window keeps the trials
        return run if run.extent else replace(run, extent=extent)
    if isinstance(run, mne.BaseEpochs) or callable(run):
        return run
    if not isinstance(run, str | os.PathLike):
        raise TypeError(
            f"{subject} is given a {type(run).__name__}. Give mne.Epochs, the path of an Epochs "
            "file, or a list of those for several runs."
        )
    if not os.path.lexists(path := absolute(run)):  # workers start elsewhere
        raise FileNotFoundError(f"{subject}: there is no file {path}.")
    return RecordingFile(path, columns={}, extent=extent)


def load(runs: list[Run]) -> mne.BaseEpochs | list[mne.BaseEpochs]:
    """One person's trials, as an estimator takes them."""
    opened = [run if isinstance(run, mne.BaseEpochs) else run() for run in runs]
    loaded = [epochs for one in opened for epochs in (one if isinstance(one, list) else [one])]
    return loaded[0] if len(loaded) == 1 else _made_alike(loaded)


def _made_alike(runs: list[mne.BaseEpochs]) -> list[mne.BaseEpochs]:
    """With the channels that all have, bad where bad in any, and with every run's columns."""
    names, runs = runs[0].ch_names, list(runs)
    for k, epochs in enumerate(runs):
        if changes := renaming(epochs.ch_names, names):
            runs[k] = epochs.copy().load_data().rename_channels(changes)
    common = [name for name in names if all(name in one.ch_names for one in runs)]
    if not common:
        raise ValueError("The runs have no channel in common. Name their channels alike.")
    if lacking := sorted({name for one in runs for name in one.ch_names} - set(common)):
        warn(f"Not every run has {some_channels(lacking)}. All runs are used without.")
    bads = [name for name in common if any(name in one.info["bads"] for one in runs)]
    tables = [one.metadata for one in runs if one.metadata is not None]
    columns = list(dict.fromkeys(name for table in tables for name in table))
    for k, epochs in enumerate(runs):
        own = [] if epochs.metadata is None else list(epochs.metadata)
        if (epochs.ch_names, set(epochs.info["bads"]), {*own}) != (common, set(bads), {*columns}):
            runs[k] = epochs = epochs.copy().load_data().pick(common)
            epochs.info["bads"] = bads
            if missing := [name for name in columns if name not in own]:
                blank = pd.DataFrame(float("nan"), epochs.selection, missing)
                epochs.metadata = pd.concat([epochs.metadata, blank], axis=1)
    return runs


@dataclass(frozen=True)
class _Unloaded:
    """Epochs that hold an open file, and so are loaded if they must go to another process."""

    epochs: mne.BaseEpochs

    def __call__(self) -> mne.BaseEpochs:
        return self.epochs

    def __reduce__(self) -> tuple[Any, ...]:
        with mne.use_log_level("error"):
            return _Unloaded, (self.epochs.copy().load_data(),)


def _sendable(runs: list[Run]) -> list[Run]:
    return [_Unloaded(r) if isinstance(r, mne.BaseEpochs) and not r.preload else r for r in runs]


def for_each(
    function: Callable[..., Result],
    study: Study,
    n_jobs: int | None,
    *arguments: Any,
    own: Mapping[Subject, Any] | None = None,
    alone: bool = False,
) -> dict[Subject, Result]:
    """Call ``function(subject, epochs, *arguments)``; a file is read only where it is worked on.

    ``own`` has a further argument for each person, which comes before the others. With ``alone``,
    threads take turns, since each would silence what MNE says of another's file.
    """
    jobs = [
        (function, subject, _sendable(runs), *([] if own is None else [own[subject]]), *arguments)
        for subject, runs in study.items()
    ]
    with mne.use_log_level(mne.utils.logger.level):  # threads may leave theirs behind
        results = run_all(partial(_quietly, alone), jobs, n_jobs, shows_progress(), "person")
    return dict(zip(study, results, strict=True))


def _quietly(
    alone: bool, function: Callable[..., Result], subject: Subject, runs: list[Run], *arguments: Any
) -> Result:
    """Warnings, which a worker would lose, travel in the results. Errors name the person."""
    try:
        with _ALONE if alone else nullcontext(), public_call("error"):
            return function(subject, load(runs), *arguments)
    except (ValueError, TypeError, MemoryError) as error:
        kind = next(one for one in (ValueError, TypeError, MemoryError) if isinstance(error, one))
        raise kind(f"{subject}: {error}") from error


def listed(subjects: Any) -> str:
    """Subjects for a message."""
    return ", ".join(map(str, subjects))
