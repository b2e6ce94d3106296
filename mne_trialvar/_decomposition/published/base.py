"""What the published methods' fits share: their peaks, and their score."""

from collections.abc import Sequence
from dataclasses import replace

from ..._input.layout import Layout
from ..._input.trials import Trials
from ..._model.fit import fit_given
from ..._numerics.arrays import Array
from ..base import Decomposition, FittedComponent
from ..peaks import find_named_peak, find_peak
from ..specs import ComponentSpec, make_onsets, make_problem


class PublishedScore:
    """Scores a published method's waveforms on the scale of the extended method's ``score``.

    A method that picks each trial's best delay fits any trial better the further it may search, so
    its own objective cannot compare settings. Here the delays are integrated out.
    """

    def __init__(
        self,
        trials: Trials,
        layout: Layout,
        components: Sequence[FittedComponent],
        rank: int | None = None,
    ) -> None:
        self.layout = layout
        self.specs = []
        for one in components:
            used = one.window.times[one.waveform[layout.picks].any(axis=0)]
            if len(used) > 2:
                window = replace(one.window, tmin=used[0], tmax=used[-1])
                self.specs.append(ComponentSpec(one.name, window, one.column, one.waveform))
        self.model = None
        if self.specs:
            self.model = fit_given(*make_problem(trials, layout, self.specs), rank)

    def score(self, trials: Trials) -> float:
        """Compute the mean log-likelihood of a trial, less that under noise alone."""
        data = self.layout.picked(trials)
        if self.model is None:
            return 0.0
        return self.model.locate(data, make_onsets(trials, self.layout, self.specs)).held_out.mean()


class PublishedFit(Decomposition):
    """A fit by one of the papers' algorithms."""

    _scorer: PublishedScore

    def score(self, trials: Trials) -> float:
        """Compute the mean log-likelihood of a trial, less that under noise alone."""
        self.layout.picked(trials)  # refuses the same data, even if fewer channels are scored
        return self._scorer.score(trials)

    def _describe(self, spec: ComponentSpec, waveform: Array, detected: bool) -> FittedComponent:
        """Find a waveform's peak. If it lacks the one that is named, it is not detected either."""
        peak = find_peak(waveform, spec.window, self.layout)
        one = FittedComponent(
            spec.name,
            spec.window,
            waveform,
            peak,
            spec.column,
            polarity=spec.polarity,
            roi=spec.roi,
        )
        named = find_named_peak(one, waveform, self.layout) if one.is_named else peak
        if named is None or not detected:
            self.undetected = [*self.undetected, spec.name]
        return one if named is None else replace(one, peak=named)
