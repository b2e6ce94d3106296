"""How far each peak of the average moves with a component, to first order.

A trial departs from the average by each peak's changes in height, time and width. Those in time
are a loading times the component's delay, plus a delay of the peak's own: a factor analysis. Peaks
that lie near each other are expected to load alike, which decides where the trials do not.
"""

import numpy as np
from scipy.optimize import minimize

from ..._numerics.arrays import Array
from ..em.metric import Metric, products, project
from ..em.state import State
from ..problem import Request
from .jitters import variations_of
from .peaks import Peaks

_OWN_LOADING = 0.1  # share of a loading's prior variance that its neighbours say nothing of
_LOG_SD = 2.0  # of a variation's variance around the expected one
_LARGEST = 3.0  # loading, in prior SDs, which makes it max_shift
_MEMORY = 40  # steps of L-BFGS; with fewer it takes twice as many on these unequal curvatures
# Loadings of two peaks correlate by 1 / e at this share of the window's length from each other.
_LOADING_RANGE = 0.8


def loadings_of(
    state: State, request: Request, peaks: Peaks, shares: Array, jitter: float
) -> Array:
    """Estimate the samples that each peak moves by one SD of a component's delay.

    The component has those ``shares`` of the peaks, and at a guess that ``jitter``. With G the
    variations' Gram matrix, S the scatter of the trials' products with them and C their covariance
    (diagonal, plus the loadings' outer product), it minimises

        n log det(I + G C) - trace(C inv(I + G C) S) + the priors' penalty
    """
    count, unit = len(peaks), request.max_shift / _LARGEST
    variations, times = variations_of(state, peaks, np.zeros(count)), slice(count, 2 * count)
    metric = Metric.of(state.batch, state.patterns, variations)
    shown = project(state.batch, state.patterns[:0], variations)[1]
    shown -= products(state.means, metric.cross)
    shown -= np.average(shown, 0, state.weights)
    scatter, n_trials = shown.T @ (state.weights[:, None] * shown), state.usable.sum() - 1
    expected = variations.expected.copy()
    expected[times] *= 1 - shares
    distances = np.abs(peaks.centres[:, None] - peaks.centres)
    alike = np.exp(-distances / (_LOADING_RANGE * request.length))
    precision = np.linalg.inv((1 - _OWN_LOADING) * alike + _OWN_LOADING * np.eye(count))

    def deviance(values: Array) -> tuple[float, Array]:
        """With its gradient, of the loadings in prior SDs and the logarithms of the variances."""
        loadings, logs = values[:count], values[count:]
        factor, variances = loadings * unit / peaks.widths, expected * np.exp(logs)
        cov = np.diag(variances)
        cov[times, times] += np.outer(factor, factor)
        inner = np.eye(len(cov)) + metric.gram @ cov
        inverse = np.linalg.inv(inner)
        value = n_trials * np.linalg.slogdet(inner)[1] - np.sum(cov @ inverse * scatter)
        value += loadings @ precision @ loadings + logs @ logs / _LOG_SD**2
        slope = n_trials * inverse @ metric.gram - inverse @ scatter @ inverse.T
        by_loading = slope[times, times] @ factor * unit / peaks.widths + precision @ loadings
        return value, np.r_[2 * by_loading, slope.diagonal() * variances + 2 * logs / _LOG_SD**2]

    start = np.r_[jitter / unit * alike[shares.argmax()], np.zeros(len(expected))]
    bounds = [(0.0, _LARGEST)] * count + [(-4 * _LOG_SD, 4 * _LOG_SD)] * len(expected)
    options = {"maxcor": _MEMORY, "ftol": 1e-5}  # a start needs no more
    best = minimize(deviance, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options).x
    return best[:count] * unit
