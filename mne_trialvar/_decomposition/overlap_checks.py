"""Whether the intervals between events call for a correction, and allow one."""

from collections.abc import Sequence

import mne
import numpy as np

from .._input.events import find_timeline
from .._input.layout import Layout
from .._input.messages import warn
from .._input.trials import Trials
from .._numerics.timeline import Timeline
from .specs import ComponentSpec

_MANY = 0.1  # share of the trials with a near neighbour, from which on overlap matters
_CONSTANT = 0.8  # share of the intervals, all alike, that leaves too few others to go by
_ALIKE = 0.04  # of the typical interval; where they vary by 7 %, the correction already helps
_CONSTANT_INTERVAL = (
    "The interval between events is constant at {:.3g} s, or nearly so. Some things are then not "
    "identifiable: to which event a peak belongs, the level of slow waves, and whatever repeats at "
    "that rate. The component may hold a peak from one interval earlier or later, which spoils its "
    "latencies and their error bars. Vary the interval by at least the width of a peak."
)


def timeline_of(trials: Trials, layout: Layout, required: bool = True) -> Timeline:
    """Which trials overlap. Unless ``required``, events that tell nothing mean that none do."""
    if trials.clock is None or trials.clock.are_indices:
        if not required:
            return Timeline(len(trials), *np.zeros((3, 0), int))
        found = (
            "X is no mne.Epochs and so has no events"
            if trials.clock is None
            else "these events merely count the trials, as those of an EpochsArray do by default"
        )
        raise ValueError(
            f"Correcting overlap needs the sample of each trial's event, but {found}. Pass Epochs "
            "that were cut from the recording, give EpochsArray the real events, or fit with "
            "correct_overlap=False."
        )
    timeline, confirmed = find_timeline(trials.clock, layout.picked(trials, False), layout.sfreq)
    if not confirmed:
        warn(
            "By their events these epochs overlap, but the samples that they should share differ. "
            "The correction goes by the events. If those count samples at another rate than the "
            "data have, give EpochsArray that rate as raw_sfreq."
        )
    return timeline


def timeline_to_correct(
    trials: Trials, layout: Layout, specs: Sequence[ComponentSpec], wanted: bool | str, method: str
) -> Timeline | None:
    """The overlap that a fit with that ``correct_overlap`` takes off, if any."""
    if wanted and wanted != "auto":
        if method == "published":
            raise ValueError(
                "The published method takes each trial to hold one event's response. For "
                "correct_overlap=True use method='extended'."
            )
        if not (timeline := timeline_of(trials, layout)):
            mne.utils.logger.info("By their events no epochs overlap, so none is corrected.")
            return None
        if interval := _constant_interval(timeline, layout):
            warn(_CONSTANT_INTERVAL.format(interval))
        return timeline
    if (found := _reaching(trials, layout, specs)) is None:
        return None
    if interval := _constant_interval(found, layout):
        warn(_CONSTANT_INTERVAL.format(interval) + " Their overlap was not corrected for.")
    elif method == "published" or not wanted:
        warn(
            "Other events lie so near that their responses overlap the trials' own. That makes the "
            "estimates worse than their error bars say. The extended method corrects for it with "
            "correct_overlap='auto'."
        )
    else:
        mne.utils.logger.info("The responses to neighbouring events are taken off.")
        return found
    return None


def _reaching(trials: Trials, layout: Layout, specs: Sequence[ComponentSpec]) -> Timeline | None:
    """The trials' timeline, if other events often come before the components are over."""
    if trials.clock is None or trials.clock.are_indices:
        return None
    ends = (np.inf if one.column else one.window.tmax + one.window.max_shift for one in specs)
    reach = min(max(ends), layout.times[-1])
    if (np.diff(np.sort(trials.clock.seconds)) < reach).sum() < _MANY * len(trials) / 2:
        return None
    timeline, confirmed = find_timeline(trials.clock, layout.picked(trials), layout.sfreq)
    near = timeline.where(np.abs(timeline.lags) < reach * layout.sfreq)
    return timeline if confirmed and len(np.unique(near.trials)) > _MANY * len(trials) else None


def _constant_interval(timeline: Timeline, layout: Layout) -> float | None:
    """The seconds from one event to the next, if that is nearly always the same."""
    later = timeline.where(timeline.lags > 0)
    pairs = later.nearest(0.0, 1)[0]
    gaps = later.lags[pairs[pairs >= 0]]
    typical = float(np.median(gaps))
    alike = np.abs(gaps - typical) <= max(1, _ALIKE * typical)
    if alike.sum() > _CONSTANT * timeline.n_trials and typical < layout.times[-1] * layout.sfreq:
        return typical / layout.sfreq
    return None
