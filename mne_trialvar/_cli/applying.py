"""The ``apply`` command's saved fit."""

from pathlib import Path

import mne

from .._boundary.messages import warn
from .._estimators.base import TrialEstimator
from .._estimators.extended import ExtendedFit
from .._group.estimator import GroupEstimator
from .._group.study import listed
from ..io._names import subject_names
from .settings import Settings, read_fit


def saved_fit(settings: Settings, path: Path, label: str) -> TrialEstimator:
    """The fit that measures a recording; of a group, that of the recording's subject."""
    (file,) = settings.files()
    fit = read_fit(file)
    if not isinstance(fit, GroupEstimator):
        return fit
    fits = {str(subject): one for subject, one in fit.estimators_.items()}
    names = subject_names(path, label)
    if (subject := next((name for name in names if name in fits), names[0])) not in fits:
        raise ValueError(
            f"{file.name} is the fit of a group, which has no {subject} but only {listed(fits)}. "
            "A new person needs a fit of their own."
        )
    return fits[subject]


def warn_if_lacking(fit: TrialEstimator, epochs: mne.BaseEpochs) -> None:
    """A saved fit gives every trial a latency, whether or not the response is there."""
    if isinstance(getattr(fit, "_fitted", None), ExtendedFit) and fit.score(epochs) < 0:
        warn(
            "These trials do not show the saved response: noise alone explains them better, so "
            "their latencies mean little. Check that the fit is of this person and task."
        )
