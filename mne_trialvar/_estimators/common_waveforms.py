"""CommonWaveformEstimator: overlapping waveforms, each with delays of its own."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count, islice
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._decomposition.base import Decomposition
from .._decomposition.choosing import choose_extended
from .._decomposition.common_waveforms_checks import (
    not_evoked,
    residual_moments,
    spatial_filters,
    warn_if_alike,
    warn_if_exhausted,
)
from .._decomposition.extended import ExtendedFit
from .._decomposition.overlap import Bounds
from .._decomposition.published.common_waveforms import (
    PublishedFit,
    Settings,
    choose_published,
    read_spread,
)
from .._decomposition.specs import ComponentSpec
from .._input.arguments import check_count, check_number
from .._input.layout import Layout
from .._input.limits import MOST_COMPONENTS, check_components
from .._input.outputs import make_epochs, make_evoked
from .._input.power import PowerTrials, find_grid, like_input, read_power
from .._input.trials import Trials
from .._input.user_arrays import read_channel_weights, read_frequency_weights
from .._input.windows import make_window
from .._numerics.arrays import Array
from .._papers.takeda.filter import hilbert_power
from .component import Component, list_components, resolve
from .latency import Completion, LatencyEstimator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_FURTHER = "tmin", "tmax", "max_shift", "polarity", "roi"  # of the unlisted components


class CommonWaveformEstimator(LatencyEstimator):
    """Separate overlapping stimulus-locked, response-locked and unlocked waveforms.

    Each trial is a sum of waveforms that all trials share, each with its own delay (Takeda et al.,
    2010 and 2014). ``X`` may also be an :class:`~mne.time_frequency.EpochsTFR` of power: each
    frequency of each channel then counts as a channel, and methods that return trials return
    an EpochsTFR.

    Parameters
    ----------
    components : list of Component | None
        The waveforms, and what is known of their delays.
    n_components : int | "auto" | None
        The number of waveforms in all. Those beyond ``components`` have unknown delays and are
        named ``cwe1``, ``cwe2``, ... in the order of their peaks. ``"auto"`` adds them while the
        data call for more. By default those listed, or else one.
    tmin, tmax : float | None
        Bounds of those further waveforms at their average latency, in seconds. By default time
        zero and the epoch's end.
    max_shift : float | None
        How far they may lie from their average latency, in seconds. By default a quarter of
        their window, which the extended method widens until it cuts no latencies off.
    polarity : 1 | "pos" | -1 | "neg" | None
        The sign of their deflections. By default either.
    roi : str | list of str | None
        The channels at whose mean they are seen, read and plotted; this adds the column
        ``<name>_roi``. They join ``picks``, which all still help to cancel noise.
    contrast : tuple | None
        Extended method: two selections, as ``epochs[...]`` takes them. All components,
        the listed ones too, are then those of the first less the second. See :doc:`/choosing`.
    max_components : int
        The most waveforms that ``"auto"`` tries.
    method : "extended" | "published"
        ``"extended"`` whitens the noise in space and time and keeps a posterior over each delay
        and gain. ``"published"`` is the paper's least squares, with circular whole-sample shifts.
    correct_overlap : "auto" | bool
        Extended method: model each epoch together with the responses to its neighbours in
        ``epochs.events``, at their own delays and gains. By default that is done if events follow
        each other before a response is over, unless their interval is constant.
    picks : str | array-like | slice | None
        The channels that decide the delays; the others get their waveforms too. By default the
        good data channels.
    spatial_rank : int | None
        The number of time courses in each waveform, each with one topography; 1 is the paper's
        Eq. 11. By default the published method sets no limit and the extended one chooses. The
        extended method limits only the part that decides the delays and gains.
    channel_weights : dict of str to float | array-like, shape (n_channels,) | None
        Published method: the weight of each channel's squared error (Eq. 9), for all channels or
        the picked ones. Channels that a dict leaves out have 1.
    frequency_weights : callable | array-like, shape (n_times // 2 + 1,) | None
        Published method: the same for each frequency, as a function of an array of hertz or at
        :func:`numpy.fft.rfftfreq` of the epoch.
    rank : int | None
        The rank of the picked channels. By default it is found from the data.
    n_init : int
        Published method: the number of restarts of the random search.
    max_iter : int
        The most iterations; for the published method, passes of the grid search.
    tol : float
        Extended method: stop once an iteration adds only about this to a trial's log-likelihood.
    n_jobs : int | None
        Processes for the restarts; -1 for all cores. The result does not depend on it.
    random_state : int | numpy.random.Generator | None
        Seeds the restarts. The extended method is deterministic.
    info : mne.Info | None
        The channels and sampling rate, if ``X`` is an array.
    epoch_tmin : float | None
        The time of the first sample in seconds, if ``X`` is an array.
    verbose : bool | str | int | None
        MNE's log level during the calls. At ``"info"`` a long search shows a progress bar.
    init_spread : float | None
        Published method: the SD of the normal delays from which each restart begins, in seconds.
        By default a fifth of each component's ``max_shift``.
    residual_window : tuple of float | None
        Published method with ``"auto"``: the residual from the first time to zero is tested against
        that from zero to the second time, in seconds. By default the whole epoch.

    Attributes
    ----------
    evoked_ : mne.Evoked
        The sum of the waveforms, each at its mean delay.
    evokeds_ : dict of str to mne.Evoked
        Each waveform. One that is locked to a column has that event at time zero.
    metadata_ : pandas.DataFrame
        One row per trial, and for each component ``<name>_delay`` and ``<name>_latency`` in
        seconds and the gain ``<name>_amplitude``; from the extended method also
        ``<name>_latency_sd`` and ``<name>_amplitude_sd``. NaN where a trial lacks the component.
    reliability_ : pandas.DataFrame
        How far the single-trial latencies and amplitudes can be relied on.
    artifacts_ : pandas.Series
        Whether each trial held an artifact so large that the extended method gave it no say in
        the fit. It still gets estimates.
    filters_ : pandas.DataFrame
        The spatial filter of each component (columns) over the picked channels (rows).
    n_components_ : int
        The number of waveforms.
    evidence_ : pandas.DataFrame
        With ``"auto"``: a row for each ``n_components`` tried, and whether it was ``chosen``. The
        extended method gives a left-out trial's ``log_likelihood``, its ``gain`` over the best
        smaller model, ``gain_se``, and whether every component ``is_detected`` from the noise; the
        published one the residual test's ``statistic`` and ``p_value``.
    tfrs_ : dict of str to mne.time_frequency.AverageTFR
        With time-frequency input: each waveform by channel and frequency.
    converged_ : bool
        Whether the search came to rest.
    n_iter_ : int
        The number of iterations.

    Examples
    --------
    >>> cwe = CommonWaveformEstimator([
    ...     Component("stimulus", tmin=0.0, tmax=0.4),
    ...     Component("response", tmin=-0.25, tmax=0.2, locked_to="rt"),
    ...     Component("p3", tmin=0.2, tmax=0.7, max_shift=0.15),
    ... ]).fit(epochs)  # doctest: +SKIP
    >>> cwe.evokeds_["p3"].plot_joint()  # doctest: +SKIP
    """

    # Also of fits that were stored without these settings
    init_spread: float | None = None
    residual_window: tuple[float, float] | None = None

    _moments: Array  # (data and each candidate's residual, mean and SD, picked channel, time)

    def __init__(
        self,
        components: Sequence[Component] | None = None,
        *,
        n_components: int | str | None = None,
        tmin: float | None = None,
        tmax: float | None = None,
        max_shift: float | None = None,
        polarity: int | str | None = None,
        roi: Any = None,
        contrast: Any = None,
        max_components: int = 5,
        method: str = "extended",
        correct_overlap: bool | str = "auto",
        picks: Any = None,
        spatial_rank: int | None = None,
        channel_weights: Any = None,
        frequency_weights: Any = None,
        rank: int | None = None,
        n_init: int = 50,
        max_iter: int = 200,
        tol: float = 1e-3,
        n_jobs: int | None = None,
        random_state: Any = 0,
        info: mne.Info | None = None,
        epoch_tmin: float | None = None,
        verbose: bool | str | int | None = None,
        init_spread: float | None = None,
        residual_window: tuple[float, float] | None = None,
    ) -> None:
        self.components = components
        self.n_components = n_components
        self.tmin = tmin
        self.tmax = tmax
        self.max_shift = max_shift
        self.polarity = polarity
        self.roi = roi
        self.contrast = contrast
        self.max_components = max_components
        self.method = method
        self.correct_overlap = correct_overlap
        self.picks = picks
        self.spatial_rank = spatial_rank
        self.channel_weights = channel_weights
        self.frequency_weights = frequency_weights
        self.rank = rank
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.info = info
        self.epoch_tmin = epoch_tmin
        self.verbose = verbose
        self.init_spread = init_spread
        self.residual_window = residual_window

    def apply_filter(self, epochs: Any, name: str | None = None) -> mne.BaseEpochs:
        """Extract one component's activity from trials of any condition, with its spatial filter.

        Parameters
        ----------
        epochs : mne.Epochs
            Trials with the picked channels. Their times and metadata may be any.
        name : str | None
            The component. By default the only one whose delay varies.

        Returns
        -------
        activity : mne.Epochs
            One ``misc`` channel of that name, in units of its SD in the fitted trials.
        """
        with self._applied_to(epochs) as trials:
            name = self._component(name).name
            activity = self.filters_[name].to_numpy() @ self._layout.picked(trials, crop=False)
        info = mne.create_info([name], trials.info["sfreq"], "misc")
        return make_epochs(activity[:, None], replace(trials, info=info))

    def hilbert_power(
        self, epochs: Any, name: str | None = None, *, smoothing: float = 0.2
    ) -> pd.DataFrame:
        """Return the power of the activity that :meth:`apply_filter` extracts.

        Parameters
        ----------
        epochs : mne.Epochs
            Trials with the picked channels. Their times and metadata may be any.
        name : str | None
            The component. By default the only one whose delay varies.
        smoothing : float
            Width in seconds of a moving average over time; 0 for none.

        Returns
        -------
        power : pandas.DataFrame
            The squared Hilbert envelope: a row for each trial, indexed like ``epochs.selection``,
            and a column for each time in seconds. ``power.mean()`` is the time course, and
            ``power.loc[:, 0:0.5].mean(axis=1)`` each trial's power in a window.
        """
        check_number("smoothing", smoothing, minimum=0)
        activity = self.apply_filter(epochs, name)
        if smoothing > (duration := np.ptp(activity.times)):
            raise ValueError(
                f"smoothing={smoothing:g} s, but the epochs last {duration:g} s. Give less."
            )
        width = 2 * round(smoothing * activity.info["sfreq"] / 2) + 1
        power = hilbert_power(activity.get_data()[:, 0], width)
        return pd.DataFrame(power, activity.selection, pd.Index(activity.times, name="time"))

    def contaminated_average(self, name: str, by: str | Sequence[str] | None = None) -> mne.Evoked:
        """Predict the plain average around one component, with the others smeared into it.

        If the model is right, this is the average of the fitted trials after :meth:`align`, and
        its difference from ``evokeds_[name]`` is what overlap does to that average.

        Parameters
        ----------
        name : str
            The component on which the average is aligned.
        by : str | list of str | None
            The components that contaminate it. By default all others.

        Returns
        -------
        average : mne.Evoked
            On the times of ``evokeds_[name]``.
        """
        check_is_fitted(self)
        own = self._component(name)
        others = [self._component(other) for other in self._names(by) if other != own.name]
        total = not_evoked(self._fitted, own, others)
        comment = " + ".join(component.name for component in (own, *others))
        nave = self.evokeds_[own.name].nave
        return make_evoked(total, self._layout, comment, nave, own.window.times[0])

    def plot_evidence(self, channel: str | None = None, *, show: bool = True) -> "Figure":
        """Draw the residual's mean and SD over time for each number that ``"auto"`` tried.

        Both are flat once all waveforms are accounted for.

        Parameters
        ----------
        channel : str | None
            A picked channel. By default the one where the trials' mean and SD change most.
        show : bool
            Whether to show the figure on the screen.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The two time courses, and ``evidence_``.
        """
        from .._plots.common import finish
        from .._plots.residuals import plot_residuals

        check_is_fitted(self)
        if not hasattr(self, "evidence_"):
            raise ValueError("No numbers of components were compared: use n_components='auto'.")
        return finish(plot_residuals(self._moments, self.evidence_, self._layout, channel), show)

    # The inherited docstrings hold for these four.
    def add_metadata(self, epochs: Any) -> Any:
        return like_input(super().add_metadata(epochs), epochs)

    def average(self, epochs: Any) -> Any:
        grid, evoked = find_grid(epochs), super().average(epochs)
        return evoked if grid is None else grid.average(evoked)

    def align(self, epochs: Any, name: str | None = None) -> Any:
        return like_input(super().align(epochs, name), epochs)

    def reconstruct(self, epochs: Any, components: str | Sequence[str] | None = None) -> Any:
        return like_input(super().reconstruct(epochs, components), epochs)

    def _saveable(self) -> Any:
        if not callable(self.frequency_weights):
            return self
        frequencies = np.fft.rfftfreq(len(self._layout.times), 1 / self._layout.sfreq)
        values = np.asarray(self.frequency_weights(frequencies), float)
        twin = copy.copy(self)
        twin.frequency_weights = values
        return twin

    def _read(self, X: Any, project: bool = True) -> Trials:
        grid = find_grid(X)
        return super()._read(X, project) if grid is None else read_power(X, grid)

    def _make_layout(self, trials: Trials) -> Layout:
        if isinstance(trials, PowerTrials):
            return trials.grid.make_layout(trials, self.picks)
        return super()._make_layout(trials)

    def _fit(self, trials: Trials, *args: Any, **options: Any) -> dict[str, Array]:
        columns = super()._fit(trials, *args, **options)
        if isinstance(trials, PowerTrials):
            self.tfrs_ = {name: trials.grid.average(one) for name, one in self.evokeds_.items()}
        return columns

    def _decompose(self, trials: Trials, complete: Completion) -> Decomposition:
        layout, candidates = self._layout, self._candidates(trials, complete)
        settings = self._settings(trials)
        limits: dict[str, Any] = {"rank": self.rank, "max_iter": self.max_iter, "tol": self.tol}
        published = self.method == "published"
        fitted: Any
        fits: Sequence[Decomposition]
        if self.n_components == "auto":
            if published:
                fitted, fits, self.evidence_ = choose_published(
                    trials, layout, candidates, settings, self.residual_window
                )
            else:
                fitted, fits, self.evidence_ = choose_extended(
                    trials, layout, candidates[-1], len(candidates[0]), **limits
                )
                self.evidence_.insert(4, "stands_out", [not fit.undetected for fit in fits])
            self._moments = residual_moments(trials, fits)
            warn_if_exhausted(self.evidence_, len(candidates[-1]))
        elif published:
            fitted = PublishedFit(trials, layout, candidates[0], settings)
        else:
            fitted = ExtendedFit(trials, layout, candidates[0], **limits)
        if published:
            fitted.finish(trials, self.rank)
        self.n_components_ = len(fitted.components)
        self.filters_ = spatial_filters(trials, fitted, self.rank)
        warn_if_alike(fitted)
        return fitted

    def _descriptions(self) -> list[Any]:
        listed = list_components(self.components)
        if self.contrast is not None:
            return [self, *(replace(one, contrast=one.contrast or self.contrast) for one in listed)]
        if listed and self.n_components in (None, len(listed)):
            return listed
        return [self, *listed]

    def _described(self, name: str) -> Any:
        return {one.name: one for one in list_components(self.components)}.get(name, self)

    def _first_specs(self, trials: Trials) -> list[ComponentSpec]:
        specs = self._candidates(trials, partial(self._completed, trials, {}, None))[-1]
        return [ComponentSpec(one.name, one.window, one.column) for one in specs]

    def _windows(self) -> Bounds:
        listed = list_components(self.components)
        spans = [(None, None) if one.locked_to else (one.tmin, one.tmax) for one in listed]
        return spans + super()._windows() * (not listed or self.n_components is not None)

    def _candidates(self, trials: Trials, complete: Completion) -> list[list[ComponentSpec]]:
        """The one list of components to fit, or for "auto" ever longer ones."""
        check_count("n_components", self.n_components, also=["auto", None])
        check_count("max_components", self.max_components)
        check_count("spatial_rank", self.spatial_rank, also=[None])
        layout, listed = self._layout, list_components(self.components)
        specs = [resolve(one, trials, layout, self.spatial_rank) for one in listed]
        fewest = max(1, len(listed))
        auto = self.n_components == "auto"
        most = (
            min(self.max_components, MOST_COMPONENTS) if auto else int(self.n_components or fewest)
        )
        check_components(max(most, fewest))
        if most < fewest:
            raise ValueError(
                f"{'max' if auto else 'n'}_components={most}, but {fewest} components are listed, "
                "and it counts them too. Raise it, or shorten the list."
            )
        given = [name for name in _OF_FURTHER if getattr(self, name) is not None]
        if most > len(listed):
            window = make_window(layout, self.tmin, self.tmax, self.max_shift)
            check_components(1 if auto else most - len(listed), window)
            if window.max_shift * layout.sfreq < 1 and most > len(listed) + 1:
                raise ValueError(
                    f"max_shift={window.max_shift:g} s is less than a sample, and only their "
                    "delays can tell unlisted components apart. Raise it, or list them."
                )
            names = (f"cwe{k}" for k in count(1) if all(f"cwe{k}" != one.name for one in listed))
            further = islice(names, most - len(listed))
            specs += [
                ComponentSpec(name, window, spatial_rank=self.spatial_rank) for name in further
            ]
        elif given:
            raise ValueError(
                f"{given[0]} describes the components beyond those listed, but there are none. "
                "Give it to a Component, or raise n_components."
            )
        specs = [complete(spec) for spec in specs]
        return [specs[:size] for size in range(fewest if auto else most, most + 1)]

    def _settings(self, trials: Trials) -> Settings:
        check_count("n_init", self.n_init)
        for name in "channel_weights", "frequency_weights":
            if self.method == "extended" and getattr(self, name) is not None:
                raise ValueError(
                    f"{name} is for method='published'. The extended method weighs channels and "
                    "frequencies by their noise; leave channels out with picks=."
                )
        if self.method == "extended" and self.init_spread is not None:
            raise ValueError(
                "init_spread is for method='published'. The extended method has no random "
                "restarts; leave it out."
            )
        tested = self.method == "published" and self.n_components == "auto"
        if self.residual_window is not None and not tested:
            raise ValueError(
                "residual_window bounds the test that method='published' makes with "
                "n_components='auto'. Give both, or leave it out."
            )
        return Settings(
            read_channel_weights(self.channel_weights, trials, self._layout),
            read_frequency_weights(self.frequency_weights, self._layout),
            self.spatial_rank,
            np.random.default_rng(self.random_state).integers(2**63, size=self.n_init),
            self.max_iter,
            self.n_jobs,
            read_spread(self.init_spread, self._layout),
        )
