"""A component's size in each trial: the model says when, and the trial's own signal says how much.

A trial is smoothed, and read at every latency that it may have, weighted by its posterior. The mean
of that is the mean at the true latencies. Read at its one best latency, it would add aligned noise.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import rfft
from scipy.signal import find_peaks, peak_widths
from scipy.special import softmax

from .._input.layout import Layout
from .._input.trials import Trials
from .._model.group_prior import GroupPrior
from .._numerics.arrays import Array, blocks
from .._numerics.shifting import phase_ramps, segments
from .base import Decomposition, Estimates, FittedComponent
from .flags import flag_of
from .specs import in_samples
from .unsmearing import in_average

_SMOOTHING = 1 / 12  # SD, as a share of the window, or
_OF_PEAK = 0.5  # as a share of the peak's own SD if that is less, which takes 3 % off its height
_WIDEST = 0.3  # share of a window: the SD of a peak that fills it
_HALF_HEIGHT = 2.355  # width of a Gaussian at half its height, in SDs
_FLAT, _FADE = 1.5, 3.0  # SDs of the peak over which its waveform is whole, and then fades


@dataclass(frozen=True)
class Reading:
    """How one component's size is read off any trials. Times are on its own axis, in seconds."""

    site: Array  # (modelled channel,) weights
    smoothing: float
    is_timed: bool  # whether the trials' estimated delays mean anything
    times: Array  # (point,)
    weights: Array  # (point,) of the times

    def sizes(
        self, trials: Trials, layout: Layout, component: FittedComponent, found: Estimates
    ) -> Array:
        """(trial,) in SI units; NaN where a trial lacks the component's event."""
        aligner = _Aligner.of(self, layout, component, found, self.times)
        spectra = aligner.spectra(layout.weighted_sum(trials, self.site)[:, None], np.s_[:])[:, 0]
        sizes = (spectra @ aligner.render(self.times) @ self.weights).real
        return np.where(np.isnan(found.delay), np.nan, sizes)


@dataclass(frozen=True)
class _Aligner:
    """Smooths a stretch of each trial, and moves it to the component's own axis."""

    starts: Array  # (trial,) first sample of its stretch
    length: int
    transfer: Array  # (trial, frequency)
    first: float  # time at which a stretch then begins
    sfreq: float

    @classmethod
    def of(
        cls,
        reading: Reading,
        layout: Layout,
        component: FittedComponent,
        found: Estimates,
        times: Array,
    ) -> "_Aligner":
        """For a stretch that covers those times."""
        sfreq = layout.sfreq
        shifts = found.delay if found.latency is None else found.latency - component.peak
        lags, probability = found.posterior or (np.zeros(1), np.ones((len(shifts), 1)))
        shifts = np.nan_to_num(shifts - probability @ lags)  # only the known part of a delay
        if not reading.is_timed:
            lags, probability = np.zeros(1), np.ones((len(shifts), 1))
        margin = lags[-1] + 6 * reading.smoothing + 8 / sfreq
        first, length = times.min() - margin, int((np.ptp(times) + 2 * margin) * sfreq) | 1
        places = (first + shifts - layout.times[0]) * sfreq
        starts, step, count = np.floor(places).astype(int), 2 * np.pi / length, length // 2 + 1
        transfer = np.nan_to_num(probability) @ phase_ramps(-step * sfreq * lags, count)
        transfer *= phase_ramps(-step * (places - starts), count)
        # A Gaussian, plus the same of what that took off: it keeps more of a peak's height.
        gaussian = np.exp(-((step * np.arange(count) * reading.smoothing * sfreq) ** 2) / 2)
        return cls(starts, length, transfer * gaussian * (2 - gaussian), first, sfreq)

    def spectra(self, data: Array, which: slice) -> Array:
        """(trial, channel, frequency) of some of the trials in (trial, channel, time) data."""
        stretches = segments(data[which], self.starts[which], self.length)
        return rfft(stretches) * self.transfer[which, None]

    def render(self, times: Array) -> Array:
        """(frequency, point) whose product with spectra has their values as its real part."""
        phases = 2 * np.pi / self.length * self.sfreq * (self.first - times)
        ramps = 2 * phase_ramps(phases, self.transfer.shape[1]).T / self.length
        ramps[0] /= 2
        return ramps


