"""ERPSUB: trials reduced to the spatial components that survive averaging."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._decomposition.event_types import differing_types, removed_shares
from .._diagnostics.denoising import tell_removed
from .._input.arguments import check_count, check_name
from .._input.conditions import condition_labels
from .._input.messages import Verbose, warn
from .._input.outputs import make_epochs, make_evoked
from .._input.trials import Trials
from .._numerics.arrays import Array
from .._numerics.spatial import channel_covariance, make_whitener
from .._papers.ivannikov.erpsub import amplitudes, cross_validate, find_components, group_averages
from .._papers.ivannikov.weighting import prediction_gain
from .._papers.linalg import adjoint, centre
from .base import TrialEstimator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DETECTION_Z_SCORE = 3.0
_ACCEPTED_LOSS = 0.1  # share of a clear difference between conditions that "auto" may remove


# scikit-learn must not wrap the trials that ``transform`` returns in a DataFrame.
@dataclass(eq=False, repr=False)
class ERPSUB(TrialEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Denoise the average and single trials by keeping the components that repeat across trials.

    The trials are whitened, and the principal components of their average then span the response
    (Ivannikov, Kärkkäinen, Ristaniemi and Lyytinen). This is denoising source separation with the
    average as its bias.

    Parameters
    ----------
    n_components : int | "auto"
        How many components to keep. ``"auto"`` takes the number with which the average of some
        trials best predicts the others. If the event types clearly differ, it also keeps that
        difference, as ``by="event_type"`` does.
    by : str | None
        ``"event_type"`` or a metadata column: keep the subspace of each condition's average, not
        only that of all trials together. The filters then know the labels, so test effects on
        other trials than the fitted ones.
    name : str
        The components are named ``<name>1``, ``<name>2`` and so on, the most repeatable first.
    picks : str | array-like | slice | None
        The channels to denoise, which may be of several types. By default the good data channels.
    rank : int | None
        The rank of the picked channels. By default it is found from the data.
    info : mne.Info | None
        The channels and sampling rate, if ``X`` is an array.
    epoch_tmin : float | None
        The time of the first sample in seconds, if ``X`` is an array.
    verbose : bool | str | int | None
        MNE's log level during the calls.

    Attributes
    ----------
    evoked_ : mne.Evoked
        The denoised average. Channels outside ``picks`` hold their regression on the components.
    evokeds_ : dict of str to mne.Evoked
        Each component's part of ``evoked_``.
    metadata_ : pandas.DataFrame
        One row per trial, with each component's gain ``<name><k>_amplitude``, of mean one.
    n_components_ : int
        The number of components kept.
    ch_names_ : list of str
        The picked channels: the columns of ``filters_`` and ``patterns_``.
    filters_ : ndarray, shape (n_components_, n_channels)
        The spatial filters. They give each component's time course, with unit variance over the
        fitted trials.
    patterns_ : ndarray, shape (n_components_, n_channels)
        Each component's field in the channels' own units, with the sign that it has at its peak.
    eigenvalues_ : ndarray, shape (rank,)
        For all components, the share of the variance that is left after averaging: 1 for a
        response without noise, and around ``1 / n_trials`` for noise.
    evidence_ : pandas.DataFrame
        For each ``n_components``, the share of the whitened variance of held-out trials that it
        predicts (``explained``), and whether it was ``chosen``.
    removed_ : pandas.Series
        For each event type that clearly differs from the commonest, the share of that difference
        which the denoising takes away.
    by_ : str | None
        The conditions whose averages were used: ``by``, or ``"event_type"`` if ``"auto"`` found the
        event types to differ. Unless it is None, the filters know those labels.
    warnings_ : list of str
        The warnings that the fit gave.

    Examples
    --------
    >>> denoised = ERPSUB().fit_transform(epochs)  # doctest: +SKIP
    >>> make_pipeline(ERPSUB(), SWALE(picks=["Pz"])).fit_transform(epochs)  # doctest: +SKIP
    """

    n_components: int | str = "auto"
    _: KW_ONLY
    by: str | None = None
    name: str = "erpsub"
    picks: Any = None
    rank: int | None = None
    info: mne.Info | None = None
    epoch_tmin: float | None = None
    verbose: Verbose = None

    _knows_types = False  # whether the event types were found to differ, and were used as ``by``

    @property
    def by_(self) -> str | None:
        """What the trials were averaged by: ``by``, or "event_type" if those clearly differed."""
        return "event_type" if self._knows_types else self.by

    def transform(self, X: Any) -> Any:
        """Denoise each trial.

        Parameters
        ----------
        X : mne.Epochs | list of mne.Epochs | ndarray, shape (n_trials, n_channels, n_times)
            Trials with the fitted channels (in any order) and sampling rate. They may be longer
            than the fitted ones.

        Returns
        -------
        denoised : mne.Epochs | ndarray, shape (n_trials, n_channels, n_times)
            A copy, an array for an array. The picked channels hold the components alone, and all
            others are as they were.
        """
        with self._applied_to(X) as trials:
            self._layout.span(trials)  # refuses another sampling rate
            sources = self.filters_ @ self._layout.picked(trials, crop=False)
        data = trials.data.copy()
        data[:, list(map(trials.info.ch_names.index, self.ch_names_))] = self.patterns_.T @ sources
        if isinstance(X, mne.BaseEpochs):  # a copy keeps the annotations and the baseline
            with mne.use_log_level("error"):
                every = np.arange(data.shape[1])  # MNE 1.10 ignores picks unless channel_wise
                copy = X.copy().load_data()
                return copy.apply_function(lambda _: data, every, channel_wise=False)
        return data if isinstance(X, np.ndarray) else make_epochs(data, trials)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the channels of the fitted trials, which :meth:`transform` returns again.

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        names : ndarray of str
            The channels.
        """
        return super().get_feature_names_out()

    def set_output(self, *, transform: str | None = None) -> Self:
        """Do nothing, so that a Pipeline that begins with this step can be set to give tables.

        Parameters
        ----------
        transform : str | None
            Ignored: trials are no table.

        Returns
        -------
        self : ERPSUB
            The estimator.
        """
        return self

    def plot_patterns(self, *, show: bool = True) -> "Figure":
        """Draw each component's pattern, as a map for each channel type.

        Parameters
        ----------
        show : bool
            Whether to show the figure on the screen.

        Returns
        -------
        figure : matplotlib.figure.Figure
            Channels without positions are drawn as bars.
        """
        from .._plots.common import finish
        from .._plots.denoising import plot_patterns

        check_is_fitted(self)
        return finish(plot_patterns(self.patterns_, self._layout, list(self.evokeds_)), show)

    def _fit(self, trials: Trials) -> None:
        check_count("n_components", self.n_components, also=["auto"])
        check_count("rank", self.rank, also=[None])
        check_name(self.name)
        layout = self._layout
        data = layout.picked(trials)
        whitener = make_whitener(channel_covariance(data), self.rank)
        groups = np.zeros(len(data), int)
        if self.by is not None:
            groups = np.unique(condition_labels(trials, self.by)[0], return_inverse=True)[1]
        elif self.n_components == "auto":
            groups = differing_types(trials, data, whitener)
        self._knows_types = self.by is None and bool(groups.any())
        components = find_components(whitener, *group_averages(data, groups, groups >= 0))
        gains, z_score = cross_validate(data, whitener, groups)
        removed = removed_shares(trials, layout, components)
        self.eigenvalues_ = components.eigenvalues
        self.n_components_ = count = self._choose(gains, removed if groups.any() else removed[[]])
        if z_score <= _DETECTION_Z_SCORE:
            warn(
                "No response stands out from the noise, so the components are the noise that "
                "happened to survive averaging. Check the events and picks, or use more trials."
            )
        self.removed_ = removed.loc[count].rename("removed")
        tell_removed(self.removed_, self.n_components != "auto")

        self.ch_names_ = layout.picked_names
        self._channels = list(trials.info.ch_names)
        self.filters_ = components.filters[:count]
        self.patterns_ = components.patterns[:count]
        sources = self.filters_ @ data
        self._courses = sources.mean(axis=0)
        # A pattern is the covariance with its component, on the other modelled channels too.
        self._fields = (centre(sources) @ adjoint(layout.modelled(trials))).mean(0) / data.shape[2]
        self._fields[:, layout.picks] = self.patterns_
        self.evokeds_ = {}
        for k, part in enumerate(map(np.outer, self._fields, self._courses), 1):
            name = f"{self.name}{k}"
            self.evokeds_[name] = make_evoked(part, layout, name, len(trials))
        self.evoked_ = make_evoked(self._fields.T @ self._courses, layout, self.name, len(trials))
        self.metadata_ = pd.DataFrame(self._measure(trials))

    def _choose(self, gains: Array, removed: pd.DataFrame) -> int:
        """Return the number of components, which for "auto" keeps the ``removed`` differences."""
        available = int(np.sum(self.eigenvalues_ > 1e-14))
        if not available:
            raise ValueError("The trials average to zero, so no component repeats across them.")
        explained = np.cumsum(gains[:available]) / len(gains)
        if self.n_components == "auto":
            enough = (removed.loc[explained.argmax() + 1 : available] <= _ACCEPTED_LOSS).all(axis=1)
            count = int(enough.idxmax()) if enough.any() else available
        elif (count := int(self.n_components)) > available:
            raise ValueError(
                f"n_components={count}, but the average of the {len(self._layout.picks)} picked "
                f"channels has rank {available}. Ask for at most that many."
            )
        counts = 1 + np.arange(available)
        self.evidence_ = pd.DataFrame(
            dict(n_components=counts, explained=explained, chosen=counts == count)
        )
        return count

    def _measure(self, trials: Trials) -> dict[str, Array]:
        gains = amplitudes(self._layout.picked(trials), self.filters_, self._courses)
        return {f"{name}_amplitude": one for name, one in zip(self.evokeds_, gains, strict=True)}

    def _features(self) -> list[str]:
        return self._channels

    def _reconstruct(self, trials: Trials, names: list[str]) -> Array:
        wanted = np.isin(list(self.evokeds_), names)
        return self._fields[wanted].T @ (self.filters_[wanted] @ self._layout.picked(trials))

    def _score(self, trials: Trials) -> float:
        average = self.patterns_.T @ self._courses
        return prediction_gain(
            self._layout.picked(trials), average[None], np.zeros(len(trials), int)
        )

    def _plot(self, trials: Trials, shown: Array | None = None) -> "Figure":
        from .._plots.denoising import Subspace, plot_subspace

        fit = Subspace(
            list(self.evokeds_),
            self.filters_,
            self.patterns_,
            self.eigenvalues_,
            self.evidence_["explained"].to_numpy(),
        )
        return plot_subspace(self._layout.picked(trials), self._layout, fit, shown)
