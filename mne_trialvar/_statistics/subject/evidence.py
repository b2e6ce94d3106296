"""From a user's estimator to the likelihood of each trial's delay and gain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np
from sklearn.base import clone

from ..._decomposition.amplitudes import make_reading
from ..._decomposition.base import FitInput, FittedComponent
from ..._decomposition.extended import ExtendedFit
from ..._decomposition.flags import flag_of
from ..._decomposition.specs import ComponentSpec
from ..._decomposition.traces import traces_of
from ..._estimators.latency import LatencyEstimator, counted_trials, fit_with_trials
from ..._input.messages import warn
from ..._input.trials import Trials
from ..._model.separate import ModelFit
from ..._numerics.arrays import Array
from .effects import Effect

VARIANCE = "variance"  # the squared jitter, which averages over people without bias


@dataclass(frozen=True)
class Evidence:
    """The extended model of some trials, as it is reported and with the data still in it."""

    estimator: LatencyEstimator
    fitted: ExtendedFit
    model_fit: ModelFit
    trials: Trials

    @property
    def sides(self) -> Array | None:
        """(trial,) those of the fit's contrast, if it has one."""
        return None if self.fitted.contrast is None else self.fitted.contrast.sides

    @property
    def selections(self) -> list[str] | None:
        """Their names."""
        return None if self.fitted.contrast is None else self.fitted.contrast.names

    @cached_property
    def signal(self) -> Trials:
        """The trials as sizes and the usual measures are read off them."""
        return self.fitted.signal(self.trials)

    def moves(self, index: int) -> bool:
        """Whether a component's delay is estimated."""
        return bool(self.fitted.specs[index].window.max_shift)

    def compared(self, index: int) -> Array:
        """(trial,) which are clean, and have the event that a component is locked to."""
        return self.model_fit.clean & self.model_fit.components[index].present


@dataclass(frozen=True)
class Readout:
    """Where and how one component is read off a person's trials."""

    evidence: Evidence
    index: int
    site: Array | None  # (modelled channel,) weights; None if the person lacks those channels
    sign: float
    outcome: str = ""  # why the fit has no clear peak

    @classmethod
    def alone(cls, evidence: Evidence, index: int) -> "Readout":
        """Of a recording that is in no group."""
        fitted, one = evidence.fitted, evidence.fitted.components[index]
        return cls(
            evidence, index, one.site(fitted.layout), one.sign(fitted.layout), flag_of(fitted, one)
        )

    @property
    def component(self) -> FittedComponent:
        """As it was fitted."""
        return self.evidence.fitted.components[self.index]

    def doubted(self, quantity: str, effect: Effect, span: float = 1.0) -> Effect:
        """A fit without a clear peak may follow noise, so its times may be anywhere in the window.

        That holds in each condition, which lie ``span`` apart in the units of the effect's column.
        """
        window = self.component.window
        doubts = {"amplitude": 0.0, "gain": 1.0, VARIANCE: window.max_shift**2}
        doubt = doubts.get(quantity, (window.tmax - window.tmin) / np.sqrt(12))
        return effect.widened(doubt / span) if self.outcome else effect

    def sizes(self) -> Array:
        """(trial,) signed, in SI units. At a roi this is the column ``<name>_roi``."""
        assert self.site is not None
        fitted, component = self.evidence.fitted, self.component
        reading = fitted.readings.get(component.name) or make_reading(
            fitted, component, self.site, fitted.specs[self.index].group_prior, not self.outcome
        )
        found = fitted.estimates[component.name]
        return reading.sizes(self.evidence.signal, fitted.layout, component, found)

    def traces(self, times: Array) -> Array:
        """(trial, time) in SI units."""
        assert self.site is not None
        signal, layout = self.evidence.signal, self.evidence.fitted.layout
        return traces_of(signal, layout, self.component, self.site, times)


def read_for(estimator: Any, epochs: Any) -> Trials:
    """Read the trials as the estimator would, which must be one that estimates latencies."""
    if not isinstance(estimator, LatencyEstimator):
        raise TypeError(
            f"estimator is a {type(estimator).__name__}, but one that estimates latencies is "
            "needed, such as TriViAL(), SWALE() or CommonWaveformEstimator()."
        )
    return counted_trials(estimator, epochs)


def gather_evidence(
    estimator: LatencyEstimator, epochs: Any, trials: Trials, random_state: Any = None
) -> Evidence:
    """Fit a copy of the estimator, which is told nothing of the design. Its own seed goes first."""
    estimator = clone(estimator)
    if estimator.get_params().get("random_state", 0) is None:
        estimator.set_params(random_state=random_state)
    model_fit, fitted = fit_with_trials(estimator, epochs), estimator.decomposition_
    if not isinstance(fitted, ExtendedFit):
        warn(
            "The published method has no likelihood over latency, so the statistics come from the "
            "extended method, for the same components. Set method='extended' to silence this."
        )
        specs = [
            ComponentSpec(one.name, one.window, one.column, polarity=one.polarity, roi=one.roi)
            for one in fitted.components
        ]
        fitted = ExtendedFit(FitInput(trials, fitted.layout, estimator.rank), specs)
        model_fit = fitted.model_fit
    assert model_fit is not None
    if count := int(np.sum(fitted.artifacts)):
        mne.utils.logger.info(f"{count} trials with large artifacts do not count.")
    return Evidence(estimator, fitted, model_fit, trials)
