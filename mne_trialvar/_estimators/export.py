"""The further columns of ``to_data_frame``: latencies for a regression, and flags."""

from typing import Any

import numpy as np

from .._numerics.arrays import Array
from .decomposition import Decomposition, Estimates, FittedComponent

NO_RESPONSE, ARTIFACT, REVERSED, OUTSIDE = (
    "no response",
    "artifact",
    "sign varies",
    "outside window",
)
_LEAST = 1e-3  # share of its delay that an estimate is taken to show, at least


def flag_of(fitted: Decomposition, component: FittedComponent) -> str:
    """Why a component's estimates should not be used; empty if nothing speaks against them."""
    if component.reversed_share:
        return REVERSED
    if component.name in fitted.unconvincing:
        return NO_RESPONSE
    if component.name in fitted.contaminated:
        return ARTIFACT
    return OUTSIDE if component.is_at_edge(fitted.layout.sfreq) else ""


def further_columns(fitted: Decomposition, estimates: dict[str, Estimates]) -> dict[str, Any]:
    """For the estimates of any trials."""
    columns: dict[str, Any] = {}
    for one in fitted.components:
        estimated = estimates[one.name]
        latency = one.peak + estimated.delay if estimated.latency is None else estimated.latency
        change, weight = _unshrinking(fitted, fitted.estimates[one.name], estimated)
        at_limit = (
            np.zeros(len(latency), bool) if estimated.at_limit is None else estimated.at_limit
        )
        columns |= {
            f"{one.name}_latency_unshrunk": latency + change,
            f"{one.name}_latency_weight": np.where(np.isfinite(latency), weight, np.nan),
            f"{one.name}_at_limit": at_limit & bool(one.window.max_shift),
            f"{one.name}_flag": flag_of(fitted, one),
        }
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
