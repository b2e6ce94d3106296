"""The figures and tables of a fit to a group."""

from itertools import product

import numpy as np
import pandas as pd

from .._decomposition.flags import NO_RESPONSE
from .._group.estimator import GroupEstimator
from .._group.subjects import AS_SUBJECTS
from .._group.verdicts import EXCLUDED, FAULTS, OUTCOMES, flags_in_words
from .._input.units import shown_unit
from .._input.words import and_list
from .._statistics.reliability import GOAL, measure_reliability, plot_reliability
from .._statistics.subject.quantities import MEASURES
from .html import Items, list_html, measures_html, table_html
from .recording import plot_butterfly
from .summary import component_units, list_fits, used_windows

_SUBJECTS_PER_FIGURE = 24


def group_in_words(group: GroupEstimator) -> list[str]:
    """Say who was fitted and who was flagged, and give the range of the subjects' estimates."""
    lines = [
        f"Fitted {type(list_fits(group)[0]).__name__} to {len(group.estimators_)} subjects, with "
        f"{len(group.metadata_)} trials in all."
    ]
    if excluded := excluded_subjects(group):
        lines.append(f"Excluded: {and_list(excluded)}.")
    for name in group.evokeds_:
        flags = group.subjects_[f"{name}_flag"]
        unflagged = group.subjects_[flags == ""]
        if f"{name}_latency" in unflagged and len(unflagged):
            latency, jitter = (1e3 * unflagged[f"{name}_{key}"] for key in ("latency", "jitter"))
            lines.append(
                f"{name}: the subjects' latencies run from {latency.min():.0f} to "
                f"{latency.max():.0f} ms, and their jitter from {jitter.min():.0f} to "
                f"{jitter.max():.0f} ms."
            )
        flagged = flags_in_words(dict(flags), OUTCOMES | FAULTS)
        lines.append(f"Flagged for {name}: {flagged or 'nobody'}.")
    return lines


def excluded_subjects(group: GroupEstimator) -> list[str]:
    """List the subjects whom the user excluded from the fit."""
    flags = group.subjects_[f"{next(iter(group.evokeds_))}_flag"]
    return list(flags.index[flags == EXCLUDED])


def group_items(
    group: GroupEstimator, measures: pd.DataFrame | None, unit: str
) -> tuple[Items, Items]:
    """Make the items that come before the statistics, and those that come after them."""
    above = {
        "Fit": group.plot(show=False),
        **_subject_figures(group),
        "Grand average": plot_butterfly(group.evoked_),
    }
    below: Items = {}
    measures = _measures_of_all_trials(group) if measures is None else measures
    if len(reliability := measure_reliability(measures).dropna(subset="reliability")):
        table = reliability.set_index(list(reliability.loc[:, :"measure"]))
        below["Reliability"] = plot_reliability(reliability, show=False)
        below["Reliability of each measure"] = (
            "<p>The share of each measure's variance between subjects that is not measurement "
            f"error, with its 95 % interval, and the number of trials that would bring it to {GOAL}"
            ". That is n/a where subjects differ no more than their errors do. Flagged subjects "
            "count for no latency or jitter. The bootstrap understates the plain peak latency's "
            "reliability, often by 0.1 to 0.2. With under 20 trials, that of the model's latency "
            "can be overstated.</p>" + table_html(table.replace(np.inf, np.nan).round(2))
        )
    table = group.subjects_.copy()
    warnings = [f"{subject}: {text}" for subject, text in table.pop("warnings").items() if text]
    below["Subjects"] = (
        "<p>Intervals are 95 %. A reliability is the share of the true variance between trials "
        "that the estimates capture; a resemblance is the cosine with the other subjects' "
        f"response.</p>{measures_html(table, unit)}{list_html(warnings)}"
    )
    return above, below


def _measures_of_all_trials(group: GroupEstimator) -> pd.DataFrame:
    """Put ``subjects_`` in the form of ``measure_conditions``. An older fit's has no errors."""
    subjects = group.subjects_
    tables = {}
    keys = ["flag", *MEASURES, *(f"{measure}_se" for measure in MEASURES)]
    for name, window in used_windows(list_fits(group)[0]).items():
        table = pd.DataFrame({"n_trials": subjects["n_trials"] - subjects["n_artifacts"]})
        for key in keys:
            table[key] = subjects.get(f"{name}_{AS_SUBJECTS.get(key, key)}", np.nan)
        table.loc[table["latency_se"] > window["max_shift"], "flag"] = NO_RESPONSE  # as there
        tables[name] = table
    return pd.concat(tables, names=["component", "subject"]).reset_index()


def _subject_figures(group: GroupEstimator) -> Items:
    """Draw each subject's fit over their own averages, in figures of limited length."""
    from .._plots.group import plot_subject_fits  # pyplot is slow to import

    averages = group.traces_
    subjects = list(averages)
    units = dict(component_units(group))
    figures = {}
    for name, start in product(group.evokeds_, range(0, len(subjects), _SUBJECTS_PER_FIGURE)):
        panels = {}
        for subject in subjects[start : start + _SUBJECTS_PER_FIGURE]:
            one = group.estimators_[subject].decomposition_.component(name)
            panels[subject] = averages[subject][name], one.window.tmin, one.window.tmax, one.peak
        # The command line names a figure's file after its title, so this one stays as released.
        title = f"Each person: {name}" + (f", from {subjects[start]}" if start else "")
        flags = group.subjects_[f"{name}_flag"]
        figures[title] = plot_subject_fits(panels, flags, shown_unit(units[name])[1])
    return figures
