"""How much of the single-trial estimates is signal, in numbers and in words."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from .._numerics.arrays import Array
from .decomposition import Estimates

_GOOD, _USABLE = 0.7, 0.4


def reliability_table(
    estimates: dict[str, Estimates], unconvincing: Collection[str]
) -> pd.DataFrame:
    """For each component, the share of the true values' variance that the estimates explain."""
    rows = []
    for name, found in estimates.items():
        # Around an event only the part of the delay that was estimated counts.
        delay = found.delay if found.posterior is None else found.posterior[1] @ found.posterior[0]
        latency = _explained(delay, found.latency_sd)
        amplitude = _explained(found.amplitude, found.amplitude_sd)
        if name in unconvincing:
            verdict = "No response stands out from the noise: do not use these estimates."
        elif found.amplitude_sd is None:
            verdict = "Unknown: the published method has no measure of its own error."
        else:
            verdict = f"{_in_words('Latencies', latency)} {_in_words('Amplitudes', amplitude)}"
        rows.append((latency, amplitude, verdict))
    index = pd.Index(list(estimates), name="component")
    return pd.DataFrame(rows, index, ["latency", "amplitude", "verdict"])


def _explained(mean: Array, sd: Array | None) -> float:
    """The true variance is that of the posterior means plus the mean posterior variance."""
    if sd is None or not np.nanmax(sd) > 0:
        return np.nan
    return float(np.nanvar(mean) / (np.nanvar(mean) + np.nanmean(sd**2)))


def _in_words(what: str, reliability: float) -> str:
    if np.isnan(reliability):
        return f"{what} were given, not estimated."
    if reliability >= _GOOD:
        return f"{what} are reliable trial by trial."
    if reliability >= _USABLE:
        return f"{what} are noisy: use them across many trials, not one by one."
    return f"{what} are too unreliable to use: they vary too little to be told from the noise."
