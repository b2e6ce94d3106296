"""A deflection's size at some channels in each trial, by generalised least squares.

Its time course is given and its topography is free. The noise is all that the trials do not share,
so the filter knows no labels, and a test of its output holds its level.
"""

from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import Array
from .dictionary import gaussian_spectra
from .frame import Frame
from .state import State


@dataclass(frozen=True)
class Readout:
    """Reads the height of a Gaussian from trials."""

    frame: Frame
    filters: Array  # (coefficient, channel)
    precisions: Array  # (coefficient,) what each adds to a reading, for a Gaussian's square there
    width: float

    @classmethod
    def of(cls, state: State, roi: Array, centre: float, width: float) -> "Readout":
        """For the (channel,) weighted mean of a Gaussian that lies at about that sample."""
        frame, noise, whitener = state.batch.frame, state.batch.noise, state.space.whitener
        power = frame.coefficients(gaussian_spectra(frame, np.r_[centre], width))[0] ** 2
        wanted = roi @ whitener.patterns
        solved = np.linalg.solve(noise.combine(power + 1e-300), wanted)
        filters = noise.filters(solved[None])[0, noise.band] / noise.spectrum[:, None]
        precisions = 1 / noise.spectrum / (power @ (1 / noise.spectrum))
        return cls(frame, filters @ whitener.filters, precisions, width)

    def read(self, data: Array, centres: Array) -> Array:
        """(trial,) heights in (trial, channel, time) data, at (trial,) samples."""
        frame = self.frame
        centres = centres.clip(frame.segment.start, frame.segment.stop - 1)
        courses = frame.coefficients(gaussian_spectra(frame, centres, self.width))
        filtered = np.einsum("jfc,fc->jf", frame.encode(data), self.filters)
        return (filtered * courses).sum(axis=1) / (courses**2 @ self.precisions)


@dataclass(frozen=True)
class Pooled:
    """All trials as one average in noise."""

    state: State

    @property
    def clean(self) -> Array:
        """(trial,) which hold no large artifact."""
        return self.state.usable

    def readout(self, roi: Array, centre: float, width: float) -> Readout:
        """See ``Readout.of``."""
        return Readout.of(self.state, roi, centre, width)
