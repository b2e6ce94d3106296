"""A study as users give it, and doing something for each of its people."""

import os
import warnings
from collections.abc import Callable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import mne

from .._boundary.calls import public_call
from .._boundary.messages import shows_progress
from .._numerics.parallel import run_all

Subject = str | int
Run: TypeAlias = mne.BaseEpochs | Path | Callable[[], mne.BaseEpochs]  # the command passes the last
Study = dict[Subject, list[Run]]
Result = TypeVar("Result")

MIN_PEOPLE = 2
_EXAMPLE = "{'sub-01': 'sub-01_epo.fif', 'sub-02': epochs}"


def read_study(study: Any) -> Study:
    """Each person's runs, checked as far as that can be done without reading a file."""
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
        people[subject] = [_checked(run, subject) for run in runs]
        for run in people[subject]:
            if (mark := run if isinstance(run, Path) else id(run)) in owners:
                raise ValueError(
                    f"{owners[mark]} and {subject} are given the same "
                    f"{f'file {run}' if isinstance(run, Path) else 'Epochs'}, whose trials would "
                    "count twice. Give each person their own."
                )
            owners[mark] = subject
    if len({isinstance(subject, str) for subject in people}) > 1:
        raise TypeError("Some subjects are named by text and some by numbers. Name all alike.")
    return people


def _checked(run: Any, subject: Subject) -> Run:
    if isinstance(run, mne.BaseEpochs) or callable(run):
        return run
    if not isinstance(run, str | os.PathLike):
        raise TypeError(
            f"{subject} is given a {type(run).__name__}. Give mne.Epochs, the path of an Epochs "
            "file, or a list of those for several runs."
        )
    if not (path := Path(run).expanduser().resolve()).is_file():  # workers start elsewhere
        raise FileNotFoundError(f"{subject}: there is no file {path}.")
    return path


def load(runs: list[Run]) -> mne.BaseEpochs | list[mne.BaseEpochs]:
    """One person's trials, as an estimator takes them. A channel that is bad in one run is bad."""
    opened = [_opened(run) for run in runs]
    loaded = [epochs for one in opened for epochs in (one if isinstance(one, list) else [one])]
    bads = {name for epochs in loaded for name in epochs.info["bads"]}
    for k, epochs in enumerate(loaded):
        if set(epochs.info["bads"]) != bads:
            loaded[k] = epochs.copy()
            loaded[k].info["bads"] = [name for name in epochs.ch_names if name in bads]
    return loaded[0] if len(loaded) == 1 else loaded


def _opened(run: Run) -> Any:
    if not isinstance(run, Path):
        return run if isinstance(run, mne.BaseEpochs) else run()
    read = mne.read_epochs_eeglab if run.suffix.lower() == ".set" else mne.read_epochs
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*does not conform to MNE naming conventions")
            return read(run, verbose="error")
    except MemoryError:
        raise
    except Exception as error:  # a file of another kind can raise anything
        raise ValueError(
            f"{run} cannot be read as Epochs ({error}). Give a file that Epochs.save wrote, or "
            "read and cut the recording yourself."
        ) from error


def for_each(
    function: Callable[..., Result],
    study: Study,
    n_jobs: int | None,
    *arguments: Any,
    own: Mapping[Subject, Any] | None = None,
) -> dict[Subject, Result]:
    """Call ``function(subject, epochs, *arguments)``; a file is read only where it is worked on.

    ``own`` has a further argument for each person, which comes before the others.
    """
    jobs = [
        (function, subject, runs, *([] if own is None else [own[subject]]), *arguments)
        for subject, runs in study.items()
    ]
    with mne.use_log_level(mne.utils.logger.level):  # threads may leave theirs behind
        results = run_all(_quietly, jobs, n_jobs, shows_progress(), "person")
    return dict(zip(study, results, strict=True))


def _quietly(
    function: Callable[..., Result], subject: Subject, runs: list[Run], *arguments: Any
) -> Result:
    """Warnings, which a worker would lose, travel in the results. Errors name the person."""
    try:
        with public_call("error"):
            return function(subject, load(runs), *arguments)
    except (ValueError, TypeError, MemoryError) as error:
        kind = next(one for one in (ValueError, TypeError, MemoryError) if isinstance(error, one))
        raise kind(f"{subject}: {error}") from error


def listed(subjects: Any) -> str:
    """Subjects for a message."""
    return ", ".join(map(str, subjects))
