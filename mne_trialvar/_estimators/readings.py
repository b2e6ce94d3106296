"""The column ``<name>_roi``: a deflection's size at the user's channels, in each trial."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks, peak_widths

from .._boundary.layout import Layout
from .._boundary.trials import Trials
from .._boundary.windows import event_times
from .._model import Pooled, Readout
from .._numerics.arrays import Array
from .decomposition import Decomposition, Estimates, FittedComponent
from .specs import in_samples

_WIDTH = 0.3  # share of a window: the SD of a peak that fills it
_HALF_HEIGHT = 2.355  # width of a Gaussian at half its height, in SDs


@dataclass(frozen=True)
class Reading:
    """How one component is read.

    With a contrast, its waveform and its latencies were learned from the labels. So it is then
    read where the window lies, whatever the fit has found.
    """

    readout: Readout
    fixed: bool  # whether it is read in the middle of the window, not at each trial's latency
    factor: float = 1.0
    offset: float = 0.0  # puts the mean on the level of the average

    def sizes(
        self, trials: Trials, layout: Layout, component: FittedComponent, found: Estimates
    ) -> Array:
        """(trial,) in SI units; NaN where a trial lacks the component's event."""
        times = component.peak + found.delay
        if self.fixed:
            column, window = component.column, component.window
            times = np.zeros(len(trials)) if column is None else event_times(trials, column)
            times = times + (window.tmin + window.tmax) / 2
        heights = self.readout.read(layout.picked(trials), np.nan_to_num(in_samples(times, layout)))
        return np.where(np.isfinite(times), self.factor * heights + self.offset, np.nan)


def make_reading(
    trials: Trials, fitted: Decomposition, component: FittedComponent, pooled: Pooled
) -> Reading:
    """For a component that has an roi, from the fitted trials without their neighbours."""
    assert component.roi is not None
    layout, window, found = fitted.layout, component.window, fitted.estimates[component.name]
    level, factor = component.roi @ component.at_peak, 1.0
    event = 0.0 if component.column is None else np.nanmedian(event_times(trials, component.column))
    if (contrast := fitted.contrast) is not None:
        time, width = (window.tmin + window.tmax) / 2, _WIDTH * (window.tmax - window.tmin)
        shared = gaussian_filter1d(component.roi @ contrast.reference, width * layout.sfreq / 8)
        level *= np.mean(contrast.sides[pooled.clean] > 0)
        level += np.interp(component.peak + event, layout.times, shared)
    else:
        # A latency's error smears the peak that is read there.
        time, sharp = component.peak, _width_of(component, layout)
        error = 0.0 if found.latency_sd is None else np.nanmedian(found.latency_sd)
        width = float(np.hypot(sharp, error))
        factor = width / sharp
    centre = float(in_samples(np.array(time + event), layout))
    readout = pooled.readout(component.roi[layout.picks], centre, width * layout.sfreq)
    reading = Reading(readout, contrast is not None, factor)
    sizes = reading.sizes(trials, layout, component, found)
    clean = pooled.clean & np.isfinite(sizes)
    return replace(
        reading, offset=float(level - np.nanmean(sizes[clean] if clean.any() else sizes))
    )


def _width_of(component: FittedComponent, layout: Layout) -> float:
    """The SD of the Gaussian that is as wide as the deflection, in seconds."""
    window, trace = component.window, component.site(layout) @ component.waveform
    trace *= component.sign(layout)
    widest, peaks = _WIDTH * (window.tmax - window.tmin), find_peaks(trace)[0]
    if not len(peaks):
        return widest
    nearest = peaks[np.abs(window.times[peaks] - component.peak).argmin()]
    width = peak_widths(trace, [nearest])[0].item() / _HALF_HEIGHT
    return float(np.clip(width / layout.sfreq, min(widest, 1 / layout.sfreq), widest))
