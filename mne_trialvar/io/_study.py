"""``read_study``: many recordings, sorted by person."""

import glob
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .._boundary.messages import warn
from ._epochs import RecordingFile, make_options
from ._messages import collect_warnings, in_python
from ._names import absolute, entities_of, fill_in, shortest_labels, subjects_of
from ._recordings import drop_parts, is_bids_root, recordings_in
from ._tables import participants


def read_study(
    files: Any, *, task: str | None = None, metadata: Any = None, **options: Any
) -> dict[str, list[RecordingFile]]:
    """Find each person's recordings, for :class:`~mne_trialvar.GroupEstimator` and the tests.

    A file is of the ``sub-<label>`` in its path, or else of whoever its name stands for once
    session, task and run are taken out. Those three become the columns ``session``, ``task`` and
    ``run`` of its trials. No file is read until that person is worked on.

    Parameters
    ----------
    files : path-like | list of path-like
        The root of a BIDS data set or of its derivatives, or recordings. Wildcards are expanded.
    task : str | None
        Only the recordings with this ``task-<label>``.
    metadata : path-like | None
        The path of each recording's log, with ``{folder}``, ``{stem}`` or ``{subject}`` in it.
    **options : dict
        Further arguments of :func:`read_epochs`. A run need not hold every ``event``.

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
    paths = find_recordings([files] if isinstance(files, str | os.PathLike) else files)[0]
    if missing := [path for path in paths if not path.exists()]:
        raise FileNotFoundError(f"There is no file {missing[0]}.")
    tasks = [entities_of(path).get("task") for path in paths]
    if not (paths := [path for path, own in zip(paths, tasks, strict=True) if task in (None, own)]):
        raise ValueError(
            f"No recording has task={task!r}. There are {sorted(filter(None, set(tasks)))}."
        )
    logs = [metadata and fill_in(os.fspath(metadata), path, "metadata") for path in paths]
    if metadata and len(set(logs)) < len(logs):
        raise ValueError(
            "metadata gives the same log to several recordings. Use {folder}, {stem} or {subject} "
            "in its path."
        )
    subjects = subjects_of(paths, shortest_labels(paths))
    study: dict[str, list[RecordingFile]] = {subject: [] for subject in sorted(subjects)}
    for subject, path, log in zip(subjects, paths, logs, strict=True):
        study[subject].append(RecordingFile(path, log, reading))
    return study


def read_participants(
    fname: Any,
    study: Mapping[Any, Any],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a table of people, such as ``participants.tsv``, for ``compare_conditions``.

    Parameters
    ----------
    fname : path-like
        CSV, TSV or .xlsx, with a column that names the people. Letter case, ``sub-`` and leading
        zeros may differ from the study's names.
    study : dict
        The study, or any list of its subjects.
    encoding : str | None
        The table's, if it is neither Unicode nor Windows-1252.
    decimal : "point" | "comma" | None
        Its decimal mark, if its numbers leave that open.

    Returns
    -------
    participants : pandas.DataFrame
        A row for each subject, indexed by them.
    """
    make_options(encoding=encoding, decimal=decimal)
    try:
        with collect_warnings() as heard:
            names = [str(subject) for subject in study]
            table = participants.read_participants(absolute(fname), names, encoding, decimal)
    except ValueError as error:
        raise ValueError(in_python(str(error))) from error
    for text in heard:
        warn(in_python(text))
    return table.set_axis(pd.Index(list(study), name="subject"))


def find_recordings(names: Iterable[Any]) -> tuple[list[Path], dict[Path, Path]]:
    """Each recording once; and the named files that are part of another, with that one."""
    paths = [path for name in names for path in _expanded(name)]
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise ValueError(f"{path} is given twice, which would count its trials twice.")
        seen.add(path.resolve())
    return drop_parts(paths)


def _expanded(name: Any) -> Sequence[Path]:
    """Windows shells leave wildcards to the program."""
    if is_bids_root(path := absolute(name)):
        return recordings_in(path)
    if os.path.lexists(path):
        return [path]
    return [absolute(one) for one in sorted(glob.glob(os.path.expanduser(name)))] or [path]
