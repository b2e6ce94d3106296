"""The usual measures of a group: those of its grand averages, with the jackknife over people."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ..._decomposition.traces import window_mean
from ..._group.study import Subject
from ..._numerics.arrays import Array
from ..subject.conventional import AREA_LATENCY, CONVENTIONAL, WINDOW_MEAN, area_coefficients
from ..subject.effects import UNKNOWN, Effect
from .designs import StudyDesign


def jackknifed_effects(
    design: StudyDesign, waves: Mapping[Subject, Array], have: Array, times: Array, sign: float
) -> dict[str, list[Effect]]:
    """For each column of the whole design, from each person's (own column, time) coefficients.

    Each column is of the people who ``have`` its levels, by (column, person). They count alike, as
    in a grand average (Miller, Patterson and Ulrich, 1998).
    """
    effects = {name: [UNKNOWN] * len(have) for name in CONVENTIONAL}
    for which in np.unique(have[1:], axis=0):
        people = {s: one for (s, one), has in zip(waves.items(), which, strict=True) if has}
        with suppress(ValueError):  # too few people, of which the other rows tell
            for name, found in _of_people(design, people, times, sign).items():
                for column in np.flatnonzero((have == which).all(axis=1)):
                    effects[name][column] = found[column].among(which)
    return effects


def _of_people(
    design: StudyDesign, waves: Mapping[Subject, Array], times: Array, sign: float
) -> dict[str, list[Effect]]:
    subjects, own = list(waves), np.array(list(waves.values()))
    samples = np.vstack([np.ones(len(own)), 1 - np.eye(len(own))])  # all, and without each
    grand, freedom = [], []
    for column in range(1 + len(design.whole.contrasts)):
        matrix, weights = design.across(column, subjects)
        shares = weights @ np.linalg.pinv(samples[:, :, None] * matrix)
        grand.append(shares @ own[:, design.position(column)])
        effective = (shares[0] ** 2).sum() ** 2 / (shares[0] ** 4).sum()
        freedom.append(max(effective * (1 - matrix.shape[1] / len(own)), 1.0))
    averages = np.stack(grand, axis=1)
    measures = {
        WINDOW_MEAN: window_mean(averages),
        AREA_LATENCY: area_coefficients(averages, design.whole.points(), times, sign),
    }
    found = {}
    for name, values in measures.items():
        parts = (values[1:] - values[1:].mean(axis=0)) * np.sqrt(1 - 1 / len(own))
        found[name] = list(map(Effect.of, values[0], parts.T[:, None], freedom))
    return found
