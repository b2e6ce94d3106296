"""What every method of the three latency estimators is given, and what it returns."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from .._input.layout import Layout
from .._input.outputs import on_all_channels
from .._input.trials import Trials
from .._input.windows import Window
from .._numerics.arrays import Array
from .._numerics.shifting import shift

if TYPE_CHECKING:
    from .._model.separate import ModelFit
    from .amplitudes import Reading
    from .contrast import Contrast
    from .overlap import Overlap


class FitInput(NamedTuple):
    """The trials to fit, and the settings that all methods share."""

    trials: Trials  # without the neighbours' mean responses and the contrast's reference
    layout: Layout
    rank: int | None = None
    max_iter: int = 200
    tol: float = 1e-3
    overlap: "Overlap | None" = None
    contrast: "Contrast | None" = None

    @property
    def limits(self) -> dict[str, Any]:
        """The settings as the extended model takes them."""
        return dict(rank=self.rank, max_iter=self.max_iter, tol=self.tol)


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
        """Whether the user has given a polarity or a roi."""
        return self.polarity is not None or self.roi is not None

    @property
    def is_fixed(self) -> bool:
        """Whether it lies at the same time of every epoch."""
        return not (self.column or self.window.max_shift)

    @property
    def moving_part(self) -> Array:
        """The (modelled channel, time) waveform that the delays and gains apply to."""
        return self.waveform if self.moving is None else self.moving

    @property
    def peak_sample(self) -> int:
        """The sample of ``window.times`` that is nearest to the peak."""
        return int(np.abs(self.window.times - self.peak).argmin())

    @property
    def at_peak(self) -> Array:
        """The (modelled channel,) values there."""
        return self.waveform[:, self.peak_sample]

    def is_at_edge(self, sfreq: float) -> bool:
        """Test whether its delay is estimated, yet it has no peak within its window."""
        times = self.window.inside
        is_inside = times[0] + 0.5 / sfreq < self.peak < times[-1] - 0.5 / sfreq
        return self.window.max_shift > 0 and not is_inside

    def channel(self, layout: Layout) -> int:
        """Find the picked channel where it peaks highest, within its roi if it has one."""
        shares = moving_shares(self.at_peak, self.moving_part[:, self.peak_sample])
        sizes = deflections((shares * self.at_peak)[layout.picks] / layout.scale, self.polarity)
        if self.roi is not None:
            sizes[self.roi[layout.picks] == 0] = -np.inf
        return int(layout.picks[sizes.argmax()])

    def site(self, layout: Layout) -> Array:
        """Return the (modelled channel,) weights of its roi, or else of its ``channel``."""
        if self.roi is not None:
            return self.roi
        return np.eye(1, len(self.waveform), self.channel(layout))[0]

    def site_name(self, layout: Layout) -> str:
        """Name the channels that have a weight."""
        return ", ".join(np.compress(self.site(layout), layout.info.ch_names))

    def sign(self, layout: Layout) -> float:
        """Return its polarity, or else the sign that it has on those channels."""
        return self.polarity or (-1.0 if self.site(layout) @ self.at_peak < 0 else 1.0)

    def lag_in_epoch(self, delay: Any, layout: Layout) -> Any:
        """Convert delays in seconds to the sample of the epoch at which its waveform begins."""
        return (self.window.times[0] + delay - layout.times[0]) * layout.sfreq

    def in_epoch(self, delay: Any, layout: Layout) -> Array:
        """Place the waveform on the epoch's times, ``delay`` seconds late."""
        return shift(self.waveform, self.lag_in_epoch(delay, layout), len(layout.times))


@dataclass(frozen=True)
class Estimates:
    """One component in each trial, all (trial,) and NaN where the trial lacks it."""

    delay: Array  # seconds, with the time of the event that it is locked to
    amplitude: Array
    latency_sd: Array | None = None
    amplitude_sd: Array | None = None
    at_limit: Any = None  # whether the search for the delay ended at max_shift
    # Only of the extended method:
    posterior: tuple[Array, Array] | None = None  # (lag,) seconds, and (trial, lag) probabilities
    presence: Any = None  # probability that the gain is not zero
    # Only from its ``locate``:
    seen: Array | None = None  # the row of each trial among the fitted ones, or -1
    artifact: Array | None = None  # whether it is rejected as an artifact

    @property
    def lag_distribution(self) -> tuple[Array, Array]:
        """The posterior, or for a point estimate a certain lag of zero."""
        return self.posterior or (np.zeros(1), np.ones((len(self.delay), 1)))

    @property
    def mean_lag(self) -> Array:
        """The mean of that distribution: the delay without the time of its event."""
        lags, probability = self.lag_distribution
        return probability @ lags

    def if_present(self, which: Array | bool = True) -> "Estimates":
        """Condition the gains on the marked trials having the component, and no others."""
        return replace(self, amplitude=which * self.amplitude / self.presence.clip(1e-300))


