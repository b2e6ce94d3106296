"""What the three latency estimators share, whichever method fits them."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import mne
import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._decomposition.amplitudes import with_readings
from .._decomposition.base import Decomposition, FitInput, FittedComponent, artifacts_among
from .._decomposition.columns import estimate_columns, make_table
from .._decomposition.contrast import Contrast
from .._decomposition.definitions import define, shared_contrast
from .._decomposition.extended import wider_max_shift
from .._decomposition.flags import flag_columns
from .._decomposition.overlap import Overlap
from .._decomposition.specs import ComponentSpec
from .._decomposition.unsmearing import corrected_average
from .._diagnostics.components import warn_about
from .._diagnostics.overlap import timeline_to_correct
from .._diagnostics.reliability import reliability_table
from .._input.arguments import check_choice, check_count, check_flag, check_number
from .._input.copies import distinct
from .._input.definitions import interpolated, list_roi, read_roi, read_sides, warn_of_bad_roi
from .._input.layout import Layout, make_layout
from .._input.messages import Verbose, warn
from .._input.outputs import align_trials, make_evoked
from .._input.trials import Trials, with_event_types
from .._model.group_prior import GroupPrior
from .._model.separate import ModelFit
from .._numerics.arrays import Array
from .base import TrialEstimator
from .component import Component, list_components

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MIN_TRIALS = 5
GroupPriors = Callable[[str, Layout], GroupPrior | None]  # of a component, by its name


class MethodOption(NamedTuple):
    """An argument that only one method has. The other one refuses any but its default."""

    name: str
    method: str
    reason: str  # why the other method lacks it
    harmless: Any = None  # a further value that asks for nothing


_SHARED_OPTIONS = (
    MethodOption(
        "contrast",
        "extended",
        "The published method takes every trial to hold the response. For a contrast use "
        "method='extended', or fit epochs[...] of the first selection.",
    ),
    MethodOption(
        "correct_overlap",
        "extended",
        "The published method takes each trial to hold one event's response.",
        harmless=False,
    ),
)


@dataclass(kw_only=True, eq=False, repr=False)
class LatencyEstimator(TrialEstimator):
    """Turns the Decomposition that a subclass fits into Evoked, columns and aligned Epochs.

    A default here also serves fits that were stored before their argument existed.
    """

    tmin: float | None = None
    tmax: float | None = None
    max_shift: float | None = None
    polarity: int | str | None = None
    roi: Any = None
    contrast: Any = None
    method: str = "extended"
    correct_overlap: bool | str = "auto"
    picks: Any = None
    rank: int | None = None
    max_iter: int = 200
    tol: float = 1e-3
    random_state: Any = None
    info: mne.Info | None = None
    epoch_tmin: float | None = None
    verbose: Verbose = None

    _min_trials = MIN_TRIALS
    _method_options: ClassVar[tuple[MethodOption, ...]]  # beyond the shared ones

    @property
    def decomposition_(self) -> Decomposition:
        """The fitted model. Its class is internal, and may change."""
        return self._fitted

    @abstractmethod
    def _make_specs(self, trials: Trials) -> list[ComponentSpec]:
        """Check the subclass's own arguments, and list all components that may be fitted."""

    @abstractmethod
    def _decompose(self, task: FitInput, specs: list[ComponentSpec]) -> Decomposition:
        """Fit, and set the subclass's own results."""

    def _finish(self, trials: Trials) -> None:
        """Set those of the subclass's own results that follow from the shared ones."""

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
            warning and an entry in ``drop_log``. With ``correct_overlap`` the responses to
            neighbouring events are taken off.
        """
        with self._applied_to(epochs) as trials:
            component = self._component(name)
            return align_trials(
                self._fitted.alone(trials),
                self._fitted.locate(trials)[component.name].delay,
                component.column,
            )

    def average(self, epochs: Any) -> mne.Evoked:
        """Average trials, corrected for the jitter of the components.

        This is the plain average over the whole epoch, except that each component is put at its
        mean delay in these trials. Fixed peaks, slow waves and the baseline stay as they are, and
        so does a component that is not detected. Unlike the average of
        :meth:`align`, it does not sharpen noise or blur the other peaks. Trials with a large
        artifact are left out. With ``correct_overlap`` the responses to neighbouring events are
        taken off.

        Parameters
        ----------
        epochs : mne.Epochs
            Any compatible trials, such as those of one condition. They may be longer, and have
            more channels, than the fitted ones; there the result is the plain average.

        Returns
        -------
        average : mne.Evoked
            With the channels and times of ``epochs.average()``; ``nave`` counts the clean trials.
        """
        with self._applied_to(epochs) as trials:
            trials = distinct(trials, MIN_TRIALS)[0]
            estimates = self._fitted.locate(trials)
            if not (clean := ~artifacts_among(estimates)).any():
                raise ValueError(
                    f"All {len(trials)} trials are far larger than the fitted ones, and count as "
                    "artifacts. Give them the same units and cleaning, or fit again with them."
                )
            evoked = corrected_average(self._fitted, trials, estimates, clean)[1]
        evoked.baseline = getattr(epochs, "baseline", None)
        return evoked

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
            component = self._component(name)
            posterior = self._fitted.locate(trials)[component.name].posterior
        if posterior is None:
            raise ValueError(
                "The published method finds one best delay and has no posterior. Fit with "
                "method='extended'."
            )
        latencies = pd.Index(component.peak + posterior[0], name="latency")
        return pd.DataFrame(posterior[1], trials.selection.copy(), latencies)

    def to_data_frame(self, epochs: Any) -> pd.DataFrame:
        """Return a row for each trial, ready for a regression or a mixed model.

        Parameters
        ----------
        epochs : mne.Epochs
            Any compatible trials.

        Returns
        -------
        table : pandas.DataFrame
            Indexed like ``epochs.selection``, with the metadata, the ``event_type``,
            and the columns of :meth:`add_metadata`. For each component also
            ``<name>_latency_unshrunk``, whose regression on anything is unbiased if it is weighted
            by ``<name>_latency_weight`` (a precision, in 1/s²); both are NaN where there is a
            ``<name>_flag``. ``<name>_at_limit`` says whether the delay is at ``max_shift``.
            ``<name>_window_mean`` is the trial's plain mean over the window, in µV, fT or fT/cm.
            See :doc:`/columns`.
        """
        return trial_table(self, epochs, {})

    def _fit(self, trials: Trials, priors: GroupPriors | None = None) -> ModelFit | None:
        self._check_arguments()
        fitted = self._fit_decomposition(trials, priors)
        self._fitted: Decomposition = fitted.updated(model_fit=None) if fitted.model_fit else fitted
        self.converged_ = bool(fitted.converged)
        self.n_iter_ = int(fitted.n_iter)
        if not fitted.converged:
            warn(
                f"{type(self).__name__} did not converge in {fitted.n_iter} iterations. Raise "
                "max_iter, or narrow the window to one response.",
                ConvergenceWarning,
            )
        warn_about(fitted, trials)
        layout = self._layout
        self.evokeds_ = {}
        whole: Any = 0
        for one in fitted.components:
            delays = fitted.estimates[one.name].delay
            nave = fitted.nave(one.name)
            start = one.window.times[0]
            self.evokeds_[one.name] = make_evoked(one.waveform, layout, one.name, nave, start)
            whole += one.in_epoch(np.nanmean(delays) if one.column else 0.0, layout)
        most = max(evoked.nave for evoked in self.evokeds_.values())
        self.evoked_ = make_evoked(whole, layout, " + ".join(self.evokeds_), most)
        self.metadata_ = pd.DataFrame(estimate_columns(fitted, trials, fitted.estimates))
        self.artifacts_ = pd.Series(fitted.artifacts, range(len(trials)), name="artifact")
        self.reliability_ = reliability_table(fitted)
        self._finish(trials)
        return fitted.model_fit

    def _check_arguments(self) -> None:
        check_choice("method", self.method, ("extended", "published"))
        check_count("rank", self.rank, also=[None])
        check_count("max_iter", self.max_iter)
        check_number("tol", self.tol, minimum=0)
        check_flag("correct_overlap", self.correct_overlap, also="auto")
        for name, method, reason, harmless in _SHARED_OPTIONS + self._method_options:
            for described in self, *self._listed().values():
                value = getattr(described, name, None)
                is_default = np.isscalar(value) and value in (getattr(type(self), name), harmless)
                if method != self.method and not (value is None or is_default):
                    raise ValueError(
                        f"{name} is for method={method!r}: leave it out, or use that. {reason}"
                    )

    def _require_one_of(self, what: str, *names: str) -> bool:
        """Refuse several arguments that set the same thing, and say whether one is given."""
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} each set {what}. Give only one.")
        return bool(given)

    def _fit_decomposition(self, given: Trials, priors: GroupPriors | None) -> Decomposition:
        """Complete the components, fit while a default ``max_shift`` widens, and read the rois."""
        specs = self._make_specs(given)
        task = self._prepare(given, specs)
        listed = self._listed()
        for k, spec in enumerate(specs):
            if priors and spec.waveform is None:
                spec = replace(spec, group_prior=priors(spec.name, task.layout))
            specs[k] = define(spec, listed.get(spec.name, self), task)
        fitted = self._decompose(task, specs)
        while self.max_shift is None and (wider := wider_max_shift(fitted, listed)):
            for k, spec in enumerate(specs):
                if spec.name not in listed:
                    specs[k] = replace(spec, window=replace(spec.window, max_shift=wider))
            fitted = self._decompose(task, specs)
        return with_readings(fitted, given)

    def _prepare(self, trials: Trials, specs: list[ComponentSpec]) -> FitInput:
        """Take the neighbours' mean responses and a contrast's reference off the trials."""
        layout = self._layout
        overlap = contrast = None
        if timeline := timeline_to_correct(
            trials, layout, specs, self.correct_overlap, self.method
        ):
            described = [(one.column, self._listed().get(one.name, self)) for one in specs]
            bounds = [(0, None) if column else (one.tmin, one.tmax) for column, one in described]
            overlap = Overlap.of(trials, layout, timeline, bounds)
            trials = overlap.without_mean(trials)
        if selections := shared_contrast(self._descriptions()):
            contrast = Contrast.of(trials, layout, selections, specs, self.rank)
            trials = contrast.less_reference(trials, layout)
        return FitInput(trials, layout, self.rank, self.max_iter, self.tol, overlap, contrast)

    def _listed(self) -> dict[str, Component]:
        """Return the components that have a description of their own, by name."""
        return {one.name: one for one in list_components(getattr(self, "components", None))}

    def _descriptions(self) -> list[Any]:
        """List what has the ``polarity``, ``roi`` and ``contrast`` of the components."""
        return [self]

    def _read(self, X: Any, project: bool = True) -> Trials:
        names = [name for described in self._descriptions() for name in list_roi(described.roi)]
        return interpolated(super()._read(X, project), names)

    def _read_labelled(self, X: Any, y: Any) -> Trials:
        """Read the trials with the ``sides`` of a contrast."""
        trials = self._read(X)
        if (selections := shared_contrast(self._descriptions())) is None:
            return trials
        if isinstance(X, np.ndarray) and y is not None:
            trials = with_event_types(trials, y)
        return replace(trials, sides=read_sides(trials, selections))

    def _make_layout(self, trials: Trials) -> Layout:
        names = []
        for described in self._descriptions():
            names += read_roi(described.roi, trials.info)
            warn_of_bad_roi(described.roi, trials.info)
        return make_layout(trials, self.picks, names)

    def _measure(self, trials: Trials) -> dict[str, Any]:
        located = self._fitted, trials, self._fitted.locate(trials)
        return estimate_columns(*located) | flag_columns(*located)

    def _features(self) -> list[str]:
        return [
            f"{one.name}_{ending}"
            for one in self._fitted.components
            for ending in ("latency", "amplitude", "roi")
            if ending != "roi" or one.name in self._fitted.readings
        ]

    def _reconstruct(self, trials: Trials, names: list[str]) -> Array:
        return self._fitted.reconstruct(trials, names)

    def _score(self, trials: Trials) -> float:
        return self._fitted.score(trials)

    def _plot(self, trials: Trials, shown: Array | None = None) -> "Figure":
        from .._decomposition.figure import plot_fit

        return plot_fit(self._fitted, trials, shown)

    def _component(self, name: str | None) -> FittedComponent:
        """Return the named component, or the only one that there is to align."""
        if name is not None:
            return self._fitted.component(*self._names(name))
        components = self._fitted.components
        moving = [one for one in components if not one.is_fixed] or components
        if len(moving) > 1:
            raise ValueError(f"Say which component is meant: name= one of {list(self.evokeds_)}.")
        return moving[0]


# What groups and tests need of an estimator, beyond its public methods


def fit_with_trials(
    estimator: LatencyEstimator, epochs: Any, priors: GroupPriors | None = None
) -> ModelFit | None:
    """Fit an estimator, and return the extended model with the trials still in it."""
    if type(estimator).fit is not TrialEstimator.fit:
        raise TypeError(
            f"{type(estimator).__name__} has a fit method of its own, which groups and statistics "
            "cannot follow. Prepare the trials beforehand, and pass the estimator that it extends."
        )
    return estimator._fit_input(epochs, None, priors=priors)


def given_trials(estimator: LatencyEstimator, X: Any) -> Trials:
    """Read all trials of ``X`` as the estimator does."""
    return estimator._read(X)


def counted_trials(estimator: LatencyEstimator, X: Any) -> Trials:
    """Read the trials that a fit of ``X`` has, row by row."""
    return distinct(estimator._read_labelled(X, None), MIN_TRIALS)[0]


def descriptions_of(estimator: LatencyEstimator) -> list[Any]:
    """List what has the ``polarity``, ``roi`` and ``contrast`` of its components."""
    return estimator._descriptions()


def trial_table(
    estimator: LatencyEstimator, epochs: Any, sites: dict[str, Array | None]
) -> pd.DataFrame:
    """Do as ``to_data_frame``, with the window means of some components at given channels."""
    with estimator._applied_to(epochs) as trials:
        return make_table(estimator.decomposition_, trials, sites)
