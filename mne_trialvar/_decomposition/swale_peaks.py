"""Which peak of a SWALE waveform is the one of interest."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import find_peaks

from .._input.definitions import read_polarity
from .._input.layout import Layout
from .._input.windows import Window, make_window
from .._numerics.arrays import Array

_WORDS = {1: "positive ", -1: "negative ", None: ""}


class Peak(NamedTuple):
    """A waveform's peak in a trial of zero delay and unit gain."""

    channel: str
    latency: float  # seconds
    amplitude: float  # in the channel's unit


@dataclass(frozen=True)
class PeakRule:
    """The largest deflection of one sign, or of either, among some samples of the epoch."""

    samples: slice
    polarity: int | None

    def height(self, values: Array) -> Array:
        """How far values go in the wanted direction."""
        return np.abs(values) if self.polarity is None else (self.polarity * values).clip(0)

    def find(self, waveform: Array, name: str) -> tuple[int, int]:
        """The channel and the sample of the peak of a (channel, time) waveform."""
        heights = self.height(waveform)
        envelope = heights.max(axis=0)
        allowed = np.arange(len(envelope))[self.samples]
        if not envelope[allowed].any():
            raise ValueError(
                f"The waveform of {name!r} has no {_WORDS[self.polarity]}deflection where its peak "
                "is sought. Check polarity and peak_window, or leave them out."
            )
        # A waveform is cut off at its window's ends, and what looks like a peak there is none.
        inner = np.flatnonzero(waveform.any(axis=0))[1:-1]
        tops = np.intersect1d(np.intersect1d(find_peaks(envelope)[0], allowed), inner)
        tops = tops[envelope[tops] > envelope[allowed].max() / 4]
        among = tops if len(tops) else allowed
        sample = int(among[envelope[among].argmax()])
        return int(heights[:, sample].argmax()), sample


def read_peak_rule(peak_window: Any, polarity: Any, window: Window, layout: Layout) -> PeakRule:
    """Check the user's arguments."""
    polarity = read_polarity(polarity)
    if peak_window is None:
        return PeakRule(window.samples, polarity)
    if np.ndim(peak_window) != 1 or len(peak_window) != 2:
        raise TypeError(f"peak_window must be two times in seconds, but is {peak_window!r}.")
    try:
        samples = make_window(layout, peak_window[0], peak_window[1], 0.0).samples
    except (TypeError, ValueError) as error:
        raise type(error)(f"In peak_window: {error}") from error
    start, stop = max(samples.start, window.samples.start), min(samples.stop, window.samples.stop)
    if stop - start < 3:
        raise ValueError(
            f"peak_window={peak_window!r} lies outside the window from tmin={window.tmin:g} to "
            f"tmax={window.tmax:g} s, where the waveform is. Move either."
        )
    return PeakRule(slice(start, stop), polarity)


def component_names(name: str, count: int) -> list[str]:
    """The name itself for one waveform; numbered for several."""
    return [name] if count == 1 else [f"{name}{k + 1}" for k in range(count)]
