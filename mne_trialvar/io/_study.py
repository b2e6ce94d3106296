"""``read_study``: many recordings, sorted by person."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from .._boundary.calls import public_call
from .._boundary.messages import Verbose, warn
from ._epochs import make_options
from ._names import FIELD, Fields, absolute, entities_of, fill_in, people_of, shortest_labels
from ._recordings.files import own_files
from ._recordings.sidecars import recordings_in
from ._tables import participants
from ._trials import RecordingFile


def read_study(
    files: Any,
    *,
    task: str | None = None,
    metadata: Any = None,
    verbose: Verbose = None,
    **options: Any,
) -> dict[str, list[RecordingFile]]:
    """Find each person's recordings, for :class:`~mne_trialvar.GroupEstimator` and the tests.

    A file is of the ``sub-<label>`` in its path, or else of whoever its name stands for once
    session, task and run are taken out. Those three become the columns ``session``, ``task`` and
    ``run`` of its trials. No file is read until that person is worked on.

    Parameters
    ----------
    files : path-like | list of path-like
        The root of a BIDS data set or of its derivatives, or recordings. Wildcards are expanded.
        In a pattern such as ``"{drug}/{subject}_epo.fif"``, ``{subject}`` names the person, and
        any other field becomes a column.
    task : str | None
        Only the recordings with this ``task-<label>``.
    metadata : path-like | None
        The path of each recording's log, with ``{folder}``, ``{stem}`` or ``{subject}`` in it.
    verbose : bool | str | int | None
        MNE's log level for this call. The people and their files are listed at "info".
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
    reading, study = make_options(**options), dict[str, list[RecordingFile]]()
    with public_call(verbose):
        found = find_recordings([files] if isinstance(files, str | os.PathLike) else files, task)
        if missing := [path for path in found if not path.exists()]:
            raise FileNotFoundError(f"There is no file {missing[0]}.")
        logs = logs_of([] if metadata is None else [metadata], found)
        people = people_of(found, shortest_labels(list(found)))
        for path, log, columns in zip(found, logs, people, strict=True):
            mne.utils.logger.info(f"{columns['subject']}: {path}")
            runs = study.setdefault(columns.pop("subject"), [])
            runs.append(RecordingFile(path, log, reading, columns))
    return dict(sorted(study.items()))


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
    names = [str(subject) for subject in study]
    table = participants.read_participants(absolute(fname), names, encoding, decimal)
    return table.set_axis(pd.Index(list(study), name="subject"))


def find_recordings(names: Iterable[Any], task: str | None = None) -> dict[Path, Fields]:
    """Each recording once, however many of its files are named, with its pattern's fields."""
    named = [one for name in names for one in _expanded(absolute(name), task).items()]
    seen = set()
    for path, _ in named:
        if path.resolve() in seen:
            raise ValueError(f"{path} is given twice, which would count its trials twice.")
        seen.add(path.resolve())
    parts = {part for path, _ in named for part in own_files(path)[1:]}
    if not (
        found := {path: own for path, own in named if path not in parts and _is_of(path, task)}
    ):
        tasks = sorted({entities_of(path).get("task", "") for path, _ in named})
        raise ValueError(f"No recording has task={task!r}. There are {tasks}.")
    return found


def paths_of(templates: Sequence[Any], found: Mapping[Path, Fields]) -> list[Any]:
    """One file for each recording, from a list of as many or from one path with fields."""
    if len(templates) not in (0, 1, len(found)):
        raise ValueError(f"{len(templates)} files, {templates}, are given for {len(found)} inputs.")
    return [
        one and fill_in(os.fspath(one), path, found[path])
        for path, one in zip(found, cycle(templates or [None]), strict=False)
    ]


def logs_of(templates: Sequence[Any], found: Mapping[Path, Fields]) -> list[Any]:
    """The same, but no two recordings may share one."""
    if len(set(logs := paths_of(templates, found))) < len(logs) and templates:
        raise ValueError(
            "metadata= (--metadata) gives the same table to several recordings. Use {folder}, "
            "{stem} or {subject} in its path."
        )
    return logs


def _is_of(path: Path, task: str | None) -> bool:
    return task in (None, entities_of(path).get("task"))


def _expanded(path: Path, task: str | None) -> dict[Path, Fields]:
    """Windows shells leave wildcards to the program."""
    if any(path.glob("sub-*/*/")):
        return {file: {} for file in _in_bids(path, task)}
    matches = [] if os.path.lexists(path) else sorted(glob.glob(FIELD.sub("*", str(path))))
    pattern = re.compile(fnmatch.translate(FIELD.sub("\0", str(path))).replace("\0", "(.+)"))
    found: dict[Path, Fields] = {}
    for match in matches:
        fields = found[absolute(match)] = {}
        for key, value in zip(FIELD.findall(str(path)), pattern.split(match)[1:], strict=False):
            fields[key] = f"{fields[key]}_{value}" if fields.get(key, value) != value else value
    return found or {path: {}}


def _in_bids(root: Path, task: str | None) -> list[Path]:
    """The recordings at the latest stage that any has reached. Whatever lacks one is named."""
    stages = recordings_in(root)
    if not any(stages):
        raise FileNotFoundError(f"{root} holds no recordings in folders such as sub-01/eeg.")
    asked = [[file for file in stage if _is_of(file, task)] for stage in stages]
    found = next(filter(None, asked), [])
    known = {folder.name for folder in root.glob("sub-*/")} - {"sub-emptyroom"}
    known |= {_visit(file) for stage in asked for file in stage}
    known -= {name for file in found for name in (_visit(file), file.name.partition("_")[0])}
    if found and known:
        warn(f"The study is without {', '.join(sorted(known))}: no file is like {found[0].name}.")
    return found or next(filter(None, stages))


def _visit(path: Path) -> str:
    return "_".join(re.findall("(?:sub|ses|task)-[^_]+", path.name))
