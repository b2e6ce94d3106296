"""The field's usual measures, from plain averages: a window's mean, the area latency and the peak.

The averages of a comparison are those that a regression on the design predicts, which for factors
alone are the cells' own. So any formula will do.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ..._decomposition.traces import window_mean
from ..._numerics.arrays import Array
from .effects import UNKNOWN, Effect
from .regression import Regression

WINDOW_MEAN, AREA_LATENCY = CONVENTIONAL = "window_mean", "area_latency"
OF_PEAK = "peak_latency", "peak_amplitude"
_RESAMPLES = 500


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
    latencies, weights = area_latency(points @ waves, times, sign), np.linalg.pinv(points).T
    lacks_area = np.isnan(latencies) @ (np.abs(weights) > 1e-9 * np.abs(weights).max(axis=0))
    return np.where(lacks_area, np.nan, np.nan_to_num(latencies) @ weights)


def conventional_effects(
    traces: Array, times: Array, sign: float, regression: Regression, points: Array
) -> dict[str, list[Effect]]:
    """For each column of the design, from the (trial, time) traces of one recording.

    The area latency's errors are bootstrapped. The trials are weighted at random (Rubin's
    bootstrap), so that no cell is ever empty.
    """
    means = window_mean(traces)
    of_mean = [regression.effect(means, row) for row in np.eye(points.shape[1])]
    # The draws go by the trials' content, so that their order does not matter.
    ranks = means[regression.which].argsort().argsort()
    draws = np.random.default_rng(0).exponential(size=(_RESAMPLES, len(ranks)))[:, ranks]
    waves = np.array([regression.coefficients(traces, one) for one in [1.0, *draws]])
    latencies = area_latency(points @ waves, times, sign)
    if np.isnan(latencies[0]).any():
        return {WINDOW_MEAN: of_mean, AREA_LATENCY: [UNKNOWN] * len(of_mean)}
    estimates = _or_anywhere(latencies, times) @ np.linalg.pinv(points).T
    # Such weights give a mean of n trials (n - 1) / (n + 1) of its variance.
    count, n_means = regression.matrix.shape
    own = (estimates[1:] - estimates[1:].mean(axis=0)).T
    own *= np.sqrt((count + n_means) / max(count - n_means, 1) / _RESAMPLES)
    # One cell's error is itself noisy, so the cells' common one is allowed for too, as for a mean.
    shares = regression.picks @ np.linalg.pinv(regression.matrix)
    common = shares * np.linalg.norm(points @ own) / np.linalg.norm(points @ shares)
    parts = np.stack([np.c_[common, 0 * own], np.c_[0 * common, own]], axis=1)
    of_area = map(Effect.of, estimates[0], parts, (one.freedom for one in of_mean))
    return {WINDOW_MEAN: of_mean, AREA_LATENCY: list(of_area)}


def mean_of(values: Array, which: Array, less: Array) -> Effect:
    """The mean of the marked (trial,) values, ``less`` that of any others."""
    sets = [values[one] for one in (which, less) if one.any()]
    errors = [one.std() / np.sqrt(max(len(one) - 1, 1)) for one in sets]
    value = sets[0].mean() - sum(one.mean() for one in sets[1:])
    return Effect.of(value, np.array([errors]), max(min(map(len, sets)) - 1, 1))


def usual_scores(
    traces: Array, times: Array, sign: float, which: Array, less: Array
) -> dict[str, Effect]:
    """Of the average of the marked (trial, time) traces, ``less`` that of any others.

    The errors are Luck's standardised measurement errors: analytic for the window's mean,
    and for the others the SD over averages of trials drawn with replacement.
    """
    means, rng = window_mean(traces), np.random.default_rng(0)
    mean, averages = mean_of(means, which, less), np.zeros((1 + _RESAMPLES, len(times)))
    for side, trials in (1, which), (-1, less):
        if count := trials.sum():
            draws = np.vstack(
                [np.ones(count), rng.multinomial(count, [1 / count] * count, _RESAMPLES)]
            )
            averages += side * draws @ traces[trials][means[trials].argsort()] / count
    areas, highest = area_latency(averages, times, sign), (sign * averages).argmax(axis=1)
    resampled = {
        AREA_LATENCY: areas if np.isnan(areas[0]) else _or_anywhere(areas, times),
        "peak_latency": times[highest],
        "peak_amplitude": sign * (sign * averages).max(axis=1),
    }
    return {WINDOW_MEAN: mean} | {
        name: _bootstrapped(values, mean.freedom) for name, values in resampled.items()
    }


def _bootstrapped(values: Array, freedom: float) -> Effect:
    """From the data's own value, followed by those of the resamples."""
    if np.isnan(values[0]):
        return UNKNOWN
    parts = (values[None, 1:] - values[1:].mean()) / np.sqrt(_RESAMPLES)
    return Effect.of(values[0], parts, freedom)


def _or_anywhere(latencies: Array, times: Array) -> Array:
    """A resample without any area says that the latency may be anywhere."""
    anywhere = np.random.default_rng(0).uniform(times[0], times[-1], latencies.shape)
    return np.where(np.isnan(latencies), anywhere, latencies)
