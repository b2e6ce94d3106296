"""What the three latency estimators share, whichever method fits them."""

from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import mne
import numpy as np
import pandas as pd

from .._boundary.aligning import align_trials
from .._boundary.arguments import check_choice, check_count, check_number
from .._boundary.messages import warn
from .._boundary.outputs import make_evoked
from .._boundary.trials import Trials
from .._numerics.arrays import Array
from .base import TrialEstimator
from .decomposition import Decomposition, Estimates, Response, in_epoch
from .reliability import reliability_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MANY_ARTIFACTS = 0.25
_CROWDED = 0.15  # share of trials at max_shift that draws a warning


class LatencyEstimator(TrialEstimator):
    """Turns the Decomposition that a subclass fits into Evoked, columns and aligned Epochs."""

    _min_trials: ClassVar[int] = 5

    method: str
    rank: int | None
    max_iter: int
    tol: float

    artifacts_: pd.Series
    reliability_: pd.DataFrame
    _fitted: Decomposition

    @abstractmethod
    def _decompose(self, trials: Trials) -> Decomposition:
        """Check the subclass's own arguments, fit, and set its own fitted attributes."""

    def align(self, epochs: Any, name: str | None = None) -> mne.BaseEpochs:
        """Shift each trial so that one component lines up.

        Parameters
        ----------
        epochs : mne.Epochs
            Any compatible trials. They may be longer, and have more channels, than the fitted ones.
        name : str | None
            The component. By default the only one whose delay varies.

        Returns
        -------
        aligned : mne.Epochs
            The component lies as in ``evokeds_[name]``, so for one that is locked to a column,
            time zero is that event. Samples that move in from beyond an epoch's end repeat its
            edge value. No baseline is applied. Trials without the event are dropped, with a
            warning and an entry in ``drop_log``.
        """
        with self._applied_to(epochs) as trials:
            response = self._response(name)
            return align_trials(
                trials, self._fitted.locate(trials)[response.name].delay, response.column
            )

    def latency_posterior(self, epochs: Any, name: str | None = None) -> pd.DataFrame:
        """Return each trial's whole posterior over a component's latency (extended method).

        Parameters
        ----------
        epochs : mne.Epochs
            Any compatible trials.
        name : str | None
            The component. By default the only one whose delay varies.

        Returns
        -------
        posterior : pandas.DataFrame
            A row of probabilities for each trial, indexed like ``epochs.selection``. The columns
            are latencies in seconds, from the event if the component is locked to a column.
        """
        with self._applied_to(epochs) as trials:
            response = self._response(name)
            posterior = self._fitted.locate(trials)[response.name].posterior
        if posterior is None:
            raise ValueError(
                "The published method finds one best delay and has no posterior. Fit with "
                "method='extended'."
            )
        latencies = pd.Index(response.peak + posterior[0], name="latency")
        return pd.DataFrame(posterior[1], trials.selection.copy(), latencies)

    def _fit(self, trials: Trials) -> dict[str, Array]:
        check_choice("method", self.method, ("extended", "published"))
        check_count("rank", self.rank, also=[None])
        check_count("max_iter", self.max_iter)
        check_number("tol", self.tol, minimum=0)
        self._fitted = fitted = self._decompose(trials)
        self._set_convergence(fitted.converged, fitted.n_iter)
        self.evokeds_ = {}
        whole = np.zeros((len(self._layout.info.ch_names), len(self._layout.times)))
        for response in fitted.responses:
            found = fitted.estimates[response.name]
            present = np.isfinite(found.delay)
            self.evokeds_[response.name] = make_evoked(
                response.waveform,
                self._layout,
                response.name,
                int(present.sum()),
                response.window.times[0],
            )
            typical = 0.0 if response.column is None else float(found.delay[present].mean())
            whole += in_epoch(response, typical, self._layout)
            _warn_if_crowded(response, found)
            if response.name not in fitted.unconvincing:
                _warn_if_peakless(response, self._layout.sfreq)
        for name in fitted.unconvincing:
            warn(
                f"No response stands out from the noise for {name!r}, so its waveform, latencies "
                "and amplitudes mean little. Check the window and picks, or use more trials."
            )
        self.artifacts_ = pd.Series(fitted.artifacts, trials.selection.copy(), name="artifact")
        if count := int(self.artifacts_.sum()):
            tell = warn if count > _MANY_ARTIFACTS * len(trials) else mne.utils.logger.info
            tell(
                f"{count} of {len(trials)} trials hold a large artifact, such as a blink (see "
                "artifacts_). They get estimates, but had no say in the waveforms. Cleaning the "
                "data first would let them count."
            )
        self.reliability_ = reliability_table(fitted.estimates, fitted.unconvincing)
        self.evoked_ = make_evoked(whole, self._layout, " + ".join(self.evokeds_), len(trials))
        return self._columns(fitted.estimates)

    def _measure(self, trials: Trials) -> dict[str, Array]:
        return self._columns(self._fitted.locate(trials))

    def _columns(self, estimates: dict[str, Estimates]) -> dict[str, Array]:
        columns = {}
        for response in self._fitted.responses:
            found = estimates[response.name]
            if found.latency is None:
                found = replace(found, latency=response.peak + found.delay)
            for field in "delay", "latency", "amplitude", "latency_sd", "amplitude_sd":
                if (values := getattr(found, field)) is not None:
                    columns[f"{response.name}_{field}"] = np.array(values, dtype=float)
        return columns

    def _features(self) -> list[str]:
        return [f"{name}_{field}" for name in self.evokeds_ for field in ("latency", "amplitude")]

    def _reconstruct(self, trials: Trials, names: list[str]) -> Array:
        return self._fitted.reconstruct(trials, names)

    def _score(self, trials: Trials) -> float:
        return self._fitted.score(trials)

    def _plot(self, trials: Trials) -> "Figure":
        from .._plots.latency import Panel, plot_latencies

        layout, columns = self._layout, self._measure(trials)
        panels = [
            Panel(
                r.name,
                r.window.times,
                r.waveform,
                r.peak,
                r.column,
                columns[f"{r.name}_delay"],
                columns[f"{r.name}_latency"],
                columns[f"{r.name}_amplitude"],
                columns.get(f"{r.name}_latency_sd"),
            )
            for r in self._fitted.responses
        ]
        return plot_latencies(layout.picked(trials), layout, panels)

    def _response(self, name: str | None) -> Response:
        """The named response, or the only one that there is to align."""
        responses = self._fitted.responses
        if name is not None:
            (name,) = self._names(name)
            return next(r for r in responses if r.name == name)
        moving = [r for r in responses if r.column or r.window.max_shift] or responses
        if len(moving) > 1:
            raise ValueError(f"Say which component is meant: name= one of {list(self.evokeds_)}.")
        return moving[0]


def _warn_if_crowded(response: Response, found: Estimates) -> None:
    if found.at_limit is None or not response.window.max_shift:
        return
    share = found.at_limit[np.isfinite(found.delay)].mean()
    if share > _CROWDED:
        warn(
            f"In {share:.0%} of the trials {response.name!r} sits at max_shift="
            f"{response.window.max_shift:g} s, so their latencies are cut off or follow noise. "
            "Raise max_shift, or move the window to the response."
        )


def _warn_if_peakless(response: Response, sfreq: float) -> None:
    window = response.window
    ends = window.times[window.samples][[0, -1]]
    if window.max_shift and np.abs(ends - response.peak).min() < 0.5 / sfreq:
        warn(
            f"{response.name!r} has no peak within its window, so its latencies refer to the "
            f"window's edge at {response.peak:.3g} s. It may be the flank of another response. "
            "Move tmin and tmax to enclose the peak."
        )
