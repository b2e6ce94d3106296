"""The files of one result: Evoked, Epochs, table, sidecar and report."""

import hashlib
import json
import platform
import re
import shutil
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from .._account import set_aside, used_windows
from .._boundary.messages import warn
from .._estimators.base import TrialEstimator
from .._estimators.erpsub import ERPSUB
from .._estimators.export import further_columns
from .._estimators.flags import marks
from .._estimators.latency import LatencyEstimator
from .._report.fit import add_sections
from .._report.items import Keep, describe_settings
from ..io._messages import explain
from ..io._tables.joining import agree, free_name, identity
from .fif_names import FifNames
from .statistics import as_tables

FORMAT_VERSION = 1
SIDECAR = "_trials.json"
TABLE = "_trials.tsv"
FIT = "_fit-trialvar.h5"

_ENDINGS = re.compile(
    r"_(trials\.json|(trials|subjects|effects|conventional|cells|jitter|stability)\.tsv"
    r"|(cells_)?ave\.fif|(denoised_)?epo(-\d+)?\.fif|fit-trialvar\.h5|report\.html"
    r"|map-[a-z]+\.(stc|h5)|dipole\.dip|fig-[\w-]+\.(pdf|svg))"
)
_FORMULA_STARTS = ("=", "+", "-", "@")
_ESTIMATES = {  # by the ending of a column's name: units, description
    "delay": ("s", "Shift of the component's Evoked in this trial."),
    "latency": ("s", "Time of the component's peak in this trial."),
    "amplitude": ("1", "Gain of the component's Evoked in this trial."),
    "latency_sd": ("s", "Standard deviation of the latency's estimate."),
    "amplitude_sd": ("1", "Standard deviation of the amplitude's estimate."),
    "latency_unshrunk": ("s", "The latency without its pull toward the mean, for a regression."),
    "latency_weight": ("1/s^2", "The weight of the unshrunk latency in a regression."),
    "roi": ("uV, fT or fT/cm", "The deflection's size at the roi in this trial."),
    "at_limit": ("1", "1 if the delay is at max_shift."),
    "flag": ("n/a", "Why the component's estimates should not be used, if there is a reason."),
    "weight": ("1", "The trial's weight in the average, with a mean of one."),
    "left_out": ("1", "Share of the picked channels in which the trial was left out."),
}
ARTIFACT = {"Units": "1", "Description": "1 if the trial was set aside, with no say in the fit."}
_LONGEST_ENDING = "_rehearsals_epo.fif"  # as long as that of a split file of denoised trials
_FIF_SMALLEST = 1e-7  # of a column that keeps three digits
_REPORT_BYTES = 2**23


