"""Taking the responses to neighbouring events off any trials."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from .._input.events import find_timeline
from .._input.layout import Layout
from .._input.messages import warn
from .._input.outputs import on_all_channels
from .._input.trials import Trials
from .._model.noise.trends import baseline_of
from .._numerics.arrays import Array, ranges
from .._numerics.timeline import Timeline
from .deconvolution import deconvolve

Bounds = list[tuple[float | None, float | None]]  # tmin and tmax, as the user gave them
_SAME_TRIAL = 1e-4  # distance between two trials' marks, over their spread, if they are one trial


@dataclass(frozen=True)
class Overlap:
    """The mean response to one event, and where the fitted events lay.

    A fitted trial is recognised by its content, and keeps the neighbours that it had in the fit.
    Those of any other trial are the ones that come with it.
    """

    layout: Layout
    response: Array  # (modelled channel, time)
    offset: Array  # (modelled channel,) that the average has beside the responses
    baseline: Array  # (time,) weights of the mean that was taken off each trial; or zeros
    timeline: Timeline
    marks: Array  # (fitted trial, projection)

    @classmethod
    def of(cls, trials: Trials, layout: Layout, timeline: Timeline, windows: Bounds) -> "Overlap":
        """Deconvolve trials whose responses are sought in those windows."""
        times = layout.times
        starts, stops = np.transpose([(a or 0, np.inf if b is None else b) for a, b in windows])
        meant = ((times[:, None] >= starts) & (times[:, None] <= stops)).any(axis=1)
        onset = (starts.min(initial=0) - times[0]) * layout.sfreq
        deconvolved = deconvolve(layout.modelled(trials), timeline, onset, meant)
        baseline = np.zeros(len(times))
        if stretch := baseline_of(layout.picked(trials), -times[0] * layout.sfreq):
            baseline[stretch] = 1 / (stretch.stop - stretch.start)
        return cls(layout, *deconvolved, baseline, timeline, _marks(layout, trials))

    def sources_of(self, trials: Trials) -> tuple[Timeline, Timeline]:
        """Return the trials' timeline, and one whose sources are the fitted trials, then these."""
        distance, nearest = KDTree(self.marks).query(_marks(self.layout, trials))
        seen = distance <= _SAME_TRIAL * self.marks.std(axis=0).mean()
        own = timeline_of(trials, self.layout, required=not seen.all())
        fitted = self.timeline
        counts = np.bincount(fitted.trials, minlength=fitted.n_trials)[nearest] * seen
        receivers, old = ranges(np.searchsorted(fitted.trials, nearest), counts)
        new = own.where(~seen[own.trials])
        return own, Timeline(
            len(trials),
            np.r_[receivers, new.trials],
            np.r_[fitted.sources[old], fitted.n_trials + new.sources],
            np.r_[fitted.lags[old], new.lags],
        )

    def without_mean(self, trials: Trials) -> Trials:
        """Subtract the neighbours' mean responses, and add the trials' timeline for the model."""
        own, sources = self.sources_of(trials)
        return replace(self.subtract(trials, sources), timeline=own)

    def subtract(self, trials: Trials, sources: Timeline, departures: Array | int = 0) -> Trials:
        """Subtract the sources' mean responses and any (trial, modelled channel, time) departures.

        A baseline that was corrected stays so.
        """
        span = self.layout.span(trials)
        signal = sources.sum_alike(self.response, span.start, len(trials.times))
        signal += self.offset[:, None] + departures
        signal -= signal[..., span] @ self.baseline[:, None]
        signal = on_all_channels(signal, self.layout.info.ch_names, trials)
        return replace(trials, data=trials.data - signal)


def timeline_of(trials: Trials, layout: Layout, required: bool = True) -> Timeline:
    """Find which trials overlap. Unless ``required``, none do if the events tell nothing."""
    if trials.clock is None or trials.clock.are_indices:
        if not required:
            return Timeline(len(trials), *np.zeros((3, 0), int))
        found = (
            "these events merely count the trials, as those of an EpochsArray do by default"
            if trials.clock
            else "X is no mne.Epochs and so has no events"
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


def _marks(layout: Layout, trials: Trials) -> Array:
    """Compute a few fixed random projections that tell trials apart."""
    rng = np.random.default_rng(0)
    courses = rng.normal(size=(6, len(layout.picks))) / layout.scale @ layout.picked(trials)
    return np.einsum("jpt,pt->jp", courses, rng.normal(size=courses.shape[1:]))
