"""The further columns of ``to_data_frame``: latencies for a regression, and the window's mean."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._input.trials import Trials
from .._input.units import display_unit
from .._numerics.arrays import Array
from .base import Decomposition, Estimates
from .traces import traces_of, window_mean

_LEAST = 1e-3  # share of its delay that an estimate is taken to show, at least


def further_columns(
    fitted: Decomposition, estimates: dict[str, Estimates], marked: Mapping[str, Any]
) -> dict[str, Any]:
    """For the estimates of any trials. One that is ``marked`` with a flag has no latency."""
    columns: dict[str, Any] = {}
    for one in fitted.components:
        estimated = estimates[one.name]
        latency = one.peak + estimated.delay if estimated.latency is None else estimated.latency
        latency = np.where(np.array(marked[f"{one.name}_flag"]) == "", latency, np.nan)
        change, weight = _unshrinking(fitted, fitted.estimates[one.name], estimated)
        at_limit = (
            np.zeros(len(latency), bool) if estimated.at_limit is None else estimated.at_limit
        )
        columns |= {
            f"{one.name}_latency_unshrunk": latency + change,
            f"{one.name}_latency_weight": np.where(np.isfinite(latency), weight, np.nan),
            f"{one.name}_at_limit": at_limit & bool(one.window.max_shift),
        }
    return columns


def window_means(
    fitted: Decomposition, trials: Trials, sites: Mapping[str, Array | None]
) -> dict[str, Array]:
    """In the unit that is shown, at each component's own channels unless it has other ``sites``.

    Those are (modelled channel,) weights, or None for channels that the trials lack.
    """
    layout, signal, columns = fitted.layout, fitted.signal(trials), {}
    for one in fitted.components:
        means = np.full(len(trials), np.nan)
        if (site := sites.get(one.name, one.site(layout))) is not None:
            means = window_mean(traces_of(signal, layout, one, site, one.window.inside))
            means *= display_unit(layout.info, one.channel(layout))[0]
        columns[f"{one.name}_window_mean"] = means
    return columns


def _unshrinking(
    fitted: Decomposition, own: Estimates, found: Estimates
) -> tuple[Array | float, Array | float]:
    """What to add to the latencies that were ``found``, and their precision in a regression.

    A posterior mean follows the true delay by ``1 - posterior variance / prior variance``, so it is
    divided by that share. One trial's variance is noisy, and is averaged with the fitted trials'.
    """
    if own.posterior is None or found.posterior is None or len(own.posterior[0]) == 1:
        return 0.0, 1.0
    assert own.latency_sd is not None and found.latency_sd is not None
    used = np.isfinite(own.delay) & ~np.asarray(fitted.artifacts)
    if fitted.contrast is not None:
        used &= fitted.contrast.sides > 0
    means, variances = (own.posterior[1] @ own.posterior[0])[used], own.latency_sd[used] ** 2
    prior = means.var() + variances.mean()
    typical = max(means.var() / prior, _LEAST)

    def shares_of(one: Estimates) -> Array:
        assert one.latency_sd is not None and one.holds is not None
        return (1 - one.latency_sd**2 / prior).clip(0) + typical * one.holds + _LEAST

    shares = shares_of(found) * typical / shares_of(own)[used].mean()
    delays = found.posterior[1] @ found.posterior[0] - means.mean()
    return delays / shares - delays, shares / prior
