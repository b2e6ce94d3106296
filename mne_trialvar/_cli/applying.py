"""The ``apply`` command: measuring new trials with a saved fit."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from .._decomposition.extended import ExtendedFit
from .._estimators.extent import extent_of
from .._group.estimator import GroupEstimator
from .._input.messages import warn
from .._input.words import and_list
from .._storage.files import read_estimator
from ..io._names import subject_of
from ..io._trials import Prepared
from .job import Job
from .provenance import FIT, read_sidecar
from .settings import Settings


class ApplyJob(Job):
    """Measures one recording with a saved fit, or with its subject's fit in a saved group."""

    def estimate(self) -> tuple[Any, Prepared]:
        """Read the fit, and the trials as it was given its own."""
        fit = saved = _read_fit(*self.settings.files())
        if isinstance(saved, GroupEstimator):
            fits = {str(subject): own for subject, own in saved.estimators_.items()}
            subject = subject_of(self.recording.path, self.label)
            if (fit := fits.get(subject, fits.get(self.label))) is None:
                raise ValueError(
                    f"This is the fit of a group, which has no {subject} but only "
                    f"{and_list(fits)}. A new subject needs a fit of their own."
                )
        trials = self.read(replace(extent_of(saved), fitted=fit.layout_))
        # A saved fit gives every trial a latency, whether or not the response is there.
        is_extended = isinstance(getattr(fit, "decomposition_", None), ExtendedFit)
        if is_extended and fit.score(trials.epochs) < 0:
            warn(
                "These trials do not show the saved response: noise alone explains them better, so "
                "their latencies mean little. Check that the fit is of this subject and task."
            )
        return fit, trials


def settings_to_apply(file: Path, settings: Settings) -> Settings:
    """Add the fit to the settings, and the baseline that its sidecar tells."""
    file = file.resolve()
    _read_fit(file)  # to refuse a bad one early
    if settings.baseline == "auto":
        fitted = read_sidecar(Path(str(file).removesuffix(FIT))).get("settings", {})
        settings = replace(settings, baseline=fitted.get("baseline", "auto"))
    return replace(settings, arguments=settings.arguments | {"fit": f"@{file}"})


def _read_fit(file: Path) -> Any:
    """Read a saved fit once in each process, however many files that measures."""
    return _read_version(file, file.is_file() and file.stat().st_mtime_ns)


@lru_cache(1)
def _read_version(file: Path, changed: int) -> Any:
    return read_estimator(file)
