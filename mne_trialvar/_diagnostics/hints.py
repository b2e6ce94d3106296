"""Where a window alone leaves open what is meant: the polarity, roi or contrast to try."""

import mne
import numpy as np
from scipy.signal import find_peaks
from scipy.stats import ttest_ind

from .._decomposition.base import Decomposition, FittedComponent
from .._decomposition.event_types import frequent_types
from .._decomposition.extended import ExtendedFit
from .._decomposition.peaks import VISUAL_SMOOTHING
from .._input.layout import Layout
from .._input.messages import warn
from .._input.trials import Trials
from .._input.units import display_unit
from .._numerics.arrays import Array
from .._numerics.smoothing import smoothed

_RIVAL_SHARE = 0.8  # of the component's peak, from which on something else is about as large
_MIN_T_VALUE = 3.3  # of the largest difference at one channel
_MIN_TRIALS_OF_TYPE = 5
_MAX_LOBES = 3  # with more it is a burst, of which no polarity singles out one peak


def warn_of_other_peaks(component: FittedComponent, fitted: Decomposition, trials: Trials) -> None:
    """Name peaks in a component's window that could be meant as well, and log those that move."""
    layout = fitted.layout
    if rivals := [one.time for one in component.other_peaks if one.is_rival]:
        other = ""
        if not (component.is_named or fitted.contrast):
            values = layout.picked(trials)[..., np.abs(layout.times - rivals[0]).argmin()].mean(0)
            other = f" try {_definition_at(values, layout)} for the other,"
        warn(
            f"{component.name!r} is the peak at {component.peak:.3g} s, but its window holds "
            f"activity of about the same size at {' and '.join(f'{t:.3g}' for t in rivals)} s. "
            f"Narrow the window to the peak that you mean,{other} or give each a Component of a "
            "CommonWaveformEstimator."
        )
    elif isinstance(fitted, ExtendedFit) and len(fitted.specs) == 1 and not component.is_named:
        (spec,) = fitted.specs
        is_open = spec.waveform is None and spec.peak_samples in (None, spec.window.samples)
        if is_open and spec.window.max_shift:
            _warn_of_other_sign(component, layout)
    for one in component.other_peaks:
        if one.jitter:
            mne.utils.logger.info(f"Beside {component.name!r}: {one.in_words()}")


def _warn_of_other_sign(component: FittedComponent, layout: Layout) -> None:
    """Name a peak in the component's own waveform that is about as large, and points away."""
    sign, channel = component.sign(layout), component.channel(layout)
    against = -sign * component.waveform[channel, component.window.samples]
    least = -_RIVAL_SHARE * against.min()
    peaks = find_peaks(against, least)[0]
    if len(peaks) and len(find_peaks(np.abs(against), least / 2)[0]) <= _MAX_LOBES:
        time = component.window.inside[max(peaks, key=against.item)]
        name = layout.info.ch_names[channel]
        warn(
            f"{component.name!r} is the peak at {component.peak:.3g} s, but {name} has one of the "
            f"other sign and about the same size at {time:.3g} s. Say which is meant with "
            f"polarity={sign:.0f} or polarity={-sign:.0f}, and roi={[name]}."
        )


def warn_of_event_types(
    component: FittedComponent, trials: Trials, layout: Layout, clean: Array
) -> None:
    """Name two event types that differ in the window by about as much as the component is high.

    The fit follows the average of all trials, which is then like neither.
    """
    types = frequent_types(trials, _MIN_TRIALS_OF_TYPE, clean)
    if len(types) < 2:
        return
    data = layout.picked(trials)[..., component.window.samples]
    smoothing = VISUAL_SMOOTHING * data.shape[2]
    means = smoothed(np.array([data[mask].mean(axis=0) for mask in types.values()]), smoothing)
    differences = means[1:] - means[0]
    sizes = np.abs(differences) / layout.scale[:, None]
    rarer, channel, at = np.unravel_index(sizes.argmax(), sizes.shape)
    commonest, *others = types
    pair = others[rarer], commonest
    values = smoothed(data[:, channel], smoothing)[:, at]
    t_value = ttest_ind(values[types[pair[0]]], values[types[commonest]]).statistic
    height = np.abs(component.at_peak[layout.picks] / layout.scale).max()
    threshold = _MIN_T_VALUE + np.sqrt(np.log(sizes[..., 0].size) / 3)
    if sizes.max() > _RIVAL_SHARE * height and abs(t_value) > threshold:
        factor, unit = display_unit(layout.info, int(layout.picks[channel]))
        field = differences[rarer, :, at]
        warn(
            f"{pair[0]!r} and {commonest!r} differ by {factor * field[channel]:.3g} {unit} at "
            f"{layout.picked_names[channel]} and {component.window.inside[at]:.3g} s, but "
            f"{component.name!r} is the peak of all trials together. If that difference is meant, "
            f"try {_definition_at(field, layout)}, contrast={pair}."
        )


def _definition_at(values: Array, layout: Layout) -> str:
    """Spell the arguments that name the largest of some (picked channel,) values."""
    channel = np.abs(values / layout.scale).argmax()
    return f"polarity={1 if values[channel] > 0 else -1}, roi={[layout.picked_names[channel]]}"
