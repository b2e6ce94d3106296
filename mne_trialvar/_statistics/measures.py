"""The table of scores: a row for each subject and condition."""

from functools import partial
from typing import Any

import pandas as pd

from .._input.messages import Verbose, warn
from .._numerics.arrays import Array
from .samples import Recording, all_trials, analysing
from .subject.conditions import list_conditions
from .subject.design import MIN_TRIALS
from .subject.fit import TOO_FEW, Readout
from .subject.scores import score

_DESCRIPTIONS = {
    "latency": "Mean time of the component's peak in the single trials.",
    "jitter": "Standard deviation of the trials' true latencies.",
    "amplitude": "Mean of the trials' signal at their own latencies.",
    "window_mean": "Mean of the plain average over the window.",
    "area_latency": "Time that halves the plain average's area of the component's sign.",
    "peak_latency": "Time at which the plain average is largest in the window.",
    "peak_amplitude": "The plain average at that time.",
}
_OTHERS = {
    "subject": "The subject.",
    "component": "The response that is measured.",
    "n_trials": "Clean trials of this condition.",
    "flag": "Why values are missing or should not be relied on, if there is a reason.",
}


def measure_conditions(
    estimator: Any,
    epochs: Any,
    by: str | None = None,
    *,
    participants: pd.DataFrame | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: Verbose = None,
) -> pd.DataFrame:
    """Measure latency, jitter, amplitude and conventional scores by subject and condition.

    This is the table to take to an ANOVA, or to correlate with a trait. One waveform is fitted to
    all of a subject's trials, blind to condition. Each condition's values are then its own: none is
    pulled toward those of other conditions or subjects.

    Parameters
    ----------
    estimator : TriViAL | SWALE | CommonWaveformEstimator | GroupEstimator
        Says which components to fit. A copy is fitted; the estimator itself is not changed.
    epochs : mne.Epochs | dict
        The trials, or the study, in any form that the estimator's ``fit`` takes.
    by : str | None
        As for :func:`compare_conditions`; None means the event types. Each combination of the
        columns that it names is a condition, whether they are joined by ``+`` or ``*``. A number
        with more than ten values is split at its median if nothing else varies within subjects, and
        is otherwise left out. A column that is constant in each subject is copied into their rows.
    participants : pandas.DataFrame | None
        As for :func:`compare_conditions`.
    n_jobs : int | None
        Processes over which to spread the subjects. The result does not depend on it.
    random_state : int | numpy.random.Generator | None
        Seeds the estimator's fit if it has no seed of its own. The errors are the same every time.
    verbose : bool | str | int | None
        MNE's log level for this call. A progress bar shows at "info".

    Returns
    -------
    table : pandas.DataFrame
        With ``subject`` (in a group), ``component``, a column for each factor, the number of clean
        trials ``n_trials``, and a ``flag`` that is empty unless the row is missing or doubtful.
        Then come the model's ``latency``, ``jitter`` and ``amplitude``, and the plain average's
        ``window_mean``, ``area_latency``, ``peak_latency`` and ``peak_amplitude``. Each has its
        standard error in ``<measure>_se``. Values are in SI units, and amplitudes have the signal's
        sign. They are read at the ``roi``, or else at the best channel, which ``attrs["channels"]``
        names. A component whose delay is not estimated has no latency and jitter. See
        :doc:`/measures`.

    See Also
    --------
    measure_reliability : How well each measure tells subjects apart.
    compare_conditions : Tests of the differences between conditions.

    Examples
    --------
    >>> table = measure_conditions(group, study, by="load * cue")  # doctest: +SKIP
    >>> table.pivot(index="subject", columns=["load", "cue"], values="latency")  # doctest: +SKIP
    """
    with analysing(estimator, epochs, participants, n_jobs, random_state, verbose) as sample:
        conditions = list_conditions(*all_trials(sample.tables, participants), by, sample.span)
        tables = sample.ask({s: partial(_measure, *own) for s, own in conditions.items()})
        table = pd.concat(tables, names=["subject"]).reset_index(["subject", "component"])
        _warn_of_missing(table)
    if isinstance(sample, Recording):
        del table["subject"]
    templates = sample.templates.items()
    table.attrs["channels"] = {name: ", ".join(one.roi or [one.channel]) for name, one in templates}
    table.attrs["units"] = {name: one.unit for name, one in templates}
    return table.reset_index(drop=True)


def describe_measures(table: pd.DataFrame) -> dict[str, Any]:
    """Make a sidecar for that table, with each column's meaning and unit."""
    columns = {name: {"Description": _OTHERS.get(name, "A condition.")} for name in table}
    of_sizes = " or ".join(dict.fromkeys(table.attrs["units"].values()))
    for name, text in _DESCRIPTIONS.items():
        unit = "s" if name.endswith(("latency", "jitter")) else of_sizes
        columns[name] = {"Description": text, "Units": unit}
        columns[f"{name}_se"] = {"Description": f"Standard error of {name}.", "Units": unit}
    return {"columns": columns, **table.attrs}


def _measure(levels: pd.DataFrame, members: Array, readouts: list[Readout]) -> pd.DataFrame:
    """Make one subject's rows, from the levels and the (cell, trial) trials of each condition."""
    tables = {}
    for readout in readouts:
        values = pd.DataFrame(
            {"n_trials": one.n_trials, "flag": one.flag} | one.with_errors()
            for one in score(readout, members)
        )
        renamed = {name: f"{name}_metadata" for name in (*_OTHERS, *values)}
        tables[readout.name] = levels.rename(columns=renamed).join(values)
    return pd.concat(tables, names=["component"])


def _warn_of_missing(table: pd.DataFrame) -> None:
    if count := (table["flag"] == TOO_FEW).sum():
        warn(
            f"{count} of {len(table)} rows have no values, and the flag {TOO_FEW!r}: a condition "
            f"needs {MIN_TRIALS} clean trials. Merge conditions if you need those rows."
        )
    lacks_area = table["area_latency"].isna() & table["window_mean"].notna()
    if count := lacks_area.sum():
        warn(
            f"{count} of {len(table)} rows have no area_latency, since their average has no area "
            "of the component's sign in the window."
        )
