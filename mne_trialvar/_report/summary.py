"""What a fit did where its arguments leave that open: its windows, and the trials set aside."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._estimators.base import TrialEstimator
from .._estimators.component import list_components
from .._estimators.latency import LatencyEstimator
from .._input.units import display_unit
from .._numerics.arrays import Array

_BOUNDS = "tmin", "tmax", "max_shift"


def used_windows(estimator: TrialEstimator) -> dict[str, dict[str, Any]]:
    """Each component's ``tmin``, ``tmax`` and ``max_shift`` in seconds, and any ``locked_to``."""
    if not isinstance(estimator, LatencyEstimator):
        return {}
    return {
        one.name: {key: round(getattr(one.window, key), 9) for key in _BOUNDS}
        | ({"locked_to": one.column} if one.column else {})
        for one in estimator.decomposition_.components
    }


def used_arguments(estimator: TrialEstimator) -> dict[str, Any]:
    """The estimator's arguments, with the windows that were used in place of None."""
    arguments, windows = estimator.get_params(deep=False), used_windows(estimator)
    listed = list_components(arguments.get("components")) if windows else []
    if listed:
        arguments["components"] = [replace(one, **windows.get(one.name, {})) for one in listed]
    further = [windows[name] for name in windows if name not in [one.name for one in listed]]
    for key in _BOUNDS if windows else ():
        if arguments[key] is None:
            arguments[key] = further[0][key] if further else "see components"
    return arguments


def roi_units(estimator: Any) -> dict[str, str]:
    """The unit of each ``<name>_roi`` and ``<name>_window_mean`` of a fit, or of a group's."""
    units = {}
    for fit in getattr(estimator, "estimators_", {"": estimator}).values():
        for one in fit.decomposition_.components if isinstance(fit, LatencyEstimator) else ():
            unit = display_unit(fit.layout_.info, one.channel(fit.layout_))[1]
            units[f"{one.name}_roi"] = units[f"{one.name}_window_mean"] = unit
    return units


def set_aside(estimator: TrialEstimator) -> Array | None:
    """Whether each fitted trial had no say in the waveforms; None if all always have."""
    if isinstance(estimator, LatencyEstimator):
        return np.asarray(estimator.artifacts_, bool)
    if (weights := getattr(estimator, "weights_", None)) is not None:
        return np.asarray((weights == 0).all(axis=1))
    return None


def trials_in_words(estimator: TrialEstimator) -> str:
    """Such as "70 of 80 trials (10 set aside as artifacts)"."""
    total, aside = len(estimator.metadata_), set_aside(estimator)
    if aside is None:
        return f"{total} trials"
    if not (count := int(aside.sum())):
        return f"{total} trials (0 set aside)"
    return f"{total - count} of {total} trials ({count} set aside as artifacts)"


def windows_in_words(estimator: TrialEstimator) -> list[str]:
    """A sentence for each component."""
    return [
        f"Window of {name}: {used['tmin']:.4g} to {used['tmax']:.4g} s"
        + (f" around {used['locked_to']!r}" if "locked_to" in used else "")
        + f", max_shift {used['max_shift']:.4g} s."
        for name, used in used_windows(estimator).items()
    ]
