"""Which deflection a component is: the user's polarity, roi and contrast, checked."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._input.definitions import list_contrast, read_polarity, read_roi
from .._input.units import are_gradiometers
from .._numerics.arrays import Array
from .._numerics.shifting import segments
from .._numerics.smoothing import smoothed
from .base import FitInput, FittedComponent
from .peaks import VISUAL_SMOOTHING
from .specs import ComponentSpec, in_samples, onset_times

AnyComponent = TypeVar("AnyComponent", ComponentSpec, FittedComponent)


def define(component: AnyComponent, described: Any, task: FitInput) -> AnyComponent:
    """Give a component the polarity and the roi of an estimator or a ``Component``."""
    info = task.layout.info
    polarity = read_polarity(described.polarity)
    if not (names := read_roi(described.roi, info)):
        return replace(component, polarity=polarity)
    roi = np.isin(info.ch_names, names) / len(names)
    if not roi[task.layout.picks].any():
        raise ValueError(f"All of roi={names} is flat, as a reference is. Name other channels.")
    if are_gradiometers(info, names):
        polarity = polarity or 1
        field = _strongest_field(task, component, roi > 0)
        roi[roi > 0] *= polarity * field / np.sqrt(np.mean(field**2) + 1e-300)
    return replace(component, polarity=polarity, roi=roi)


def _strongest_field(task: FitInput, component: AnyComponent, channels: Array) -> Array:
    """Return the average on some modelled channels, where its RMS peaks in a component's window.

    A gradiometer's sign turns with the source. Along this field each trial has the size that the
    RMS of its average would have, without noise adding to it. It is that of all trials, so that it
    knows no labels.
    """
    data = task.layout.modelled(task.trials)[:, channels]
    if task.contrast:
        data += task.contrast.reference[channels]
    times = component.window.inside
    starts = in_samples(times[0] + onset_times(task.trials, component.column), task.layout)
    present = np.isfinite(starts)
    average = segments(data[present], np.rint(starts[present]).astype(int), len(times)).mean(axis=0)
    average = smoothed(average, VISUAL_SMOOTHING * len(times))
    return max(average.T, key=np.linalg.norm)


def shared_contrast(described: list[Any]) -> tuple[Any, ...] | None:
    """Return the contrast of an estimator's components, which must all have the same."""
    first, *others = (list_contrast(one.contrast) for one in described)
    for other in others:
        if bool(first) != bool(other) or not all(map(np.array_equal, first or (), other or ())):
            raise ValueError(
                f"One component has contrast={first!r} and another {other!r}. A contrast takes the "
                "second selection's average off all trials, so the components of one fit share "
                "it. Give all the same, or fit the others with an estimator of their own."
            )
    return first
