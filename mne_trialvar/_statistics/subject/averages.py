"""One subject's plain and jitter-corrected averages in each condition."""

import mne

from ..._decomposition.unsmearing import corrected_average
from ..._numerics.arrays import Array
from .conditions import Selections
from .fit import SubjectFit


def averaged_trials(fit: SubjectFit, members: Array) -> dict[int, tuple[Array, Array]]:
    """For each cell that has clean trials, mark those, and any whose average is subtracted."""
    selections = Selections(fit.sides, fit.model_fit.clean, members)
    return {k: sets for k, sets in enumerate(map(selections.split, members)) if sets[0].any()}


def average_trials(
    fit: SubjectFit, which: Array, subtracted: Array
) -> tuple[mne.Evoked, mne.Evoked]:
    """Return the plain and the corrected average of some trials, less those of any others."""
    fitted = fit.decomposition
    averages = corrected_average(fitted, fit.trials, fitted.estimates, which)
    if subtracted.any():
        others = corrected_average(fitted, fit.trials, fitted.estimates, subtracted)
        for one, other in zip(averages, others, strict=True):
            one.data -= other.data
    for one in averages:
        one.data = fitted.layout.without_offsets(one.data, one.times)
    return averages
