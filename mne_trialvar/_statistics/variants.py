"""The other settings and trials with which ``check_stability`` fits again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import mne
import numpy as np
from sklearn.base import clone

from .._estimators.component import list_components
from .._estimators.latency import LatencyEstimator, given_trials
from .._group.cohort import Cohort
from .._group.study import Run, Study, Subject, load
from .._input.outputs import make_epochs
from .._input.trials import read_trials
from .samples import Recording, Sample

# By what share of a window its start and its end move
_WINDOWS = {
    "earlier window": (-1 / 8, -1 / 8),
    "later window": (1 / 8, 1 / 8),
    "wider window": (-1 / 8, 1 / 8),
}
_MAX_SHIFT_FACTOR = 1.5
_LOWPASS_CYCLES = 4.0  # in the shortest window, that the low-pass keeps: 10 Hz for one of 0.4 s


@dataclass(frozen=True)
class Variant:
    """One change of the settings or of the trials."""

    name: str
    windows: Mapping[str, dict[str, Any]] | None = None  # arguments, by component
    lowpass: float | None = None
    half: int | None = None

    def of(self, sample: Sample, fits: Mapping[Subject, LatencyEstimator]) -> Callable[[], Sample]:
        """Return a function that reads the changed sample. ``fits`` are those of the given one."""
        estimator = self._settings(sample.estimator)
        if isinstance(sample, Recording):
            return partial(self._recording, estimator, sample.epochs, *fits.values())
        study: Study = {s: [partial(self._loaded, sample.study[s], fits[s])] for s in fits}
        return partial(Cohort, study, estimator, sample.overrides, sample.n_jobs)

    def _recording(self, estimator: LatencyEstimator, X: Any, fit: LatencyEstimator) -> Recording:
        return Recording(estimator, self._trials(X, fit))

    def _loaded(self, runs: list[Run], fit: LatencyEstimator) -> Any:
        return self._trials(load(runs), fit)

    def _settings(self, estimator: LatencyEstimator) -> LatencyEstimator:
        changed = clone(estimator)
        if self.half is not None:  # ``_trials`` takes off what the whole fit took off
            changed.set_params(correct_overlap=False)
        if self.windows:
            windows = dict(self.windows)
            if components := list_components(getattr(changed, "components", None)):
                moved = [replace(one, **windows.pop(one.name, {})) for one in components]
                changed.set_params(components=moved)
            for arguments in windows.values():
                changed.set_params(**arguments)
        return changed

    def _trials(self, X: Any, fit: LatencyEstimator) -> Any:
        if self.windows:
            return X
        if isinstance(X, np.ndarray):
            X = make_epochs(X, read_trials(X, fit.info, fit.epoch_tmin, project=False))
        elif not isinstance(X, mne.BaseEpochs | list | tuple):
            raise ValueError("Only Epochs and arrays can be filtered and halved.")
        elif self.half is not None and getattr(fit.decomposition_, "overlap", None):
            alone = fit.decomposition_.alone(given_trials(fit, X))  # a half lacks some neighbours
            X = make_epochs(alone.data, alone)
        if not isinstance(X, mne.BaseEpochs):
            return [self._trials(run, fit) for run in X]
        X = X.copy().load_data()
        if self.lowpass:
            return X.filter(None, self.lowpass, picks="all", method="iir", verbose="error")
        return X[np.random.default_rng(0).permutation(len(X)) % 2 == self.half]


def variants_of(fit: LatencyEstimator) -> list[Variant]:
    """List the variants around the windows that a fit has used."""
    components, variants = fit.decomposition_.components, []
    for name, shares in _WINDOWS.items():
        moved = {}
        for one in components:
            ends = np.array([one.window.tmin, one.window.tmax])
            ends += np.ptp(ends) * np.array(shares)
            tmin, tmax = (ends if one.column else ends.clip(*fit.layout_.times[[0, -1]])).tolist()
            moved[one.name] = dict(tmin=tmin, tmax=tmax, max_shift=one.window.max_shift)
        variants.append(Variant(name, moved))
    if wider := {
        one.name: dict(max_shift=_MAX_SHIFT_FACTOR * one.window.max_shift)
        for one in components
        if one.window.max_shift
    }:
        variants.append(Variant("wider max_shift", wider))
    shortest = min(one.window.tmax - one.window.tmin for one in components)
    edge = float(f"{min(_LOWPASS_CYCLES / shortest, 0.75 * fit.layout_.info['lowpass']):.2g}")
    return [
        *variants,
        Variant(f"{edge:g} Hz low-pass", lowpass=edge),
        Variant("one half", half=0),
        Variant("other half", half=1),
    ]
