"""Why a fit, or one trial of it, has no latency to give."""

from typing import Any

import numpy as np

from .._input.trials import Trials
from .base import Decomposition, Estimates, FittedComponent, artifacts_among

NO_RESPONSE = "no response"
ARTIFACT = "artifact"
REVERSED = "sign varies"
OUTSIDE = "outside window"
SECOND_SELECTION = "second selection"


def flag_of(fitted: Decomposition, component: FittedComponent) -> str:
    """Say why a component's latencies should not be used; empty if nothing speaks against them."""
    if component.reversed_share:
        return REVERSED
    if component.name in fitted.undetected:
        return NO_RESPONSE
    if component.name in fitted.not_evoked:
        return ARTIFACT
    return OUTSIDE if component.is_at_edge(fitted.layout.sfreq) else ""


def flag_columns(
    fitted: Decomposition, trials: Trials, estimates: dict[str, Estimates]
) -> dict[str, Any]:
    """Return the columns ``<name>_flag`` and ``artifact`` of located trials."""
    artifacts = artifacts_among(estimates)
    sides = fitted.sides_of(trials, estimates)
    own = np.select([artifacts, sides is not None and sides < 0], [ARTIFACT, SECOND_SELECTION], "")
    columns: dict[str, Any] = {}
    for one in fitted.components:
        flag = flag_of(fitted, one)
        columns[f"{one.name}_flag"] = [flag] * len(own) if flag else own.tolist()
    users = None if trials.metadata is None else trials.metadata.get("artifact")
    is_taken = users is not None and not np.array_equal(users, artifacts)
    return columns | {"artifact_found" if is_taken else "artifact": artifacts}
