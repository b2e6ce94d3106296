"""Each trial's own level of noise."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Array
from .. import settings
from .covariance import Noise


@dataclass(frozen=True)
class Levels:
    """How the size of the noise varies between trials, as a log-normal distribution."""

    typical: float  # squared whitened residual of a trial; also its degrees of freedom
    variance: float

    @classmethod
    def of(cls, misfit: Array) -> "Levels":
        """Learn it from each trial's squared whitened residual."""
        logs = np.log(np.maximum(misfit, np.median(misfit) / settings.MAX_PRECISION) + 1e-12)
        typical = float(np.exp(logs.mean()))
        chance = 2 / max(typical, 1.0)
        return cls(typical, max(logs.var() - chance, 0.1 * chance))

    def precisions(self, misfit: Array) -> Array:
        """Each trial's precision, pulled toward one."""
        share = self.variance / (self.variance + 2 / max(self.typical, 1.0))
        return np.maximum(misfit / self.typical, 1 / settings.MAX_PRECISION) ** -share

    def log_likelihood(self, power: Array, noise: Noise, precisions: Array) -> Array:
        """Of trials of that squared whitened length as noise alone, their size integrated out."""
        logs = np.log(precisions)
        prior = logs**2 / self.variance + np.log1p(self.variance * self.typical / 2)
        return (noise.log_determinant + self.typical * logs - precisions * power - prior) / 2
