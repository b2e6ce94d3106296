"""Taking the responses to neighbouring events off any trials."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from .._input.layout import Layout
from .._input.trials import Trials
from .._model.noise.trends import baseline_of
from .._numerics.arrays import Array, ranges
from .._numerics.timeline import Timeline
from .deconvolution import deconvolve
from .overlap_checks import timeline_of

Bounds = list[tuple[float | None, float | None]]  # tmin and tmax, as the user gave them
_SAME = 1e-4  # distance between two trials' marks, over their spread, if they are one trial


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
        """Learn it from trials whose responses are sought in those windows."""
        times = layout.times
        spans = [(tmin or 0.0, times[-1] if tmax is None else tmax) for tmin, tmax in windows]
        meant = np.any([(times >= tmin) & (times <= tmax) for tmin, tmax in spans], axis=0)
        onset = (min(0.0, *(tmin for tmin, _ in spans)) - times[0]) * layout.sfreq
        deconvolved = deconvolve(layout.modelled(trials), timeline, onset, meant)
        baseline, zero = np.zeros(len(layout.times)), -layout.times[0] * layout.sfreq
        if (stretch := baseline_of(layout.picked(trials), zero)) is not None:
            baseline[stretch] = 1 / (stretch.stop - stretch.start)
        return cls(layout, *deconvolved, baseline, timeline, _marks(layout, trials))

    def sources_of(self, trials: Trials) -> tuple[Timeline, Timeline]:
        """The trials' own timeline, and one whose sources are the fitted trials and then these."""
        distance, nearest = KDTree(self.marks).query(_marks(self.layout, trials))
        seen, fitted = distance <= _SAME * self.marks.std(axis=0).mean(), self.timeline
        own = timeline_of(trials, self.layout, required=not seen.all())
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
        """The trials less their neighbours' mean responses, with their timeline for the model."""
        own, sources = self.sources_of(trials)
        return replace(self.less(trials, self.mean_in(trials, sources)), timeline=own)

    def mean_in(self, trials: Trials, sources: Timeline) -> Array:
        """(trial, modelled channel, time) sum of the neighbours' mean responses."""
        total = sources.sum_alike(self.response, self.layout.span(trials).start, len(trials.times))
        total += self.offset[:, None]
        return total

    def less(self, trials: Trials, signal: Array) -> Trials:
        """Subtract (trial, modelled channel, time) signals, keeping a corrected baseline so."""
        layout = self.layout
        signal -= signal[..., layout.span(trials)] @ self.baseline[:, None]
        data = trials.data.copy()
        for name, row in zip(layout.info.ch_names, signal.swapaxes(0, 1), strict=True):
            if name in trials.info.ch_names:
                data[:, trials.info.ch_names.index(name)] -= row
        return replace(trials, data=data)


def _marks(layout: Layout, trials: Trials) -> Array:
    """A few fixed random projections that tell trials apart."""
    rng, data = np.random.default_rng(0), layout.picked(trials)
    over_channels = rng.normal(size=(6, data.shape[1])) / layout.scale
    return np.einsum("jpt,pt->jp", over_channels @ data, rng.normal(size=(6, data.shape[2])))
