"""Each trial's own level of noise."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Array
from .covariance import Noise

_MAX_PRECISION = 4.0  # of a trial; one far quieter than the rest is more likely flat than good


@dataclass(frozen=True)
class Levels:
    """How the size of the noise varies between trials, as a log-normal distribution."""

    typical: float  # squared whitened residual of a trial; also its degrees of freedom
    variance: float

    @classmethod
    def of(cls, misfit: Array) -> "Levels":
        """Estimate the distribution from each trial's squared whitened residual."""
        logs = np.log(np.maximum(misfit, np.median(misfit) / _MAX_PRECISION) + 1e-12)
        typical = float(np.exp(logs.mean()))
        chance = 2 / max(typical, 1.0)
        return cls(typical, max(logs.var() - chance, 0.1 * chance))

    def precisions(self, misfit: Array) -> Array:
        """Return each trial's precision, (misfit / typical) ** -share, shrunk toward one."""
        share = self.variance / (self.variance + 2 / max(self.typical, 1.0))
        return np.maximum(misfit / self.typical, 1 / _MAX_PRECISION) ** -share

    def log_likelihood(self, power: Array, noise: Noise, precisions: Array) -> Array:
        """Return that of trials of this ``power`` as noise, their level integrated out."""
        logs = np.log(precisions)
        prior = logs**2 / self.variance + np.log1p(self.variance * self.typical / 2)
        return (noise.log_determinant + self.typical * logs - precisions * power - prior) / 2