class Decomposition(ABC):
    """Trials as sums of shifted and scaled components, fitted by one method."""

    layout: Layout
    components: list[FittedComponent]
    estimates: dict[str, Estimates]  # of the fitted trials
    converged: bool
    n_iter: int
    undetected: Sequence[str] = ()  # components that do not exceed the noise
    not_evoked: Sequence[str] = ()  # those that follow activity which no event evokes
    artifacts: Array | bool = False  # (trial,) which were not used in the fit
    misfit: float = 1.0  # variance that the model leaves near the components, over that elsewhere
    background: Array | float = 0.0  # (modelled channel, time) average of what is in no component
    contrast: "Contrast | None" = None  # if the components are those of a difference
    readings: Mapping[str, "Reading"] = {}  # of the components that have a roi
    model_fit: "ModelFit | None" = None  # the extended model with the trials still in it

    @abstractmethod
    def locate(self, trials: Trials) -> dict[str, Estimates]:
        """Estimate each component in any trials; the fitted ones must give ``estimates`` again."""

    @abstractmethod
    def score(self, trials: Trials) -> float:
        """Compute the mean log-likelihood of a trial, less that under noise alone."""

    def updated(self, **changes: Any) -> Self:
        """Return a shallow copy with other values of some attributes."""
        twin = copy.copy(self)
        vars(twin).update(changes)
        return twin

    def nave(self, name: str) -> int:
        """Count the trials in a component's waveform; of a contrast, as ``combine_evoked`` does."""
        used = self.used(name)
        if self.contrast is None:
            return int(used.sum())
        first, second = ((used & (self.contrast.sides == side)).sum() for side in (1, -1))
        return max(1, round(first * second / (first + second)))

    def component(self, name: str) -> FittedComponent:
        """Return the component of that name."""
        return next(one for one in self.components if one.name == name)

    def used(self, name: str) -> Array:
        """Mark the fitted (trial,) that have a component's event and are no artifact."""
        return np.isfinite(self.estimates[name].delay) & np.logical_not(self.artifacts)

    def alone(self, trials: Trials) -> Trials:
        """Remove the responses to neighbouring events from trials, if those are modelled."""
        return trials

    def signal(self, trials: Trials) -> Trials:
        """Return the trials as sizes are read off them: alone, and without amplifier offsets."""
        alone = self.alone(trials)
        return replace(alone, data=self.layout.without_offsets(alone.data, alone.times))

    def sides_of(self, trials: Trials, estimates: dict[str, Estimates]) -> Array | None:
        """Find each located trial's side of the contrast; None without one, or if unknown."""
        seen = next(iter(estimates.values())).seen
        return self.contrast.sides_of(trials, seen) if self.contrast else None

    def given_labels(self, trials: Trials, estimates: dict[str, Estimates]) -> dict[str, Estimates]:
        """For averages: with a contrast, give the components to its first selection alone."""
        if (sides := self.sides_of(trials, estimates)) is None:
            return estimates
        return {name: one.if_present(sides > 0) for name, one in estimates.items()}

    def reconstruct(self, trials: Trials, names: Sequence[str]) -> Array:
        """Model any trials by the named components, as (trial, modelled channel, time)."""
        return self.superpose(self.locate(trials), names)

    def superpose(self, estimates: dict[str, Estimates], names: Sequence[str]) -> Array:
        """Sum the named components at their delays and gains."""
        layout = self.layout
        model = np.zeros((len(estimates[names[0]].delay), layout.info["nchan"], len(layout.times)))
        for name in names:
            found = estimates[name]
            for k in np.flatnonzero(np.isfinite(found.delay)):
                model[k] += found.amplitude[k] * self.component(name).in_epoch(
                    found.delay[k], layout
                )
        return model


def artifacts_among(estimates: dict[str, Estimates]) -> Array:
    """Mark the located (trial,) that are rejected as artifacts."""
    found = next(iter(estimates.values()))
    return np.zeros_like(found.delay, bool) if found.artifact is None else found.artifact


def deflections(values: Array, polarity: int | None) -> Array:
    """Measure values in the direction of a polarity, or without one in either."""
    return np.abs(values) if polarity is None else polarity * values


def moving_shares(whole: Array, moving: Array) -> Array:
    """Weigh each (channel,) by how far it shows a component, and not a wave that this rides on."""
    return (2 * moving * whole / (whole**2 + 1e-300)).clip(1e-3, 1)


def on_picks(waveform: Array, layout: Layout) -> Array:
    """Take the picked channels of (modelled channel, time), with their types on one scale."""
    return waveform[layout.picks] / layout.scale[:, None]


def like_trials(signal: Array, layout: Layout, trials: Trials) -> Array:
    """Pad (row, modelled channel, fitted time) with zeros to the channels and times of trials."""
    whole = np.zeros((len(signal), *trials.data.shape[1:]))
    whole[..., layout.span(trials)] = on_all_channels(signal, layout.info.ch_names, trials)
    return whole
