"""Components as the user describes them, and the same in the model's samples and channels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.channels import at_eyes
from .._input.layout import Layout
from .._input.trials import Trials
from .._input.windows import Window, event_times, make_window
from .._model.group_prior import GroupPrior
from .._model.problem import Recording, Request
from .._model.settings import MIN_KIND
from .._numerics.arrays import Array
from .base import FittedComponent

MIN_EVENTS = 3  # trials that a component needs


@dataclass(frozen=True)
class ComponentSpec:
    """One component to fit. ``window.max_shift`` is zero if its delays are known."""

    name: str
    window: Window
    column: str | None = None  # the metadata column that it is locked to
    waveform: Array | None = None  # (modelled channel, window.times), if known up to its size
    temporal_basis: Array | None = None  # (window.samples, function); by default any smooth one
    spatial_basis: Array | None = None  # (picked channel, pattern); by default any pattern
    spatial_rank: int | None = None  # by default chosen on left-out trials
    peak_samples: slice | None = None  # of the epoch, where its peak lies; by default the window
    polarity: int | None = None  # of that peak
    group_prior: GroupPrior | None = None  # what it is like in the other subjects of a group
    roi: Array | None = None  # (modelled channel,) weights of the mean at which it is seen

    @property
    def kind(self) -> tuple[object, ...]:
        """What is equal for components that differ only in their names."""
        limits = self.window.tmin, self.window.tmax, self.window.max_shift
        given = map(id, (self.waveform, self.temporal_basis, self.spatial_basis, self.group_prior))
        roi = None if self.roi is None else self.roi.tobytes()
        return *limits, *given, self.polarity, roi, self.column, self.spatial_rank


def make_problem(
    trials: Trials, layout: Layout, specs: Sequence[ComponentSpec]
) -> tuple[Recording, list[Request], Array]:
    """Check and return the data, requests and onsets that the extended model takes."""
    onsets = make_onsets(trials, layout, specs)
    requests = [_request(layout, spec) for spec in specs]
    for spec, request, onset in zip(specs, requests, onsets.T, strict=True):
        first = request.start + onset
        count = np.sum((first + request.length > 1) & (first < len(layout.times) - 1))
        if count < MIN_EVENTS:
            raise ValueError(
                f"Component {spec.name!r} lies within the epoch in only {count} trials, and at "
                f"least {MIN_EVENTS} are needed. Check column {spec.column!r}, or cut longer "
                "epochs."
            )
    codes, counts = np.unique(trials.events[:, 2], return_counts=True)
    kinds = [trials.events[:, 2] == code for code in codes[counts >= MIN_KIND]]
    if trials.sides is not None:
        kinds += [trials.sides > 0, trials.sides < 0]
    recording = Recording(
        layout.picked(trials),
        layout.scale,
        -layout.times[0] * layout.sfreq,
        at_eyes(layout.info)[layout.picks],
        trials.timeline,
        trials.sides,
        None if trials.reference is None else trials.reference[layout.picks],
        kinds,
    )
    return recording, requests, onsets


def _request(layout: Layout, spec: ComponentSpec) -> Request:
    window, peak = spec.window, spec.peak_samples
    return Request(
        float(in_samples(window.inside[0], layout)),
        len(window.inside),
        window.max_shift * layout.sfreq,
        spec.column is not None,
        spec.temporal_basis,
        spec.spatial_basis,
        None if spec.waveform is None else spec.waveform[layout.picks, window.samples],
        spec.spatial_rank,
        peak and (peak.start, peak.stop - 1),
        spec.polarity,
        spec.group_prior,
        None if spec.roi is None else spec.roi[layout.picks],
    )


def onset_times(trials: Trials, column: str | None) -> Array:
    """Return the (trial,) seconds from time zero to the event in a column; zeros without one."""
    return np.zeros(len(trials)) if column is None else event_times(trials, column)


def make_onsets(
    trials: Trials, layout: Layout, components: Sequence[ComponentSpec | FittedComponent]
) -> Array:
    """Return the (trial, component) samples from time zero to the event that each is locked to."""
    return np.column_stack([onset_times(trials, one.column) for one in components]) * layout.sfreq


def in_samples(times: Array, layout: Layout) -> Array:
    """Convert times in seconds to fractional samples of the epoch."""
    return np.round((times - layout.times[0]) * layout.sfreq, 6)


def read_span(name: str, span: Any, layout: Layout, start: float | None = None) -> slice:
    """Check an argument of two times, and return their samples. A first of None means ``start``."""
    if np.shape(span) != (2,):
        raise TypeError(f"{name} must be two times in seconds, but is {span!r}.")
    tmin, tmax = span
    try:
        return make_window(layout, start if tmin is None else tmin, tmax, 0.0).samples
    except (TypeError, ValueError) as error:
        raise type(error)(f"In {name}: {error}") from error
