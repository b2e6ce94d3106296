"""Components as the user describes them, and the same in the model's samples and channels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._input.channels import at_eyes
from .._input.layout import Layout
from .._input.trials import Trials
from .._input.windows import Window, event_times
from .._model.frame import Request
from .._model.group_prior import GroupPrior
from .._model.problem import Recording
from .._model.settings import MIN_KIND
from .._numerics.arrays import Array

_MIN_TRIALS = 3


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
    group_prior: GroupPrior | None = None  # what it is like in the other people of a group
    roi: Array | None = None  # (modelled channel,) weights of the mean at which it is seen

    @property
    def kind(self) -> tuple[object, ...]:
        """What is equal for components that differ only in their names."""
        window, given = self.window, (self.waveform, self.temporal_basis, self.spatial_basis)
        limits = window.tmin, window.tmax, window.max_shift
        seen = self.polarity, None if self.roi is None else self.roi.tobytes()
        return *limits, *seen, self.column, self.spatial_rank, *map(id, (*given, self.group_prior))


def make_problem(
    trials: Trials, layout: Layout, specs: Sequence[ComponentSpec]
) -> tuple[Recording, list[Request], Array]:
    """The data, requests and onsets that the model takes, checked."""
    onsets = make_onsets(trials, layout, specs)
    requests = [_request(layout, spec) for spec in specs]
    for spec, request, onset in zip(specs, requests, onsets.T, strict=True):
        first = request.start + onset
        count = int(((first + request.length > 1) & (first < len(layout.times) - 1)).sum())
        if count < _MIN_TRIALS:
            raise ValueError(
                f"Component {spec.name!r} lies within the epoch in only {count} trials, and at "
                f"least {_MIN_TRIALS} are needed. Check column {spec.column!r}, or cut longer "
                "epochs."
            )
        if request.waveform is not None and not request.waveform.any():
            raise ValueError(
                f"The waveform given for {spec.name!r} is zero on the picked channels between "
                f"{spec.window.tmin:g} and {spec.window.tmax:g} s. Check its times and picks."
            )
    zero, eyes = -layout.times[0] * layout.sfreq, at_eyes(layout.info)[layout.picks]
    reference = None if trials.reference is None else trials.reference[layout.picks]
    design = trials.timeline, trials.sides, reference, _kinds(trials)
    recording = Recording(layout.picked(trials), layout.scale, zero, eyes, *design)
    return recording, requests, onsets


def make_onsets(trials: Trials, layout: Layout, specs: Sequence[ComponentSpec]) -> Array:
    """(trial, component) samples from time zero to the event that each is locked to."""
    zeros = np.zeros(len(trials))
    times = [zeros if one.column is None else event_times(trials, one.column) for one in specs]
    return np.column_stack(times) * layout.sfreq


def in_samples(times: Array, layout: Layout) -> Array:
    """Times in seconds as places in the epoch."""
    return np.round((times - layout.times[0]) * layout.sfreq, 6)


def _kinds(trials: Trials) -> list[Array]:
    """(trial,) masks of each frequent event type, and of a contrast's selections."""
    codes, counts = np.unique(trials.events[:, 2], return_counts=True)
    types = [trials.events[:, 2] == code for code in codes[counts >= MIN_KIND]]
    return types if trials.sides is None else [*types, trials.sides > 0, trials.sides < 0]


def _request(layout: Layout, spec: ComponentSpec) -> Request:
    samples, peak = spec.window.samples, spec.peak_samples
    return Request(
        float(in_samples(spec.window.times[samples.start], layout)),
        samples.stop - samples.start,
        spec.window.max_shift * layout.sfreq,
        spec.column is not None,
        spec.temporal_basis,
        spec.spatial_basis,
        None if spec.waveform is None else spec.waveform[layout.picks, samples],
        spec.spatial_rank,
        None if peak is None else (peak.start, peak.stop - 1),
        spec.polarity,
        spec.group_prior,
        None if spec.roi is None else spec.roi[layout.picks],
    )
