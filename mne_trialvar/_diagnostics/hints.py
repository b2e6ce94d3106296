"""Where a window alone leaves open what is meant: the polarity, roi or contrast to try."""

import numpy as np
from scipy.signal import find_peaks
from scipy.stats import ttest_ind

from .._decomposition.base import FittedComponent
from .._input.layout import Layout
from .._input.messages import warn
from .._input.trials import Trials
from .._input.units import display_unit
from .._numerics.arrays import Array
from .._numerics.smoothing import smoothed

_AS_LARGE = 0.8  # share of the component's peak
_SURE = 3.3  # standard errors, for the largest difference at one channel
_FEWEST, _MOST_TYPES = 5, 12  # trials of an event type, and the commonest types, that are compared
_MOST_LOBES = 3  # with more it is a burst, of which no polarity singles out one peak
_SMOOTHING = 0.05  # share of the window


def definition_at(values: Array, layout: Layout) -> str:
    """The arguments that name the largest of some (picked channel,) values."""
    channel = int(np.abs(values / layout.scale).argmax())
    return f"polarity={1 if values[channel] > 0 else -1}, roi={[layout.picked_names[channel]]}"


def warn_of_other_sign(component: FittedComponent, layout: Layout) -> None:
    """Name a peak in the component's own waveform that is about as large, and points away."""
    window, own = component.window, component.sign(layout)
    waveform = component.waveform[layout.picks, window.samples] / layout.scale[:, None]
    channel = int(np.flatnonzero(layout.picks == component.channel(layout))[0])
    against = -own * waveform[channel]
    peaks = find_peaks(against, height=-_AS_LARGE * against.min())[0]
    lobes = find_peaks(np.abs(against), height=-_AS_LARGE / 2 * against.min())[0]
    if len(peaks) and len(lobes) <= _MOST_LOBES:
        time, name = (
            window.times[window.samples][peaks[against[peaks].argmax()]],
            layout.picked_names[channel],
        )
        warn(
            f"{component.name!r} is the peak at {component.peak:.3g} s, but {name} has one of the "
            f"other sign and about the same size at {time:.3g} s. Say which is meant with "
            f"polarity={own:.0f} or polarity={-own:.0f}, and roi={[name]}."
        )


def warn_of_event_types(
    component: FittedComponent, trials: Trials, layout: Layout, clean: Array
) -> None:
    """Name two event types that differ in the window by about as much as the component is high.

    The fit follows the average of all trials, which is then like neither.
    """
    codes, counts = np.unique(trials.events[clean, 2], return_counts=True)
    order = np.argsort(-counts, kind="stable")[:_MOST_TYPES]
    if len(codes := codes[order[counts[order] >= _FEWEST]]) < 2:
        return
    data = layout.picked(trials)[..., component.window.samples]
    members = (trials.events[:, 2] == codes[:, None]) & clean
    smoothing = _SMOOTHING * data.shape[2]
    means = smoothed(np.array([data[which].mean(axis=0) for which in members]), smoothing)
    differences = (means[1:] - means[0]) / layout.scale[:, None]
    rarer, channel, at = np.unravel_index(np.abs(differences).argmax(), differences.shape)
    sides = [smoothed(data[members[k], channel], smoothing)[:, at] for k in (rarer + 1, 0)]
    difference = sides[0].mean() - sides[1].mean()
    height = np.abs(component.at_peak[layout.picks] / layout.scale).max() * layout.scale[channel]
    sure = _SURE + np.sqrt(np.log(differences[..., 0].size) / 3)
    if abs(difference) > _AS_LARGE * height and abs(ttest_ind(*sides).statistic) > sure:
        names = {code: name for name, code in trials.event_id.items()}
        pair = tuple(names.get(code, str(code)) for code in codes[[rarer + 1, 0]])
        factor, unit = display_unit(layout.info, int(layout.picks[channel]))
        time = component.window.times[component.window.samples][at]
        warn(
            f"{pair[0]!r} and {pair[1]!r} differ by {factor * difference:.3g} {unit} at "
            f"{layout.picked_names[channel]} and {time:.3g} s, "
            f"but {component.name!r} is the peak of all trials together. If that difference is "
            f"meant, try {definition_at(means[rarer + 1, :, at] - means[0, :, at], layout)}, "
            f"contrast={pair}."
        )
