"""A fit, of one recording or of a group, as a section of an ``mne.Report``."""

import re
from collections.abc import Callable, Mapping, Sequence
from html import escape, unescape
from typing import Any

import mne
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import TrialEstimator, as_fitted
from .._group.estimator import GroupEstimator
from .group import group_in_words, group_items
from .html import Items, list_html, table_html
from .methods import describe_fit, describe_statistics
from .recording import recording_in_words, recording_items
from .statistics import statistics_items
from .summary import amplitude_unit, describe_settings, list_fits

_TAGS = ("single-trial",)
_ITEM_TITLE = re.compile(r"""<a href=["']#[^>]*>(.*?)</a>""", re.DOTALL)


def add_to_report(
    report: mne.Report,
    estimator: Any,
    epochs: Any = None,
    *,
    measures: pd.DataFrame | None = None,
    effects: Any = None,
    jitter: pd.DataFrame | None = None,
    stability: pd.DataFrame | None = None,
    title: str | None = None,
    tags: str | Sequence[str] = _TAGS,
    replace: bool = False,
) -> mne.Report:
    """Add a section on a fitted estimator to a report.

    The section holds the fit's warnings, the reliability of its estimates, the figure of
    ``plot``, each component's Evoked, the per-trial table, a methods paragraph for a paper and the
    settings; and where the estimator has them, the source map and the evidence for the number of
    components. For a group it has the grand average, the table of subjects and the reliability of
    each measure across them instead.

    Parameters
    ----------
    report : mne.Report
        The report, which is changed in place.
    estimator : estimator
        Any fitted estimator of this package.
    epochs : mne.Epochs | None
        The trials to show and to list, usually the fitted ones. A group does not need them.
    measures : pandas.DataFrame | None
        A result of :func:`measure_conditions` to show too. A group's reliabilities are then those
        of each condition, and otherwise those of all of a subject's trials.
    effects : pandas.DataFrame | sklearn.utils.Bunch | None
        A result of :func:`compare_conditions` to show too. With its ``details``, each condition's
        averages and values, the difference waves and the conventional measures are shown too.
    jitter : pandas.DataFrame | None
        A result of :func:`jitter_test` to show too.
    stability : pandas.DataFrame | None
        A result of :func:`check_stability` to show too.
    title : str | None
        The section's title. By default the estimator's class and the names of its components.
    tags : str | list of str
        Tags by which readers can filter the report.
    replace : bool
        Whether to replace an earlier section of the same title instead of adding to it.

    Returns
    -------
    report : mne.Report
        The same report.

    Examples
    --------
    >>> report = mne.Report(title="Subject 1")  # doctest: +SKIP
    >>> add_to_report(report, TriViAL().fit(epochs), epochs).save("s1.html")  # doctest: +SKIP
    """
    if not isinstance(report, mne.Report):
        raise TypeError(f"report must be an mne.Report, but is a {type(report).__name__}.")
    if not isinstance(estimator, TrialEstimator | GroupEstimator):
        raise TypeError(
            f"estimator must be one of mne_trialvar's, but is a {type(estimator).__name__}. Of a "
            "Pipeline pass the step, and of a search its best_estimator_."
        )
    check_is_fitted(estimator)
    if title is None:
        title = f"{type(estimator).__name__}: {', '.join(estimator.evokeds_)}"
    results = dict(measures=measures, effects=effects, jitter=jitter, stability=stability)
    add_section(report, estimator, epochs, title, results, tags=tags, replace=replace)
    return report


def add_section(
    report: mne.Report,
    estimator: Any,
    epochs: Any,
    title: str,
    results: Mapping[str, Any],
    *,
    tags: str | Sequence[str] = _TAGS,
    replace: bool = False,
    notes: Mapping[str, Sequence[str]] = {},
    warnings: Sequence[str] = (),
    response: str | None = None,
    keep: Callable[[str, Any], None] | None = None,
) -> None:
    """Do the work of :func:`add_to_report`, with the further options of the command line.

    ``results`` are those of the statistics, by their names there. The section begins with further
    ``warnings``, and with ``notes`` by heading. Latencies are drawn against the column
    ``response``, and ``keep`` is given each figure with its title.
    """
    import matplotlib.pyplot as plt  # slow to import

    # First all that can fail, so that an error leaves the user's report as it was.
    unit = amplitude_unit(estimator)
    with plt.ioff():
        statistics = statistics_items(unit, **results)
        if isinstance(estimator, GroupEstimator):
            notes = {"Summary": group_in_words(estimator), **notes}
            above, below = group_items(estimator, results.get("measures"), unit)
        else:
            estimator = as_fitted(estimator)
            notes = {**notes, "Fit": recording_in_words(estimator)}
            above, below = recording_items(estimator, epochs, response)
    methods = " ".join([*describe_fit(estimator), *describe_statistics(estimator, **results)])
    settings = pd.Series(describe_settings(list_fits(estimator)[0])).map(str).to_frame("value")
    items: Items = {
        "Overview": _overview_html([*warnings, *estimator.warnings_], notes),
        **above,
        **statistics,
        **below,
        "Methods": "<p><em>For a paper. Add how the data were recorded and cleaned.</em></p>"
        f"<p>{escape(methods)}</p>",
        "Settings": table_html(settings),
    }

    if replace:
        _clear_section(report, title)
    place = dict(section=title, tags=tags, replace=replace)
    for name, item in items.items():
        if isinstance(item, str):
            report.add_html(item, name, **place)
        else:
            report.add_figure(item, name, image_format="png", **place)
            if keep:
                keep(name, item)
            plt.close(item)


def _overview_html(warnings: Sequence[str], notes: Mapping[str, Sequence[str]]) -> str:
    html = "".join(f"<h6>{heading}</h6>{list_html(lines)}" for heading, lines in notes.items())
    if not warnings:
        return html
    listed = list_html(dict.fromkeys(" ".join(text.split()) for text in warnings))
    return f'<div class="alert alert-warning"><h6>Warnings</h6>{listed}</div>{html}'


def _clear_section(report: mne.Report, section: str) -> None:
    """Remove a section's items but the overview, which keeps its place in the report.

    MNE removes by title and tag, across sections. So each is first replaced by one with a new tag.
    """
    titles, _, pages = report.get_contents()
    html = "".join(page for title, page in zip(titles, pages, strict=True) if title == section)
    for text in _ITEM_TITLE.findall(html):
        if (title := unescape(text).strip()) != "Overview":
            report.add_html("", title, section=section, tags="outdated", replace=True)
            report.remove(title=title, tags=["outdated"])
