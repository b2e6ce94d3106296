"""From a user's estimator to the likelihood of each trial's delay and gain."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from sklearn.base import clone

from .._boundary.messages import warn
from .._boundary.trials import Trials
from .._estimators.extended import ExtendedFit
from .._estimators.latency import LatencyEstimator
from .._estimators.specs import ComponentSpec
from .._model import State, integrate_others
from .._numerics.arrays import Array
from .effects import Population


@dataclass(frozen=True)
class Evidence:
    """The extended model of some trials, with the data still in it."""

    state: State  # its first terms are the components
    names: list[str]
    sfreq: float

    def moves(self, index: int) -> bool:
        """Whether a component's delay is estimated."""
        return bool(self.state.requests[index].max_shift)

    def population(self, index: int, which: Array, design: Array) -> Population:
        """The distribution of a component over the marked trials; ``design`` has a row for each."""
        state, prior = self.state, self.state.terms[index].prior
        found = integrate_others(state.batch, state.terms, state.posteriors, state.weights)[index]
        support = np.log(found.expected / prior.delays) + np.zeros(found.match.shape)
        size = prior.presence  # of the average trial's term, to which the gains refer
        match, energy = size * found.match[which], size**2 * found.energy[which]
        return Population(match, energy, prior.lags, design, support[which])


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
    estimator = clone(estimator)
    estimator._keeps_state = True
    fitted = estimator.fit(epochs)._fitted
    if not isinstance(fitted, ExtendedFit):
        warn(
            "The published method has no likelihood over latency, so the statistics come from the "
            "extended method, for the same components. Set method='extended' to silence this."
        )
        specs = [ComponentSpec(one.name, one.window, one.column) for one in fitted.components]
        fitted = ExtendedFit(trials, fitted.layout, specs, rank=estimator.rank)
    assert fitted.state is not None
    if count := int(np.sum(fitted.artifacts)):
        mne.utils.logger.info(f"{count} trials with large artifacts do not count.")
    return Evidence(fitted.state, [one.name for one in fitted.specs], fitted.layout.sfreq)
