"""What the user must be told of the intervals between events."""

from collections.abc import Sequence

import numpy as np

from .._boundary.events import find_timeline
from .._boundary.layout import Layout
from .._boundary.messages import warn
from .._boundary.trials import Trials
from .._numerics.timeline import Timeline
from .decomposition import FittedComponent

_MANY = 0.1  # share of the trials with a near neighbour that draws a warning
_CONSTANT = 0.8  # share of the intervals, all alike, that leaves too few others to go by
_ALIKE = 0.1  # of the typical interval


def timeline_of(trials: Trials, layout: Layout, required: bool = True) -> Timeline:
    """Which trials overlap. Unless ``required``, events that tell nothing mean that none do."""
    if trials.clock is None or trials.clock.made_up:
        if not required:
            return Timeline(len(trials), *np.zeros((3, 0), int))
        found = (
            "X is no mne.Epochs and so has no events"
            if trials.clock is None
            else "these events merely count the trials, as those of an EpochsArray do by default"
        )
        raise ValueError(
            f"correct_overlap=True needs the sample of each trial's event, but {found}. Pass "
            "Epochs that were cut from the recording, or give EpochsArray the real events."
        )
    timeline, confirmed = find_timeline(trials.clock, layout.picked(trials, False), layout.sfreq)
    if not confirmed:
        warn(
            "By their events these epochs overlap, but the samples that they should share differ. "
            "The correction goes by the events. If those count samples at another rate than the "
            "data have, give EpochsArray that rate as raw_sfreq."
        )
    return timeline


def warn_if_overlapping(
    trials: Trials, layout: Layout, components: Sequence[FittedComponent], method: str
) -> None:
    """For a fit without the correction: do other events come before the components are over?"""
    if trials.clock is None or trials.clock.made_up:
        return
    ends = (np.inf if one.column else one.window.tmax + one.window.max_shift for one in components)
    reach = min(max(ends), layout.times[-1])
    if (np.diff(np.sort(trials.clock.seconds)) < reach).sum() < _MANY * len(trials) / 2:
        return
    timeline, confirmed = find_timeline(trials.clock, layout.picked(trials), layout.sfreq)
    near = timeline.where(np.abs(timeline.lags) < reach * layout.sfreq)
    if confirmed and (share := len(np.unique(near.trials)) / len(trials)) > _MANY:
        warn(
            f"In {share:.0%} of the trials another event lies within {reach:.2g} s, so its "
            "response overlaps the trial's own. That makes the estimates worse than their error "
            "bars say. Set correct_overlap=True"
            + (", which needs method='extended'." if method == "published" else ".")
        )


def warn_if_regular(timeline: Timeline, layout: Layout) -> None:
    """For a fit with the correction: are nearly all events the same interval apart?"""
    later = timeline.where(timeline.lags > 0)
    pairs = later.nearest(0.0, 1)[0]
    gaps = later.lags[pairs[pairs >= 0]]
    typical = float(np.median(gaps))
    alike = np.abs(gaps - typical) <= max(1, _ALIKE * typical)
    if alike.sum() > _CONSTANT * timeline.n_trials and typical < layout.times[-1] * layout.sfreq:
        warn(
            f"The interval between events is constant at {typical / layout.sfreq:.3g} s, or nearly "
            "so. Some things are then not identifiable: to which event a peak belongs, the level "
            "of slow waves, and whatever repeats at that rate. The component may hold a peak from "
            "one interval earlier or later, which spoils its latencies and their error bars. Vary "
            "the interval by at least the width of a peak."
        )
