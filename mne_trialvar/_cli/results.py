"""The files of one result, of a recording or of a group."""

import platform
import re
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import mne
import numpy as np
import pandas as pd

from .._estimators.erpsub import ERPSUB
from .._estimators.latency import LatencyEstimator
from .._plots.common import TextFigure
from .._report.section import add_section
from .._report.summary import describe_settings, list_fits, rejected_trials, roi_units, used_windows
from .._statistics.measures import describe_measures
from ..io._recordings.recording import LATEST
from ..io._tables.joining import agree, free_name, identity
from .fif_names import Renamed, for_fif
from .provenance import FIT, SIDECAR, TABLE, Record, checksum, write_json
from .statistics import as_tables

_FORMULA_STARTS = ("=", "+", "-", "@")
_ESTIMATES = {  # by the ending of a column's name: units, description
    "delay": ("s", "Shift of the component's Evoked in this trial."),
    "latency": ("s", "Time of the component's peak in this trial."),
    "amplitude": ("1", "Gain of the component's Evoked in this trial."),
    "latency_sd": ("s", "Standard deviation of the latency's estimate."),
    "amplitude_sd": ("1", "Standard deviation of the amplitude's estimate."),
    "latency_unshrunk": ("s", "The latency without its pull toward the mean, for a regression."),
    "latency_weight": ("1/s^2", "The weight of the unshrunk latency in a regression."),
    "roi": ("n/a", "This trial's signal at the roi, at the component's latency."),
    "window_mean": ("n/a", "This trial's plain mean over the window, at the roi or best channel."),
    "at_limit": ("1", "1 if the delay is at max_shift."),
    "flag": ("n/a", "Why the trial has no latency to give, if there is a reason."),
    "weight": ("1", "The trial's weight in the average, with a mean of one."),
    "left_out": ("1", "Share of the picked channels in which the trial was left out."),
}
RECORDING = {"Description": "A key of 'recordings'."}
_COLUMNS = {
    "subject": {"Description": "The subject."},
    "epoch": {"Description": "The trial's number in epochs.selection, counted from 0."},
    "event": {"Description": "The event at time zero."},
    "event_type": {"Description": "The event at time zero, unless the metadata had this column."},
    "recording": RECORDING,
    "artifact": {
        "Units": "1",
        "Description": "1 if the trial was rejected as an artifact, and counts in no result.",
    },
}
_RESPONSE = {"Description": "Time of the response."}
_PACKAGES = "mne-trialvar mne numpy scipy scikit-learn pandas".split()


class Result(NamedTuple):
    """All that is written of a fit."""

    fit: Any
    trials: pd.DataFrame  # see ``trial_table``
    tests: dict[str, Any]  # see ``run_tests``
    summary: list[str]
    epochs: mne.BaseEpochs | None = None  # with the estimates; None for a group
    rt: str | None = None
    subjects: pd.DataFrame | None = None
    applied: bool = False  # whether the estimator was fitted to other trials


