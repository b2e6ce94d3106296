"""The figures and tables of a fit to one recording."""

import copy
from typing import Any

import mne

from .html import Items, table_html
from .summary import timed_trials, trials_in_words, used_windows, windows_in_words

_MAX_EVOKEDS = 8


def recording_in_words(fit: Any) -> list[str]:
    """Say which trials and windows were used, and whether the fit converged."""
    text = f"{type(fit).__name__} was fitted to {trials_in_words(fit)}"
    if hasattr(fit, "converged_"):
        outcome = "converged" if fit.converged_ else "did not converge"
        text += f" and {outcome} in {fit.n_iter_} iterations"
    if len(fit.evokeds_) > _MAX_EVOKEDS:
        text += f". Of its {len(fit.evokeds_)} Evoked, the first {_MAX_EVOKEDS} are drawn"
    return [f"{text}.", *windows_in_words(fit)]


def recording_items(fit: Any, epochs: Any, response: str | None) -> tuple[Items, Items]:
    """Make the items that come before the statistics, and those that come after them."""
    from .._plots.latency import plot_against_response  # pyplot is slow to import

    if epochs is None:
        raise TypeError("The section shows trials, so it needs epochs. Pass the fitted ones.")
    items: Items = {}
    if hasattr(fit, "reliability_"):
        items["Reliability"] = (
            "<p>The share of the true variance between trials that the estimates capture, from 0 "
            "to 1.</p>" + table_html(fit.reliability_, digits=2)
        )
    items["Fit"] = fit.plot(epochs, show=False)
    # ``plot`` has warned about these trials, and no columns of the user's are replaced here.
    trials = copy.copy(fit).set_params(verbose="error").add_metadata(epochs).metadata
    moving = [name for name, window in used_windows(fit).items() if window["max_shift"]]
    if response and moving and trials[response].nunique() > 2:
        timed = {name: timed_trials(trials, name) for name in moving}
        items["Latency and response time"] = plot_against_response(timed, response)
    if hasattr(fit, "stc_"):
        items["Source map"] = fit.plot_map(show=False)
    evidence = getattr(fit, "evidence_", ())
    if len(evidence) and hasattr(fit, "plot_evidence"):
        items["Number of components"] = fit.plot_evidence(show=False)
    if len(evidence) > 1:
        items["Evidence for each number"] = table_html(evidence)
    if len(fit.evokeds_) > 1:
        items["Whole response"] = plot_butterfly(fit.evoked_)
    for name in list(fit.evokeds_)[:_MAX_EVOKEDS]:
        items[f"Evoked: {name}"] = plot_butterfly(fit.evokeds_[name])

    table = trials[fit.metadata_.columns.union(trials.columns, sort=False)].copy()
    table[fit.metadata_.filter(regex="(delay|latency|latency_sd)$").columns] *= 1e3
    note = "<p>Delays and latencies are in ms. Rows are numbered as in epochs.selection.</p>"
    return items, {"Trials": note + table_html(table)}


def plot_butterfly(evoked: mne.Evoked) -> Any:
    """Draw all channels of an Evoked."""
    return evoked.plot(picks="all", time_unit="ms", selectable=False, show=False, verbose="error")
