"""From a user's estimator to the likelihood of each trial's delay and gain."""

from dataclasses import dataclass
from typing import Any

import mne
from sklearn.base import clone

from .._boundary.messages import warn
from .._boundary.trials import Trials
from .._estimators.extended import ExtendedFit, Sought, make_onsets, make_targets
from .._estimators.latency import LatencyEstimator
from .._numerics.arrays import Array
from .._numerics.model.fitting import Fit
from .._numerics.model.search import fit_model
from .effects import Population


@dataclass(frozen=True)
class Evidence:
    """The extended model of some trials, with the data still in it."""

    fit: Fit
    names: list[str]
    sfreq: float

    def counted(self, index: int) -> Array:
        """The trials that say something about a component."""
        return self.fit.usable & self.fit.places[index].present

    def population(self, index: int, which: Array, design: Array) -> Population:
        """The distribution of a component over the marked trials; ``design`` has a row for each."""
        match, energy = self.fit.surfaces[index]
        return Population(match[which], energy[which], self.fit.parts[index].lags, design)


def read_for(estimator: Any, epochs: Any) -> Trials:
    """Read the trials as the estimator would, which must be one that estimates latencies."""
    if not isinstance(estimator, LatencyEstimator):
        raise TypeError(
            f"estimator is a {type(estimator).__name__}, but one that estimates latencies is "
            "needed, such as TriViAL(), SWALE() or CommonWaveformEstimator()."
        )
    return estimator._read(epochs)


def gather_evidence(estimator: LatencyEstimator, epochs: Any, trials: Trials) -> Evidence:
    """Fit a copy of the estimator, and then the components that it settled on."""
    fitted = clone(estimator).fit(epochs)._fitted
    if isinstance(fitted, ExtendedFit):
        sought = fitted.sought
    else:
        warn(
            "The published method has no likelihood over latency, so the statistics come from the "
            "extended method, for the same components. Set method='extended' to silence this."
        )
        sought = [Sought(r.name, r.window, r.column) for r in fitted.responses]
    layout = fitted.layout
    data, onsets = layout.picked(trials), make_onsets(trials, layout, sought)
    if isinstance(fitted, ExtendedFit):
        fit = fitted.model.resume(data, onsets)
    else:
        fit = fit_model(data, make_targets(layout, sought), onsets, estimator.rank)[0]
    if not fit.usable.all():
        mne.utils.logger.info(f"{(~fit.usable).sum()} trials with large artifacts do not count.")
    return Evidence(fit, [one.name for one in sought], layout.sfreq)
