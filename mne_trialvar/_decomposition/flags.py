"""Why a fit, or one trial of it, has no latency to give."""

from typing import Any

import numpy as np

from .._numerics.arrays import Array
from .base import Decomposition, Estimates, FittedComponent, set_aside

NO_RESPONSE = "no response"
ARTIFACT = "artifact"
REVERSED = "sign varies"
OUTSIDE = "outside window"
SECOND_SELECTION = "second selection"


def flag_of(fitted: Decomposition, component: FittedComponent) -> str:
    """Why a component's latencies should not be used; empty if nothing speaks against them."""
    if component.reversed_share:
        return REVERSED
    if component.name in fitted.undetected:
        return NO_RESPONSE
    if component.name in fitted.not_evoked:
        return ARTIFACT
    return OUTSIDE if component.is_at_edge(fitted.layout.sfreq) else ""


def marks(
    fitted: Decomposition, estimates: dict[str, Estimates], sides: Array | None
) -> dict[str, Any]:
    """The columns ``<name>_flag`` and ``artifact`` of located trials, on a contrast's ``sides``."""
    artifact, columns = set_aside(estimates), dict[str, Any]()
    lacking = np.zeros(len(artifact), bool) if sides is None else sides < 0
    own = np.select([artifact, lacking], [ARTIFACT, SECOND_SELECTION], "")
    for one in fitted.components:
        columns[f"{one.name}_flag"] = [flag_of(fitted, one) or str(flag) for flag in own]
    return columns | {"artifact": artifact}
