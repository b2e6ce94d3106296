"""The ``apply`` command's saved fit."""

from pathlib import Path

import mne

from .._boundary.messages import warn
from .._boundary.preparation import differing_preparation
from .._estimators.base import TrialEstimator
from .._group.estimator import GroupEstimator
from .._group.study import listed
from .._storage.files import read_estimator
from .participants import subject_of
from .settings import Settings


def saved_fit(settings: Settings, path: Path, label: str) -> TrialEstimator:
    """The fit that measures a recording; of a group, that of the recording's subject."""
    (file,) = settings.files()
    fit = read_estimator(file)
    if not isinstance(fit, GroupEstimator):
        return fit
    fits = {str(subject): one for subject, one in fit.estimators_.items()}
    if (subject := subject_of(path, label)) not in fits:
        raise ValueError(
            f"{file.name} is the fit of a group, which has no {subject} but only {listed(fits)}. "
            "A new person needs a fit of their own."
        )
    return fits[subject]


def warn_if_unlike(fit: TrialEstimator, epochs: mne.BaseEpochs) -> None:
    """The new trials should have been prepared as the fitted ones were."""
    if differing := differing_preparation(fit._layout.info, epochs.info):
        warn(
            f"These trials differ from the fitted ones in their {' and '.join(differing)}, which "
            "biases the estimates. Prepare both alike."
        )
