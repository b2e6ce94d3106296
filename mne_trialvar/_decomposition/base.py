"""What any method of the three latency estimators must deliver."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

from .._input.layout import Layout
from .._input.trials import Trials
from .._input.windows import Window
from .._numerics.arrays import Array
from .._numerics.shifting import peak_position, shift
from .contrast import Contrast

if TYPE_CHECKING:
    from .amplitudes import Reading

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
    moving: Array | None = None  # what moves with it, if that is not just the waveform
    other_peaks: Sequence[OtherPeak] = ()
    beyond: float = 0.0  # share of the trials in which it would lie outside max_shift, if it could
    reversed_share: float = 0.0  # of the trials, in which it has the other sign
    is_hidden: bool = False  # whether something that does not move with it cancels it
    polarity: int | None = None
    roi: Array | None = None  # (modelled channel,) weights of the mean at which it is seen

    @property
    def is_named(self) -> bool:
        """Whether the user has said more of it than a window."""
        return self.polarity is not None or self.roi is not None

    def is_at_edge(self, sfreq: float) -> bool:
        """Whether it moves, and has no peak within its window."""
        first, last = (
            self.window.times[self.window.samples][[0, -1]] + np.array([0.5, -0.5]) / sfreq
        )
        return bool(self.window.max_shift and not first < self.peak < last)

    def site(self, layout: Layout) -> Array:
        """(modelled channel,) weights of its roi, or of the channel where it is largest."""
        if self.roi is not None:
            return self.roi
        return np.equal(range(len(self.waveform)), self.channel(layout)).astype(float)

    def site_name(self, layout: Layout) -> str:
        """The names of those channels."""
        return ", ".join(np.compress(self.site(layout), layout.info.ch_names))

    def sign(self, layout: Layout) -> float:
        """The direction in which it points there."""
        return self.polarity or (-1.0 if self.site(layout) @ self.at_peak < 0 else 1.0)

    def channel(self, layout: Layout) -> int:
        """The picked channel where it peaks highest, within its roi if it has one."""
        sizes = self.at_peak[layout.picks] / layout.scale
        if self.moving is not None:
            moving = replace(self, waveform=self.moving).at_peak
            sizes *= own_shares(self.at_peak, moving)[layout.picks]
        sizes = np.abs(sizes) if self.polarity is None else self.polarity * sizes
        if self.roi is not None:
            sizes[self.roi[layout.picks] == 0] = -np.inf
        return int(layout.picks[sizes.argmax()])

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
    # Only from ``locate`` of the extended method:
    seen: Array | None = None  # the row of each trial among the fitted ones, or -1
    artifact: Array | None = None  # whether it is set aside


class Decomposition(ABC):
    """Trials as sums of shifted and scaled components, fitted by one method."""

    layout: Layout
    components: list[FittedComponent]
    estimates: dict[str, Estimates]  # of the fitted trials
    converged: bool
    n_iter: int
    undetected: Sequence[str] = ()  # components that do not stand out from the noise
    not_evoked: Sequence[str] = ()  # those that follow activity which no event evokes
    artifacts: Array | bool = False  # (trial,) which had no say in the waveforms
    misfit: float = 1.0  # variance that the model leaves near the components, over that elsewhere
    background: Array | float = 0.0  # (modelled channel, time) average of what is in no component
    contrast: Contrast | None = None  # if the components are those of a difference
    readings: Mapping[str, "Reading"] = {}  # of the components that have an roi

    @abstractmethod
    def locate(self, trials: Trials) -> dict[str, Estimates]:
        """Estimate each component in any trials; the fitted ones must give ``estimates`` again."""

    @abstractmethod
    def score(self, trials: Trials) -> float:
        """Mean log-likelihood of a trial, less that under noise alone (see ``PublishedScore``)."""

    def component(self, name: str) -> FittedComponent:
        """The one of that name."""
        return next(one for one in self.components if one.name == name)

    def alone(self, trials: Trials) -> Trials:
        """The trials without the responses to neighbouring events, if those are modelled."""
        return trials

    def signal(self, trials: Trials) -> Trials:
        """The trials as sizes are read off them: alone, and without an amplifier's offsets."""
        alone = self.alone(trials)
        return replace(alone, data=self.layout.without_offsets(alone.data, alone.times))

    def sides_of(self, trials: Trials, estimates: dict[str, Estimates]) -> Array | None:
        """(trial,) the contrast's selection that each is in; None without one, or if unknown."""
        seen = next(iter(estimates.values())).seen
        return None if self.contrast is None else self.contrast.sides_of(trials, seen)

    def given_labels(self, trials: Trials, estimates: dict[str, Estimates]) -> dict[str, Estimates]:
        """For averages: with a contrast, the first selection has the components and no other."""
        if (sides := self.sides_of(trials, estimates)) is None:
            return estimates
        first = sides > 0
        return {
            name: replace(one, amplitude=first * one.amplitude / np.maximum(one.holds, 1e-300))
            for name, one in estimates.items()
            if one.holds is not None
        }

    def reconstruct(self, trials: Trials, names: Sequence[str]) -> Array:
        """The (trial, modelled channel, time) sum of the named components."""
        estimates, layout = self.locate(trials), self.layout
        model = np.zeros((len(trials), len(layout.info.ch_names), len(layout.times)))
        for component in (r for r in self.components if r.name in names):
            estimated = estimates[component.name]
            for k in np.flatnonzero(np.isfinite(estimated.delay)):
                model[k] += estimated.amplitude[k] * in_epoch(component, estimated.delay[k], layout)
        return model


