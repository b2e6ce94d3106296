"""What fits of format version 2 hold and later ones do not.

Such a fit goes on measuring as it did, so that new trials compare with its stored ones.
"""

from dataclasses import dataclass

import numpy as np

from .._decomposition.base import Estimates, FittedComponent
from .._decomposition.specs import in_samples
from .._input.layout import Layout
from .._input.messages import warn
from .._input.trials import Trials
from .._input.windows import event_times
from .._model.em.dictionary import gaussian_spectra
from .._model.frame import Frame
from .._numerics.arrays import Array


@dataclass(frozen=True)
class Readout:
    """The generalised least-squares height of a Gaussian, which was ``<name>_roi``."""

    frame: Frame
    filters: Array  # (coefficient, channel)
    precisions: Array  # (coefficient,)
    width: float

    def read(self, data: Array, centres: Array) -> Array:
        """(trial,) heights in (trial, channel, time) data, at (trial,) samples."""
        frame = self.frame
        centres = centres.clip(frame.segment.start, frame.segment.stop - 1)
        courses = frame.coefficients(gaussian_spectra(frame, centres, self.width))
        filtered = np.einsum("jfc,fc->jf", frame.encode(data), self.filters)
        return (filtered * courses).sum(axis=1) / (courses**2 @ self.precisions)


@dataclass(frozen=True)
class Reading:
    """Where that Gaussian lies, and what puts its height on the level of the average."""

    readout: Readout
    fixed: bool  # whether it lies in the middle of the window, not at each trial's latency
    factor: float
    offset: float

    def sizes(
        self, trials: Trials, layout: Layout, component: FittedComponent, found: Estimates
    ) -> Array:
        """(trial,) in SI units; NaN where a trial lacks the component's event."""
        warn(
            f"This fit is from version 0.2, whose {component.name}_roi can be far from the plain "
            "averages. It is measured as it was then. Fit again before you report it."
        )
        times = component.peak + found.delay
        if self.fixed:
            column, window = component.column, component.window
            times = np.zeros(len(trials)) if column is None else event_times(trials, column)
            times = times + (window.tmin + window.tmax) / 2
        heights = self.readout.read(layout.picked(trials), np.nan_to_num(in_samples(times, layout)))
        return np.where(np.isfinite(times), self.factor * heights + self.offset, np.nan)
