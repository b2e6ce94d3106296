"""How a spread, such as the jitter, is distributed over people."""

import numpy as np

from .._model.group_prior import SpreadPrior
from .._numerics.arrays import Array

JITTERS = np.geomspace(0.01, 1.2, 32)  # as shares of max_shift
GAIN_SDS = np.geomspace(0.04, 0.8, 16)
# SDs between people of the logarithm: no two people are taken to agree to within a tenth.
_BETWEEN = np.geomspace(0.1, 1.5, 8)


def expected_spread(values: Array, evidence: Array) -> SpreadPrior:
    """What to expect of a further person, from the (person, value) log-likelihood of the others.

    People's values are log-normal, and that distribution's centre and width are integrated out.
    """
    logs = np.log(values)
    family = np.exp(-(((logs - logs[:, None, None]) / _BETWEEN[:, None]) ** 2) / 2)
    family /= family.sum(axis=2, keepdims=True)  # (centre, width, value)
    likelihood = np.exp(evidence - evidence.max(axis=1, keepdims=True)) + 1e-3  # a fit may be wrong
    fitness = np.log(family @ likelihood.T).sum(axis=2)
    weights = np.exp(fitness - fitness.max()) * values[:, None]
    expected = np.tensordot(weights / weights.sum(), family)
    centre = expected @ logs
    return SpreadPrior(float(np.exp(centre)), float(np.sqrt(expected @ (logs - centre) ** 2)))
