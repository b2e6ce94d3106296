"""What any method of the three latency estimators must deliver."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

from .._boundary.layout import Layout
from .._boundary.trials import Trials
from .._boundary.windows import Window
from .._numerics.arrays import Array
from .._numerics.shifting import peak_position, shift

_CLEAR = 0.1  # prominence of a peak, as a share of the largest value


@dataclass(frozen=True)
class OtherPeak:
    """A peak in a component's window that does not move with it."""

    time: float  # seconds
    jitter: float  # seconds; zero unless it clearly moves
    is_rival: bool  # whether it is about as large

    def in_words(self) -> str:
        """Tell the user that it moves."""
        return (
            f"The peak at {self.time:.3g} s moves by itself, with a jitter of {self.jitter:.2g} s."
        )


@dataclass(frozen=True)
class FittedComponent:
    """One fitted component, at unit gain and zero delay."""

    name: str
    window: Window
    waveform: Array  # (modelled channel, window.times)
    peak: float  # seconds on window.times
    column: str | None = None  # the metadata column that it is locked to
    moving: Array | None = None  # the part of the waveform that moves, if not all of it does
    other_peaks: Sequence[OtherPeak] = ()
    beyond: float = 0.0  # share of the trials in which it would lie outside max_shift, if it could

    def largest(self, layout: Layout) -> tuple[int, float, float]:
        """The picked channel where it peaks highest, its value there, and that of what moves."""
        channel = int(layout.picks[np.abs(self.at_peak[layout.picks] / layout.scale).argmax()])
        moving = self if self.moving is None else replace(self, waveform=self.moving)
        return channel, float(self.at_peak[channel]), float(moving.at_peak[channel])

    @property
    def at_peak(self) -> Array:
        """(modelled channel,) values at the sample nearest to the peak."""
        return self.waveform[:, np.abs(self.window.times - self.peak).argmin()]


@dataclass(frozen=True)
class Estimates:
    """One component in each trial, all (trial,) and NaN where the trial lacks it."""

    delay: Array  # seconds
    amplitude: Array
    latency: Array | None = None  # by default the response's peak plus the delay
    latency_sd: Array | None = None
    amplitude_sd: Array | None = None
    at_limit: Array | None = None  # whether the search for the delay ended at max_shift
    posterior: tuple[Array, Array] | None = None  # (lag,) seconds, and (trial, lag) probabilities
    holds: Array | None = None  # probability that the gain is not zero


class Decomposition(ABC):
    """Trials as sums of shifted and scaled components, fitted by one method."""

    layout: Layout
    components: list[FittedComponent]
    estimates: dict[str, Estimates]  # of the fitted trials
    converged: bool
    n_iter: int
    unconvincing: Sequence[str] = ()  # components that do not stand out from the noise
    contaminated: Sequence[str] = ()  # those that follow activity which no event evokes
    artifacts: Array | bool = False  # (trial,) which had no say in the waveforms
    misfit: float = 1.0  # variance that the model leaves near the components, over that elsewhere
    background: Array | float = 0.0  # (modelled channel, time) average of what is in no component

    @abstractmethod
    def locate(self, trials: Trials) -> dict[str, Estimates]:
        """Estimate each component in any trials; the fitted ones must give ``estimates`` again."""

    @abstractmethod
    def score(self, trials: Trials) -> float:
        """Mean log-likelihood of a trial, less that under noise alone (see ``PublishedScore``)."""

    def alone(self, trials: Trials) -> Trials:
        """The trials without the responses to neighbouring events, if those are modelled."""
        return trials

    def reconstruct(self, trials: Trials, names: Sequence[str]) -> Array:
        """The (trial, modelled channel, time) sum of the named components."""
        estimates, layout = self.locate(trials), self.layout
        model = np.zeros((len(trials), len(layout.info.ch_names), len(layout.times)))
        for component in (r for r in self.components if r.name in names):
            found = estimates[component.name]
            for k in np.flatnonzero(np.isfinite(found.delay)):
                model[k] += found.amplitude[k] * in_epoch(component, found.delay[k], layout)
        return model


def in_epoch(component: FittedComponent, delay: float, layout: Layout) -> Array:
    """The component on the epoch's times, ``delay`` seconds late."""
    lag = (component.window.times[0] + delay - layout.times[0]) * layout.sfreq
    return shift(component.waveform, lag, len(layout.times))


def find_peak(
    waveform: Array, window: Window, layout: Layout, own: tuple[Array, Array] | None = None
) -> float:
    """When, within the window, a (modelled channel, time) waveform peaks over the picks.

    A larger value at the window's very edge is a neighbour's flank, so any clear peak comes first.
    ``own`` marks the times of the peak that is meant, and gives the waveform to go by if the first
    one only slopes there.
    """
    size = np.linalg.norm(waveform[layout.picks, window.samples] / layout.scale[:, None], axis=0)
    if own is not None:
        peaks = find_peaks(size)[0]
        peaks = peaks[own[0][window.samples][peaks]]
        if not len(peaks):
            return find_peak(
                own[1] * maximum_filter1d(own[0], 3) if own[0][window.samples].any() else own[1],
                window,
                layout,
            )
    else:
        peaks = find_peaks(size, prominence=_CLEAR * size.max())[0]
    if len(peaks) and (own is not None or size.argmax() in (0, len(size) - 1)):
        size[np.abs(np.arange(len(size)) - peaks[size[peaks].argmax()]) > 1] = 0
    return float(window.times[window.samples][0] + peak_position(size) / layout.sfreq)
