"""A fitted estimator as a section of an ``mne.Report``."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import mne
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import TrialEstimator, as_fitted
from .._group.estimator import GroupEstimator
from .group import add_group
from .html import list_html, table_html
from .items import (
    Keep,
    add_items,
    heading_html,
    methods_html,
    peak_unit,
    plot_evoked,
    settings_html,
)
from .statistics import measures_items, statistics_items
from .summary import trials_in_words, used_windows, windows_in_words

_MOST_EVOKEDS = 8
_TRIALS = "<p>Delays and latencies are in ms. Rows are numbered as in epochs.selection.</p>"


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
    tags: str | Sequence[str] = ("single-trial",),
    replace: bool = False,
) -> mne.Report:
    """Add a section on a fitted estimator to a report.

    The section holds the fit's warnings, the reliability of its estimates, the figure of
    ``plot``, each component's Evoked, the per-trial table, a methods paragraph for a paper and the
    settings; and where the estimator has them, the source map and the evidence for the number of
    components. For a group it has the grand average, the table of people and the reliability of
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
        of each condition, and otherwise those of all of a person's trials.
    effects : pandas.DataFrame | sklearn.utils.Bunch | None
        A result of :func:`compare_conditions` to show too. With its ``details``, each condition's
        averages and values, the difference waves and the usual measures are shown as well.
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
    options: dict[str, Any] = dict(
        tags=tags,
        replace=replace,
        measures=measures,
        effects=effects,
        jitter=jitter,
        stability=stability,
    )
    if isinstance(estimator, GroupEstimator):
        add_group(report, estimator, title, **options)
    elif epochs is None:
        raise TypeError("The section shows trials, so it needs epochs. Pass the fitted ones.")
    else:
        add_sections(report, as_fitted(estimator), epochs, title, **options)
    return report


def add_sections(
    report: mne.Report,
    estimator: TrialEstimator,
    epochs: mne.BaseEpochs,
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
    response: str | None = None,
    keep: Keep | None = None,
) -> None:
    """As :func:`add_to_report`, headed by further ``notes`` and ``warnings``.

    The latencies are drawn against the column ``response``, if one is named.
    """
    import matplotlib.pyplot as plt  # slow to import

    from .._plots.behaviour import plot_against_response

    # First all that can fail, so that an error leaves the user's report as it was.
    overview = heading_html([*warnings, *estimator.warnings_], notes or {})
    overview += _overview_html(estimator)
    names = "".join([*estimator.evokeds_, *estimator.evoked_.ch_names])
    # Matplotlib would typeset, or fail on, a user's name with dollar signs.
    with matplotlib.rc_context({"text.parse_math": "$" not in names + str(effects)}), plt.ioff():
        tests = measures_items(measures, peak_unit(estimator))
        tests |= statistics_items(effects, jitter, stability, peak_unit(estimator))
        with estimator._applied_to(epochs) as trials:
            table = estimator._table(trials)[0]
            figures = {"Fit": estimator._plot(trials)}
        moving = [name for name, used in used_windows(estimator).items() if used["max_shift"]]
        if response is not None and moving and table[response].nunique() > 2:
            figures["Latency and response time"] = plot_against_response(table, moving, response)
        if hasattr(estimator, "stc_"):
            figures["Source map"] = estimator.plot_map(show=False)
        if hasattr(estimator, "evidence_") and hasattr(estimator, "plot_evidence"):
            figures["Number of components"] = estimator.plot_evidence(show=False)
        if len(estimator.evokeds_) > 1:
            figures["Whole response"] = plot_evoked(estimator.evoked_)
        for name, evoked in list(estimator.evokeds_.items())[:_MOST_EVOKEDS]:
            figures[f"Evoked: {name}"] = plot_evoked(evoked)
        estimates = list(estimator.metadata_)
        table = table[[*estimates, *(name for name in table if name not in estimates)]]
        times = [name for name in estimates if name.endswith(("delay", "latency", "latency_sd"))]
        table = table.assign(**{name: 1e3 * table[name] for name in times})
        items = {
            "Overview": overview,
            **figures,
            **tests,
            "Trials": _TRIALS + table_html(table, scroll=True),
            "Methods": methods_html(estimator, effects, jitter, stability, measures),
            "Settings": settings_html(estimator),
        }
        add_items(report, items, keep, section=title, tags=tags, replace=replace)


def _overview_html(estimator: TrialEstimator) -> str:
    text = f"{type(estimator).__name__} was fitted to {trials_in_words(estimator)}"
    if hasattr(estimator, "converged_"):
        outcome = "converged" if estimator.converged_ else "<strong>did not converge</strong>"
        text += f" and {outcome} in {estimator.n_iter_} iterations"
    if (count := len(estimator.evokeds_)) > _MOST_EVOKEDS:
        text += f". Of its {count} Evoked, the first {_MOST_EVOKEDS} are drawn"
    html = f"<p>{text}.</p>" + list_html(windows_in_words(estimator))
    if (reliability := getattr(estimator, "reliability_", None)) is not None:
        html += (
            "<h6>Reliability</h6><p>The share of the true variance between trials that the "
            "estimates capture, from 0 to 1.</p>" + table_html(reliability, digits=2)
        )
    evidence = getattr(estimator, "evidence_", None)
    if evidence is not None and len(evidence) > 1:
        html += "<h6>Number of components</h6>" + table_html(evidence, scroll=True)
    return html
