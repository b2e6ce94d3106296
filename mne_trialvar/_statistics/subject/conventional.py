"""The conventional measures of plain averages: the window's mean, the area latency and the peak.

The averages of a comparison are those that a regression on the design predicts, which for factors
alone are the cells' own. So any formula will do.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ..._decomposition.traces import window_mean
from ..._numerics.arrays import Array
from .design import Column
from .effects import Effect, unknown
from .quantities import AREA_LATENCY, WINDOW_MEAN
from .regression import Regression

NO_AREA = "an average has no area of the component's sign, or no roi was given."
_N_RESAMPLES = 500


def area_latency(averages: Array, times: Array, sign: float) -> Array:
    """Find when (..., time) averages have half of their area of that sign; NaN without any."""
    areas = cumulative_trapezoid((sign * averages).clip(0), times, initial=0)
    half = areas[..., -1:] / 2
    steps = np.diff(areas) + 1e-300
    passed = (half - areas[..., :-1]).clip(0, steps) / steps  # the share of each step before then
    return np.where(half[..., 0] > 0, times[0] + passed @ np.diff(times), np.nan)


def conventional_effects(
    traces: Array, times: Array, sign: float, regression: Regression, grid: Array
) -> dict[str, dict[Column, Effect]]:
    """Estimate the effects on the window's mean and area latency of (trial, time) traces.

    The area latency is measured at the (point, column) ``grid`` of the design, and regressed on
    that. Its errors come from Rubin's bootstrap, whose random weights never leave a cell empty.
    """
    means = window_mean(traces)
    of_mean = regression.effects(means)
    count, size = regression.matrix.shape
    # The draws go by the trials' content, so that their order does not matter.
    ranks = means[regression.which].argsort().argsort()
    draws = np.random.default_rng(0).exponential(size=(_N_RESAMPLES, count))[:, ranks]
    waves = np.array([regression.coefficients(traces, weights) for weights in [1.0, *draws]])
    latencies = area_latency(grid @ waves, times, sign)
    if np.isnan(latencies[0]).any():
        return {WINDOW_MEAN: of_mean, AREA_LATENCY: dict.fromkeys(of_mean, unknown(NO_AREA))}
    estimates = _or_anywhere(latencies, times) @ np.linalg.pinv(grid).T
    # Such weights give a mean of n trials (n - 1) / (n + 1) of its variance.
    own = _deviations(estimates).T * np.sqrt((count + size) / max(count - size, 1))
    # One cell's error is itself noisy, so the cells' common one is allowed for too, as for a mean.
    ratio = np.linalg.norm(grid @ own) / np.linalg.norm(grid @ regression.weights)
    common = ratio * regression.weights
    parts = np.stack([np.c_[common, 0 * own], np.c_[0 * common, own]], axis=1)
    of_area = {
        column: Effect(estimates[0, k], parts[k], mean.df)
        for k, (column, mean) in enumerate(of_mean.items())
    }
    return {WINDOW_MEAN: of_mean, AREA_LATENCY: of_area}


def mean_of(values: Array, which: Array, subtracted: Array) -> Effect:
    """Estimate the mean of the marked (trial,) values, less that of any ``subtracted`` ones."""
    sets = [values[one] for one in (which, subtracted) if one.any()]
    errors = [one.std() / np.sqrt(max(len(one) - 1, 1)) for one in sets]
    value = sets[0].mean() - sum(one.mean() for one in sets[1:])
    return Effect(value, errors, max(min(map(len, sets)) - 1, 1))


def conventional_scores(
    traces: Array, times: Array, sign: float, which: Array, subtracted: Array
) -> dict[str, Effect]:
    """Measure the average of the marked (trial, time) traces, less that of any ``subtracted``.

    The errors are Luck's standardised measurement errors: analytic for the window's mean, and for
    the others the SD over averages of trials that are drawn with replacement.
    """
    means, rng = window_mean(traces), np.random.default_rng(0)
    averages = np.zeros((1 + _N_RESAMPLES, len(times)))
    for side, trials in (1, which), (-1, subtracted):
        if count := trials.sum():
            draws = rng.multinomial(count, [1 / count] * count, _N_RESAMPLES)
            weights = side * np.vstack([np.ones(count), draws]) / count
            averages += weights @ traces[trials][means[trials].argsort()]
    resampled = {
        "peak_latency": times[(sign * averages).argmax(axis=1)],
        "peak_amplitude": sign * (sign * averages).max(axis=1),
    }
    areas = area_latency(averages, times, sign)
    if np.isfinite(areas[0]):
        resampled[AREA_LATENCY] = _or_anywhere(areas, times)
    mean = mean_of(means, which, subtracted)
    return {WINDOW_MEAN: mean} | {
        name: Effect(values[0], _deviations(values), mean.df) for name, values in resampled.items()
    }


def _deviations(values: Array) -> Array:
    """Return what each resample adds to the error of the first row, which is the data's own."""
    return (values[1:] - values[1:].mean(axis=0)) / np.sqrt(_N_RESAMPLES)


def _or_anywhere(latencies: Array, times: Array) -> Array:
    """Draw a latency at random for each resample without any area, since it may be anywhere."""
    anywhere = np.random.default_rng(0).uniform(times[0], times[-1], latencies.shape)
    return np.where(np.isnan(latencies), anywhere, latencies)
