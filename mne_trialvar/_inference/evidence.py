"""From a user's estimator to the likelihood of each trial's delay and gain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np
from sklearn.base import clone

from .._boundary.messages import warn
from .._boundary.trials import Trials
from .._estimators.amplitudes import make_reading
from .._estimators.extended import ExtendedFit
from .._estimators.latency import LatencyEstimator
from .._estimators.specs import ComponentSpec
from .._model import AnyFit
from .._numerics.arrays import Array


@dataclass(frozen=True)
class Evidence:
    """The extended model of some trials, as it is reported and with the data still in it."""

    estimator: LatencyEstimator
    fitted: ExtendedFit
    live: AnyFit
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

    def sizes(self, index: int, site: Array, is_timed: bool = True) -> Array:
        """(trial,) a component's signed size at (modelled channel,) weights, in SI units.

        At its roi this is the column ``<name>_roi``.
        """
        fitted, component = self.fitted, self.fitted.components[index]
        reading = fitted.readings.get(component.name) or make_reading(
            fitted, component, site, fitted.specs[index].guide, is_timed
        )
        found = fitted.estimates[component.name]
        return reading.sizes(self.signal, fitted.layout, component, found)

    def moves(self, index: int) -> bool:
        """Whether a component's delay is estimated."""
        return bool(self.fitted.specs[index].window.max_shift)

    def compared(self, index: int) -> Array:
        """(trial,) which are clean, and have the event that a component is locked to."""
        return self.live.clean & self.live.present(index)


def read_for(estimator: Any, epochs: Any) -> Trials:
    """Read the trials as the estimator would, which must be one that estimates latencies."""
    if not isinstance(estimator, LatencyEstimator):
        raise TypeError(
            f"estimator is a {type(estimator).__name__}, but one that estimates latencies is "
            "needed, such as TriViAL(), SWALE() or CommonWaveformEstimator()."
        )
    return estimator._counted(epochs)


def gather_evidence(estimator: LatencyEstimator, epochs: Any, trials: Trials) -> Evidence:
    """Fit a copy of the estimator, which is told nothing of the design."""
    estimator = clone(estimator)
    estimator._keeps_state = True
    fitted = estimator.fit(epochs)._fitted
    if not isinstance(fitted, ExtendedFit):
        warn(
            "The published method has no likelihood over latency, so the statistics come from the "
            "extended method, for the same components. Set method='extended' to silence this."
        )
        specs = [
            ComponentSpec(one.name, one.window, one.column, polarity=one.polarity, roi=one.roi)
            for one in fitted.components
        ]
        fitted = ExtendedFit(trials, fitted.layout, specs, rank=estimator.rank)
    assert fitted.live is not None
    if count := int(np.sum(fitted.artifacts)):
        mne.utils.logger.info(f"{count} trials with large artifacts do not count.")
    return Evidence(estimator, fitted, fitted.live, trials)