def checksum(path: Path) -> str:
    """The file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_part_of(name: str, prefix: str) -> bool:
    """Whether a result of that prefix could have a file of that name."""
    return name.startswith(prefix) and bool(_ENDINGS.fullmatch(name.removeprefix(prefix)))


def rehearse(staged: Path, prefix: Path, estimator: TrialEstimator, epochs: mne.BaseEpochs) -> None:
    """Find out before the fit whether its result can be written, and read back, at ``staged``."""
    for ending in SIDECAR, TABLE, FIT, "_ave.fif", "_epo.fif", "_report.html":
        if (target := Path(f"{prefix}{ending}")).is_dir():
            raise IsADirectoryError(f"{target} is a folder. Move it, or choose another --out.")
    copies = 1 + isinstance(estimator, ERPSUB)
    needed = _REPORT_BYTES + 4 * copies * epochs.get_data(copy=False).size
    if needed > (free := shutil.disk_usage(staged.parent).free):
        raise OSError(
            f"The result needs {needed / 1e6:.0f} MB, but {prefix.parent} has {free / 1e6:.0f} MB "
            "free. Make room, or choose another --out."
        )
    names, trial = FifNames.of(epochs), Path(f"{staged}{_LONGEST_ENDING}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            names.apply(epochs[:1]).save(trial)
            mne.read_epochs(trial)
    except Exception as error:
        remedy = "Choose another --name or --out." if isinstance(error, OSError) else ""
        text = f"The result could not be written, so nothing was fitted: {explain(error)}. {remedy}"
        raise OSError(text) from error
    trial.unlink()
    for sentence in names.in_words():
        warn(sentence)
    numbers = {} if epochs.metadata is None else epochs.metadata.select_dtypes("float").abs()
    if tiny := [name for name, values in numbers.items() if 0 < values.max() < _FIF_SMALLEST]:
        warn(f"FIF keeps ten decimals of metadata, too few for {tiny}. The TSV has all digits.")


def write_result(
    prefix: Path,
    estimator: TrialEstimator,
    epochs: mne.BaseEpochs,
    record: dict[str, Any],
    rt: str | None = None,
    tests: dict[str, Any] | None = None,
    applied: bool = False,
) -> None:
    """Write the files that begin with ``prefix`` into its otherwise empty folder.

    ``epochs`` have the estimates, and gain a column for artifacts. ``record`` goes into the
    sidecar; the report shows its ``steps``, ``summary`` and ``warnings``. ``tests`` come from
    ``run_tests``. With ``applied``, the estimator was fitted to other trials.
    """
    described = {} if applied else _mark_artifacts(epochs, estimator)
    renamed = _write_mne_files(prefix, estimator, epochs, applied)
    table, columns = trial_table(epochs, list(estimator.metadata_), rt)
    if isinstance(estimator, LatencyEstimator):
        with estimator._applied_to(epochs) as trials:
            further = further_table(estimator, estimator._fitted.locate(trials))
        for name, values in further.items():
            table[own := free_name(name, list(table))] = values.to_numpy()
            columns[own] = describe_estimate(name)
    tests = tests or {}
    write_tables(prefix, {TABLE: table, **as_tables(tests)})
    if not applied:
        estimator.save(f"{prefix}{FIT}")

    report = mne.Report(title=prefix.name)
    notes = {"Data": record["steps"], "Summary": record["summary"]}
    title = type(estimator).__name__
    add_sections(
        report,
        estimator,
        epochs,
        title,
        notes=notes,
        warnings=record["warnings"],
        response=rt,
        keep=figure_writer(prefix, record),
        **tests,
    )
    report.save(f"{prefix}_report.html", open_browser=False)

    aside = None if applied else set_aside(estimator)
    about = {
        "estimator": {"class": title, "parameters": describe_settings(estimator)},
        "windows": used_windows(estimator),
        "trials": {"total": len(epochs), "set_aside": 0 if aside is None else int(aside.sum())},
        "renamed_in_fif": renamed,
    }
    finish_result(prefix, columns | described, about | record)


def further_table(estimator: LatencyEstimator, estimates: Any) -> pd.DataFrame:
    """What ``to_data_frame`` has beyond ``metadata_``, with 0 and 1 for truth values."""
    fitted = estimator._fitted
    seen = next(iter(estimates.values())).seen
    sides = (
        None
        if fitted.contrast is None
        else fitted.contrast.sides[slice(None) if seen is None else seen]
    )
    marked = marks(fitted, estimates, sides)
    del marked["artifact"]
    table = pd.DataFrame(further_columns(fitted, estimates, marked) | marked)
    return table.astype(dict.fromkeys(table.select_dtypes(bool), int)).replace("", None)


def figure_writer(prefix: Path, record: dict[str, Any]) -> Keep | None:
    """What saves a report's figures as files, if the settings ask for that."""
    ending, taken = record.get("settings", {}).get("figures"), list[str]()

    def write(title: str, figure: Any) -> None:
        taken.append(free_name("-".join(re.findall("[a-z0-9]+", title.lower()))[:40], taken))
        figure.savefig(f"{prefix}_fig-{taken[-1]}.{ending}", dpi=300)

    return write if ending else None


def finish_result(
    prefix: Path, columns: dict[str, dict[str, str]], content: dict[str, Any]
) -> None:
    """Write the sidecar, which lists all the files beside it."""
    packages = "mne-trialvar", "mne", "numpy", "scipy", "scikit-learn", "pandas"
    sidecar = {
        "columns": {_as_text(name): about for name, about in columns.items()},
        **content,
        "versions": {"python": platform.python_version()} | {p: version(p) for p in packages},
        "outputs": sorted(file.name for file in prefix.parent.iterdir()),
        "checksums": {file.name: checksum(file) for file in sorted(prefix.parent.iterdir())},
    }
    write_sidecar(Path(f"{prefix}{SIDECAR}"), sidecar)


