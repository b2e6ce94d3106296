"""WeightedAverager: an average in which noisy trials count less."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np
import pandas as pd

from .._decomposition.sample_weight import fingerprints, look_up, read_sample_weight
from .._diagnostics.denoising import tell_left_out, warn_if_dominated
from .._input.arguments import by_channel_type, check_choice, check_flag, check_name
from .._input.conditions import condition_labels
from .._input.layout import Layout
from .._input.messages import Verbose
from .._input.outputs import make_evoked
from .._input.trials import Trials
from .._numerics.arrays import Array
from .._papers.ivannikov.weighting import (
    Limits,
    fit_weigher,
    group_sums,
    group_totals,
    prediction_gain,
    still_shares,
    variances,
)
from .base import TrialEstimator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_N_PASSES = 2  # over the residual; the second removes what a large response left in the first


@dataclass(kw_only=True, eq=False, repr=False)
class WeightedAverager(TrialEstimator):
    """Average with each trial weighted by the inverse of its noise variance.

    This is the average of the highest signal-to-noise ratio when the noise differs in size between
    trials (Hoke et al., 1984; Ivannikov, Kärkkäinen, Ristaniemi and Lyytinen).

    Parameters
    ----------
    method : "extended" | "published"
        ``"published"`` takes a trial's whole variance for its noise, which shrinks a large
        response. ``"extended"`` takes the variance that is left once the average is fitted to the
        trial, and finds flat and saturated trials by comparing each with the others of its channel.
    per_channel : bool
        Whether each channel has its own weights. Use ``False`` for source analysis: one weight per
        trial keeps the reference, the projectors and the shape of the noise covariance. A trial
        that is flat or saturated in any picked channel is then left out whole.
    min_variance : float | dict of str to float | None
        Leave a trial out of a channel where its variance is below this, in squared SI units (the
        paper's 30 µV² is ``30e-12``). With several channel types, a dict by type.
    by : str | None
        Give ``evokeds_`` one average per condition: the name of a metadata column, or
        ``"event_type"`` for the keys of ``epochs.event_id``.
    name : str
        The first word of the columns, and the key of ``evokeds_`` if there are no conditions.
    picks : str | array-like | slice | None
        The channels whose noise is measured. By default the good data channels. The others are
        averaged with each trial's mean weight over these.
    info : mne.Info | None
        The channels and sampling rate, if ``X`` is an array.
    epoch_tmin : float | None
        The time of the first sample in seconds, if ``X`` is an array.
    verbose : bool | str | int | None
        MNE's log level during the calls.

    Attributes
    ----------
    evoked_ : mne.Evoked
        The weighted average. With ``by`` it is not the sum of ``evokeds_`` but their mean, each
        weighted by its number of trials. Its ``nave`` is the effective number of trials, one over
        the sum of squared weights (that sum is averaged over the picked channels).
    evokeds_ : dict of str to mne.Evoked
        The average of each condition, or the only one under ``name``.
    metadata_ : pandas.DataFrame
        One row per trial. ``<name>_weight`` is its mean weight over the picked channels, scaled to
        a mean of one in each condition. ``<name>_left_out`` is the share of those channels in which
        it was left out: 0 for a good trial, 1 for one that is not used at all.
    weights_ : pandas.DataFrame, shape (n_trials, n_channels)
        The weight of each trial in each channel of ``evoked_``. Those of a channel sum to one in
        each condition.
    weights_given_ : bool
        Whether the fit was given ``sample_weight``.
    warnings_ : list of str
        The warnings that the fit gave.

    Examples
    --------
    >>> averager = WeightedAverager(by="event_type").fit(epochs)  # doctest: +SKIP
    >>> mne.viz.plot_compare_evokeds(averager.evokeds_)  # doctest: +SKIP
    """

    method: str = "extended"
    per_channel: bool = True
    min_variance: float | Mapping[str, float] | None = None
    by: str | None = None
    name: str = "weighted"
    picks: Any = None
    info: mne.Info | None = None
    epoch_tmin: float | None = None
    verbose: Verbose = None

    # With sample_weight: the fitted trials' (trial, picked channel) relative weights
    _given = None  # type: Array | None

    @property
    def weights_given_(self) -> bool:
        """Whether the fit was given ``sample_weight``."""
        return self._given is not None

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Weigh the trials and average them.

        Parameters
        ----------
        X : mne.Epochs | list of mne.Epochs | ndarray, shape (n_trials, n_channels, n_times)
            The trials, which are never changed. An array needs ``info`` and ``epoch_tmin``.
        y : None
            Ignored.
        sample_weight : array-like, shape (n_trials,) | None
            Your own weight for each trial, in place of the estimated ones. Only ``min_variance``
            then leaves a trial out, and only the fitted trials can be transformed.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        # Given weights say how much each row counts, copy or not.
        self._fit_input(X, None, keep_copies=sample_weight is not None, sample_weight=sample_weight)
        return self

    def _fit(self, trials: Trials, sample_weight: Any = None) -> None:
        check_choice("method", self.method, ("extended", "published"))
        check_flag("per_channel", self.per_channel)
        check_name(self.name)
        layout = self._layout
        # Kept, so that set_params cannot change what a finished fit does.
        self._by = self.by
        self._name = self.name
        self._shared = not self.per_channel
        self._floor = variance_floors(self.min_variance, layout)
        self._conditions = [self.name] if self.by is None else condition_labels(trials, self.by)[1]
        groups = self._groups(trials)
        relative = self._fit_weights(trials, groups, sample_weight)
        self.metadata_ = pd.DataFrame(self._columns(relative))

        counts = np.bincount(groups)
        picked = relative / counts[groups, None]  # Eq. 17
        weights = picked.mean(axis=1, keepdims=True).repeat(layout.info["nchan"], axis=1)
        weights[:, layout.picks] = picked
        self._averages = group_sums(layout.modelled(trials), weights, groups)
        squares = group_totals(picked**2, groups).mean(axis=1).tolist()
        self.evokeds_ = {
            name: make_evoked(average, layout, name, 1 / square)
            for name, average, square in zip(self._conditions, self._averages, squares, strict=True)
        }
        nave = len(trials) ** 2 / float(counts**2 @ squares)
        self.evoked_ = make_evoked(self._pooled(groups), layout, self.name, nave)
        self.weights_ = pd.DataFrame(weights[:, layout.averaged], columns=self.evoked_.ch_names)
        if sample_weight is None:
            warn_if_dominated(relative / len(trials), layout.picked_names)

    def _fit_weights(self, trials: Trials, groups: Array, sample_weight: Any) -> Array:
        """Learn the rule, and return the trials' relative weights."""
        data = self._layout.picked(trials)
        variance = variances(data)
        extended = self.method == "extended" and sample_weight is None
        still = still_shares(data) if extended else None
        self._limits = None if still is None else Limits.of(variance, still, data.shape[2])
        kept = self._kept(variance, still)
        if sample_weight is not None and not self._floor.any():
            kept[:] = True
        self._check_kept(kept, groups)
        if sample_weight is None:
            n_passes = _N_PASSES if extended else 0
            self._weigher, weights = fit_weigher(
                data, variance, kept, groups, self._shared, n_passes
            )
        else:
            weights = read_sample_weight(sample_weight, trials, kept, groups)
            self._seen = fingerprints(data)
        self._unit = group_totals(weights, groups) / np.bincount(groups)[:, None]
        relative = weights / self._unit[groups]
        self._given = None if sample_weight is None else relative
        return relative

    def _relative_weights(self, trials: Trials) -> Array:
        """Return (trial, picked channel) weights, of which the fitted ones have a mean of one."""
        data, groups = self._layout.picked(trials), self._groups(trials)
        if self._given is not None:
            return self._given[look_up(fingerprints(data), self._seen)]
        variance = variances(data)
        kept = self._kept(variance, self._limits and still_shares(data))
        noise = self._weigher.noise(data, variance, groups)
        return self._weigher.precisions(noise, kept) / self._unit[groups]

    def _measure(self, trials: Trials) -> dict[str, Array]:
        return self._columns(self._relative_weights(trials))

    def _columns(self, weights: Array) -> dict[str, Array]:
        return {
            f"{self._name}_weight": weights.mean(axis=1),
            f"{self._name}_left_out": (weights == 0).mean(axis=1),
        }

    def _features(self) -> list[str]:
        return [f"{self._name}_weight"]

    def _reconstruct(self, trials: Trials, names: list[str]) -> Array:
        self._layout.picked(trials)  # refuses data that do not fit
        wanted = np.isin(self._conditions, names)
        return (self._averages * wanted[:, None, None])[self._groups(trials)]

    def _score(self, trials: Trials) -> float:
        averages = self._averages[:, self._layout.picks]
        return prediction_gain(self._layout.picked(trials), averages, self._groups(trials))

    def _plot(self, trials: Trials, shown: Array | None = None) -> "Figure":
        from .._plots.denoising import plot_weights

        layout, weights = self._layout, self._relative_weights(trials)
        fitted = self._pooled(self._groups(trials))[layout.picks]
        return plot_weights(layout.picked(trials), layout, weights, fitted, shown)

    def _warn_of_zeroed(self, trials: Trials) -> None:
        """Stay silent, since a flat trace gets no weight."""

    def _pooled(self, groups: Array) -> Array:
        """Mix the conditions' averages in proportion to their trials."""
        return np.average(self._averages, 0, np.bincount(groups, minlength=len(self._averages)))

    def _groups(self, trials: Trials) -> Array:
        """Find each trial's position among the fitted conditions."""
        if self._by is None:
            return np.zeros(len(trials), int)
        labels, levels = condition_labels(trials, self._by)
        if new := [level for level in levels if level not in self._conditions]:
            raise ValueError(
                f"The data have conditions {new}, but the fit had only {self._conditions}. Fit "
                "again on trials of every condition."
            )
        return pd.Index(self._conditions).get_indexer(labels)

    def _kept(self, variance: Array, still: Any) -> Array:
        kept = variance > self._floor
        if self._limits:
            kept &= self._limits.passes(variance, still)
        if self._shared:
            kept &= kept.all(axis=1, keepdims=True)
        return kept

    def _check_kept(self, kept: Array, groups: Array) -> None:
        remedy = "Mark channels that are often flat or saturated as bad."
        if self._floor.any():
            remedy += " Check min_variance, which is in squared SI units: 30 µV² is 30e-12."
        if len(empty := np.argwhere(~group_totals(kept, groups))):
            group, channel = empty[0]
            where = "" if self._shared else f" in channel {self._layout.picked_names[channel]!r}"
            which = "" if self._by is None else f" of condition {self._conditions[group]!r}"
            raise ValueError(f"Every trial{which} is left out{where}. {remedy}")
        share = 1 - kept.mean()
        message = (
            f"{np.sum(~kept.all(axis=1))} of {len(kept)} trials are left out of some or all "
            f"channels as flat or saturated ({share:.1%} of the data)."
        )
        tell_left_out(message, remedy, share)


def variance_floors(min_variance: Any, layout: Layout) -> Array:
    """Check ``min_variance``, and return it for each picked channel."""
    types = layout.info.get_channel_types(layout.picks)
    floors = by_channel_type("min_variance", min_variance, types)
    return np.array([floors.get(kind, 0.0) for kind in types])