def trial_table(keys: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """Join the columns that say which trial a row is to its metadata and estimates."""
    keys = keys.reset_index(drop=True)
    found = found.reset_index(drop=True)
    found = found.drop(columns=[n for n in keys if n in found and agree(keys[n], found[n])])
    ours = found.filter(regex="_at_limit$|^artifact").select_dtypes(bool).astype(int)
    return keys.rename(columns=partial(free_name, taken=found)).join(found.assign(**ours))


def result_of(fit: Any, epochs: mne.BaseEpochs, applied: bool = False) -> tuple[Any, pd.DataFrame]:
    """Return the Epochs with their estimates, and the table of trials."""
    epochs = fit.add_metadata(epochs)
    if isinstance(fit, LatencyEstimator):
        return epochs, trial_table(identity(epochs), fit.to_data_frame(epochs))
    if not applied and (aside := rejected_trials(fit)) is not None:
        name = free_name("artifact", epochs.metadata)
        epochs.metadata = epochs.metadata.assign(**{name: aside.astype(int)})
    return epochs, trial_table(identity(epochs), epochs.metadata)


def write_result(prefix: Path, result: Result, record: Record) -> None:
    """Write the files that begin with ``prefix`` into its otherwise empty folder.

    ``record`` goes into the sidecar, and the report shows its ``steps`` and ``warnings``.
    """
    fit, trials, tests, summary, _, _, subjects, applied = result
    for ending, table in ({TABLE: trials, "_subjects.tsv": subjects} | as_tables(tests)).items():
        if table is not None:
            cells = table.map(_as_text).replace("", None)
            write_table(Path(f"{prefix}{ending}"), cells.rename(columns=_as_text))
    if "measures" in tests:
        write_json(f"{prefix}_measures.json", describe_measures(tests["measures"]))
    if not applied:
        fit.save(f"{prefix}{FIT}")
    record = record | {"summary": summary}
    _write_report(prefix, result, record)
    fits = list_fits(fit)
    aside: list[Any] = [] if applied else list(map(rejected_trials, fits))
    sidecar = {
        "columns": {_as_text(name): _describe(name, result) for name in trials},
        "estimator": {"class": type(fits[0]).__name__, "parameters": describe_settings(fits[0])},
        "windows": used_windows(fits[0]),
        "trials": {"total": len(trials), "set_aside": int(sum(map(np.count_nonzero, aside)))},
        "renamed_in_fif": _write_mne_files(prefix, result),
        **record,
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
    }
    sums = {file.name: checksum(file) for file in sorted(prefix.parent.iterdir())}
    write_json(f"{prefix}{SIDECAR}", sidecar | {"outputs": list(sums), "checksums": sums})


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write TSV as BIDS has it: UTF-8, with n/a for missing values."""
    # Only the characters that end a line make csv quote a cell, and a lone \r must be among them.
    end = "\r\N{RECORD SEPARATOR}\n"
    text = table.to_csv(sep="\t", index=False, na_rep="n/a", lineterminator=end)
    path.write_text(text.replace(end, "\n"), encoding="utf-8", newline="")


def _write_report(prefix: Path, result: Result, record: Record) -> None:
    ending = record.get("settings", {}).get("figures")
    taken: list[str] = []

    def keep(title: str, figure: Any) -> None:
        taken.append(free_name("-".join(re.findall("[a-z0-9]+", title.lower()))[:40], taken))
        TextFigure.savefig(figure, f"{prefix}_fig-{taken[-1]}.{ending}", dpi=300)  # MNE's too

    matplotlib.use("agg")
    report = mne.Report(title=prefix.name)
    fit = result.fit
    notes = {"Data": record["steps"], "Summary": record["summary"]}
    shown: Any = dict(notes=notes, warnings=record["warnings"], keep=ending and keep)
    title = "Group" if result.epochs is None else type(fit).__name__
    add_section(report, fit, result.epochs, title, result.tests, response=result.rt, **shown)
    report.save(f"{prefix}_report.html", open_browser=False)


def _write_mne_files(prefix: Path, result: Result) -> Renamed:
    """Write Evoked, Epochs and sources; return the names that had to change in them."""
    fit = result.fit
    epochs = result.epochs
    renamed: Renamed = {}
    evokeds = [fit.evoked_, *fit.evokeds_.values()]
    if epochs is None:
        evokeds.insert(1, fit.plain_evoked_)
        if "effects" in result.tests:
            cells = result.tests["effects"].corrected or {}
            _write_evokeds(f"{prefix}_cells_ave.fif", list(cells.values()), renamed)
    elif result.applied:  # the fit's own Evoked say nothing of these trials
        evokeds = [fit.average(epochs)] if isinstance(fit, LatencyEstimator) else []
    elif fit.evoked_.comment in fit.evokeds_:
        del evokeds[0]
    _write_evokeds(f"{prefix}_ave.fif", evokeds, renamed)
    if isinstance(fit, ERPSUB):
        for_fif(fit.transform(epochs), renamed).save(f"{prefix}_denoised_epo.fif")
    if epochs is not None:
        for_fif(epochs, renamed).save(f"{prefix}_epo.fif")
    if hasattr(fit, "stc_") and not result.applied:
        # An .stc file holds the two hemispheres or one volume.
        plain = isinstance(fit.stc_, mne.SourceEstimate) or len(fit.stc_.vertices) == 1
        fit.stc_.save(f"{prefix}_map", ftype="stc" if plain else "h5")
        fit.dipole_.save(f"{prefix}_dipole.dip")
    return renamed


def _write_evokeds(file: str, evokeds: list[mne.Evoked], renamed: Renamed) -> None:
    """Write Evoked with the bad channels of any, since a file has one list for all."""
    evokeds = [for_fif(one.copy(), renamed) for one in evokeds]
    bads = sorted({name for one in evokeds for name in one.info["bads"]})
    for one in evokeds:
        one.info["bads"] = bads
    if evokeds:
        mne.write_evokeds(file, evokeds)


def _describe(name: str, result: Result) -> dict[str, str]:
    """Return the sidecar's entry for a column."""
    if name in result.fit.metadata_ or name.startswith(tuple(result.fit.evokeds_)):
        for ending in filter(name.endswith, _ESTIMATES):
            unit, description = _ESTIMATES[ending]
            return {"Units": roi_units(result.fit).get(name, unit), "Description": description}
    if name == result.rt:
        return _RESPONSE | ({"Units": "s"} if result.trials[name].median() <= LATEST else {})
    return _COLUMNS.get(name, {"Description": "From the input's metadata."})


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula, by its own mark for text."""
    formula = isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
    return f"'{value}" if formula else value
