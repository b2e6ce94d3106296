"""The contract that all five estimators share."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, ClassVar, Self

import mne
import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._decomposition.base import like_trials
from .._input.calls import public_call
from .._input.copies import distinct
from .._input.layout import Layout, choose_shown, make_layout
from .._input.messages import Verbose, warn
from .._input.outputs import make_epochs
from .._input.trials import Trials, has_unapplied, read_trials
from .._numerics.arrays import Array
from .._numerics.memory import require_memory
from .saving import SaveMixin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WITHOUT_EFFECT = {"info", "epoch_tmin", "n_jobs", "verbose"}  # on a fit's results
_BY_TRIAL = {"metadata_", "artifacts_", "weights_"}  # results with a row for each given trial


class TrialEstimator(SaveMixin, TransformerMixin, BaseEstimator, ABC):
    """Reads ``X`` and wraps results; a subclass supplies the model through the private methods."""

    _min_trials: ClassVar[int] = 2

    picks: Any
    info: mne.Info | None
    epoch_tmin: float | None
    verbose: Verbose

    evoked_: mne.Evoked
    evokeds_: dict[str, mne.Evoked]
    metadata_: pd.DataFrame
    _layout: Layout
    _rows: Array | slice = np.s_[:]  # of each given trial among the fitted, which lack the copies
    _warnings: list[str]  # given while fitting, for the report
    _fitted_with: Mapping[str, Any] = {}  # the earlier values of arguments that were set since

    @property
    def layout_(self) -> Layout:
        """The fitted channels and times. Its class is internal, and may change."""
        return self._layout

    @property
    def warnings_(self) -> list[str]:
        """The warnings that the fit gave."""
        return self._warnings

    @abstractmethod
    def _fit(self, trials: Trials) -> Any:
        """Check the arguments and set the results. Return what a caller needs beyond those."""

    @abstractmethod
    def _measure(self, trials: Trials) -> dict[str, Any]:
        """Return the columns that ``add_metadata`` gives any trials, seen in ``fit`` or not."""

    @abstractmethod
    def _features(self) -> list[str]:
        """Name the columns that ``transform`` returns."""

    @abstractmethod
    def _reconstruct(self, trials: Trials, names: list[str]) -> Array:
        """Return the (trial, modelled channel, fitted time) sum of the named components."""

    @abstractmethod
    def _score(self, trials: Trials) -> float:
        """Return the held-out goodness of fit."""

    @abstractmethod
    def _plot(self, trials: Trials, shown: Array | None = None) -> "Figure":
        """Draw the figure that shows whether to believe the fit."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to trials.

        Parameters
        ----------
        X : mne.Epochs | list of mne.Epochs | ndarray, shape (n_trials, n_channels, n_times)
            The trials, which are never changed. Projectors are applied, and duplicate trials count
            once. An array needs ``info`` and ``epoch_tmin``. The Epochs of a list need the same
            channels, times and metadata columns, and their events are matched by name.
        y : array-like, shape (n_trials,) | None
            The event types of an array, if a ``contrast`` needs them. Otherwise ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit_input(X, y)
        return self

    def _fit_input(self, X: Any, y: Any, keep_copies: bool = False, **options: Any) -> Any:
        """Fit, and return what ``_fit`` returns for the ``options``. A failure changes nothing."""
        with fitting_afresh(self) as fresh:
            return fresh._fit_given(self._read_labelled(X, y), keep_copies, **options)

    def _fit_given(self, given: Trials, keep_copies: bool, **options: Any) -> Any:
        """Fit the distinct ones of the trials. In the results a copy gets its original's row."""
        trials, self._rows = (given, np.s_[:]) if keep_copies else distinct(given, self._min_trials)
        n_trials, n_channels, n_times = trials.data.shape
        if n_trials < self._min_trials:
            raise ValueError(
                f"Too few trials: {type(self).__name__} needs at least {self._min_trials}, but "
                f"X has {n_trials}. Pool conditions or loosen the rejection limits."
            )
        require_memory(
            trials.data.nbytes,
            f"Fitting {n_trials} trials of {n_channels} channels and {n_times} samples",
            "Use epochs.resample, crop or pick first.",
        )
        self._layout = self._make_layout(trials)
        self._warn_of_zeroed(trials)
        outcome = self._fit(trials, **options)
        for name in _BY_TRIAL & vars(self).keys():
            table = getattr(self, name).iloc[self._rows]
            setattr(self, name, table.set_axis(given.selection.copy()))
        return outcome

    def transform(self, X: Any) -> Any:
        """Measure each trial.

        Parameters
        ----------
        X : mne.Epochs | list of mne.Epochs | ndarray, shape (n_trials, n_channels, n_times)
            Trials with the fitted channels (in any order), sampling rate and times.

        Returns
        -------
        features : ndarray, shape (n_trials, n_features)
            The columns that :meth:`get_feature_names_out` names: for a latency estimator, each
            component's ``<name>_latency``, ``<name>_amplitude`` and any ``<name>_roi``. With
            ``set_output`` a table, indexed like ``epochs.metadata``.
        """
        with self._applied_to(X) as trials:
            columns = self._measure(trials)
        table = pd.DataFrame(columns, trials.selection.copy())[self._features()]
        chosen = getattr(self, "_sklearn_output_config", {}).get("transform")
        wants_table = (chosen or get_config()["transform_output"]) == "pandas"
        return table if wants_table else table.to_numpy(copy=True)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the columns of :meth:`transform`.

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        names : ndarray of str
            The names, which are also columns of ``metadata_``.
        """
        check_is_fitted(self)
        return np.array(self._features(), dtype=object)

    def add_metadata(self, epochs: Any) -> mne.BaseEpochs:
        """Return a copy of the Epochs with each trial's estimates beside their own metadata.

        Parameters
        ----------
        epochs : mne.Epochs
            Any compatible trials, seen in :meth:`fit` or not.

        Returns
        -------
        epochs : mne.Epochs
            The copy, loaded into memory. Columns of the same names are replaced, with a warning
            if that changes their values. The latency estimators also add ``artifact``, whether the
            trial is rejected as one, and ``<name>_flag``, the reason why its latency is invalid.
        """
        with self._applied_to(epochs) as trials:
            table, changed = self._table(trials)
            if changed:
                warn(
                    f"The copy's columns {changed} now hold this fit's values. To keep both, "
                    "rename the earlier columns or give the component another name."
                )
        if not isinstance(epochs, mne.BaseEpochs):
            return make_epochs(trials.data.copy(), trials, metadata=table)
        with mne.use_log_level("warning"):
            out = epochs.copy().load_data()
            out.metadata = table
        return out

    def reconstruct(
        self, epochs: Any, components: str | Sequence[str] | None = None
    ) -> mne.BaseEpochs:
        """Return the model of each trial.

        Parameters
        ----------
        epochs : mne.Epochs
            Any compatible trials.
        components : str | list of str | None
            Keys of ``evokeds_`` to include. By default all.

        Returns
        -------
        model : mne.Epochs
            With the channels and times of ``epochs``; zero where the fit has no model. With
            ``correct_overlap`` it holds the components of neighbouring events too. The published
            :class:`CommonWaveformEstimator` applies no gains, as its model has none.
        """
        with self._applied_to(epochs) as trials:
            model = self._reconstruct(trials, self._names(components))
        return make_epochs(like_trials(model, self._layout, trials), trials)

    def score(self, X: Any, y: Any = None) -> float:
        """Measure how well the model predicts trials; higher is better.

        Parameters
        ----------
        X : mne.Epochs | list of mne.Epochs | ndarray, shape (n_trials, n_channels, n_times)
            Trials that were held out of :meth:`fit`.
        y : None
            Ignored.

        Returns
        -------
        score : float
            Comparable between settings of this estimator on the same trials and ``picks``.
        """
        with self._applied_to(X) as trials:
            return float(self._score(trials))

    def plot(self, epochs: Any, *, picks: Any = None, show: bool = True) -> "Figure":
        """Draw a diagnostic figure of the fit.

        Parameters
        ----------
        epochs : mne.Epochs
            The trials to show.
        picks : str | array-like | slice | None
            The channel to show, or several of one type, which are averaged. By default each
            component's ``roi``, or the channel where the response is largest.
        show : bool
            Whether to show the figure on the screen.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from .._plots.common import finish  # pyplot is slow to import

        with self._applied_to(epochs) as trials:
            figure = self._plot(trials, choose_shown(self._layout, picks))
        return finish(figure, show)

    def set_params(self, **params: Any) -> Self:
        """Set arguments. The results and their report stay those of the last :meth:`fit`.

        Parameters
        ----------
        **params : dict
            The new values.

        Returns
        -------
        self : object
            The estimator.
        """
        before = self.get_params(deep=False)
        super().set_params(**params)
        if hasattr(self, "metadata_"):
            changed = params.keys() & before.keys() - _WITHOUT_EFFECT
            self._fitted_with = {name: before[name] for name in changed} | dict(self._fitted_with)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    def _read(self, X: Any, project: bool = True) -> Trials:
        return read_trials(X, self.info, self.epoch_tmin, project)

    def _read_labelled(self, X: Any, y: Any) -> Trials:
        return self._read(X)

    def _make_layout(self, trials: Trials) -> Layout:
        return make_layout(trials, self.picks)

    @contextmanager
    def _applied_to(self, X: Any) -> Iterator[Trials]:
        """Read ``X`` for a public method of the fitted estimator, whose work goes in the block."""
        check_is_fitted(self)
        with public_call(self.verbose, self):
            # A stored fit may have been made without the projectors that its trials came with.
            trials = self._read(X, project=not has_unapplied(self._layout.info))
            trials = trials.spelled_as(self._layout.info.ch_names)
            yield trials
            self._layout.warn_if_unlike(trials)  # only now, as an error would say more
            self._warn_of_zeroed(trials)

    def _warn_of_zeroed(self, trials: Trials) -> None:
        self._layout.warn_of_zeroed(trials)

    def _table(self, trials: Trials) -> tuple[pd.DataFrame, list[str]]:
        """Return the trials' metadata with the estimates, and which columns those changed."""
        columns = self._measure(trials)
        table = pd.DataFrame(index=trials.selection) if trials.metadata is None else trials.metadata
        changed = [n for n in columns if n in table and not _same(table[n], columns[n])]
        return table.assign(**columns), changed

    def _names(self, components: str | Sequence[str] | None) -> list[str]:
        """Resolve a user's choice of components."""
        if components is None:
            return list(self.evokeds_)
        names = [components] if isinstance(components, str) else list(dict.fromkeys(components))
        if not names or names - self.evokeds_.keys():
            raise ValueError(
                f"There is no component {components!r}. The fit has {list(self.evokeds_)}."
            )
        return names


@contextmanager
def fitting_afresh(estimator: Any) -> Iterator[Any]:
    """Yield a copy to fit, which then replaces the estimator's state; a failure changes none."""
    fresh = copy.copy(estimator)
    for name in [name for name in vars(fresh) if name.endswith("_") or name == "_fitted_with"]:
        delattr(fresh, name)
    with public_call(estimator.verbose) as fresh._warnings:
        yield fresh
    estimator.__dict__ = fresh.__dict__


def as_fitted(estimator: Any) -> Any:
    """Return a copy with the arguments that the fit was made with."""
    twin = copy.copy(estimator)
    vars(twin).update(estimator._fitted_with)
    return twin


def _same(old: pd.Series, new: Any) -> bool:
    if np.asarray(new).dtype.kind == "U":
        return bool(np.array_equal(old.fillna(""), new))
    values = pd.to_numeric(old, errors="coerce").to_numpy(float, na_value=np.nan)
    return bool(np.allclose(values, new, rtol=1e-4, atol=1e-6, equal_nan=True))
