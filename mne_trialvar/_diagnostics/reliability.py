"""How much of the single-trial estimates is signal, in numbers and in words."""

import numpy as np
import pandas as pd

from .._decomposition.base import Decomposition
from .._decomposition.flags import ARTIFACT, NO_RESPONSE, REVERSED, flag_of
from .._numerics.arrays import Array

_RELIABLE = 0.7
_USABLE = 0.4
_MIN_PRESENCE = 0.85  # share of the trials that hold a component, below which that is said
_REFUSALS = {
    REVERSED: "The response's sign varies between trials: do not use these estimates.",
    NO_RESPONSE: "No response stands out from the noise: do not use these estimates.",
    ARTIFACT: "The fit follows an artifact or an ongoing rhythm: do not use these estimates.",
}


def reliability_table(fitted: Decomposition) -> pd.DataFrame:
    """Give each component the share of the true values' variance that the estimates explain.

    The published methods have none: they take the noise to be white and the best delay to be true.
    """
    rows = []
    for one in fitted.components:
        found = fitted.estimates[one.name]
        latency = amplitude = np.nan
        verdict = "Unknown: the published method has no measure of its own error."
        if found.latency_sd is not None and found.amplitude_sd is not None:
            presence = fitted.contrast.sides > 0 if fitted.contrast else found.presence
            latency = _explained(found.mean_lag, found.latency_sd, presence)
            amplitude = _explained(found.amplitude, found.amplitude_sd, np.ones_like(presence))
            verdict = f"{_in_words('Latencies', latency)} {_in_words('Amplitudes', amplitude)}"
            if fitted.contrast:
                verdict += f" Only trials of {fitted.contrast.names[0]!r} have a latency."
            elif (share := np.nanmean(presence)) < _MIN_PRESENCE:
                verdict += f" About {share:.0%} of the trials hold it; the others have no latency."
            verdict += "".join(f" {peak.in_words()}" for peak in one.other_peaks if peak.jitter)
        rows.append((one.name, latency, amplitude, _REFUSALS.get(flag_of(fitted, one), verdict)))
    table = pd.DataFrame(rows, columns=["component", "latency", "amplitude", "verdict"])
    return table.set_index("component")


def _explained(mean: Array, sd: Array, weights: Array) -> float:
    """Divide the variance of the posterior means by that plus the mean posterior variance."""
    if not np.nanmax(sd) > 0:
        return np.nan
    known = np.isfinite(mean)
    weights = weights[known] + 1e-300
    explained = np.cov(mean[known], aweights=weights, ddof=0)
    return explained / (explained + np.average(sd[known] ** 2, weights=weights))


def _in_words(what: str, reliability: float) -> str:
    if np.isnan(reliability):
        return f"{what} were given, not estimated."
    if reliability >= _RELIABLE:
        return f"{what} are reliable trial by trial."
    if reliability >= _USABLE:
        return f"{what} are noisy: use them across many trials, not one by one."
    return f"{what} are too unreliable to use: they vary too little to be told from the noise."
