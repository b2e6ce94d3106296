"""The single-trial columns of ``metadata_``, ``add_metadata`` and ``to_data_frame``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._input.conditions import table_of
from .._input.trials import Trials
from .._input.units import display_unit
from .._numerics.arrays import Array
from .base import Decomposition, Estimates
from .flags import flag_columns
from .traces import traces_of, window_mean

_MIN_SHRINKAGE = 1e-3  # share of its delay that an estimate is taken to show, at least


def estimate_columns(
    fitted: Decomposition, trials: Trials, estimates: dict[str, Estimates]
) -> dict[str, Any]:
    """Return each component's numbers for located trials."""
    layout = fitted.layout
    columns: dict[str, Any] = {}
    for one in fitted.components:
        found = estimates[one.name]
        fields = dict(
            delay=found.delay,
            latency=one.peak + found.delay,
            amplitude=found.amplitude,
            latency_sd=found.latency_sd,
            amplitude_sd=found.amplitude_sd,
        )
        columns |= {
            f"{one.name}_{key}": value for key, value in fields.items() if value is not None
        }
    signal = fitted.signal(trials) if fitted.readings else trials
    for name, reading in fitted.readings.items():
        one = fitted.component(name)
        factor = display_unit(layout.info, one.channel(layout))[0]
        columns[f"{name}_roi"] = factor * reading.sizes(signal, layout, one, estimates[name])
    return columns


def make_table(
    fitted: Decomposition, trials: Trials, channel_weights: Mapping[str, Array | None]
) -> pd.DataFrame:
    """Build the table of ``to_data_frame``.

    A component's window mean is at its own channels unless it has other ``channel_weights``,
    which are (modelled channel,), or None for channels that the trials lack.
    """
    layout, estimates = fitted.layout, fitted.locate(trials)
    columns = estimate_columns(fitted, trials, estimates) | flag_columns(fitted, trials, estimates)
    signal = fitted.signal(trials)
    means = {}
    for one in fitted.components:
        name, found = one.name, estimates[one.name]
        latency = np.where(np.equal(columns[f"{name}_flag"], ""), one.peak + found.delay, np.nan)
        change, weight = _unshrinking(fitted, name, found)
        columns[f"{name}_latency_unshrunk"] = latency + change
        columns[f"{name}_latency_weight"] = np.where(np.isfinite(latency), weight, np.nan)
        columns[f"{name}_at_limit"] = found.at_limit & (one.window.max_shift > 0)
        mean: Any = np.nan
        if (weights := channel_weights.get(name, one.site(layout))) is not None:
            mean = window_mean(traces_of(signal, layout, one, weights, one.window.inside))
        means[f"{name}_window_mean"] = mean * display_unit(layout.info, one.channel(layout))[0]
    index = pd.Index(trials.selection, name="epoch")
    return table_of(trials).set_axis(index).assign(**columns, **means)


def _unshrinking(fitted: Decomposition, name: str, found: Estimates) -> tuple[Any, Any]:
    """Return what to add to the latencies that were ``found``, and their precision in a regression.

    A posterior mean follows the true delay by ``1 - posterior variance / prior variance``, so it is
    divided by that share. One trial's variance is noisy, and is averaged with the fitted trials'.
    """
    own: Any = fitted.estimates[name]
    if len(own.lag_distribution[0]) == 1:
        return 0.0, 1.0
    used = fitted.used(name)
    if fitted.contrast:
        used &= fitted.contrast.sides > 0
    means = own.mean_lag[used]
    prior = means.var() + np.mean(own.latency_sd[used] ** 2)
    typical = max(means.var() / prior, _MIN_SHRINKAGE)

    def shares_of(one: Any) -> Array:
        return (1 - one.latency_sd**2 / prior).clip(0) + typical * one.presence + _MIN_SHRINKAGE

    shares = shares_of(found) * typical / shares_of(own)[used].mean()
    delays = found.mean_lag - means.mean()
    return delays / shares - delays, shares / prior
