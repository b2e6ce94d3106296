"""The usual measures of a group: those of its grand averages, with the jackknife over people."""

from collections.abc import Mapping

import numpy as np

from ..._group.study import Subject
from ..._inference.conventional import AREA_LATENCY, WINDOW_MEAN, area_coefficients, window_mean
from ..._inference.population import Effect
from ..._numerics.arrays import Array
from .designs import StudyDesign


def jackknifed_effects(
    design: StudyDesign, waves: Mapping[Subject, Array], times: Array, sign: float
) -> dict[str, list[Effect]]:
    """For each column of the whole design, from each person's (own column, time) coefficients.

    Everyone counts alike, as in a grand average (Miller, Patterson and Ulrich, 1998).
    """
    subjects, own = list(waves), np.array(list(waves.values()))
    samples = np.vstack([np.ones(len(own)), 1 - np.eye(len(own))])  # all, and without each
    grand, freedom = [], []
    for column in range(1 + len(design.whole.contrasts)):
        position, matrix, weights = design.across(column, subjects)
        shares = weights @ np.linalg.pinv(samples[:, :, None] * matrix)
        grand.append(shares @ own[:, position])
        effective = (shares[0] ** 2).sum() ** 2 / (shares[0] ** 4).sum()
        freedom.append(max(effective * (1 - matrix.shape[1] / len(own)), 1.0))
    averages = np.stack(grand, axis=1)
    measures = {
        WINDOW_MEAN: window_mean(averages),
        AREA_LATENCY: area_coefficients(averages, design.whole.points(), times, sign),
    }
    return {
        name: list(map(Effect, found[0], found[1:].std(axis=0) * np.sqrt(len(own) - 1), freedom))
        for name, found in measures.items()
    }
