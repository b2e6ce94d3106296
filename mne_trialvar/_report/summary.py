"""What a fit did where its arguments leave that open: its windows, units and rejected trials."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._decomposition.flags import ARTIFACT, SECOND_SELECTION
from .._estimators.base import TrialEstimator
from .._estimators.component import list_components
from .._estimators.latency import LatencyEstimator
from .._group.estimator import GroupEstimator
from .._input.units import shown_unit, si_unit
from .._numerics.arrays import Array

_WINDOW_ARGUMENTS = "tmin", "tmax", "max_shift"


def list_fits(estimator: Any) -> list[Any]:
    """List a group's fits, first those with the common settings; or else the one fit."""
    if not isinstance(estimator, GroupEstimator):
        return [estimator]
    fits, overrides = estimator.estimators_, estimator.subjects_.get("overrides", {})
    return [fits[subject] for subject in sorted(fits, key=lambda one: bool(overrides.get(one)))]


def timed_trials(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Select the rows that give a component's latency: no artifacts, and no second selection."""
    lacking = table[f"{name}_flag"].isin([ARTIFACT, SECOND_SELECTION])
    return table if lacking.all() else table[~lacking]  # a flag of the whole fit is in every row


def used_windows(fit: TrialEstimator) -> dict[str, dict[str, Any]]:
    """Give each component's ``tmin``, ``tmax`` and ``max_shift`` in s, and any ``locked_to``."""
    return {
        one.name: {key: round(getattr(one.window, key), 9) for key in _WINDOW_ARGUMENTS}
        | ({"locked_to": one.column} if one.column else {})
        for one in _components(fit)
    }


def describe_settings(fit: TrialEstimator) -> dict[str, Any]:
    """Give each argument as JSON can hold it, with the windows that were used in place of None."""
    arguments, windows = fit.get_params(deep=False), used_windows(fit)
    if windows:
        if listed := list_components(arguments.get("components")):
            arguments["components"] = [replace(c, **windows.pop(c.name, {})) for c in listed]
        unlisted = next(iter(windows.values()), {})
        for key in _WINDOW_ARGUMENTS:
            if arguments[key] is None:
                arguments[key] = unlisted.get(key, "see components")
    return {name: _describe(value) for name, value in arguments.items()}


def component_units(estimator: Any) -> list[tuple[str, str]]:
    """List each component's name and the SI unit of its channel, for each fit."""
    return [
        (one.name, si_unit(fit.layout_.info, one.channel(fit.layout_)))
        for fit in list_fits(estimator)
        for one in _components(fit)
    ]


def amplitude_unit(estimator: Any) -> str:
    """Give the SI unit of all components, or "SI units" if they do not have one in common."""
    units = {unit for _, unit in component_units(estimator)}
    return units.pop() if len(units) == 1 else "SI units"


def roi_units(estimator: Any) -> dict[str, str]:
    """Give the unit of each column ``<name>_roi`` and ``<name>_window_mean``."""
    return {
        f"{name}_{measure}": shown_unit(unit)[1]
        for name, unit in component_units(estimator)
        for measure in ("roi", "window_mean")
    }


def rejected_trials(fit: Any) -> Array | None:
    """Mark the (trial,) that were not used in the fit; None if the estimator rejects none."""
    if isinstance(fit, LatencyEstimator):
        return np.asarray(fit.artifacts_, bool)
    return ~fit.weights_.to_numpy().any(axis=1) if hasattr(fit, "weights_") else None


def trials_in_words(fit: TrialEstimator) -> str:
    """Count the trials, as in "70 of 80 trials (10 rejected as artifacts)"."""
    total = len(fit.metadata_)
    if (rejected := rejected_trials(fit)) is None:
        return f"{total} trials"
    return f"{sum(~rejected)} of {total} trials ({sum(rejected)} rejected as artifacts)"


def windows_in_words(fit: TrialEstimator) -> list[str]:
    """Give each component's window in a sentence."""
    return [
        f"Window of {one.name}: {one.window.tmin:.4g} to {one.window.tmax:.4g} s"
        + (f" around {one.column!r}" if one.column else "")
        + f", max_shift {one.window.max_shift:.4g} s."
        for one in _components(fit)
    ]


def _components(fit: TrialEstimator) -> list[Any]:
    return fit.decomposition_.components if isinstance(fit, LatencyEstimator) else []


def _describe(value: Any) -> Any:
    """Keep a plain value, and give a large object by its kind and size."""
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, list | tuple):
        return list(map(_describe, value))
    if isinstance(value, np.ndarray) and value.size > 8:
        return f"array of shape {value.shape}"
    return "mne.Info" if isinstance(value, mne.Info) else " ".join(repr(value).split())
