"""The span, baseline and band of trials that are cut from Raw, as the estimator's window needs."""

import math
from dataclasses import dataclass
from typing import Any

import mne

from .._options import DEFAULT_BAND, DEFAULT_EPOCH, Options, Pair

_LOW_PASS_CYCLES = 3  # of its edge that fit into the window; then a peak in it keeps its size
_HIGH_PASS_CYCLES = 0.25  # of its edge in a trial


@dataclass(frozen=True)
class Extent:
    """Where the responses may lie, in seconds."""

    first: float = 0.0  # before this, a baseline is free of them
    last: float = 0.0
    shortest: float = math.inf  # of the windows
    fitted: Any = None  # the layout of a saved fit, whose span and band new trials must have

    def span(self, options: Options) -> list[float]:
        """Return the span asked for, or else one that holds the responses and the baseline."""
        if options.epoch or self.fitted:
            return options.epoch or self.fitted.times[[0, -1]].tolist()
        edges = list(filter(None, self.baseline(options) or ()))
        start = min([self.first, *edges[-1:]]) + DEFAULT_EPOCH[0]
        return [min([start, *edges]), max(DEFAULT_EPOCH[1], self.last, *edges)]

    def baseline(self, options: Options) -> Pair | None:
        """Return the baseline asked for, or else all that precedes the responses."""
        return [None, self.first] if isinstance(options.baseline, str) else options.baseline

    def band(self, info: mne.Info, duration: float) -> Pair:
        """Return the default pass band, without an edge that the header shows already."""
        if self.fitted:
            low = self.fitted.info["highpass"]
            high = self.fitted.info["lowpass"]
        else:
            low = min(DEFAULT_BAND[0], _HIGH_PASS_CYCLES / duration)
            high = max(DEFAULT_BAND[1], round(_LOW_PASS_CYCLES / min(self.shortest, duration / 5)))
        margin = 1 if self.fitted else 1.6
        return [
            low if info["highpass"] < 0.9 * low else None,
            high if info["lowpass"] > margin * high else None,
        ]
