"""One subject's fit with the trials still in it, and how each component is read off them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import mne
import numpy as np
from sklearn.base import clone

from ..._decomposition.amplitudes import make_reading
from ..._decomposition.base import FitInput
from ..._decomposition.extended import ExtendedFit
from ..._decomposition.specs import ComponentSpec
from ..._decomposition.traces import traces_of
from ..._estimators.latency import GroupPriors, LatencyEstimator, fit_with_trials
from ..._input.messages import warn
from ..._input.trials import Trials
from ..._input.units import si_unit
from ..._model.separate import ModelFit
from ..._numerics.arrays import Array
from .effects import Effect

TOO_FEW = "too few trials"
OTHER_UNITS = "other units"
VARIANCE = "variance"  # the squared jitter, which averages over subjects without bias


@dataclass(frozen=True)
class SubjectFit:
    """The extended model of some trials: as it is reported, and with the data still in it."""

    estimator: LatencyEstimator
    decomposition: ExtendedFit
    model_fit: ModelFit
    trials: Trials

    @property
    def sides(self) -> Array:
        """(trial,) 1 in a contrast's first selection and -1 in its second; 1 without a contrast."""
        contrast = self.decomposition.contrast
        return np.ones(len(self.trials)) if contrast is None else contrast.sides

    @cached_property
    def signal(self) -> Trials:
        """The trials as amplitudes and the conventional measures are read off them."""
        return self.decomposition.signal(self.trials)


def check_latency_estimator(estimator: Any) -> None:
    """Refuse an estimator that has no latencies."""
    if not isinstance(estimator, LatencyEstimator):
        raise TypeError(
            f"estimator is a {type(estimator).__name__}, but one that estimates latencies is "
            "needed, such as TriViAL(), SWALE() or CommonWaveformEstimator()."
        )


def fit_subject(
    estimator: LatencyEstimator, epochs: Any, trials: Trials, priors: GroupPriors | None = None
) -> SubjectFit:
    """Fit a copy of the estimator, blind to any design, to ``epochs``, which are those trials."""
    estimator = clone(estimator)
    model_fit = fit_with_trials(estimator, epochs, priors)
    fitted = estimator.decomposition_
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
    if count := np.sum(fitted.artifacts):
        mne.utils.logger.info(f"{count} trials with large artifacts do not count.")
    return SubjectFit(estimator, fitted, model_fit, trials)


class Verdict(NamedTuple):
    """What speaks against a subject's component, as flags."""

    outcome: str  # why the fit has no clear peak, or empty
    fault: str = ""  # what is wrong with the data, which only a group shows
    resemblance: float = np.nan  # cosine with the other subjects' response

    @property
    def flag(self) -> str:
        """The one flag that tables show."""
        return self.fault or self.outcome


class Readout:
    """One component of a subject's fit, and the channels and sign with which it is read.

    ``weights`` are over the modelled channels, or None if the subject lacks those of the roi.
    ``channel``, ``roi`` and ``unit`` describe the component itself, and ``template`` has the
    same of the group that it is in, if any.
    """

    def __init__(
        self,
        fit: SubjectFit,
        index: int,
        weights: Array | None,
        sign: float,
        verdict: Verdict,
        template: Any = None,
    ) -> None:
        self.fit, self.weights, self.sign, self.verdict = fit, weights, sign, verdict
        self.template = template
        self.layout = layout = fit.decomposition.layout
        self.component = component = fit.decomposition.components[index]
        self.model = fit.model_fit.components[index]
        self.name, self.window = component.name, component.window
        self.moves = bool(component.window.max_shift)
        self.clean = fit.model_fit.clean & self.model.present  # (trial,) and with its event
        self.clean_in_words = f"trials that hold {self.name!r} and no large artifact"
        names, channel = layout.info.ch_names, component.channel(layout)
        self.channel, self.unit = names[channel], si_unit(layout.info, channel)
        self.roi = None if component.roi is None else np.compress(component.roi, names).tolist()
        self._group_prior = fit.decomposition.specs[index].group_prior

    @cached_property
    def amplitudes(self) -> Array:
        """(trial,) signed, in SI units. At a roi this is the column ``<name>_roi``."""
        assert self.weights is not None
        fitted = self.fit.decomposition
        reading = fitted.readings.get(self.name) or make_reading(
            fitted, self.component, self.weights, self._group_prior, not self.verdict.outcome
        )
        estimates = fitted.estimates[self.name]
        return reading.sizes(self.fit.signal, self.layout, self.component, estimates)

    def traces(self, times: Array) -> Array:
        """Return the (trial, time) signal at its channels, in SI units."""
        assert self.weights is not None
        return traces_of(self.fit.signal, self.layout, self.component, self.weights, times)

    def widened_if_flagged(self, quantity: str, effect: Effect, span: float = 1.0) -> Effect:
        """Allow for a fit without a clear peak, whose times may be anywhere in the window.

        That holds in each condition. Those lie ``span`` apart in the units of the effect's column.
        """
        if not self.verdict.outcome:
            return effect
        uniform = (self.window.tmax - self.window.tmin) / np.sqrt(12)
        errors = {"amplitude": 0.0, "gain": 1.0, VARIANCE: self.window.max_shift**2}
        return effect.widened(errors.get(quantity, uniform) / span)
