"""The ``apply`` command's saved fit."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import mne

from .._decomposition.extended import ExtendedFit
from .._estimators.base import TrialEstimator
from .._group.estimator import GroupEstimator
from .._group.study import listed
from .._input.messages import warn
from .._storage.files import read_estimator
from .provenance import FIT, read_sidecar
from .settings import Settings


def settings_to_apply(file: Path, settings: Settings) -> Settings:
    """The fit is read here to refuse a bad one early. Its sidecar tells the trials' baseline."""
    read_fit(file := file.resolve())
    if settings.baseline == "auto":
        fitted = read_sidecar(Path(str(file).removesuffix(FIT))).get("settings", {})
        settings = replace(settings, baseline=fitted.get("baseline", "auto"))
    return replace(settings, arguments=settings.arguments | {"fit": f"@{file}"})


def read_fit(file: Path) -> Any:
    """A saved fit, which each process reads once however many files it measures."""
    return _read_fit(file, file.is_file() and file.stat().st_mtime_ns)


@lru_cache(1)
def _read_fit(file: Path, changed: int) -> Any:
    return read_estimator(file)


def own_fit(fit: Any, *names: str) -> TrialEstimator:
    """Of a group's fit, that of the person who has one of the names."""
    if not isinstance(fit, GroupEstimator):
        return fit
    for subject, own in fit.estimators_.items():
        if str(subject) in names:
            return own
    raise ValueError(
        f"This is the fit of a group, which has no {names[0]} but only {listed(fit.estimators_)}. "
        "A new person needs a fit of their own."
    )


def warn_if_lacking(fit: TrialEstimator, epochs: mne.BaseEpochs) -> None:
    """A saved fit gives every trial a latency, whether or not the response is there."""
    if isinstance(getattr(fit, "decomposition_", None), ExtendedFit) and fit.score(epochs) < 0:
        warn(
            "These trials do not show the saved response: noise alone explains them better, so "
            "their latencies mean little. Check that the fit is of this person and task."
        )
