"""How much of the single-trial estimates is signal, in numbers and in words."""

import numpy as np
import pandas as pd

from .._numerics.arrays import Array
from .base import Decomposition

_GOOD, _USABLE = 0.7, 0.4
_MOST = 0.85  # share of the trials that hold a component, below which that is said


def reliability_table(fitted: Decomposition) -> pd.DataFrame:
    """For each component, the share of the true values' variance that the estimates explain."""
    rows = []
    for component in fitted.components:
        estimated = fitted.estimates[component.name]
        # Around an event only the part of the delay that was estimated counts.
        delay = (
            estimated.delay
            if estimated.posterior is None
            else estimated.posterior[1] @ estimated.posterior[0]
        )
        holds = estimated.holds if fitted.contrast is None else 1.0 * (fitted.contrast.sides > 0)
        latency = _explained(delay, estimated.latency_sd, holds)
        amplitude = _explained(estimated.amplitude, estimated.amplitude_sd)
        if component.reversed_share:
            verdict = "The response's sign varies between trials: do not use these estimates."
        elif component.name in fitted.undetected:
            verdict = "No response stands out from the noise: do not use these estimates."
        elif component.name in fitted.not_evoked:
            verdict = (
                "The fit follows an artifact or an ongoing rhythm: do not use these estimates."
            )
        elif estimated.amplitude_sd is None:
            verdict = "Unknown: the published method has no measure of its own error."
        else:
            verdict = f"{_in_words('Latencies', latency)} {_in_words('Amplitudes', amplitude)}"
            if fitted.contrast is not None:
                verdict += f" Only trials of {fitted.contrast.names[0]!r} have a latency."
            elif holds is not None and (share := np.nanmean(holds)) < _MOST:
                verdict += f" About {share:.0%} of the trials hold it; the others have no latency."
            verdict += "".join(f" {one.in_words()}" for one in component.other_peaks if one.jitter)
        rows.append((latency, amplitude, verdict))
    index = pd.Index([one.name for one in fitted.components], name="component")
    return pd.DataFrame(rows, index, ["latency", "amplitude", "verdict"])


def _explained(mean: Array, sd: Array | None, weights: Array | None = None) -> float:
    """The true variance is that of the posterior means plus the mean posterior variance."""
    if sd is None or not np.nanmax(sd) > 0:
        return np.nan
    known = np.isfinite(mean)
    weights = np.ones(known.sum()) if weights is None else weights[known] + 1e-300
    explained = np.cov(mean[known], aweights=weights, ddof=0)
    return float(explained / (explained + np.average(sd[known] ** 2, weights=weights)))


def _in_words(what: str, reliability: float) -> str:
    if np.isnan(reliability):
        return f"{what} were given, not estimated."
    if reliability >= _GOOD:
        return f"{what} are reliable trial by trial."
    if reliability >= _USABLE:
        return f"{what} are noisy: use them across many trials, not one by one."
    return f"{what} are too unreliable to use: they vary too little to be told from the noise."
