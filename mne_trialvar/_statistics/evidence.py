"""From a user's estimator to the likelihood of each trial's delay and gain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from sklearn.base import clone

from .._boundary.messages import warn
from .._boundary.trials import Trials
from .._estimators.extended import ExtendedFit
from .._estimators.latency import LatencyEstimator
from .._estimators.specs import ComponentSpec
from .._model import State, iterate, members_of
from .own_waves import OwnWave
from .surfaces import Surfaces, make_surfaces


@dataclass(frozen=True)
class Evidence:
    """The extended model of some trials, with the data still in it."""

    fitted: ExtendedFit
    state: State  # its first terms are the components
    members: list[list[int]]  # the terms of each component

    @classmethod
    def of(cls, fitted: ExtendedFit, state: State) -> "Evidence":
        """Keep only the links within a component: a condition need not move other peaks with it."""
        members, terms = members_of(state), list(state.terms)
        for k, term in enumerate(terms):
            if term.prior.link and k not in members[term.prior.link.component]:
                terms[k] = replace(term, prior=replace(term.prior, link=None))
                state = replace(state, terms=terms, n_iter=0, max_iter=3)
        return cls(fitted, iterate(state, 3) if state.terms is terms else state, members)

    def refitted(self, state: State) -> "Evidence":
        """The same trials under another model of them, with the same components."""
        return self if state.terms is self.state.terms else self.of(self.fitted, state)

    def moves(self, index: int) -> bool:
        """Whether a component's delay is estimated."""
        return bool(self.state.requests[index].max_shift)

    def surfaces(self, index: int, waves: Sequence[OwnWave] = ()) -> Surfaces:
        """A component's likelihood beside those waves; the average trial has a gain of one."""
        return make_surfaces(self.state, index, self.fitted.mean_gains[index], waves)


def read_for(estimator: Any, epochs: Any) -> Trials:
    """Read the trials as the estimator would, which must be one that estimates latencies."""
    if not isinstance(estimator, LatencyEstimator):
        raise TypeError(
            f"estimator is a {type(estimator).__name__}, but one that estimates latencies is "
            "needed, such as TriViAL(), SWALE() or CommonWaveformEstimator()."
        )
    return estimator._read(epochs)


def gather_evidence(estimator: LatencyEstimator, epochs: Any, trials: Trials) -> Evidence:
    """Fit a copy of the estimator, blind to any design."""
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
    return Evidence.of(fitted, fitted.state)
