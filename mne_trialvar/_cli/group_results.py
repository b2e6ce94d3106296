"""The files of a group's result."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from .._account import used_windows
from .._group.estimator import GroupEstimator
from .._report.group import add_group
from .._report.items import describe_settings
from ..io._tables.joining import free_name
from .fif_names import FifNames
from .results import (
    ARTIFACT,
    FIT,
    TABLE,
    describe_estimate,
    figure_writer,
    finish_result,
    further_table,
    write_tables,
)
from .statistics import as_tables, in_words

Trials = tuple[pd.DataFrame, dict[str, dict[str, str]]]  # a recording's table, and its columns


def write_group_result(
    prefix: Path,
    group: GroupEstimator,
    recordings: Mapping[str, Sequence[Trials]],
    participants: pd.DataFrame | None,
    tests: dict[str, Any],
    record: dict[str, Any],
) -> None:
    """Write the files that begin with ``prefix`` into its otherwise empty folder."""
    trials, columns = _trial_table(group, recordings)
    people = group.subjects_.reset_index()
    if participants is not None:
        traits = participants.rename(columns=lambda name: free_name(name, list(people)))
        people = pd.concat(
            [people.iloc[:, :1], traits.reset_index(drop=True), people.iloc[:, 1:]], axis=1
        )
    write_tables(
        prefix, {TABLE: trials, "_subjects.tsv": people.replace("", None), **as_tables(tests)}
    )

    renamed = _write_evokeds(
        f"{prefix}_ave.fif", [group.evoked_, group._plain, *group.evokeds_.values()]
    )
    if "effects" in tests and tests["effects"].corrected:
        _write_evokeds(f"{prefix}_cells_ave.fif", list(tests["effects"].corrected.values()))
    group.save(f"{prefix}{FIT}")

    report, fit = mne.Report(title=prefix.name), next(iter(group.estimators_.values()))
    notes = {"Statistics": in_words(tests), "Data": record["steps"]}
    notes = {head: lines for head, lines in notes.items() if lines}
    add_group(
        report,
        group,
        "Group",
        notes=notes,
        warnings=record["warnings"],
        keep=figure_writer(prefix, record),
        **tests,
    )
    report.save(f"{prefix}_report.html", open_browser=False)
    about = {
        "estimator": {"class": type(fit).__name__, "parameters": describe_settings(fit)},
        "windows": used_windows(fit),
        "trials": {"total": len(trials), "set_aside": int(group.subjects_["n_artifacts"].sum())},
        "renamed_in_fif": renamed,
    }
    finish_result(prefix, columns, about | record)


def _write_evokeds(file: str, evokeds: list[mne.Evoked]) -> dict[str, dict[str, str]]:
    """Returns the names that had to change. A file has one list of bad channels for all."""
    bads = sorted({name for one in evokeds for name in one.info["bads"]})
    evokeds = [one.copy() for one in evokeds]
    for one in evokeds:
        one.info["bads"] = bads
    names = FifNames.of(evokeds[0], [one.comment for one in evokeds])
    mne.write_evokeds(file, list(map(names.apply, evokeds)))
    return names.changed()


def _trial_table(group: GroupEstimator, recordings: Mapping[str, Sequence[Trials]]) -> Trials:
    """Each trial's subject, its recording's columns, and its estimates."""
    runs = [run for subject in group.estimators_ for run in recordings[str(subject)]]
    own = pd.concat([table for table, _ in runs], ignore_index=True)
    described = {name: about for _, columns in runs for name, about in columns.items()}
    aside = pd.concat([fit.artifacts_ for fit in group.estimators_.values()]).to_numpy(int)
    found = group.metadata_.reset_index("subject").reset_index(drop=True).assign(artifact=aside)
    further = [further_table(fit, fit._fitted.estimates) for fit in group.estimators_.values()]
    flags = found.filter(regex="_flag$").replace("", None)
    found = found.drop(columns=flags.columns).join(
        pd.concat(further, ignore_index=True).assign(**flags)
    )
    renamed = {name: free_name(name, [*found, *own] if name in found else []) for name in own}
    table = pd.concat([found.iloc[:, :1], own.rename(columns=renamed), found.iloc[:, 1:]], axis=1)
    columns = {"subject": {"Description": "The person."}}
    columns |= {renamed[name]: about for name, about in described.items()}
    return table, columns | {
        name: ARTIFACT if name == "artifact" else describe_estimate(name)
        for name in found.columns[1:]
    }
