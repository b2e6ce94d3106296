"""The other settings and trials with which ``check_stability`` fits again."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
from sklearn.base import clone

from .._estimators.component import list_components
from .._estimators.latency import LatencyEstimator, given_trials
from .._input.outputs import make_epochs
from .._input.trials import Trials, read_trials

AS_GIVEN = "as given"
_WINDOWS = {"earlier window": (-1, -1), "later window": (1, 1), "wider window": (-1, 1)}
_STEP = 1 / 8  # of a window
_WIDER = 1.5
_CYCLES = 4.0  # in the shortest window, that the low-pass keeps: 10 Hz for one of 0.4 s


@dataclass(frozen=True)
class Variant:
    """One change. It is known by its name."""

    name: str
    windows: Mapping[str, dict[str, Any]] = field(default_factory=dict, compare=False)
    lowpass: float | None = None
    half: int | None = None

    def settings_of(self, estimator: LatencyEstimator) -> LatencyEstimator:
        """A copy of the estimator with each component's changed window."""
        changed = clone(estimator)
        if self.half is not None:  # ``trials_of`` has taken off what the whole fit took off
            changed.set_params(correct_overlap=False)
        listed = list_components(changed.get_params().get("components"))
        if listed and self.windows:
            moved = [replace(one, **self.windows.get(one.name, {})) for one in listed]
            changed.set_params(components=moved)
        for name in self.windows.keys() - {one.name for one in listed}:
            changed.set_params(**self.windows[name])
        return changed

    def trials_of(self, X: Any, fit: LatencyEstimator | None) -> Any:
        """The trials, filtered or halved. ``fit`` is that of all of them as they were given."""
        if fit is None or self.lowpass is self.half is None:
            return X
        if not isinstance(X, mne.BaseEpochs | list | tuple | np.ndarray):
            raise ValueError("Only Epochs and arrays can be filtered and halved.")
        if isinstance(X, np.ndarray):
            X = make_epochs(X, read_trials(X, fit.info, fit.epoch_tmin, project=False))
        elif self.half is not None and getattr(fit.decomposition_, "overlap", None) is not None:
            alone = fit.decomposition_.alone(
                given_trials(fit, X)
            )  # a half lacks half of the neighbours
            X = make_epochs(alone.data, alone)
        if isinstance(X, list | tuple):
            return [self.trials_of(run, fit) for run in X]
        X = X.copy().load_data()
        if self.half is None:
            return X.filter(None, self.lowpass, picks="all", method="iir", verbose="error")
        return X[np.random.default_rng(0).permutation(len(X)) % 2 == self.half]


def variants_of(fit: LatencyEstimator, trials: Trials) -> list[Variant]:
    """Around the windows that a fit has used."""
    windows = {one.name: one.window for one in fit.decomposition_.components}
    variants = []
    for name, steps in _WINDOWS.items():
        moved = {}
        for one in fit.decomposition_.components:
            tmin, tmax = one.window.tmin, one.window.tmax
            ends = np.array([tmin, tmax]) + _STEP * (tmax - tmin) * np.array(steps)
            ends = ends if one.column else ends.clip(*trials.times[[0, -1]])
            moved[one.name] = {"tmin": float(ends[0]), "tmax": float(ends[1])}
            moved[one.name]["max_shift"] = one.window.max_shift
        variants.append(Variant(name, moved))
    if wider := {n: {"max_shift": _WIDER * w.max_shift} for n, w in windows.items() if w.max_shift}:
        variants.append(Variant("wider max_shift", wider))
    shortest = min(one.tmax - one.tmin for one in windows.values())
    edge = float(f"{min(_CYCLES / shortest, 0.75 * trials.info['lowpass']):.2g}")
    halves = [Variant(name, half=k) for k, name in enumerate(("one half", "other half"))]
    return [*variants, Variant(f"{edge:g} Hz low-pass", lowpass=edge), *halves]
