"""WeightedAverager: an average in which noisy trials count less."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np
import pandas as pd

from .._decomposition.weighted_given import fingerprints, look_up, read_sample_weight
from .._input.arguments import by_channel_type, check_choice, check_flag, check_name
from .._input.channels import take_channels
from .._input.conditions import condition_labels
from .._input.messages import warn
from .._input.outputs import make_evoked
from .._input.trials import Trials
from .._numerics.arrays import Array
from .._papers.ivannikov import weighting
from .base import TrialEstimator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PASSES = 2  # over the residual; the second removes what a large response left in the first
_MANY = 0.25  # share of left-out data that draws a warning
_DOMINANT = 0.1  # of the trials: an effective number below this draws a warning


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
        The weighted average; with ``by``, the conditions' averages mixed in proportion to their
        trials. Its ``nave`` is the effective number of trials, one over the sum of squared weights
        (that sum is averaged over the picked channels).
    evokeds_ : dict of str to mne.Evoked
        The average of each condition, or the only one under ``name``.
    metadata_ : pandas.DataFrame
        One row per trial. ``<name>_weight`` is its mean weight over the picked channels, scaled to
        a mean of one in each condition. ``<name>_left_out`` is the share of those channels in which
        it was left out: 0 for a sound trial, 1 for one that is not used at all.
    weights_ : pandas.DataFrame, shape (n_trials, n_channels)
        The weight of each trial in each channel of ``evoked_``. Those of a channel sum to one in
        each condition.

    Examples
    --------
    >>> averager = WeightedAverager(by="event_type").fit(epochs)  # doctest: +SKIP
    >>> mne.viz.plot_compare_evokeds(averager.evokeds_)  # doctest: +SKIP
    """

    _given: Any = None  # sample_weight; once fitted, (trial, picked channel) relative weights

    _skips_flat = True

    def __init__(
        self,
        *,
        method: str = "extended",
        per_channel: bool = True,
        min_variance: float | Mapping[str, float] | None = None,
        by: str | None = None,
        name: str = "weighted",
        picks: Any = None,
        info: mne.Info | None = None,
        epoch_tmin: float | None = None,
        verbose: bool | str | int | None = None,
    ) -> None:
        self.method = method
        self.per_channel = per_channel
        self.min_variance = min_variance
        self.by = by
        self.name = name
        self.picks = picks
        self.info = info
        self.epoch_tmin = epoch_tmin
        self.verbose = verbose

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
        fresh = copy.copy(self)  # a fit that fails leaves the last one whole
        fresh._given = sample_weight
        self.__dict__ = TrialEstimator.fit(fresh, X).__dict__
        return self

    def _distinct(self, trials: Trials) -> tuple[Trials, Array]:
        """Given weights say how much each row counts, copy or not."""
        return (
            super()._distinct(trials) if self._given is None else (trials, np.arange(len(trials)))
        )

    def _fit(self, trials: Trials) -> dict[str, Array]:
        check_choice("method", self.method, ("extended", "published"))
        check_flag("per_channel", self.per_channel)
        check_name(self.name)
        layout, extended = self._layout, self.method == "extended" and self._given is None
        # Kept, so that set_params cannot change what a finished fit does.
        self._by, self._name, self._shared = self.by, self.name, not self.per_channel
        types = layout.info.get_channel_types(layout.picks)
        floors = by_channel_type("min_variance", self.min_variance, types)
        self._floor = np.array([floors.get(kind, 0.0) for kind in types])
        self._conditions = [self.name] if self.by is None else condition_labels(trials, self.by)[1]
        groups = self._groups(trials)

        modelled = layout.modelled(trials)
        data = take_channels(modelled, layout.picks)
        variance = weighting.variances(data)
        still = weighting.still_shares(data) if extended else None
        self._limits = (
            None if still is None else weighting.Limits.of(variance, still, data.shape[2])
        )
        kept = self._kept(variance, still)
        if self._given is None:
            self._check_kept(kept, groups)
            self._weigher, precision = weighting.fit_weigher(
                data, variance, kept, groups, self._shared, _PASSES * extended
            )
        else:
            kept |= not self._floor.any()
            self._check_kept(kept, groups)
            precision = read_sample_weight(self._given, trials, kept, groups)
        counts = np.bincount(groups)
        self._unit = np.stack([precision[groups == k].mean(axis=0) for k in range(len(counts))])

        picked = weighting.within_groups(precision, groups)
        weights = np.repeat(picked.mean(axis=1, keepdims=True), modelled.shape[1], axis=1)
        weights[:, layout.picks] = picked
        self._averages = weighting.group_sums(modelled, weights, groups)
        squares = np.bincount(groups, (picked**2).mean(axis=1))
        self.evokeds_ = {
            name: make_evoked(average, layout, name, float(1 / square))
            for name, average, square in zip(self._conditions, self._averages, squares, strict=True)
        }
        shares = counts / len(trials)
        whole = np.tensordot(shares, self._averages, 1)
        self.evoked_ = make_evoked(whole, layout, self.name, 1 / float(shares**2 @ squares))
        self.weights_ = pd.DataFrame(
            weights[:, layout.averaged], trials.selection.copy(), self.evoked_.ch_names
        )
        if self._given is None:
            self._warn_if_dominated(picked * shares[groups, None])
        else:
            self._given, self._seen = precision / self._unit[groups], fingerprints(data)
        return self._columns(precision / self._unit[groups])

    def _measure(self, trials: Trials) -> dict[str, Array]:
        return self._columns(self._relative_weights(trials))

    def _relative_weights(self, trials: Trials) -> Array:
        """(trial, picked channel) weights, of which the fitted trials' have a mean of one."""
        data, groups = self._layout.picked(trials), self._groups(trials)
        if self._given is not None:
            return self._given[look_up(fingerprints(data), self._seen)]
        variance = weighting.variances(data)
        kept = self._kept(variance, None if self._limits is None else weighting.still_shares(data))
        noise = self._weigher.noise(data, variance, groups)
        return self._weigher.precisions(noise, kept) / self._unit[groups]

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
        return weighting.prediction_gain(
            self._layout.picked(trials), averages, self._groups(trials)
        )

    def _plot(self, trials: Trials, shown: Array | None = None) -> "Figure":
        from .._plots.denoising import plot_weights

        layout, groups = self._layout, self._groups(trials)
        fitted = np.tensordot(
            np.bincount(groups, minlength=len(self._averages)) / len(groups), self._averages, 1
        )
        weights = self._relative_weights(trials)
        return plot_weights(layout.picked(trials), layout, weights, fitted[layout.picks], shown)

    def _groups(self, trials: Trials) -> Array:
        """Each trial's position among the fitted conditions."""
        if self._by is None:
            return np.zeros(len(trials), int)
        labels, levels = condition_labels(trials, self._by)
        if new := [level for level in levels if level not in self._conditions]:
            raise ValueError(
                f"The data have conditions {new}, but the fit had only {self._conditions}. Fit "
                "again on trials of every condition."
            )
        return np.array([self._conditions.index(label) for label in labels])

    def _kept(self, variance: Array, still: Array | None) -> Array:
        kept = variance > self._floor
        if self._limits is not None and still is not None:
            kept &= self._limits.sound(variance, still)
        return kept & kept.all(axis=1, keepdims=True) if self._shared else kept

    def _check_kept(self, kept: Array, groups: Array) -> None:
        remedy = "Mark channels that are often flat or saturated as bad."
        if self._floor.any():
            remedy += " Check min_variance, which is in squared SI units: 30 µV² is 30e-12."
        for k, condition in enumerate(self._conditions):
            if len(empty := np.flatnonzero(~kept[groups == k].any(axis=0))):
                where = (
                    "" if self._shared else f" in channel {self._layout.picked_names[empty[0]]!r}"
                )
                which = "" if self._by is None else f" of condition {condition!r}"
                raise ValueError(f"Every trial{which} is left out{where}. {remedy}")
        if not kept.all():
            message = (
                f"{(~kept).any(axis=1).sum()} of {len(kept)} trials are left out of some or all "
                f"channels as flat or saturated ({1 - kept.mean():.1%} of the data)."
            )
            if 1 - kept.mean() > _MANY:
                warn(f"{message} {remedy}")
            else:
                mne.utils.logger.info(message)

    def _warn_if_dominated(self, weights: Array) -> None:
        effective = 1 / (weights**2).sum(axis=0)
        channel = int(effective.argmin())
        if effective[channel] < max(_DOMINANT * len(weights), 1.1):
            warn(
                f"The average of channel {self._layout.picked_names[channel]!r} rests on about "
                f"{effective[channel]:.1f} of {len(weights)} trials, above all trial "
                f"{weights[:, channel].argmax()}. If that is flat or saturated, leave it out with "
                "min_variance or method='extended'."
            )
