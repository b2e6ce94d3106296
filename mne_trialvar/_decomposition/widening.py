"""Widening a default ``max_shift`` until it cuts no latencies off."""

from collections.abc import Sequence

import numpy as np

from .._input.windows import Window
from .base import Decomposition, FittedComponent

Shifts = dict[tuple[float, float], float]  # max_shift, by a window's tmin and tmax

_ENOUGH = 2.7  # SDs of the estimated delays that the range must hold, which is 99 % of them
_AT_LIMIT = 0.05  # share of the trials that may seem to lie beyond it by noise
_STEP = 1.6


def key_of(window: Window) -> tuple[float, float]:
    """What a window is known by, whatever its component comes to be called."""
    return window.tmin, window.tmax


def wider_shifts(fitted: Decomposition, components: Sequence[FittedComponent]) -> Shifts:
    """The next range to try, for those of the components whose delays fill theirs.

    It ends at the window's length, beyond which a trial's peak would be another one.
    """
    counted, wider = ~np.asarray(fitted.artifacts), {}
    for one in components:
        found, window = fitted.estimates[one.name], one.window
        if one.name in (*fitted.undetected, *fitted.not_evoked):
            continue
        assert found.posterior is not None and found.at_limit is not None
        assert found.holds is not None
        which = counted & np.isfinite(found.delay)
        delays, holds = found.posterior[1][which] @ found.posterior[0], found.holds[which] + 1e-300
        spread = np.sqrt(np.cov(delays, aweights=holds, ddof=0))
        beyond = max(np.average(found.at_limit[which], weights=holds), one.beyond)
        widest = min(window.tmax - window.tmin, np.ptp(fitted.layout.times) / 2)
        if (
            _ENOUGH * spread > window.max_shift or beyond > _AT_LIMIT
        ) and window.max_shift < widest:
            wider[key_of(window)] = float(min(_STEP * window.max_shift, widest))
    return wider
