"""The field's usual measures, from plain averages: a window's mean, and the 50 % area latency.

The averages are those that a regression on the design predicts, which for factors alone are the
cells' own. So any formula will do.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.interpolate import CubicSpline

from .._boundary.windows import event_times
from .._numerics.arrays import Array
from .evidence import Evidence
from .population import UNKNOWN, Effect
from .regression import Regression

WINDOW_MEAN, AREA_LATENCY = CONVENTIONAL = "window_mean", "area_latency"
_RESAMPLES = 500
_CENTRAL = 3.92  # SDs between the ends of a normal distribution's central 95 %


@dataclass(frozen=True)
class Traces:
    """Each trial at a component's channels, within its window."""

    times: Array  # from the event that it is locked to
    values: Array  # (trial, time) in SI units; NaN where a trial lacks the event
    sign: float  # of the component

    @classmethod
    def of(cls, evidence: Evidence, index: int, site: Array, times: Array, sign: float) -> "Traces":
        """Cut them out at (modelled channel,) weights. Beyond an epoch its edge goes on."""
        layout, column = evidence.fitted.layout, evidence.fitted.components[index].column
        whole = layout.at_site(evidence.signal, site)
        if column is None:
            values = CubicSpline(layout.times, whole, 1)(times.clip(*layout.times[[0, -1]]))
        else:
            pairs = zip(event_times(evidence.trials, column), whole, strict=True)
            values = np.array([np.interp(times + at, layout.times, one) for at, one in pairs])
        return cls(times, values, sign)


def window_mean(averages: Array) -> Array:
    """The area of (..., time) averages over their duration, whatever the sampling rate."""
    return trapezoid(averages) / (averages.shape[-1] - 1)


def area_latency(averages: Array, times: Array, sign: float) -> Array:
    """When (..., time) averages have half of their area of that sign; NaN if they have none."""
    areas = cumulative_trapezoid((sign * averages).clip(0), times, initial=0)
    half = areas[..., -1:] / 2
    after = (areas >= half).argmax(axis=-1, keepdims=True).clip(1)
    low, high = (np.take_along_axis(areas, at, axis=-1) for at in (after - 1, after))
    share = (half - low) / np.where(half > 0, high - low, np.nan)
    return (times[after - 1] + share * (times[after] - times[after - 1]))[..., 0]


def area_coefficients(waves: Array, points: Array, times: Array, sign: float) -> Array:
    """(..., column) of the area latency, from the (..., column, time) coefficients of the average.

    It is measured at the (point, column) rows of the design, and regressed on them.
    """
    return area_latency(points @ waves, times, sign) @ np.linalg.pinv(points).T


def conventional_effects(
    traces: Traces, regression: Regression, points: Array
) -> dict[str, list[Effect]]:
    """For each column of the design, in one recording. The area latency's errors are bootstrapped.

    The trials are weighted at random (Rubin's bootstrap), so that no cell is ever empty.
    """
    means = window_mean(traces.values)
    of_mean = [regression.effect(means, row) for row in np.eye(points.shape[1])]
    # The draws go by the trials' content, so that their order does not matter.
    ranks = means[regression.which].argsort().argsort()
    draws = np.random.default_rng(0).exponential(size=(_RESAMPLES, len(ranks)))[:, ranks]
    waves = np.array([regression.coefficients(traces.values, one) for one in [1.0, *draws]])
    latencies = area_latency(points @ waves, traces.times, traces.sign)
    if np.isnan(latencies[0]).any():
        return {WINDOW_MEAN: of_mean, AREA_LATENCY: [UNKNOWN] * len(of_mean)}
    # A resample without any area says that the latency may be anywhere.
    anywhere = np.random.default_rng(0).uniform(traces.times[0], traces.times[-1], latencies.shape)
    estimates = np.where(np.isnan(latencies), anywhere, latencies) @ np.linalg.pinv(points).T
    low, high = np.quantile(estimates[1:], [0.025, 0.975], axis=0)
    errors = np.maximum((high - low) / _CENTRAL, estimates[1:].std(axis=0)) + 1e-300
    of_area = [
        Effect(float(value), float(error), like.freedom)
        for value, error, like in zip(estimates[0], errors, of_mean, strict=True)
    ]
    return {WINDOW_MEAN: of_mean, AREA_LATENCY: of_area}