def set_aside(estimates: dict[str, Estimates]) -> Array:
    """(trial,) which of some located trials hold a large artifact."""
    found = next(iter(estimates.values()))
    return np.zeros(len(found.delay), bool) if found.artifact is None else found.artifact


def in_epoch(component: FittedComponent, delay: float, layout: Layout) -> Array:
    """The component on the epoch's times, ``delay`` seconds late."""
    lag = (component.window.times[0] + delay - layout.times[0]) * layout.sfreq
    return shift(component.waveform, lag, len(layout.times))


def own_shares(whole: Array, moving: Array) -> Array:
    """(channel,) how far each shows a component, rather than a larger response that it rides on."""
    return (2 * moving * whole / (whole**2 + 1e-300)).clip(1e-3, 1)


def find_peak(
    waveform: Array, window: Window, layout: Layout, own: tuple[Array, Array] | None = None
) -> float:
    """When, within the window, a (modelled channel, time) waveform peaks over the picks.

    A larger value at the window's very edge is a neighbour's flank, so any clear peak comes first.
    ``own`` marks the times of the peak that is meant, and gives the waveform to go by if the first
    one only slopes there.
    """
    traces = waveform[layout.picks, window.samples] / layout.scale[:, None]
    size = np.linalg.norm(traces, axis=0)
    if own is not None:
        moving = own[1][layout.picks, window.samples] / layout.scale[:, None]
        at = (np.linalg.norm(moving, axis=0) * own[0][window.samples]).argmax()
        size = np.linalg.norm(traces * own_shares(traces[:, at], moving[:, at])[:, None], axis=0)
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


def find_named_peak(
    component: FittedComponent, layout: Layout, among: Array | bool = True, least: float = _CLEAR
) -> float | None:
    """When a waveform has its highest turning point of the right sign, at its roi if it has one.

    ``among`` marks the times that may have it, and ``least`` is its prominence over the largest
    value. None if the window holds no such point.
    """
    window, traces = component.window, component.waveform[layout.picks] / layout.scale[:, None]
    if component.roi is not None:
        traces = component.roi[None] @ component.waveform
    heights = np.abs(traces) if component.polarity is None else component.polarity * traces
    heights, allowed = heights.max(axis=0), np.zeros(len(window.times), bool)
    allowed[window.samples] = True
    peaks = find_peaks(heights, prominence=least * np.abs(heights).max())[0]
    if not len(peaks := peaks[(allowed & among)[peaks]]):
        return None
    at = peaks[heights[peaks].argmax()]
    return float(window.times[at - 1] + peak_position(heights[at - 1 : at + 2]) / layout.sfreq)
