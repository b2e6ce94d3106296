"""``read_study``: many recordings, sorted by subject."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, cycle
from pathlib import Path
from typing import Any

import mne

from .._input.calls import public_call
from .._input.messages import Verbose, warn
from .._input.words import and_list
from ._epochs import make_options
from ._names import absolute, entities_of, files_of, fill_in, subjects_and_columns
from ._recordings.files import own_files
from ._trials import RecordingFile

_STAGES = [  # of BIDS files, from the latest back; each stands for whatever it was made from
    r".*_proc-clean.*[-_]epo\.fif",
    r".*[-_]epo\.fif",
    r"(?i).*_(eeg|ieeg|meg|nirs)\.(edf|bdf|vhdr|set|fif|ds|con|sqd|mefd|snirf)",
]
_EMPTY_ROOM = re.compile(r"sub-emptyroom|_task-noise_.*meg\.|_acq-(calibration|crosstalk)_")


def read_study(
    files: Any,
    *,
    task: str | None = None,
    metadata: Any = None,
    verbose: Verbose = None,
    **options: Any,
) -> dict[str, list[RecordingFile]]:
    """Find each subject's recordings, for :class:`~mne_trialvar.GroupEstimator` and the tests.

    A file's subject is the ``sub-<label>`` in its path, or else its name without the session, task
    and run. Those three become the columns ``session``, ``task`` and ``run`` of its trials, and
    whatever else sets one subject's files apart becomes ``file_condition``. No file is read until
    that subject is worked on.

    Parameters
    ----------
    files : path-like | list of path-like
        The root of a BIDS data set or of its derivatives, or recordings. Wildcards are expanded.
        So are names in braces, as in ``"{drug}/{subject}_epo.fif"``: ``{subject}`` names the
        subject, and any other becomes a column of its trials.
    task : str | None
        Only the recordings with this ``task-<label>``.
    metadata : path-like | callable | None
        The path of each recording's log, with ``{folder}``, ``{stem}`` or ``{subject}`` in it; or
        a function that takes a recording's path and returns its log as a DataFrame.
    verbose : bool | str | int | None
        MNE's log level for this call. The subjects and their files are listed at "info".
    **options : dict
        Further arguments of :func:`read_epochs`. A run need not hold every ``event``. Span,
        baseline and band by default follow the window of the estimator that reads the study.

    Returns
    -------
    study : dict
        For each subject a list of recordings. Each has a ``path``, and calling it gives its Epochs.

    Examples
    --------
    >>> study = read_study("bids", task="oddball", event=["rare", "frequent"])  # doctest: +SKIP
    >>> compare_conditions(GroupEstimator(p3), study, by="session")  # doctest: +SKIP
    """
    reading = make_options(**options)
    study: dict[str, list[RecordingFile]] = {}
    with public_call(verbose):
        names = [files] if isinstance(files, str | os.PathLike) else list(files)
        paths = find_recordings(names, task)
        if missing := [path for path in paths if not path.exists()]:
            raise FileNotFoundError(f"There is no file {missing[0]}.")
        templates = [] if metadata is None else [metadata]
        logs = map(metadata, paths) if callable(metadata) else logs_of(templates, paths)
        for path, log, (subject, columns) in zip(
            paths, logs, subjects_and_columns(paths, names), strict=True
        ):
            mne.utils.logger.info(f"{subject}: {path}")
            study.setdefault(subject, []).append(RecordingFile(path, log, reading, columns))
    return dict(sorted(study.items()))


def find_recordings(names: Iterable[Any], task: str | None = None) -> list[Path]:
    """List each recording once, however many of its files are named."""
    named = [path for name in names for path in _expanded(name, task)]
    for path, count in Counter(map(Path.resolve, named)).items():
        if count > 1:
            raise ValueError(f"{path} is given twice, which would count its trials twice.")
    parts = {part for path in named for part in own_files(path)[1:]}
    if not (paths := [path for path in _of_task(named, task) if path not in parts]):
        tasks = sorted({entities_of(path).get("task", "") for path in named})
        raise ValueError(f"No recording has task={task!r}. There are {tasks}.")
    return paths


def paths_of(templates: Sequence[Any], paths: Sequence[Path]) -> list[Any]:
    """Give each recording a file, from a list of as many or from one path with placeholders."""
    if len(templates) not in (0, 1, len(paths)):
        raise ValueError(f"{templates} are not one file for each of the {len(paths)} inputs.")
    return list(map(fill_in, cycle(templates), paths)) or [None] * len(paths)


def logs_of(templates: Sequence[Any], paths: Sequence[Path]) -> list[Any]:
    """Give each recording its log as ``paths_of`` does, and refuse one that several share."""
    if len(set(logs := paths_of(templates, paths))) < len(logs) and templates:
        raise ValueError(
            "metadata= (--metadata) gives the same table to several recordings. Use {folder}, "
            "{stem} or {subject} in its path."
        )
    return logs


def _of_task(paths: Iterable[Path], task: str | None) -> list[Path]:
    return [path for path in paths if task in (None, entities_of(path).get("task"))]


def _expanded(name: Any, task: str | None) -> list[Path]:
    """Expand a BIDS root, or wildcards, which Windows shells leave to the program."""
    root = absolute(name)
    if not any(root.glob("sub-*/")):
        return list(files_of(name)) or [root]
    files = [
        file for file in sorted(root.glob("sub-*/**/sub-*")) if not _EMPTY_ROOM.search(file.name)
    ]
    stages = [[file for file in files if re.fullmatch(stage, file.name)] for stage in _STAGES]
    if not any(stages):
        raise FileNotFoundError(f"{root} holds no recordings named as in BIDS. Give the files.")
    for stage in stages:
        if found := _of_task(stage, task):
            _warn_of_lacking(root, found, _of_task(chain(*stages), task))
            return found
    return max(stages, key=len)  # whose tasks the error names


def _warn_of_lacking(root: Path, found: list[Path], every: list[Path]) -> None:
    """Name each subject, session and task that has not reached the stage of those ``found``."""
    lacking = {folder.name for folder in root.glob("sub-*/")} - {"sub-emptyroom"}
    lacking.update(map(_visit, every))
    for visit in map(_visit, found):
        lacking -= {visit, visit.partition("_")[0]}
    if lacking:
        warn(f"Left out are {and_list(sorted(lacking))}, with no file like {found[0].name}.")


def _visit(path: Path) -> str:
    return "_".join(re.findall("(?:sub|ses|task)-[^_]+", path.name))
