"""The conventional measures of a group's grand averages, with the jackknife over subjects."""

from collections.abc import Mapping

import numpy as np

from ..._decomposition.traces import window_mean
from ..._group.study import Subject
from ..._group.template import Template
from ..._numerics.arrays import Array
from ..subject.analysis import Effects
from ..subject.conventional import NO_AREA, area_latency
from ..subject.design import Column
from ..subject.effects import Effect, effective_count
from ..subject.quantities import AREA_LATENCY, WINDOW_MEAN
from .designs import StudyDesign


def jackknifed_effects(
    design: StudyDesign, waves: Mapping[Subject, Mapping[Column, Array]], template: Template
) -> Effects:
    """Estimate each column's effects, from the (time,) coefficients of each subject's averages.

    Subjects count alike, as in a grand average (Miller, Patterson and Ulrich, 1998).
    """
    count, times = len(waves), template.window_times
    samples = np.vstack([np.ones(count), 1 - np.eye(count)])  # all subjects, and without each
    grand, dfs = [], []
    for column, part in design.within_parts.items():
        matrix, position = design.across(column, waves)
        weights = np.linalg.pinv(samples[:, :, None] * matrix)[:, position]
        grand.append(weights @ [own.get(part, 0 * times) for own in waves.values()])
        dfs.append(max(effective_count(weights[0] ** 2) * (1 - matrix.shape[1] / count), 1.0))
    averages, grid = np.stack(grand, axis=1), design.whole.grid()
    # The area latency is measured on the grid of the design, and regressed on that.
    latencies = area_latency(grid @ averages, times, template.polarity)
    inverse = np.linalg.pinv(grid).T
    lacks_area = np.isnan(latencies) @ (np.abs(inverse) > 1e-9 * np.abs(inverse).max(axis=0))
    of_area = np.where(lacks_area, np.nan, np.nan_to_num(latencies) @ inverse)
    effects = {}
    for name, values in (WINDOW_MEAN, window_mean(averages)), (AREA_LATENCY, of_area):
        parts = (values[1:] - values[1:].mean(axis=0)) * np.sqrt(1 - 1 / count)
        effects[name] = {
            column: Effect(values[0, k], parts[:, k], dfs[k], NO_AREA)
            for k, column in enumerate(design.whole.columns)
        }
    return effects
