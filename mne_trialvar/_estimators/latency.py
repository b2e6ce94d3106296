"""What the three latency estimators share, whichever method fits them."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import mne
import numpy as np
import pandas as pd

from .._decomposition.base import Decomposition, Estimates, FittedComponent, in_epoch, set_aside
from .._decomposition.contrast import Contrast
from .._decomposition.definitions import Definition, name_published, shared_contrast
from .._decomposition.export import further_columns, window_means
from .._decomposition.extended import ExtendedFit
from .._decomposition.flags import marks
from .._decomposition.overlap import Bounds, Overlap
from .._decomposition.overlap_checks import timeline_to_correct
from .._decomposition.reliability import reliability_table
from .._decomposition.rois import read_rois, require_clear_baseline
from .._decomposition.specs import ComponentSpec, make_problem
from .._decomposition.unsmearing import corrected_average, parts_of_average
from .._decomposition.widening import Shifts, key_of, wider_shifts
from .._diagnostics.components import warn_about
from .._input.arguments import check_choice, check_count, check_flag, check_number
from .._input.conditions import table_of
from .._input.definitions import interpolated, list_roi, read_roi, read_sides, warn_of_bad_roi
from .._input.layout import Layout, make_layout
from .._input.outputs import align_trials, make_evoked
from .._input.trials import Trials, with_event_types
from .._input.units import display_unit
from .._input.windows import make_window
from .._model.fit import clean_trials
from .._model.group_prior import GroupPrior
from .._model.separate import ModelFit
from .._numerics.arrays import Array
from .base import TrialEstimator

if TYPE_CHECKING:
    from matplotlib.figure import Figure


MIN_TRIALS = 5
Completion = Callable[[ComponentSpec], ComponentSpec]  # adds what a window alone does not say
GroupPriors = Callable[[str, Layout], GroupPrior | None]  # of a component, by its name


class LatencyEstimator(TrialEstimator):
    """Turns the Decomposition that a subclass fits into Evoked, columns and aligned Epochs."""

    _min_trials: ClassVar[int] = MIN_TRIALS

    tmin: float | None
    tmax: float | None
    max_shift: float | None
    method: str
    correct_overlap: bool | str = False  # also of fits that were stored without these four settings
    polarity: int | str | None = None
    roi: Any = None
    contrast: Any = None
    rank: int | None
    max_iter: int
    tol: float

    artifacts_: pd.Series
    reliability_: pd.DataFrame
    _fitted: Decomposition

    @property
    def decomposition_(self) -> Decomposition:
        """The fitted model. Its class is internal, and may change."""
        return self._fitted

    @abstractmethod
    def _decompose(self, trials: Trials, complete: Completion) -> Decomposition:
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
        """Average trials without the smear that the components' jitter causes.

        This is the plain average over the whole epoch, except that each component is put at its
        mean delay in these trials. Fixed peaks, slow waves and the baseline stay as they are, and
        so does a component that does not stand out from the noise. Unlike the average of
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
            trials = self._distinct(trials)[0]
            estimates = self._fitted.locate(trials)
            if not (clean := ~set_aside(estimates)).any():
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
            ``<name>_window_mean`` is the trial's plain mean over the window, in µV or the like. See
            :doc:`/columns`.
        """
        return trial_table(self, epochs, {})

    def _fit(
        self, trials: Trials, priors: GroupPriors | None = None, keep_trials: bool = False
    ) -> dict[str, Array]:
        check_choice("method", self.method, ("extended", "published"))
        check_count("rank", self.rank, also=[None])
        check_count("max_iter", self.max_iter)
        check_number("tol", self.tol, minimum=0)
        check_flag("correct_overlap", self.correct_overlap, also="auto")
        self._fitted = fitted = self._decompose_all(trials, priors)
        if isinstance(fitted, ExtendedFit) and not keep_trials:
            fitted.model_fit = None
        self._set_convergence(fitted.converged, fitted.n_iter)
        self.evokeds_ = {}
        whole = np.zeros((len(self._layout.info.ch_names), len(self._layout.times)))
        for component in fitted.components:
            estimated = fitted.estimates[component.name]
            present = np.isfinite(estimated.delay)
            self.evokeds_[component.name] = make_evoked(
                component.waveform,
                self._layout,
                component.name,
                int(present.sum()),
                component.window.times[0],
            )
            typical = 0.0 if component.column is None else float(estimated.delay[present].mean())
            whole += in_epoch(component, typical, self._layout)
        warn_about(fitted, trials)
        self.artifacts_ = pd.Series(fitted.artifacts, trials.selection.copy(), name="artifact")
        self.reliability_ = reliability_table(fitted)
        self.evoked_ = make_evoked(whole, self._layout, " + ".join(self.evokeds_), len(trials))
        return self._columns(fitted.estimates) | self._roi_columns(trials, fitted.estimates)

    def _decompose_all(self, trials: Trials, priors: GroupPriors | None) -> Decomposition:
        """Take off the neighbours' responses and a contrast's reference, fit, and read the rois."""
        layout, given, contrast = self._layout, trials, None
        if overlap := self._find_overlap(trials):
            trials = overlap.without_mean(trials)
        if (selections := shared_contrast(self._descriptions())) and trials.sides is not None:
            problem = make_problem(trials, layout, self._first_specs(trials))
            clean = clean_trials(*problem, self.rank)
            contrast = Contrast.of(trials, layout, selections, trials.sides, clean)
            trials = contrast.less_reference(trials, layout)
        shifts = Shifts()
        complete = partial(self._completed, trials, shifts, priors)
        fitted = self._decompose(trials, complete)
        while wider := self._wider_shifts(fitted):
            shifts.update(wider)
            fitted = self._decompose(trials, complete)
        if isinstance(fitted, ExtendedFit):
            fitted.overlap, fitted.contrast = overlap, contrast
        else:
            name_published(
                fitted, {one.name: self._define(one, trials) for one in fitted.components}
            )
        if any(one.roi is not None for one in fitted.components):
            require_clear_baseline(fitted, given)
            read_rois(fitted, fitted.signal(given))
        return fitted

    def _wider_shifts(self, fitted: Decomposition) -> Shifts:
        """A larger ``max_shift`` for each component whose default one cuts latencies off."""
        left_open = [c for c in fitted.components if self._described(c.name).max_shift is None]
        return wider_shifts(fitted, left_open) if self.method == "extended" else {}

    def _first_specs(self, trials: Trials) -> list[ComponentSpec]:
        """The windows alone, which are known before the fit."""
        return [ComponentSpec("", make_window(self._layout, self.tmin, self.tmax, self.max_shift))]

    def _descriptions(self) -> list[Any]:
        """What has the ``polarity``, ``roi`` and ``contrast`` of the components."""
        return [self]

    def _described(self, name: str) -> Any:
        """What has the ``max_shift``, ``polarity`` and ``roi`` of one component."""
        return self

    def _define(self, component: ComponentSpec | FittedComponent, trials: Trials) -> Definition:
        return Definition.of(self._described(component.name), self._layout, component, trials)

    def _completed(
        self, trials: Trials, shifts: Shifts, priors: GroupPriors | None, spec: ComponentSpec
    ) -> ComponentSpec:
        """A component with its polarity, roi and range of delays, and what a group says of it."""
        if (key := key_of(spec.window)) in shifts and self._described(spec.name).max_shift is None:
            spec = replace(spec, window=replace(spec.window, max_shift=shifts[key]))
        spec = replace(spec, **vars(self._define(spec, trials)))
        if priors is None or spec.waveform is not None:
            return spec
        return replace(spec, group_prior=priors(spec.name, self._layout))

    def _read(self, X: Any, project: bool = True) -> Trials:
        names = [name for described in self._descriptions() for name in list_roi(described.roi)]
        return interpolated(super()._read(X, project), names)

    def _read_labelled(self, X: Any, y: Any) -> Trials:
        """With the ``sides`` of a contrast."""
        trials = self._read(X)
        if (selections := shared_contrast(self._descriptions())) is None:
            return trials
        if self.method == "published":
            raise ValueError(
                "The published method takes every trial to hold the response. For a contrast use "
                "method='extended', or fit epochs[...] of the first selection."
            )
        if isinstance(X, np.ndarray) and y is not None:
            trials = with_event_types(trials, y)
        return replace(trials, sides=read_sides(trials, selections))

    def _make_layout(self, trials: Trials) -> Layout:
        names = []
        for described in self._descriptions():
            names += read_roi(described.roi, trials.info)
            warn_of_bad_roi(described.roi, trials.info)
        return make_layout(trials, self.picks, names)

    def _find_overlap(self, trials: Trials) -> Overlap | None:
        specs, layout = self._first_specs(trials), self._layout
        timeline = timeline_to_correct(trials, layout, specs, self.correct_overlap, self.method)
        if timeline is None:
            return None
        return Overlap.of(trials, self._layout, timeline, self._windows())

    def _windows(self) -> Bounds:
        """Where the components are sought, in the time of the epoch."""
        make_window(self._layout, self.tmin, self.tmax, 0.0)
        return [(self.tmin, self.tmax)]

    def _measure(self, trials: Trials) -> dict[str, Array]:
        estimates = self._fitted.locate(trials)
        return self._columns(estimates) | self._roi_columns(trials, estimates)

    def _annotations(self, trials: Trials) -> dict[str, Any]:
        return self._annotated(trials, self._fitted.locate(trials))

    def _annotated(self, trials: Trials, estimates: dict[str, Estimates]) -> dict[str, Any]:
        """The estimates, and the marks of trials whose estimates should not be used."""
        marked = marks(self._fitted, estimates, self._fitted.sides_of(trials, estimates))
        own = None if trials.metadata is None else trials.metadata.get("artifact")
        if own is not None and not np.array_equal(own, marked["artifact"]):  # the user's is kept
            marked["artifact_found"] = marked.pop("artifact")
        return self._columns(estimates) | self._roi_columns(trials, estimates) | marked

    def _roi_columns(self, trials: Trials, estimates: dict[str, Estimates]) -> dict[str, Array]:
        fitted, layout, columns = self._fitted, self._layout, {}
        signal = fitted.signal(trials) if fitted.readings else trials
        for one in (one for one in fitted.components if one.name in fitted.readings):
            factor = display_unit(layout.info, one.channel(layout))[0]
            sizes = fitted.readings[one.name].sizes(signal, layout, one, estimates[one.name])
            columns[f"{one.name}_roi"] = factor * sizes
        return columns

    def _columns(self, estimates: dict[str, Estimates]) -> dict[str, Array]:
        columns = {}
        for component in self._fitted.components:
            estimated = estimates[component.name]
            if estimated.latency is None:
                estimated = replace(estimated, latency=component.peak + estimated.delay)
            for field in "delay", "latency", "amplitude", "latency_sd", "amplitude_sd":
                if (values := getattr(estimated, field)) is not None:
                    columns[f"{component.name}_{field}"] = np.array(values, dtype=float)
        return columns

    def _features(self) -> list[str]:
        return [
            f"{name}_{field}"
            for name in self.evokeds_
            for field in ["latency", "amplitude"] + ["roi"] * (name in self._fitted.readings)
        ]

    def _reconstruct(self, trials: Trials, names: list[str]) -> Array:
        return self._fitted.reconstruct(trials, names)

    def _score(self, trials: Trials) -> float:
        return self._fitted.score(trials)

    def _plot(self, trials: Trials, shown: Array | None = None) -> "Figure":
        from .._plots.latency import Averages, Panel, plot_latencies

        layout, fitted = self._layout, self._fitted
        estimates, alone, of = fitted.locate(trials), fitted.alone(trials), ""
        which = ~set_aside(estimates) | set_aside(estimates).all()
        if fitted.contrast is not None:
            alone = fitted.contrast.less_reference(alone, layout)
            sides, names = fitted.sides_of(trials, estimates), fitted.contrast.names
            has_first = sides is not None and (which & (sides > 0)).any()
            which = which & (sides > 0) if sides is not None and has_first else which
            of = f": {names[0] if has_first else 'trials'} less {names[1]}"
        columns = {name: values[which] for name, values in self._columns(estimates).items()}
        count = len(layout.info.ch_names)
        panels = [
            Panel(
                one.name + of,
                one.window.times,
                (one.window.tmin, one.window.tmax),
                one.waveform,
                one.peak,
                one.column,
                one.site(layout) if shown is None else np.bincount(shown, None, count) / len(shown),
                columns[f"{one.name}_delay"],
                columns[f"{one.name}_latency"],
                columns[f"{one.name}_amplitude"],
                columns.get(f"{one.name}_latency_sd"),
            )
            for one in fitted.components
        ]
        averages = Averages(
            *parts_of_average(fitted, fitted.given_labels(trials, estimates), which)
        )
        return plot_latencies(replace(alone, data=alone.data[which]), layout, panels, averages)

    def _component(self, name: str | None) -> FittedComponent:
        """The named component, or the only one that there is to align."""
        components = self._fitted.components
        if name is not None:
            (name,) = self._names(name)
            return self._fitted.component(name)
        moving = [r for r in components if r.column or r.window.max_shift] or components
        if len(moving) > 1:
            raise ValueError(f"Say which component is meant: name= one of {list(self.evokeds_)}.")
        return moving[0]


# What groups and tests need of an estimator, beyond its public methods


def fit_with_trials(
    estimator: LatencyEstimator, epochs: Any, priors: GroupPriors | None = None
) -> ModelFit | None:
    """Fit an estimator, and return the extended model with the trials still in it."""
    fitted = estimator._fit_input(epochs, None, priors=priors, keep_trials=True).decomposition_
    if not isinstance(fitted, ExtendedFit):
        return None
    model_fit, fitted.model_fit = fitted.model_fit, None
    return model_fit


def given_trials(estimator: LatencyEstimator, X: Any) -> Trials:
    """All trials of ``X``, as the estimator reads them."""
    return estimator._read(X)


def counted_trials(estimator: LatencyEstimator, X: Any) -> Trials:
    """The trials that a fit of ``X`` has, row by row."""
    return estimator._distinct(estimator._read_labelled(X, None))[0]


def descriptions_of(estimator: LatencyEstimator) -> list[Any]:
    """What has the ``polarity``, ``roi`` and ``contrast`` of its components."""
    return estimator._descriptions()


def trial_table(
    estimator: LatencyEstimator, epochs: Any, sites: dict[str, Array | None]
) -> pd.DataFrame:
    """``to_data_frame``, with the window means of some components at given channels."""
    with estimator._applied_to(epochs) as trials:
        fitted = estimator.decomposition_
        estimates = fitted.locate(trials)
        ours = estimator._annotated(trials, estimates)
        ours |= further_columns(fitted, estimates, ours)
        ours |= window_means(fitted, trials, sites)
    return table_of(trials).set_axis(pd.Index(trials.selection, name="epoch")).assign(**ours)
