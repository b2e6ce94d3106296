"""The table of scores: a row for each person and condition."""

from typing import Any

import pandas as pd

from .._group.estimator import GroupEstimator
from .._group.people import Examined
from .._input.conditions import table_of
from .._input.messages import Verbose, warn
from .._input.units import si_unit
from .calls import analysing
from .group.designs import tables_of
from .subject.conditions import list_conditions
from .subject.evidence import Readout, gather_evidence, read_for
from .subject.recording import MIN_TRIALS
from .subject.scores import MEASURES, TOO_FEW, Scores, score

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
    "subject": "The person.",
    "component": "The response that is measured.",
    "n_trials": "Clean trials of this condition.",
    "flag": "Why values are missing or should not be relied on, if there is a reason.",
}
_OURS = {*_OTHERS, *MEASURES, *(f"{name}_se" for name in MEASURES)}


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
    """Measure a response in each person and condition, in our way and in the usual ones.

    This is the table to take to an ANOVA, or to correlate with a trait. One waveform is fitted to
    all of a person's trials, blind to condition. Each condition's values are then its own: none is
    pulled toward those of other conditions or people.

    Parameters
    ----------
    estimator : TriViAL | SWALE | CommonWaveformEstimator | GroupEstimator
        Says which components to fit. A copy is fitted; the estimator itself is not changed.
    epochs : mne.Epochs | dict
        The trials, or the study, in any form that the estimator's ``fit`` takes.
    by : str | None
        As for :func:`compare_conditions`; None means the event types. Each combination of the
        columns that it names is a condition, whether they are joined by ``+`` or ``*``. A number
        with more than ten values is split at its median if nothing else varies within people, and
        is otherwise left out. A column that is constant in each person is copied into their rows.
    participants : pandas.DataFrame | None
        As for :func:`compare_conditions`.
    n_jobs : int | None
        Processes over which to spread the people. The result does not depend on it.
    random_state : int | numpy.random.Generator | None
        Seeds the estimator's fit if it has no seed of its own. The errors are the same every time.
    verbose : bool | str | int | None
        MNE's log level for this call. A progress bar shows at "info".

    Returns
    -------
    table : pandas.DataFrame
        With ``subject`` (in a group), ``component``, a column for each factor, the number of clean
        trials ``n_trials``, and a ``flag`` that is empty unless there is something to say against
        the row. Then come our ``latency``, ``jitter`` and ``amplitude``, and the plain average's
        ``window_mean``, ``area_latency``, ``peak_latency`` and ``peak_amplitude``. Each has its
        standard error in ``<measure>_se``. Values are in SI units, and sizes have the signal's
        sign. They are read at the ``roi``, or else at the best channel, which ``attrs["channels"]``
        names. A component whose delay is not estimated has no latency and jitter. See
        :doc:`/measures`.

    See Also
    --------
    measure_reliability : How well each measure tells people apart.
    compare_conditions : Tests of the differences between conditions.

    Examples
    --------
    >>> table = measure_conditions(group, study, by="load * cue")  # doctest: +SKIP
    >>> table.pivot(index="subject", columns=["load", "cue"], values="latency")  # doctest: +SKIP
    """
    with analysing(estimator, participants, verbose):
        if isinstance(estimator, GroupEstimator):
            table, sites = _of_group(estimator, epochs, by, participants, n_jobs)
        else:
            table, sites = _of_recording(estimator, epochs, by, random_state)
        _warn_of_missing(table)
    table.attrs["channels"] = {name: channels for name, (channels, _) in sites.items()}
    table.attrs["units"] = {name: unit for name, (_, unit) in sites.items()}
    return table


def describe_measures(table: pd.DataFrame) -> dict[str, Any]:
    """A sidecar for that table, with each column's meaning and unit."""
    columns = {name: {"Description": _OTHERS.get(name, "A condition.")} for name in table}
    of_sizes = " or ".join(dict.fromkeys(table.attrs["units"].values()))
    for name, text in _DESCRIPTIONS.items():
        unit = "s" if name.endswith(("latency", "jitter")) else of_sizes
        columns[name] = {"Description": text, "Units": unit}
        columns[f"{name}_se"] = {"Description": f"Standard error of {name}.", "Units": unit}
    return {"columns": columns, **table.attrs}


Sites = dict[str, tuple[str, str]]  # by component: the channels at which it is read, and their unit


def _of_recording(estimator: Any, epochs: Any, by: Any, seed: Any) -> tuple[pd.DataFrame, Sites]:
    trials = read_for(estimator, epochs)
    ((levels, members),) = list_conditions(
        [table_of(trials)], by, (trials.times[0], trials.times[-1])
    )
    evidence = gather_evidence(estimator, epochs, trials, seed)
    layout, scores, sites = evidence.fitted.layout, {}, {}
    for index, one in enumerate(evidence.fitted.components):
        scores[one.name] = score(Readout.alone(evidence, index), members)
        sites[one.name] = one.site_name(layout), si_unit(layout.info, one.channel(layout))
    return _rows(levels, scores), sites


def _of_group(
    group: GroupEstimator, study: Any, by: Any, participants: Any, n_jobs: int | None
) -> tuple[pd.DataFrame, Sites]:
    cohort = group._cohort(study, n_jobs)
    tables, span = tables_of(cohort.intakes, participants), next(iter(cohort.intakes.values())).span
    found = dict(zip(tables, list_conditions(list(tables.values()), by, span), strict=True))
    scores = cohort.ask(Examined.scores, {s: members for s, (_, members) in found.items()})
    rows = {subject: _rows(levels, scores[subject]) for subject, (levels, _) in found.items()}
    table = pd.concat(rows, names=["subject"]).reset_index("subject").reset_index(drop=True)
    return table, {name: (", ".join(one.site), one.unit) for name, one in cohort.templates.items()}


def _rows(levels: pd.DataFrame, scores: dict[str, list[Scores]]) -> pd.DataFrame:
    """One person's, from their values of the factors in each condition."""
    levels, tables = levels.rename(columns={name: f"{name}_metadata" for name in _OURS}), {}
    for name, own in scores.items():
        values = [{"n_trials": one.n_trials, "flag": one.flag} | one.with_errors() for one in own]
        tables[name] = levels.join(pd.DataFrame(values))
    return pd.concat(tables, names=["component"]).reset_index("component").reset_index(drop=True)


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
