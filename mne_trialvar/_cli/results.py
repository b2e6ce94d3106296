"""The files of one result: Evoked, Epochs, table, sidecar and report."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from .._estimators.base import TrialEstimator
from .._estimators.erpsub import ERPSUB
from .._report import add_sections, describe_settings
from .joining import free_name

FORMAT_VERSION = 1
SIDECAR = "_trials.json"
TABLE = "_trials.tsv"

_FORMULA_STARTS = ("=", "+", "-", "@")
_ESTIMATES = {  # by the ending of a column's name: units, description
    "delay": ("s", "Shift of the component's Evoked in this trial."),
    "latency": ("s", "Time of the component's peak in this trial."),
    "amplitude": ("1", "Gain of the component's Evoked in this trial."),
    "latency_sd": ("s", "Standard deviation of the latency's estimate."),
    "amplitude_sd": ("1", "Standard deviation of the amplitude's estimate."),
    "weight": ("1", "The trial's weight in the average, with a mean of one."),
    "left_out": ("1", "Share of the picked channels in which the trial was left out."),
}


def write_result(
    prefix: Path,
    estimator: TrialEstimator,
    epochs: mne.BaseEpochs,
    record: dict[str, Any],
    rt: str | None = None,
) -> None:
    """Write the files that begin with ``prefix`` into its otherwise empty folder.

    ``epochs`` have the new columns. ``record`` goes into the sidecar; the report shows its
    ``steps``, ``summary`` and ``warnings``.
    """
    evokeds = list(estimator.evokeds_.values())
    if estimator.evoked_.comment not in [evoked.comment for evoked in evokeds]:
        evokeds.insert(0, estimator.evoked_)
    mne.write_evokeds(f"{prefix}_ave.fif", evokeds)
    epochs.save(f"{prefix}_epo.fif")
    if isinstance(estimator, ERPSUB):
        estimator.transform(epochs).save(f"{prefix}_denoised_epo.fif")
    if hasattr(estimator, "stc_"):
        estimator.stc_.save(f"{prefix}_map", ftype="stc")
        estimator.dipole_.save(f"{prefix}_dipole.dip")
    table, columns = _trial_table(epochs, list(estimator.metadata_), rt)
    write_table(Path(f"{prefix}{TABLE}"), table.map(_as_text).rename(columns=_as_text))

    report = mne.Report(title=prefix.name)
    notes = {"Data": record["steps"], "Summary": record["summary"]}
    title = type(estimator).__name__
    add_sections(report, estimator, epochs, title, notes=notes, warnings=record["warnings"])
    report.save(f"{prefix}_report.html", open_browser=False)

    packages = "mne-trialvar", "mne", "numpy", "scipy", "scikit-learn", "pandas"
    sidecar = {
        "columns": {_as_text(name): about for name, about in columns.items()},
        "estimator": {"class": title, "parameters": describe_settings(estimator)},
        **record,
        "versions": {"python": platform.python_version()} | {p: version(p) for p in packages},
        "outputs": sorted(file.name for file in prefix.parent.iterdir()),
    }
    write_sidecar(Path(f"{prefix}{SIDECAR}"), sidecar)


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write TSV as BIDS has it: UTF-8, with n/a for missing values."""
    table.to_csv(
        path,
        sep="\t",
        index=False,
        na_rep="n/a",
        lineterminator="\n",
        encoding="utf-8",
    )


def write_sidecar(path: Path, content: dict[str, Any]) -> None:
    """Write JSON that begins with the format's version."""
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=2, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8")


def read_sidecar(path: Path) -> dict[str, Any] | None:
    """The content of a sidecar in this format; None for a missing or any other file."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    ours = isinstance(content, dict) and content.get("format_version") == FORMAT_VERSION
    return content if ours and {"columns", "outputs"} <= content.keys() else None


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula, by its own mark for text."""
    formula = isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
    return f"'{value}" if formula else value


def _trial_table(
    epochs: mne.BaseEpochs, estimates: list[str], rt: str | None
) -> tuple[pd.DataFrame, dict[str, dict[str, str]]]:
    """The trials' identity, metadata and estimates, and a description of each column."""
    table = epochs.metadata.reset_index(drop=True)
    names = {code: name for name, code in epochs.event_id.items()}
    identity = {
        "epoch": (epochs.selection, "The trial's number in epochs.selection, counted from 0."),
        "event": ([names[code] for code in epochs.events[:, 2]], "The event at time zero."),
    }
    columns = {}
    for position, (name, (values, description)) in enumerate(identity.items()):
        name = free_name(name, list(table))
        table.insert(position, name, values)
        columns[name] = {"Description": description}
    for name in table.columns[len(identity) :]:
        columns[name] = {"Description": "From the input's metadata."}
        if name == rt:
            columns[name] = {"Description": "Time of the response."} | (
                {"Units": "s"} if table[rt].max() <= 10 * abs(epochs.times).max() else {}
            )
        if name in estimates:
            ending = next(ending for ending in _ESTIMATES if name.endswith(ending))
            columns[name] = dict(zip(("Units", "Description"), _ESTIMATES[ending], strict=True))
    return table, columns
