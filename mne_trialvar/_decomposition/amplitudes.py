"""A component's size in each trial: the model says when, and the trial's own signal says how much.

A trial is smoothed, and read at every latency that it may have, weighted by its posterior. The mean
of that is the mean at the true latencies. Read at its one best latency, it would add aligned noise.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.fft import rfft
from scipy.signal import find_peaks, peak_widths
from scipy.special import softmax

from .._input.layout import Layout
from .._input.trials import Trials
from .._model.em.dictionary import FWHM
from .._model.group_prior import GroupPrior
from .._model.noise.trends import baseline_of
from .._numerics.arrays import Array, blocks
from .._numerics.shifting import phase_ramps, segments
from .base import Decomposition, Estimates, FittedComponent
from .flags import flag_of
from .specs import in_samples
from .unsmearing import in_average

# The smoothing's SD is the less of a share of the window and a share of the peak's own SD. The
# latter takes 3 % off its height.
_SMOOTHING_OF_WINDOW = 1 / 12
_SMOOTHING_OF_PEAK = 0.5
_N_POINTS = 25  # at which a window without a clear peak is read: two in each SD of the smoothing
_WIDEST_PEAK = 0.3  # share of a window: the SD of a peak that fills it
_FLAT_SDS = 1.5  # of the peak, over which its waveform is whole
_FADE_SDS = 3.0  # over which it then fades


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
        """Read the (trial,) sizes in SI units; NaN where a trial lacks the component's event."""
        aligner = _Aligner(self, layout, found, self.times)
        spectra = aligner.spectra(layout.weighted_sum(trials, self.site)[:, None], np.s_[:])[:, 0]
        sizes = (spectra @ aligner.render(self.times) @ self.weights).real
        return np.where(np.isnan(found.delay), np.nan, sizes)


class _Aligner:
    """Smooths the stretch of each trial that covers some times of a component, and aligns it."""

    def __init__(self, reading: Reading, layout: Layout, found: Estimates, times: Array) -> None:
        sfreq = layout.sfreq
        known_delays = np.nan_to_num(found.delay - found.mean_lag)
        if not reading.is_timed:
            found = replace(found, posterior=None)
        lags, probability = found.lag_distribution
        margin = lags[-1] + 6 * reading.smoothing + 8 / sfreq
        self.first = times.min() - margin  # the time at which an aligned stretch begins
        self.length = int((np.ptp(times) + 2 * margin) * sfreq) | 1
        self.step = 2 * np.pi * sfreq / self.length  # between frequencies, in radians per second
        self.count = self.length // 2 + 1
        self.starts, rest = np.divmod((self.first + known_delays - layout.times[0]) * sfreq, 1)
        # A Gaussian, plus the same of what that took off: it keeps more of a peak's height.
        gaussian = np.exp(-((self.step * np.arange(self.count) * reading.smoothing) ** 2) / 2)
        self.transfer = np.nan_to_num(probability) @ self._advanced_by(lags)
        self.transfer *= self._advanced_by(rest / sfreq) * gaussian * (2 - gaussian)

    def spectra(self, data: Array, which: slice) -> Array:
        """Transform the (trial, channel, time) data of those trials, and align them."""
        stretches = segments(data, self.starts[which].astype(int), self.length)
        return rfft(stretches) * self.transfer[which, None]

    def render(self, times: Array) -> Array:
        """Return (frequency, point), whose product with spectra has their values as real part."""
        ramps = 2 * self._advanced_by(times - self.first).T / self.length
        ramps[0] /= 2
        return ramps

    def _advanced_by(self, seconds: Array) -> Array:
        return phase_ramps(-self.step * seconds, self.count)


def make_reading(
    fitted: Decomposition,
    component: FittedComponent,
    site: Array,
    group_prior: GroupPrior | None = None,
    is_timed: bool = True,
) -> Reading:
    """Decide how to read a component at (modelled channel,) weights.

    One without a clear peak would be read at a peak of the noise, and with a contrast at one that
    the labels have made. It is read instead where the other subjects of a group have theirs, by the
    ``group_prior``, or else evenly over its window.
    """
    layout, window = fitted.layout, component.window
    smoothing = _SMOOTHING_OF_WINDOW * (window.tmax - window.tmin)
    if is_timed and not flag_of(fitted, component):
        smoothing = min(smoothing, _SMOOTHING_OF_PEAK * _peak_sd(component, layout, site))
        return Reading(site, smoothing, True, np.r_[component.peak], np.ones(1))
    times = np.linspace(window.tmin, window.tmax, _N_POINTS)
    distances = np.zeros(_N_POINTS)
    if group_prior is not None:
        distances = (in_samples(times, layout) - group_prior.peak) / group_prior.peak_sd
    return Reading(site, smoothing, False, times, softmax(-(distances**2) / 2))


