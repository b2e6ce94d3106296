"""Giving a fit the amplitudes of its components that have a roi."""

from dataclasses import replace

from .._input.trials import Trials
from .._model.noise.trends import baseline_of
from .amplitudes import as_in_trials, make_reading
from .base import Decomposition
from .extended import ExtendedFit
from .flags import flag_of


def require_clear_baseline(fitted: Decomposition, trials: Trials) -> None:
    """Refuse a peak within the stretch before time zero whose mean was taken off the trials."""
    layout = fitted.layout
    for one in fitted.components:
        if one.roi is None or one.column or one.peak >= 0 or flag_of(fitted, one):
            continue
        stretch = baseline_of(layout.picked(trials), -layout.times[0] * layout.sfreq)
        if stretch and stretch.stop < len(layout.times) and layout.times[stretch.start] < one.peak:
            raise ValueError(
                f"{one.name!r} peaks at {one.peak:.3g} s, within the baseline, which has taken a "
                "part of it off every trial. Put the baseline before the window, as with "
                f"epochs.apply_baseline((None, {one.window.tmin:g}))."
            )


def read_rois(fitted: Decomposition, signal: Trials) -> None:
    """Give a fit its readings. A waveform that the user has not confined becomes what is read."""
    specs = {spec.name: spec for spec in fitted.specs} if isinstance(fitted, ExtendedFit) else {}
    readings = {}
    for k, one in enumerate(fitted.components):
        if one.roi is None:
            continue
        spec = specs.get(one.name)
        group_prior = None if spec is None else spec.group_prior
        reading = readings[one.name] = make_reading(fitted, one, one.roi, group_prior)
        if spec is not None and spec.waveform is spec.spatial_basis is spec.temporal_basis is None:
            fitted.components[k] = replace(one, waveform=as_in_trials(signal, fitted, one, reading))
    fitted.readings = readings
