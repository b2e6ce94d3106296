"""What any method of the three latency estimators must deliver."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks

from .._boundary.layout import Layout
from .._boundary.trials import Trials
from .._boundary.windows import Window
from .._numerics.arrays import Array
from .._numerics.shifting import peak_position, shift

_CLEAR = 0.1  # prominence of a peak, as a share of the largest value


@dataclass(frozen=True)
class Response:
    """One fitted component, at unit gain and zero delay."""

    name: str
    window: Window
    waveform: Array  # (modelled channel, window.times)
    peak: float  # seconds on window.times
    column: str | None = None  # the metadata column that it is locked to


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


class Decomposition(ABC):
    """Trials as sums of shifted and scaled responses, fitted by one method."""

    layout: Layout
    responses: list[Response]
    estimates: dict[str, Estimates]  # of the fitted trials
    converged: bool
    n_iter: int
    unconvincing: Sequence[str] = ()  # responses that do not stand out from the noise
    artifacts: Array | bool = False  # (trial,) which had no say in the waveforms

    @abstractmethod
    def locate(self, trials: Trials) -> dict[str, Estimates]:
        """Estimate each response in any trials; the fitted ones must give ``estimates`` again."""

    @abstractmethod
    def score(self, trials: Trials) -> float:
        """Mean log-likelihood of a trial, less that under noise alone (see ``Yardstick``)."""

    def reconstruct(self, trials: Trials, names: Sequence[str]) -> Array:
        """The (trial, modelled channel, time) sum of the named responses."""
        estimates, layout = self.locate(trials), self.layout
        model = np.zeros((len(trials), len(layout.info.ch_names), len(layout.times)))
        for response in (r for r in self.responses if r.name in names):
            found = estimates[response.name]
            for k in np.flatnonzero(np.isfinite(found.delay)):
                model[k] += found.amplitude[k] * in_epoch(response, found.delay[k], layout)
        return model


def in_epoch(response: Response, delay: float, layout: Layout) -> Array:
    """The response on the epoch's times, ``delay`` seconds late."""
    lag = (response.window.times[0] + delay - layout.times[0]) * layout.sfreq
    return shift(response.waveform, lag, len(layout.times))


def find_peak(waveform: Array, window: Window, layout: Layout) -> float:
    """When, within the window, a (modelled channel, time) waveform peaks over the picks.

    A larger value at the window's very edge is a neighbour's flank, so any clear peak comes first.
    """
    size = np.linalg.norm(waveform[layout.picks, window.samples] / layout.scale[:, None], axis=0)
    peaks = find_peaks(size, prominence=_CLEAR * size.max())[0]
    if size.argmax() in (0, len(size) - 1) and len(peaks):
        size[np.abs(np.arange(len(size)) - peaks[size[peaks].argmax()]) > 1] = 0
    return float(window.times[window.samples][0] + peak_position(size) / layout.sfreq)
