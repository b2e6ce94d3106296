"""Which deflection a component is: the user's polarity, roi and contrast, checked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._input.definitions import list_contrast, read_polarity, read_roi
from .._input.layout import Layout
from .._input.trials import Trials
from .._input.units import are_gradiometers
from .._input.windows import event_times
from .._numerics.arrays import Array
from .._numerics.shifting import segments
from .._numerics.smoothing import smoothed
from .base import Decomposition, FittedComponent, find_named_peak
from .specs import ComponentSpec, in_samples

_SMOOTHING = 0.05  # SD, as a share of the window, over which the eye smooths an average


@dataclass(frozen=True)
class Definition:
    """The sign of a deflection, and where it is seen."""

    polarity: int | None
    roi: Array | None  # (modelled channel,) weights of a mean, or of gradiometers' RMS

    @classmethod
    def of(
        cls,
        described: Any,
        layout: Layout,
        component: ComponentSpec | FittedComponent,
        trials: Trials,
    ) -> "Definition":
        """That of an estimator or a Component."""
        polarity, names = read_polarity(described.polarity), read_roi(described.roi, layout.info)
        if not names:
            return cls(polarity, None)
        roi = np.isin(layout.info.ch_names, names) / len(names)
        if not roi[layout.picks].any():
            raise ValueError(f"All of roi={names} is flat, as a reference is. Name other channels.")
        if not are_gradiometers(layout.info, names):
            return cls(polarity, roi)
        field, polarity = _strongest_field(trials, layout, component, roi != 0), polarity or 1
        roi[roi != 0] = polarity * field / (np.linalg.norm(field) + 1e-300) / np.sqrt(len(names))
        return cls(polarity, roi)


def _strongest_field(
    trials: Trials, layout: Layout, component: ComponentSpec | FittedComponent, channels: Array
) -> Array:
    """The average on some modelled channels, where its RMS peaks within a component's window.

    A gradiometer's sign turns with the source. Along this field each trial has the size that the
    RMS of its average would have, without noise adding to it. It is that of all trials, so that it
    knows no labels.
    """
    window, names = component.window, np.compress(channels, layout.info.ch_names).tolist()
    data = layout.take(trials, names)
    if trials.reference is not None:
        data = data + trials.reference[channels]
    events = np.zeros(len(data))
    if component.column is not None:
        events = event_times(trials, component.column)
    present, times = np.isfinite(events), window.times[window.samples]
    starts = np.rint(in_samples(times[0] + events[present], layout)).astype(int)
    average = segments(data[present], starts, len(times)).mean(axis=0)
    average = smoothed(average, _SMOOTHING * len(times))
    return average[:, np.linalg.norm(average, axis=0).argmax()]


def shared_contrast(described: list[Any]) -> tuple[Any, ...] | None:
    """The contrast of an estimator's components, which must all have the same."""
    first, *others = (list_contrast(one.contrast) for one in described)
    for other in others:
        if (first is None) != (other is None) or not all(
            map(np.array_equal, first or (), other or ())
        ):
            raise ValueError(
                f"One component has contrast={first!r} and another {other!r}. A contrast takes the "
                "second selection's average off all trials, so the components of one fit share "
                "it. Give all the same, or fit the others with an estimator of their own."
            )
    return first


def name_published(fitted: Decomposition, definitions: dict[str, Definition]) -> None:
    """Refer a published method's latencies to the deflections that are meant, changing it."""
    for k, one in enumerate(fitted.components):
        named: FittedComponent = replace(one, **vars(definitions[one.name]))
        if named.is_named and fitted.estimates[one.name].latency is None:
            if (peak := find_named_peak(named, fitted.layout)) is None:
                fitted.undetected = [*fitted.undetected, one.name]
            else:
                named = replace(named, peak=peak)
        fitted.components[k] = named
