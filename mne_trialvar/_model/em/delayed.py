"""A wave's time courses at each of its lags, and their products with the trials."""

from functools import reduce

import numpy as np

from ..._numerics.arrays import Array
from ..batch import Batch
from ..linalg import real_product
from ..waves import Wave
from .metric import Metric, coupled, products


class Delayed:
    """A wave on the lags of its prior, and through a (frequency,) filter."""

    def __init__(self, batch: Batch, wave: Wave, factor: Array | float = 1.0) -> None:
        self.frame, self.place, self.lags = batch.frame, batch.place(wave), wave.prior.lags
        self.spectra = (factor * wave.spectra)[:, None]
        self.ramps = self.frame.grid_ramps(self.lags)

    def pulls(self, seen: Array, change: Array | float = 0.0) -> Array:
        """Return (trial, frequency) cross-spectra with (pattern, trial, coefficient) signals."""
        parts = self.frame.adjoint(seen)
        parts *= self.spectra + change
        return self.place.move(reduce(np.add, parts))

    def over_lags(self, pulls: Array) -> Array:
        """Turn those into (trial, lag) inner products."""
        return real_product(pulls, self.ramps)

    def match(self, seen: Array) -> Array:
        """Return the (trial, lag) inner products with (pattern, trial, coefficient) signals."""
        return self.over_lags(self.pulls(seen))

    def energies(self, metric: Metric, own: slice = np.s_[:]) -> Array:
        """Return w' P w at each lag, as (trial or one, lag), for patterns of that metric."""
        frame = self.frame

        def at(ramps: Array) -> Array:
            courses = frame.coefficients(ramps * self.spectra)
            plain = np.einsum("alf,alf->l", courses, coupled(metric.coupling[own, own], courses))
            return (plain - (products(courses, metric.absorbed[:, own]) ** 2).sum(axis=1)).clip(0)

        if self.place.ramps is None:
            return at(self.ramps)[None]
        if len(self.lags) == 1:
            return at(self.place.move(self.ramps))[:, None]
        # As a function of the delay the energy is band-limited, so samples give it everywhere.
        count = 4 * len(frame.omega) - 3
        series = (
            np.fft.rfft(at(frame.ramps(frame.period * np.arange(count) / count))).conj() / count
        )
        series[1:] *= 2
        moved = self.place.move(series[None])
        return real_product(moved, frame.grid_ramps(self.lags, True)).clip(0)


def curvature(batch: Batch, wave: Wave) -> float:
    """Return the Fisher information of a wave's delay: s' P s, with s its slope in time."""
    frame = batch.frame
    slopes = 1j * frame.omega * batch.place(wave).typical(frame) * wave.spectra
    return max(float(batch.noise.energies(frame.coefficients(slopes), wave.patterns).sum()), 0.0)
