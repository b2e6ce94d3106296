"""Where an estimator's responses may lie, which decides how Raw is cut for it."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from ..io._recordings.defaults import Extent
from .component import list_components

_MAX_SECONDS = 10.0  # from time zero; a window beyond is more likely in milliseconds


def extent_of(estimator: Any) -> Extent:
    """Find the extent of all windows of an estimator, or of all subjects of a group.

    A response may move by ``max_shift``, and at least by a quarter of its window. One whose window
    begins at or after its event is taken not to precede that event.
    """
    first = last = 0.0
    shortest = math.inf
    for window in _windows(estimator):
        bounds = window.get("tmin") or 0, window.get("tmax"), window.get("max_shift")
        # Comparisons with NaN are false, so a bound that is not given counts for nothing.
        tmin, tmax, shift = (float(one) if isinstance(one, Real) else math.nan for one in bounds)
        if (
            abs(tmin) > _MAX_SECONDS
            or abs(tmax) > _MAX_SECONDS
            or tmin >= tmax
            or shift > _MAX_SECONDS
        ):
            continue  # the estimator will say what is wrong
        shortest = min(shortest, tmax - tmin)
        reach = max(0, shift, (tmax - tmin) / 4)
        if not window.get("locked_to"):
            first = min(first, tmin - reach if tmin < 0 else 0)
            last = max(last, tmax + reach)
    return Extent(first, last, shortest)


def _windows(estimator: Any) -> list[dict[str, Any]]:
    shared = getattr(getattr(estimator, "estimator", estimator), "__dict__", {})
    overrides = getattr(estimator, "overrides", None)
    windows = []
    for own in None, *(overrides.values() if isinstance(overrides, Mapping) else ()):
        arguments = shared | dict(own if isinstance(own, Mapping) else {})
        windows += [arguments, *map(vars, list_components(arguments.get("components")))]
    return windows
