"""Each trial's own signal at a component's channels, from which the usual measures are taken."""

import numpy as np
from scipy.integrate import trapezoid
from scipy.interpolate import CubicSpline

from .._input.layout import Layout
from .._input.trials import Trials
from .._input.windows import event_times
from .._numerics.arrays import Array
from .base import FittedComponent


def traces_of(
    signal: Trials, layout: Layout, component: FittedComponent, site: Array, times: Array
) -> Array:
    """Interpolate (trial, time) traces at (modelled channel,) weights, in SI units.

    The times count from the event that the component is locked to; a trial without it is NaN.
    Beyond an epoch its edge value goes on.
    """
    whole = layout.weighted_sum(signal, site)
    if component.column is None:
        return CubicSpline(layout.times, whole, 1)(times.clip(*layout.times[[0, -1]]))
    pairs = zip(event_times(signal, component.column), whole, strict=True)
    return np.array([np.interp(times + at, layout.times, one) for at, one in pairs])


def window_mean(traces: Array) -> Array:
    """Divide the area of (..., time) traces by their duration, whatever the sampling rate."""
    return trapezoid(traces) / (traces.shape[-1] - 1)
