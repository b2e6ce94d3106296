"""The score of a published method."""

from dataclasses import replace

from ..._input.trials import Trials
from ..._model.fit import fit_given
from ..base import Decomposition
from ..specs import ComponentSpec, make_onsets, make_problem


class PublishedScore:
    """Scores a published method's waveforms on the scale of the extended method's ``score``.

    A method that picks each trial's best delay fits any trial better the further it may search, so
    its own objective cannot compare settings. Here the delays are integrated out.
    """

    def __init__(self, trials: Trials, fitted: Decomposition, rank: int | None = None) -> None:
        self.layout, self.specs = fitted.layout, []
        for one in fitted.components:
            used = one.window.times[one.waveform[fitted.layout.picks].any(axis=0)]
            if len(used) > 2:
                window = replace(one.window, tmin=used[0], tmax=used[-1])
                self.specs.append(ComponentSpec(one.name, window, one.column, one.waveform))
        self.model = None
        if self.specs:
            recording, requests, onsets = make_problem(trials, self.layout, self.specs)
            self.model = fit_given(recording, requests, onsets, rank)

    def score(self, trials: Trials) -> float:
        """Mean log-likelihood of a trial, less that under noise alone."""
        data = self.layout.picked(trials)
        if self.model is None:
            return 0.0
        return float(
            self.model.locate(data, make_onsets(trials, self.layout, self.specs))[1].mean()
        )
