"""The span, baseline and band of trials that are cut from Raw, as the estimator's window needs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import mne

from .._options import DEFAULT_BAND, DEFAULT_EPOCH, Options, Pair

_LONGEST = 10.0  # seconds from time zero; a window beyond is more likely in milliseconds
_CYCLES = 3  # of the low-pass's edge that fit into the window; then a peak in it keeps its size
_SLOWEST = 0.25  # cycles of the high-pass's edge in a trial


@dataclass(frozen=True)
class Extent:
    """Where the responses may lie, in seconds."""

    first: float = 0.0  # before this, a baseline is free of them
    last: float = 0.0
    shortest: float = math.inf  # of the windows
    fitted: Any = None  # the layout of a saved fit, whose span and band new trials must have

    def span(self, options: Options) -> list[float]:
        """The one asked for, or else one that holds the responses and the baseline."""
        if options.epoch or self.fitted:
            return options.epoch or self.fitted.times[[0, -1]].tolist()
        edges = [edge for edge in self.baseline(options) or () if edge is not None]
        start = min(edges, default=0) if edges[1:] else min([self.first, *edges]) + DEFAULT_EPOCH[0]
        return [min(start, self.first + DEFAULT_EPOCH[0]), max(DEFAULT_EPOCH[1], self.last, *edges)]

    def baseline(self, options: Options) -> Pair | None:
        """The one asked for, or else all that precedes the responses."""
        return [None, self.first] if isinstance(options.baseline, str) else options.baseline

    def band(self, info: mne.Info, duration: float) -> Pair:
        """An edge is left open if the file's header shows that someone has chosen one already."""
        if self.fitted:
            low, high, margin = self.fitted.info["highpass"], self.fitted.info["lowpass"], 1.0
        else:
            low, margin = min(DEFAULT_BAND[0], _SLOWEST / duration), 1.6
            high = max(DEFAULT_BAND[1], round(_CYCLES / min(self.shortest, duration / 5)))
        return [
            low if info["highpass"] < 0.9 * low else None,
            high if info["lowpass"] > margin * high else None,
        ]


def extent_of(estimator: Any) -> Extent:
    """That of all windows of an estimator, or of everyone in a group."""
    shared = getattr(estimator, "estimator", estimator)
    overrides = getattr(estimator, "overrides", None)
    windows = []
    for own in {}, *(overrides.values() if isinstance(overrides, Mapping) else ()):
        arguments = vars(shared) | dict(own)
        components = arguments.get("components") or []
        windows += [arguments, *map(vars, components if type(components) in (list, tuple) else [])]
    first, last, shortest = 0.0, 0.0, math.inf
    for window in windows:
        bounds = window.get("tmin") or 0, window.get("tmax"), window.get("max_shift") or 0
        tmin, tmax, shift = (one if isinstance(one, Real) else math.nan for one in bounds)
        if abs(tmin) > _LONGEST or abs(tmax) > _LONGEST or tmin >= tmax:
            continue  # the estimator will say what is wrong
        shortest, reach = min(shortest, tmax - tmin), max(0, shift, (tmax - tmin) / 4)
        if not window.get("locked_to"):
            first, last = min(first, (tmin - reach) * (tmin < 0)), max(last, tmax + reach)
    return Extent(first, last, shortest)
