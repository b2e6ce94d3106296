"""A fitted group as a section of an ``mne.Report``."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import mne
import pandas as pd

from .._group.checks import flags_in_words
from .._group.estimator import GroupEstimator
from .html import list_html, table_html
from .items import add_items, heading_html, methods_html, plot_evoked, settings_html
from .statistics import statistics_items

_PEOPLE = (
    "<p>Times are in seconds and peaks in SI units, with 95 % intervals. A reliability is the "
    "share of the true variance between trials that the estimates capture; a resemblance is the "
    "cosine with the other people's response.</p>"
)
_EFFECTS = (
    "<p>People are the unit. An amplitude is the size of the peak at the group's channel, so a "
    "positive difference is a larger response of either polarity. Intervals are 95 %, and p-values "
    "are not corrected for the number of rows. A small <code>shape_p_value</code> says that a term "
    "within people also changes the response in a way that delay and gain do not explain.</p>"
)


def add_group(
    report: mne.Report,
    group: GroupEstimator,
    title: str,
    *,
    tags: str | Sequence[str] = ("single-trial",),
    replace: bool = False,
    notes: Mapping[str, Sequence[str]] | None = None,
    warnings: Sequence[str] = (),
    effects: Any = None,
    jitter: pd.DataFrame | None = None,
) -> None:
    """The group's part of :func:`add_to_report`, headed by further ``notes`` and ``warnings``."""
    import matplotlib.pyplot as plt  # slow to import

    notes = {"Summary": group_in_words(group), **(notes or {})}
    overview = heading_html([*warnings, *group._warnings], notes)
    people = group.subjects_.drop(columns="warnings")
    said = [f"{name}: {text}" for name, text in group.subjects_["warnings"].items() if text]
    names = "".join([*group.evokeds_, *group.evoked_.ch_names, str(effects)])
    with matplotlib.rc_context({"text.parse_math": "$" not in names}), plt.ioff():
        tests = statistics_items(effects, jitter)
        if effects is not None:  # its first paragraph gives the units of one recording
            tests["Effects"] = _EFFECTS + tests["Effects"].partition("</p>")[2]
        items = {
            "Overview": overview,
            "Fit": group.plot(show=False),
            "Grand average": plot_evoked(group.evoked_),
            **tests,
            "People": _PEOPLE + table_html(people, scroll=True) + list_html(said),
            "Methods": methods_html(group, effects, jitter),
            "Settings": settings_html(next(iter(group.estimators_.values()))),
        }
        add_items(report, items, section=title, tags=tags, replace=replace)


def group_in_words(group: GroupEstimator) -> list[str]:
    """Who was fitted and who was flagged, and the range of the people's values."""
    people, kind = group.subjects_, type(group.estimator).__name__
    lines = [f"Fitted {kind} to {len(people)} people, with {len(group.metadata_)} trials in all."]
    for name in group.evokeds_:
        flags = people[f"{name}_flag"]
        sound = people[flags == ""]
        if f"{name}_latency" in sound and len(sound):
            latency, jitter = (1e3 * sound[f"{name}_{key}"] for key in ("latency", "jitter"))
            lines.append(
                f"{name}: people's latencies run from {latency.min():.0f} to {latency.max():.0f} "
                f"ms, and their jitter from {jitter.min():.0f} to {jitter.max():.0f} ms."
            )
        lines.append(f"Flagged for {name}: {flags_in_words(flags.to_dict()) or 'nobody'}.")
    return lines