def make_reading(
    fitted: Decomposition,
    component: FittedComponent,
    site: Array,
    group_prior: GroupPrior | None = None,
    is_timed: bool = True,
) -> Reading:
    """How to read a component at (modelled channel,) weights.

    One without a clear peak would be read at a peak of the noise, and with a contrast at one that
    the labels have made. It is read instead where the other people of a group have theirs, by the
    ``group_prior``, or else evenly over its window.
    """
    layout, window = fitted.layout, component.window
    smoothing = _SMOOTHING * (window.tmax - window.tmin)
    if is_timed and not flag_of(fitted, component):
        smoothing = min(smoothing, _OF_PEAK * _width_of(component, layout, site))
        return Reading(site, smoothing, True, np.r_[component.peak], np.ones(1))
    times = np.linspace(window.tmin, window.tmax, int(2 / _SMOOTHING) + 1)
    distances = np.zeros(len(times))
    if group_prior is not None:
        distances = (in_samples(times, layout) - group_prior.peak) / group_prior.peak_sd
    return Reading(site, smoothing, False, times, softmax(-(distances**2) / 2))


def as_in_trials(
    trials: Trials, fitted: Decomposition, component: FittedComponent, reading: Reading
) -> Array:
    """A component's (modelled channel, time) waveform: the trials' mean as they are read.

    It has their mean size at its peak, less what other components add there, and fades around it.
    The ``trials`` are the fitted ones, as ``Decomposition.signal`` gives them.
    """
    layout, found, axis = fitted.layout, fitted.estimates[component.name], component.window.times
    width = _width_of(component, layout, reading.site)
    width = width if reading.is_timed else _WIDEST * (component.window.tmax - component.window.tmin)
    distances = (np.abs(axis - component.peak) / width - _FLAT) / _FADE
    times, envelope = axis[distances < 1], np.cos(np.pi / 2 * distances[distances < 1].clip(0)) ** 2
    aligner = _Aligner.of(reading, layout, component, found, np.r_[times, reading.times])
    data, shares = layout.modelled(trials), _shares(fitted, found)
    others = _other_components(trials, fitted, component, shares > 0)
    mean = 0
    for block in blocks(data):
        spectra = aligner.spectra(data, block)
        if others:
            added = aligner.spectra(np.broadcast_to(sum(others), data.shape), block)
            spectra -= added * (shares[block, None, None] > 0)
        mean += np.tensordot(shares[block], spectra, 1)
    course = (mean @ aligner.render(times)).real
    at_peak = aligner.render(np.r_[component.peak])[:, 0]
    gap = (mean @ (aligner.render(reading.times) @ reading.weights - at_peak)).real
    waveform = np.zeros_like(component.waveform)
    waveform[:, distances < 1] = envelope * (course + gap[:, None])
    return waveform


def _other_components(
    trials: Trials, fitted: Decomposition, component: FittedComponent, which: Array
) -> list[Array]:
    """(modelled channel, time) what each adds to the average of the marked trials."""
    estimates = fitted.given_labels(trials, fitted.estimates)
    return [
        in_average(replace(one, moving=None), estimates[one.name], fitted.layout, which)[0]
        for one in fitted.components
        if one.name != component.name
    ]


def _shares(fitted: Decomposition, found: Estimates) -> Array:
    """(fitted trial,) weights of the clean ones' mean, or of a contrast's difference."""
    clean = np.isfinite(found.delay) & ~np.asarray(fitted.artifacts)
    if fitted.contrast is None:
        return clean / clean.sum()
    first, second = (clean & (fitted.contrast.sides == side) for side in (1, -1))
    return first / first.sum() - second / max(second.sum(), 1)


def _width_of(component: FittedComponent, layout: Layout, site: Array) -> float:
    """The SD of the Gaussian that is as wide as the fitted deflection, in seconds."""
    window = component.window
    fitted = component.waveform if component.moving is None else component.moving
    trace, widest = component.sign(layout) * site @ fitted, _WIDEST * (window.tmax - window.tmin)
    if not len(peaks := find_peaks(trace)[0]):
        return widest
    nearest = peaks[np.abs(window.times[peaks] - component.peak).argmin()]
    width = peak_widths(trace, [nearest])[0].item() / _HALF_HEIGHT
    return float(np.clip(width / layout.sfreq, min(widest, 1 / layout.sfreq), widest))
