"""Whether the intervals between events call for a correction of overlap, and allow one."""

from collections.abc import Sequence

import mne
import numpy as np

from .._decomposition.overlap import timeline_of
from .._decomposition.specs import ComponentSpec
from .._input.events import find_timeline
from .._input.layout import Layout
from .._input.messages import warn
from .._input.trials import Trials
from .._numerics.timeline import Timeline

_MIN_OVERLAPPING = 0.1  # share of the trials with a near neighbour, from which on overlap matters
_MAX_CONSTANT = 0.8  # share of the intervals, all alike, that leaves too few others to go by
_SAME_INTERVAL = 0.04  # of the typical one; where they vary by 7 %, the correction already helps


def timeline_to_correct(
    trials: Trials, layout: Layout, specs: Sequence[ComponentSpec], wanted: bool | str, method: str
) -> Timeline | None:
    """Decide which overlap a fit with that ``correct_overlap`` takes off, if any."""
    if wanted and wanted != "auto":
        timeline = timeline_of(trials, layout)
        if timeline:
            _warn_if_constant(timeline, layout, "")
        else:
            mne.utils.logger.info("By their events no epochs overlap, so none is corrected.")
        return timeline
    found = _reaching(trials, layout, specs)
    if not found or _warn_if_constant(found, layout, " Their overlap was not corrected for."):
        return None
    if wanted and method == "extended":
        mne.utils.logger.info("The responses to neighbouring events are taken off.")
        return found
    warn(
        "Other events lie so near that their responses overlap the trials' own. That makes the "
        "estimates worse than their error bars say. The extended method corrects for it with "
        "correct_overlap='auto'."
    )
    return None


def _reaching(trials: Trials, layout: Layout, specs: Sequence[ComponentSpec]) -> Timeline | None:
    """Return the trials' timeline, if other events often come before the components are over."""
    if trials.clock is None or trials.clock.are_indices:
        return None
    ends = (np.inf if one.column else one.window.tmax + one.window.max_shift for one in specs)
    reach = min(max(ends), layout.times[-1])
    fewest = _MIN_OVERLAPPING * len(trials)
    if (np.diff(np.sort(trials.clock.seconds)) < reach).sum() < fewest / 2:
        return None
    timeline, confirmed = find_timeline(trials.clock, layout.picked(trials), layout.sfreq)
    near = timeline.trials[np.abs(timeline.lags) < reach * layout.sfreq]
    return timeline if confirmed and len(set(near)) > fewest else None


def _warn_if_constant(timeline: Timeline, layout: Layout, outcome: str) -> bool:
    """Test whether the time from one event to the next is nearly always the same, and say so."""
    later = timeline.where(timeline.lags > 0)
    (pairs,) = later.nearest(0.0, 1)
    gaps = later.lags[pairs[pairs >= 0]]
    typical = np.median(gaps)
    alike = np.abs(gaps - typical) <= max(1, _SAME_INTERVAL * typical)
    is_near = typical < layout.times[-1] * layout.sfreq
    if is_constant := is_near and alike.sum() > _MAX_CONSTANT * timeline.n_trials:
        warn(
            f"The interval between events is constant at {typical / layout.sfreq:.3g} s, or nearly "
            "so. Some things are then not identifiable: to which event a peak belongs, the level "
            "of slow waves, and whatever repeats at that rate. The component may hold a peak from "
            "one interval earlier or later, which spoils its latencies and their error bars. Vary "
            f"the interval by at least the width of a peak.{outcome}"
        )
    return is_constant