def with_readings(fitted: Decomposition, trials: Trials) -> Decomposition:
    """Return the fit with a reading for each component that has a roi.

    ``trials`` are the fitted ones as they were given. In the extended method, a waveform that the
    user has not confined becomes the mean of what is read.
    """
    if all(one.roi is None for one in fitted.components):
        return fitted
    signal = fitted.signal(trials)
    specs = {one.name: one for one in getattr(fitted, "specs", ())}
    readings: dict[str, Reading] = {}
    fitted = fitted.updated(components=list(fitted.components), readings=readings)
    for k, one in enumerate(fitted.components):
        if one.roi is None:
            continue
        if one.peak < 0 and not (one.column or flag_of(fitted, one)):
            _require_clear_baseline(one, fitted.layout, trials)
        spec: Any = specs.get(one.name)
        reading = readings[one.name] = make_reading(fitted, one, one.roi, spec and spec.group_prior)
        if spec and spec.waveform is spec.spatial_basis is spec.temporal_basis is None:
            fitted.components[k] = replace(
                one, waveform=_mean_as_read(signal, fitted, one, reading)
            )
    return fitted


def _require_clear_baseline(component: FittedComponent, layout: Layout, trials: Trials) -> None:
    """Refuse a peak within the stretch before time zero whose mean was taken off the trials."""
    times = layout.times
    stretch = baseline_of(layout.picked(trials), -times[0] * layout.sfreq)
    if stretch and stretch.stop < len(times) and times[stretch.start] < component.peak:
        raise ValueError(
            f"{component.name!r} peaks at {component.peak:.3g} s, within the baseline, which has "
            "taken a part of it off every trial. Put the baseline before the window, as with "
            f"epochs.apply_baseline((None, {component.window.tmin:g}))."
        )


def _mean_as_read(
    signal: Trials, fitted: Decomposition, component: FittedComponent, reading: Reading
) -> Array:
    """Average the fitted trials as they are read, into a (modelled channel, time) waveform.

    It has their mean size at its peak, less what other components add there, and fades around it.
    With a contrast it is the difference of the two selections.
    """
    layout, window = fitted.layout, component.window
    width = _WIDEST_PEAK * (window.tmax - window.tmin)
    if reading.is_timed:
        width = _peak_sd(component, layout, reading.site)
    fading = ((np.abs(window.times - component.peak) / width - _FLAT_SDS) / _FADE_SDS).clip(0)
    near = fading < 1
    times = window.times[near]
    aligner = _Aligner(
        reading, layout, fitted.estimates[component.name], np.r_[times, reading.times]
    )

    sides = fitted.used(component.name) * (fitted.contrast.sides if fitted.contrast else 1)
    first, second = sides > 0, sides < 0
    shares = first / first.sum() - second / max(second.sum(), 1)
    estimates = fitted.given_labels(signal, fitted.estimates)
    others = sum(
        in_average(replace(one, moving=None), estimates[one.name], layout, first)[0]
        for one in fitted.components
        if one is not component
    )
    data = layout.modelled(signal)
    mean = sum(
        np.tensordot(shares[b], aligner.spectra(data[b] - first[b, None, None] * others, b), 1)
        for b in blocks(data)
    )
    # Where the reading is spread over the window, its level replaces that at the peak.
    level = aligner.render(reading.times) @ reading.weights[:, None]
    kernels = aligner.render(times) + level - aligner.render(np.r_[component.peak])
    waveform = np.zeros_like(component.waveform)
    waveform[:, near] = np.cos(np.pi / 2 * fading[near]) ** 2 * (mean @ kernels).real
    return waveform


def _peak_sd(component: FittedComponent, layout: Layout, weights: Array) -> float:
    """Measure the SD, in seconds, of the Gaussian that is as wide as the fitted deflection."""
    window = component.window
    trace = component.sign(layout) * weights @ component.moving_part
    widest = _WIDEST_PEAK * (window.tmax - window.tmin)
    if not len(peaks := find_peaks(trace)[0]):
        return widest
    nearest = peaks[np.abs(window.times[peaks] - component.peak).argmin()]
    width = max(peak_widths(trace, [nearest])[0].item() / FWHM, 1)
    return min(width / layout.sfreq, widest)
