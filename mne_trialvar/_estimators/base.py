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
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._input.calls import fitting_afresh, public_call
from .._input.copies import distinct
from .._input.layout import Layout, choose_shown, make_layout
from .._input.messages import Verbose, warn
from .._input.outputs import make_epochs, on_all_channels
from .._input.trials import Trials, has_unapplied, read_trials
from .._numerics.arrays import Array
from .._numerics.memory import require_memory
from .saving import SaveMixin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WITHOUT_EFFECT = {"info", "epoch_tmin", "n_jobs", "verbose"}  # on a fit's results
_BY_TRIAL = "metadata_", "artifacts_", "weights_"  # results in which a copy has its original's row


class TrialEstimator(SaveMixin, TransformerMixin, BaseEstimator, ABC):
    """Reads ``X`` and wraps results; a subclass supplies the model through the private methods."""

    _min_trials: ClassVar[int] = 2
    _skips_flat: ClassVar[bool] = False  # whether it leaves out a channel in trials that lack it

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
    def _fit(self, trials: Trials) -> dict[str, Array]:
        """Check the arguments, set ``evoked_`` and ``evokeds_``, and return the trials' columns."""

    @abstractmethod
    def _measure(self, trials: Trials) -> dict[str, Array]:
        """Return the columns of any trials, seen in ``fit`` or not."""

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
            The trials, which are never changed. An array needs ``info`` and ``epoch_tmin``.
        y : array-like, shape (n_trials,) | None
            The event types of an array, if a ``contrast`` needs them. Otherwise ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit_input(X, y)

    def _fit_input(self, X: Any, y: Any, **options: Any) -> Self:
        """``options`` are for a subclass's ``_fit``."""
        with fitting_afresh(self) as fresh:
            given = fresh._read_labelled(X, y)
            trials, rows = fresh._distinct(given)
            if len(trials) < self._min_trials:
                raise ValueError(
                    f"Too few trials: {type(self).__name__} needs at least {self._min_trials}, but "
                    f"X has {len(trials)}. Pool conditions or loosen the rejection limits."
                )
            n_trials, n_channels, n_times = trials.data.shape
            require_memory(
                8.0 * n_trials * n_channels * n_times,
                f"Fitting {n_trials} trials of {n_channels} channels and {n_times} samples",
                "Use epochs.resample, crop or pick first.",
            )
            fresh._layout = fresh._make_layout(trials)
            if not self._skips_flat:
                fresh._layout.warn_of_zeroed(trials)
            fresh.metadata_ = pd.DataFrame(
                fresh._fit(trials, **options), index=trials.selection.copy()
            )
            fresh._rows = rows
            for name in set(_BY_TRIAL) & set(vars(fresh)) if trials is not given else ():
                setattr(fresh, name, getattr(fresh, name).iloc[rows].set_axis(given.selection))
        return self

    def transform(self, X: Any) -> Any:
        """Measure each trial.

        Parameters
        ----------
        X : mne.Epochs | list of mne.Epochs | ndarray, shape (n_trials, n_channels, n_times)
            Trials with the fitted channels (in any order), sampling rate and times.

        Returns
        -------
        features : ndarray, shape (n_trials, n_features)
            The columns that :meth:`get_feature_names_out` names. With ``set_output`` a table,
            indexed like ``epochs.metadata``.
        """
        with self._applied_to(X) as trials:
            columns = self._measure(trials)
        features = np.column_stack([columns[name] for name in self._features()]).astype(float)
        chosen = getattr(self, "_sklearn_output_config", {}).get("transform")
        if (chosen or get_config()["transform_output"]) == "pandas":
            return pd.DataFrame(features, trials.selection.copy(), self._features())
        return features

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
            trial is set aside, and ``<name>_flag``, why it has no latency to give.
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
            ``correct_overlap`` it holds the components of neighbouring events too.
        """
        with self._applied_to(epochs) as trials:
            model = self._reconstruct(trials, self._names(components))
        span = self._layout.span(trials)
        if model.shape[2] < len(trials.times):
            model = np.pad(model, ((0, 0), (0, 0), (span.start, len(trials.times) - span.stop)))
        return make_epochs(on_all_channels(model, self._layout.info.ch_names, trials), trials)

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
        """Draw one figure that shows whether to believe the fit.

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

    def _distinct(self, trials: Trials) -> tuple[Trials, Array]:
        """The trials that count, and the row of each given one among them."""
        return distinct(trials, self._min_trials)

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
            if not self._skips_flat:
                self._layout.warn_of_zeroed(trials)

    def _annotations(self, trials: Trials) -> dict[str, Any]:
        """The columns that ``add_metadata`` adds."""
        return self._measure(trials)

    def _table(self, trials: Trials) -> tuple[pd.DataFrame, list[str]]:
        """The trials' metadata with the estimates, and which of its own columns those changed."""
        columns = self._annotations(trials)
        table = pd.DataFrame(index=trials.selection) if trials.metadata is None else trials.metadata
        changed = [n for n in columns if n in table and not _same(table[n], columns[n])]
        return table.assign(**columns), changed

    def _names(self, components: str | Sequence[str] | None) -> list[str]:
        """Resolve a user's choice of components."""
        if components is None:
            return list(self.evokeds_)
        names = [components] if isinstance(components, str) else list(dict.fromkeys(components))
        if not names or any(name not in self.evokeds_ for name in names):
            raise ValueError(
                f"There is no component {components!r}. The fit has {list(self.evokeds_)}."
            )
        return names

    def _set_convergence(self, converged: bool, n_iter: int) -> None:
        self.converged_, self.n_iter_ = bool(converged), int(n_iter)
        if not converged:
            warn(
                f"{type(self).__name__} did not converge in {n_iter} iterations. Raise max_iter, "
                "or narrow the window to one response.",
                ConvergenceWarning,
            )


def as_fitted(estimator: Any) -> Any:
    """A copy with the arguments that the fit was made with."""
    twin = copy.copy(estimator)
    twin.__dict__.update(estimator._fitted_with)
    return twin


def _same(old: pd.Series, new: Any) -> bool:
    if np.asarray(new).dtype.kind == "U":
        return bool(np.array_equal(old.fillna(""), new))
    values = pd.to_numeric(old, errors="coerce").to_numpy(float, na_value=np.nan)
    return bool(np.allclose(values, new, rtol=1e-4, atol=1e-6, equal_nan=True))