def _write_mne_files(
    prefix: Path, estimator: TrialEstimator, epochs: mne.BaseEpochs, applied: bool
) -> dict[str, dict[str, str]]:
    """Write Evoked, Epochs and sources; return the names that had to change in them."""
    evokeds = list(estimator.evokeds_.values())
    if estimator.evoked_.comment not in [evoked.comment for evoked in evokeds]:
        evokeds.insert(0, estimator.evoked_)
    if applied:  # the fit's own Evoked say nothing of these trials
        evokeds = [estimator.average(epochs)] if isinstance(estimator, LatencyEstimator) else []
    names = FifNames.of(epochs, [evoked.comment for evoked in evokeds])
    if evokeds:
        mne.write_evokeds(f"{prefix}_ave.fif", list(map(names.apply, evokeds)))
    names.apply(epochs).save(f"{prefix}_epo.fif")
    if isinstance(estimator, ERPSUB):
        names.apply(estimator.transform(epochs)).save(f"{prefix}_denoised_epo.fif")
    if hasattr(estimator, "stc_") and not applied:
        stc = estimator.stc_
        # An .stc file holds the two hemispheres or one volume.
        plain = isinstance(stc, mne.SourceEstimate) or len(stc.vertices) == 1
        stc.save(f"{prefix}_map", ftype="stc" if plain else "h5")
        estimator.dipole_.save(f"{prefix}_dipole.dip")
    return names.changed()


def write_tables(prefix: Path, tables: dict[str, pd.DataFrame]) -> None:
    """Write each under the ending of its file, with text that no spreadsheet runs."""
    for ending, table in tables.items():
        write_table(Path(f"{prefix}{ending}"), table.map(_as_text).rename(columns=_as_text))


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write TSV as BIDS has it: UTF-8, with n/a for missing values."""
    # Only the characters that end a line make csv quote a cell, and a lone \r must be among them.
    end = "\r\N{RECORD SEPARATOR}\n"
    text = table.to_csv(sep="\t", index=False, na_rep="n/a", lineterminator=end)
    path.write_text(text.replace(end, "\n"), encoding="utf-8", newline="")


def write_sidecar(path: Path, content: dict[str, Any]) -> None:
    """Write JSON that begins with the format's version."""
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=2, ensure_ascii=False)
    # A path that is not valid Unicode is kept, in JSON's own escapes.
    path.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def read_sidecar(path: Path) -> dict[str, Any] | None:
    """The content of a sidecar in this format; None for a missing or any other file."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    ours = isinstance(content, dict) and content.get("format_version") == FORMAT_VERSION
    return content if ours and {"columns", "outputs"} <= content.keys() else None


def read_sidecars(out: Path) -> dict[str, dict[str, Any]]:
    """Those of all results in a folder, by file name."""
    sidecars = {file.name: read_sidecar(file) for file in sorted(out.glob(f"*{SIDECAR}"))}
    return {name: content for name, content in sidecars.items() if content}


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula, by its own mark for text."""
    formula = isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
    return f"'{value}" if formula else value


def _mark_artifacts(epochs: mne.BaseEpochs, estimator: TrialEstimator) -> dict[str, dict[str, str]]:
    """Add the column that says which trials were set aside, and return its description."""
    if (aside := set_aside(estimator)) is None:
        return {}
    name = free_name("artifact", list(epochs.metadata))
    epochs.metadata = epochs.metadata.assign(**{name: aside.astype(int)})
    return {name: ARTIFACT}


def trial_table(
    epochs: mne.BaseEpochs, estimates: list[str], rt: str | None
) -> tuple[pd.DataFrame, dict[str, dict[str, str]]]:
    """The trials' identity, metadata and estimates, and a description of each column."""
    table, columns = epochs.metadata.copy(), dict[str, dict[str, str]]()
    descriptions = (
        "The trial's number in epochs.selection, counted from 0.",
        "The event at time zero.",
    )
    for (name, values), description in zip(identity(epochs).items(), descriptions, strict=True):
        if name in table and agree(values, table[name]):
            del table[name]
        table.insert(len(columns), name := free_name(name, list(table)), values)
        columns[name] = {"Description": description}
    for name in table.columns[len(columns) :]:
        columns[name] = {"Description": "From the input's metadata."}
        if name == rt:
            columns[name] = {"Description": "Time of the response."} | (
                {"Units": "s"} if table[rt].max() <= 10 * abs(epochs.times).max() else {}
            )
        if name in estimates:
            columns[name] = describe_estimate(name)
    return table, columns


def describe_estimate(name: str) -> dict[str, str]:
    """The sidecar's entry for one of an estimator's columns."""
    ending = next(ending for ending in _ESTIMATES if name.endswith(ending))
    return dict(zip(("Units", "Description"), _ESTIMATES[ending], strict=True))
