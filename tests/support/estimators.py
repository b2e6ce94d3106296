"""Every estimator and method, and small data with a known answer, for the tests that all join."""

from functools import partial

import numpy as np
import pytest

from mne_trialvar import (
    ERPSUB,
    SWALE,
    CommonWaveformEstimator,
    SimulatedComponent,
    TriViAL,
    WeightedAverager,
    simulate_epochs,
)

WINDOW = dict(tmin=0.15, tmax=0.55, max_shift=0.1)
METHODS = "extended", "published"
LATENCY = {
    f"{kind.__name__}-{method}": partial(kind, method=method, **WINDOW)
    for kind in (TriViAL, SWALE, CommonWaveformEstimator)
    for method in METHODS
}
LATENCY["CommonWaveformEstimator-published"].keywords["n_init"] = 3
ALL = {
    **LATENCY,
    **{f"WeightedAverager-{m}": partial(WeightedAverager, method=m) for m in METHODS},
    "ERPSUB": ERPSUB,
}

every_estimator = pytest.mark.parametrize("kind", ALL)
latency_estimators = pytest.mark.parametrize("kind", LATENCY)


def make(kind, **changes):
    """The estimator, with those of the changes that it takes."""
    estimator = ALL[kind]()
    return estimator.set_params(**{k: v for k, v in changes.items() if k in vars(estimator)})


def simulate(info, n_trials=30, tmin=-0.2, tmax=0.8, seed=0, **response):
    """A response that even the published methods can follow.

    It is strong enough that they do not line up alpha waves instead, and its jitter is small enough
    for a first-order shift.
    """
    component = SimulatedComponent(**dict(peak=0.35, snr=12, jitter=0.025) | response)
    return simulate_epochs(
        component, info=info, n_trials=n_trials, tmin=tmin, tmax=tmax, random_state=seed
    )


def column(table, ending):
    """The first component's column with that ending."""
    return table.filter(regex=f"_{ending}$").iloc[:, 0].to_numpy()


def correlation(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]
