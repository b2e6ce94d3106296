"""A component's size in each trial: the model says when, and the trial's own signal says how much.

A trial is smoothed, and read at every latency that it may have, weighted by its posterior. The mean
of that is the mean at the true latencies. Read at its one best latency, it would add aligned noise.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import rfft
from scipy.signal import find_peaks, peak_widths
from scipy.special import softmax

from .._boundary.layout import Layout
from .._boundary.trials import Trials
from .._model import Guide
from .._numerics.arrays import Array, blocks
from .._numerics.shifting import phase_ramps, segments
from .decomposition import Decomposition, Estimates, FittedComponent
from .flags import flag_of
from .unsmearing import in_average

_SMOOTHING = 1 / 12  # SD, as a share of the window, or
_OF_PEAK = 0.5  # as a share of the peak's own SD if that is less, which takes 3 % off its height
_WIDEST = 0.3  # share of a window: the SD of a peak that fills it
_HALF_HEIGHT = 2.355  # width of a Gaussian at half its height, in SDs
_ODDS_OF_A_PEAK = 0.1  # that a difference wave has one at some time, before it is seen
_FLAT, _FADE = 2.0, 1.5  # SDs of the peak over which its waveform is whole, and then fades


@dataclass(frozen=True)
class Reading:
    """How one component's size is read off any trials. Times are on its own axis, in seconds."""

    site: Array  # (modelled channel,) weights
    smoothing: float
    is_timed: bool  # whether the trials' estimated delays mean anything
    times: Array  # (point,)
    weights: Array  # (point,) of the times
    left_out: Array | None = None  # (fitted trial, point) the same without each, in a contrast

    def sizes(
        self, trials: Trials, layout: Layout, component: FittedComponent, found: Estimates
    ) -> Array:
        """(trial,) in SI units; NaN where a trial lacks the component's event."""
        values = self._traces(trials, layout, component, found)
        return np.where(np.isnan(found.delay), np.nan, (values * self._weights_of(found)).sum(1))

    def _weights_of(self, found: Estimates) -> Array:
        if self.left_out is None:
            return np.tile(self.weights, (len(found.delay), 1))
        if found.seen is None:
            return self.left_out
        return np.where(found.seen[:, None] >= 0, self.left_out[found.seen], self.weights)

    def _traces(
        self, trials: Trials, layout: Layout, component: FittedComponent, found: Estimates
    ) -> Array:
        """(trial, point) at the site."""
        aligner = _Aligner.of(self, layout, component, found, self.times)
        traces = layout.at_site(trials, self.site)[:, None]
        return (aligner.spectra(traces, np.s_[:])[:, 0] @ aligner.render(self.times)).real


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
        first, length = times[0] - margin, int((np.ptp(times) + 2 * margin) * sfreq) | 1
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
    trials: Trials,
    fitted: Decomposition,
    component: FittedComponent,
    site: Array,
    guide: Guide | None = None,
    is_timed: bool = True,
) -> Reading:
    """From the fitted trials, as ``Decomposition.signal`` gives them.

    A component without a clear peak of its own would be read at a peak of the noise. It is read
    instead where the other people of a group have theirs, by the ``guide``, or over its window.
    """
    layout, window = fitted.layout, component.window
    is_timed = is_timed and not flag_of(fitted, component)
    smoothing = _SMOOTHING * (window.tmax - window.tmin)
    if is_timed:
        smoothing = min(smoothing, _OF_PEAK * _width_of(component, layout, site))
    if is_timed and fitted.contrast is None:
        return Reading(site, smoothing, True, np.r_[component.peak], np.ones(1))
    count = int(2 * (window.tmax - window.tmin) / smoothing) + 1
    times = np.linspace(window.tmin, window.tmax, count)
    reading = Reading(site, smoothing, is_timed, times, np.full(count, 1 / count))
    if fitted.contrast is not None:
        found = fitted.estimates[component.name]
        traces = component.sign(layout) * reading._traces(trials, layout, component, found)
        *left_out, weights = _where_it_differs(traces, _shares(fitted, found))
        return replace(reading, weights=weights, left_out=np.array(left_out))
    if guide is not None:
        distances = ((times - layout.times[0]) * layout.sfreq - guide.peak) / guide.peak_sd
        return replace(reading, weights=softmax(-(distances**2) / 2))
    return reading


def as_in_trials(
    trials: Trials, fitted: Decomposition, component: FittedComponent, reading: Reading
) -> Array:
    """A component's (modelled channel, time) waveform: the trials' mean as they are read.

    It has their mean size at its peak, less what other components add there, and fades around it.
    """
    layout, found, axis = fitted.layout, fitted.estimates[component.name], component.window.times
    width = _width_of(component, layout, reading.site)
    distances = (np.abs(axis - component.peak) / width - _FLAT) / _FADE
    times, envelope = axis[distances < 1], np.cos(np.pi / 2 * distances[distances < 1].clip(0)) ** 2
    aligner = _Aligner.of(reading, layout, component, found, np.sort(np.r_[times, reading.times]))
    data, shares = layout.modelled(trials), _shares(fitted, found)
    others = _other_components(trials, fitted, component, shares > 0)
    probes = reading._weights_of(found) @ aligner.render(reading.times).T
    mean, size = 0, 0
    for block in blocks(data):
        spectra = aligner.spectra(data, block)
        if others:
            added = aligner.spectra(np.broadcast_to(sum(others), data.shape), block)
            spectra -= added * (shares[block, None, None] > 0)
        mean += np.tensordot(shares[block], spectra, 1)
        size += np.einsum("jcf,jf->c", spectra, shares[block, None] * probes[block])
    course = (mean @ aligner.render(np.r_[times, component.peak])).real
    waveform = np.zeros_like(component.waveform)
    waveform[:, distances < 1] = envelope * (course[:, :-1] + np.c_[size.real - course[:, -1]])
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


def _where_it_differs(traces: Array, shares: Array) -> Array:
    """(trial + 1, point) weights of the times at which (trial, point) traces are read.

    The fit has learned its peak from the labels, and a trial that is read there confirms its own
    label. So each is read where the difference wave of the other trials peaks, and the last row is
    for new trials. Without evidence of a peak the weights are even, and give the window's mean.
    """
    residuals, changes = np.zeros_like(traces), np.zeros_like(traces)
    for members in shares > 0, shares < 0:
        count = members.sum()
        residuals[members] = traces[members] - traces[members].sum(axis=0) / max(count, 1)
        changes[members] = np.sign(shares[members, None]) * residuals[members] / max(count - 1, 1)
    variance = (residuals**2).sum(axis=0) / max(np.count_nonzero(shares) - 2, 1)
    differences = shares @ traces - np.vstack([changes, np.zeros(traces.shape[1])])
    scores = differences / np.sqrt(shares @ shares * variance + 1e-300)
    return softmax(np.logaddexp(0, np.log(_ODDS_OF_A_PEAK) + scores.clip(0) ** 2 / 2), axis=1)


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
