"""A fitted group as a section of an ``mne.Report``."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import matplotlib
import mne
import pandas as pd

from .._decomposition.flags import NO_RESPONSE
from .._group.estimator import GroupEstimator
from .._group.people import AS_SUBJECTS
from .._group.verdicts import EXCLUDED, FAULTS, OUTCOMES, flags_in_words
from .._input.units import display_unit
from .._statistics.subject.conventional import CONVENTIONAL, OF_PEAK
from .._statistics.subject.scores import MEASURES
from .html import list_html
from .items import (
    Keep,
    add_items,
    heading_html,
    methods_html,
    peak_unit,
    plot_evoked,
    settings_html,
)
from .statistics import measures_items, reliability_items, statistics_items, values_html

_PEOPLE = (
    "<p>Intervals are 95 %. A reliability is the share of the true variance between trials that "
    "the estimates capture; a resemblance is the cosine with the other people's response.</p>"
)
_PER_FIGURE = 24  # people
# Columns of ``subjects_`` that the table of people has no room for
_FURTHER = *CONVENTIONAL, *OF_PEAK, *(f"{name}_se" for name in (*MEASURES, "peak"))


def add_group(
    report: mne.Report,
    group: GroupEstimator,
    title: str,
    *,
    tags: str | Sequence[str] = ("single-trial",),
    replace: bool = False,
    notes: Mapping[str, Sequence[str]] | None = None,
    warnings: Sequence[str] = (),
    measures: pd.DataFrame | None = None,
    effects: Any = None,
    jitter: pd.DataFrame | None = None,
    stability: pd.DataFrame | None = None,
    keep: Keep | None = None,
) -> None:
    """The group's part of :func:`add_to_report`, headed by further ``notes`` and ``warnings``."""
    import matplotlib.pyplot as plt  # slow to import

    notes = {"Summary": group_in_words(group), **(notes or {})}
    overview = heading_html([*warnings, *group._warnings], notes)
    further = [f"{name}_{key}" for name in group.evokeds_ for key in _FURTHER]
    people = group.subjects_.drop(columns=["warnings", *further], errors="ignore")
    said = [f"{name}: {text}" for name, text in group.subjects_["warnings"].items() if text]
    names = "".join([*group.evokeds_, *group.evoked_.ch_names, str(effects)])
    with matplotlib.rc_context({"text.parse_math": "$" not in names}), plt.ioff():
        fit = next(iter(group.estimators_.values()))
        tests = measures_items(measures, peak_unit(fit))
        tests |= statistics_items(effects, jitter, stability, peak_unit(fit))
        tests |= reliability_items(_of_all_trials(group) if measures is None else measures)
        items = {
            "Overview": overview,
            "Fit": group.plot(show=False),
            **_each_person(group),
            "Grand average": plot_evoked(group.evoked_),
            **tests,
            "People": _PEOPLE + values_html(people, peak_unit(fit), scroll=True) + list_html(said),
            "Methods": methods_html(group, effects, jitter, stability, measures),
            "Settings": settings_html(fit),
        }
        add_items(report, items, keep, section=title, tags=tags, replace=replace)


def _of_all_trials(group: GroupEstimator) -> pd.DataFrame:
    """``subjects_`` in the form of ``measure_conditions``. An older fit's has no errors."""
    people, tables = group.subjects_, {}
    keys = ["flag", *(name + end for name in MEASURES for end in ("", "_se"))]
    for name in group.evokeds_:
        own = people.reindex(columns=[f"{name}_{AS_SUBJECTS.get(key, key)}" for key in keys])
        tables[name] = own = own.set_axis(keys, axis=1)
        max_shift = (
            next(iter(group.estimators_.values())).decomposition_.component(name).window.max_shift
        )
        own["flag"] = own["flag"].mask(own["latency_se"] > max_shift, NO_RESPONSE)  # see ``score``
        own.insert(0, "n_trials", people["n_trials"] - people["n_artifacts"])
    return pd.concat(tables, names=["component", "subject"]).reset_index()


def _each_person(group: GroupEstimator) -> dict[str, Any]:
    """Figures of each person's fit over their own averages, by title."""
    from .._plots.people import plot_people

    figures, subjects = {}, list(group._sketches)
    for name, start in product(group.evokeds_, range(0, len(subjects), _PER_FIGURE)):
        fits = {
            subject: group.estimators_[subject] for subject in subjects[start : start + _PER_FIGURE]
        }
        components = {subject: fit.decomposition_.component(name) for subject, fit in fits.items()}
        layout = fits[subjects[start]].layout_
        title = f"Each person: {name}" + f", from {subjects[start]}" * bool(start)
        figures[title] = plot_people(
            {subject: group._sketches[subject][name] for subject in fits},
            {subject: (one.window.tmin, one.window.tmax) for subject, one in components.items()},
            pd.Series({subject: one.peak for subject, one in components.items()}),
            group.subjects_[f"{name}_flag"],
            display_unit(layout.info, components[subjects[start]].channel(layout))[1],
        )
    return figures


def group_in_words(group: GroupEstimator) -> list[str]:
    """Who was fitted and who was flagged, and the range of the people's values."""
    people, kind = group.subjects_, type(next(iter(group.estimators_.values()))).__name__
    lines = [
        f"Fitted {kind} to {len(group.estimators_)} people, with {len(group.metadata_)} trials in "
        "all."
    ]
    if len(excluded := people.index[people[f"{next(iter(group.evokeds_))}_flag"] == EXCLUDED]):
        lines.append(f"Excluded: {', '.join(map(str, excluded))}.")
    for name in group.evokeds_:
        flags = people[f"{name}_flag"]
        sound = people[flags == ""]
        if f"{name}_latency" in sound and len(sound):
            latency, jitter = (1e3 * sound[f"{name}_{key}"] for key in ("latency", "jitter"))
            lines.append(
                f"{name}: people's latencies run from {latency.min():.0f} to {latency.max():.0f} "
                f"ms, and their jitter from {jitter.min():.0f} to {jitter.max():.0f} ms."
            )
        lines.append(
            f"Flagged for {name}: {flags_in_words(flags.to_dict(), OUTCOMES | FAULTS) or 'nobody'}."
        )
    return lines
