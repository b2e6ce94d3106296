"""A study as users give it, and running a task for each of its subjects."""

import os
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import mne
import pandas as pd

from .._estimators.extent import extent_of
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

MIN_SUBJECTS = 2
_READING = threading.Lock()


def check_study(group: Any, study: Any) -> tuple[Study, list[Subject]]:
    """Check a study and a group's ``exclude`` and ``overrides``, without reading any file.

    Returns the runs of the subjects who are not excluded, and the names of all. Those who were
    excluded from an earlier fit need not be given again.
    """
    whole = _runs_by_subject(study, extent_of(group))
    excluded = [] if group.exclude is None else group.exclude
    excluded = list(excluded) if pd.api.types.is_list_like(excluded) else [excluded]
    overrides = {} if group.overrides is None else group.overrides
    if not (
        isinstance(overrides, Mapping) and all(isinstance(v, Mapping) for v in overrides.values())
    ):
        raise TypeError(
            "overrides must give a dict of arguments for each subject, as in {'sub-09': "
            f"dict(tmin=0.5, tmax=0.8)}}, but is {overrides!r}."
        )
    fitted = group.subjects_.index if hasattr(group, "subjects_") else ()
    for argument, subjects in ("exclude", excluded), ("overrides", overrides):
        for subject in subjects:
            if subject not in (*whole, *fitted):
                raise ValueError(
                    f"{argument} names {subject!r}, who is not in the study. It has "
                    f"{listed(whole)}."
                )
    included = {subject: runs for subject, runs in whole.items() if subject not in excluded}
    if len(included) < MIN_SUBJECTS:
        raise ValueError(f"exclude leaves {len(included)} of {len(whole)}, but a group needs two.")
    return included, list(whole)


def _runs_by_subject(given: Any, extent: Extent) -> Study:
    """Check each subject's name and runs. Files of Raw will be cut to suit that ``extent``."""
    if not isinstance(given, Mapping):
        raise TypeError(
            "A study must map each subject to Epochs or a path, as in {'sub-01': 'sub-01_epo.fif', "
            f"'sub-02': epochs}}, but this is a {type(given).__name__}."
        )
    if len(given) < MIN_SUBJECTS:
        raise ValueError(
            f"A group needs at least {MIN_SUBJECTS} subjects, but the study has {len(given)}. Fit "
            "one subject with the estimator itself."
        )
    study: Study = {}
    owners: dict[object, Subject] = {}
    for key, runs in given.items():
        if not isinstance(key, str | Integral):
            raise TypeError(
                f"A subject must be named by text or a whole number, but one is {key!r}."
            )
        subject = str(key) if isinstance(key, str) else int(key)
        study[subject] = []
        for source in runs if isinstance(runs, list | tuple) and runs else [runs]:
            run = _as_run(source, subject, extent)
            identity = run.path.resolve() if isinstance(run, RecordingFile) else id(source)
            if identity in owners:
                what = f"file {identity}" if isinstance(identity, Path) else "Epochs"
                raise ValueError(
                    f"{owners[identity]} and {subject} are given the same {what}, whose trials "
                    "would count twice. Give each subject their own."
                )
            owners[identity] = subject
            study[subject].append(run)
    if len(set(map(type, study))) > 1:
        raise TypeError("Some subjects are named by text and some by numbers. Name all alike.")
    return study


def _as_run(source: Any, subject: Subject, extent: Extent) -> Run:
    if isinstance(source, RecordingFile):  # a refit with another window keeps the trials
        return replace(source, extent=source.extent or extent)
    if isinstance(source, mne.BaseEpochs):
        return source if source.preload else _Unloaded(source)
    if callable(source):
        return source
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"{subject} is given a {type(source).__name__}. Give mne.Epochs, the path of an Epochs "
            "file, or a list of those for several runs."
        )
    if not os.path.lexists(path := absolute(source)):  # workers start elsewhere
        raise FileNotFoundError(f"{subject}: there is no file {path}.")
    return RecordingFile(path, columns={}, extent=extent)


@dataclass(frozen=True)
class _Unloaded:
    """Epochs that hold an open file, and so are loaded if they must go to another process."""

    epochs: mne.BaseEpochs

    def __call__(self) -> mne.BaseEpochs:
        return self.epochs

    def __reduce__(self) -> tuple[Any, ...]:
        with mne.use_log_level("error"):
            return _Unloaded, (self.epochs.copy().load_data(),)


def load(runs: list[Run], spelling: list[str] | None = None) -> list[mne.BaseEpochs]:
    """Read one subject's runs, with channel names in that ``spelling`` or else the first run's.

    All get the channels that all have, bad where bad in any, and every run's metadata columns.
    """
    loaded: list[mne.BaseEpochs] = []
    for run in runs:
        opened = run() if callable(run) else run
        for epochs in opened if isinstance(opened, list) else [opened]:
            spelling = spelling or epochs.ch_names
            if changes := renaming(epochs.ch_names, spelling):
                epochs = epochs.copy().load_data().rename_channels(changes)
            loaded.append(epochs)
    common = [name for name in loaded[0].ch_names if all(name in one.ch_names for one in loaded)]
    if not common:
        raise ValueError("The runs have no channel in common. Name their channels alike.")
    if lacking := {name for one in loaded for name in one.ch_names}.difference(common):
        warn(f"Not every run has {some_channels(sorted(lacking))}. All runs are used without.")
    bads = [name for name in common if any(name in one.info["bads"] for one in loaded)]
    columns = dict.fromkeys(name for one in loaded for name in pd.DataFrame(one.metadata))
    for k, epochs in enumerate(loaded):
        missing = [name for name in columns if name not in pd.DataFrame(epochs.metadata)]
        if missing or epochs.ch_names != common or set(epochs.info["bads"]) != set(bads):
            loaded[k] = epochs = epochs.copy().load_data().pick(common)
            epochs.info["bads"] = bads
            if missing:
                blank = pd.DataFrame(float("nan"), epochs.selection, missing)
                epochs.metadata = pd.concat([epochs.metadata, blank], axis=1)
    return loaded


def run_tasks(
    tasks: Mapping[Subject, Callable[[Any], Result]],
    study: Study,
    n_jobs: int | None,
    take_turns: bool = False,
) -> dict[Subject, Result]:
    """Call each subject's task on their Epochs. A file is read only where it is worked on.

    Threads must ``take_turns`` if what MNE says of a file matters, as each silences the others.
    """
    jobs = [(task, subject, study[subject], take_turns) for subject, task in tasks.items()]
    with mne.use_log_level(mne.utils.logger.level):  # threads may leave theirs behind
        results = run_all(_run_quietly, jobs, n_jobs, shows_progress(), "subject")
    return dict(zip(tasks, results, strict=True))


def _run_quietly(
    task: Callable[[Any], Result], subject: Subject, runs: list[Run], take_turns: bool
) -> Result:
    """Name the subject in errors. Warnings, which a worker would lose, travel in the results."""
    try:
        with _READING if take_turns else nullcontext(), public_call("error"):
            loaded = load(runs)
            return task(loaded if loaded[1:] else loaded[0])
    except Exception as error:
        for kind in ValueError, TypeError, MemoryError:
            if isinstance(error, kind):
                raise kind(f"{subject}: {error}") from error
        raise


def listed(subjects: Iterable[Any]) -> str:
    """List subjects for a message."""
    return ", ".join(map(str, subjects))
