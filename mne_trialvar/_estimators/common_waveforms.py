"""CommonWaveformEstimator: overlapping waveforms, each with delays of its own."""

import copy
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._decomposition.base import Decomposition, FitInput
from .._decomposition.common_waveforms import contaminated, residual_moments, spatial_filters
from .._decomposition.extended import ExtendedFit, choose_extended
from .._decomposition.published.common_waveforms import TakedaFit, choose_published, read_spread
from .._decomposition.specs import ComponentSpec
from .._diagnostics.common_waveforms import warn_if_alike, warn_if_exhausted
from .._input.arguments import check_count, check_number
from .._input.layout import Layout
from .._input.limits import MOST_COMPONENTS, check_components
from .._input.messages import shows_progress
from .._input.outputs import make_epochs, make_evoked
from .._input.power import PowerTrials, find_grid, like_input, read_power
from .._input.trials import Trials
from .._input.user_arrays import read_channel_weights, read_frequency_weights
from .._input.windows import make_window
from .._papers.takeda.filter import hilbert_power
from .._papers.takeda.fit import Weights
from .._papers.takeda.search import Restarts
from .component import Component, resolve
from .latency import LatencyEstimator, MethodOption

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WEIGHS_BY_NOISE = (
    "The extended method weighs channels and frequencies by their noise; leave channels out with "
    "picks=."
)
_NO_RESTARTS = "The extended method has no random restarts."


@dataclass(eq=False, repr=False)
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
        The sign of their peaks. By default either.
    roi : str | list of str | None
        The channels, of one type, at whose mean their peaks are found, measured and plotted. This
        adds the column ``<name>_roi``. All of ``picks`` still contribute to the fit.
    contrast : tuple | None
        Extended method: two selections, as ``epochs[...]`` takes them. All components,
        the listed ones too, are then those of the first minus the second. See :doc:`/choosing`.
    max_components : int
        The most waveforms that ``"auto"`` tries.
    method : "extended" | "published"
        ``"extended"`` whitens the noise in space and time and keeps a posterior over each delay
        and gain. ``"published"`` is the paper's least squares, with circular whole-sample shifts.
        Each refuses the other's options.
    correct_overlap : "auto" | bool
        Extended method: model each epoch together with the responses to its neighbours in
        ``epochs.events``, at their own delays and gains. By default that is done if events follow
        each other before a response is over, unless their interval is constant. See
        :doc:`/overlap`.
    picks : str | array-like | slice | None
        The channels that determine the delays; the others get their waveforms too. By default the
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
        Extended method: stop once an iteration changes the posteriors by less than this, in
        log-likelihood per trial.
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
        ``<name>_latency_sd`` and ``<name>_amplitude_sd``, and with a ``roi`` ``<name>_roi`` (see
        :doc:`/columns`). NaN where a trial lacks the ``locked_to`` event.
    reliability_ : pandas.DataFrame
        For each component, the share of the true variance that the ``latency`` and ``amplitude``
        estimates explain (NaN for the published method), and a ``verdict`` in words.
    artifacts_ : pandas.Series
        Whether the extended method rejected each trial as an artifact. Such a trial is not used in
        the fit, but still gets estimates.
    filters_ : pandas.DataFrame
        The spatial filter of each component (columns) over the picked channels (rows).
    n_components_ : int
        The number of waveforms.
    evidence_ : pandas.DataFrame
        With ``"auto"``: a row for each ``n_components`` tried, and whether it was ``chosen``. The
        extended method gives a left-out trial's ``log_likelihood``, its ``gain`` over the best
        smaller model, ``gain_se``, and ``stands_out``: whether every component is detected. The
        published one gives the residual test's ``statistic`` and ``p_value``.
    objective_ : float
        Published method: the weighted sum of squares that the fit leaves (Eqs. 7 and 9), as a
        share of that of the data.
    restart_objectives_ : ndarray, shape (n_init,)
        Published method: the same after each restart's random search (Fig. 4A), without any limit
        of ``spatial_rank``. Empty if all delays are known.
    tfrs_ : dict of str to mne.time_frequency.AverageTFR
        With time-frequency input: each waveform by channel and frequency.
    converged_ : bool
        Whether the fit converged within ``max_iter``.
    n_iter_ : int
        The number of iterations.
    warnings_ : list of str
        The warnings that the fit gave.

    Examples
    --------
    >>> cwe = CommonWaveformEstimator([
    ...     Component("stimulus", tmin=0.0, tmax=0.4),
    ...     Component("response", tmin=-0.25, tmax=0.2, locked_to="rt"),
    ...     Component("p3", tmin=0.2, tmax=0.7, max_shift=0.15),
    ... ]).fit(epochs)  # doctest: +SKIP
    >>> cwe.evokeds_["p3"].plot_joint()  # doctest: +SKIP
    """

    components: Sequence[Component] | None = None
    _: KW_ONLY
    n_components: int | str | None = None
    max_components: int = 5
    spatial_rank: int | None = None
    channel_weights: Any = None
    frequency_weights: Any = None
    n_init: int = 50
    n_jobs: int | None = None
    random_state: Any = 0
    init_spread: float | None = None
    residual_window: tuple[float, float] | None = None

    _method_options = (
        MethodOption("channel_weights", "published", _WEIGHS_BY_NOISE),
        MethodOption("frequency_weights", "published", _WEIGHS_BY_NOISE),
        MethodOption("n_init", "published", _NO_RESTARTS),
        MethodOption("init_spread", "published", _NO_RESTARTS),
        MethodOption("residual_window", "published", "The extended method tests no residual."),
        MethodOption("tol", "extended", "The published search ends when no delay changes."),
    )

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
        others = [other for other in self._names(by) if other != own.name]
        total = contaminated(self._fitted, own, others)
        comment = " + ".join([own.name, *others])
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
        evoked = super().average(epochs)
        return grid.average(evoked) if (grid := find_grid(epochs)) else evoked

    def align(self, epochs: Any, name: str | None = None) -> Any:
        return like_input(super().align(epochs, name), epochs)

    def reconstruct(self, epochs: Any, components: str | Sequence[str] | None = None) -> Any:
        return like_input(super().reconstruct(epochs, components), epochs)

    def _saveable(self) -> Any:
        if not callable(self.frequency_weights):
            return self
        frequencies = np.fft.rfftfreq(len(self._layout.times), 1 / self._layout.sfreq)
        twin = copy.copy(self)
        twin.frequency_weights = np.asarray(self.frequency_weights(frequencies), float)
        return twin

    def _read(self, X: Any, project: bool = True) -> Trials:
        grid = find_grid(X)
        return super()._read(X, project) if grid is None else read_power(X, grid)

    def _make_layout(self, trials: Trials) -> Layout:
        if isinstance(trials, PowerTrials):
            return trials.grid.make_layout(trials, self.picks)
        return super()._make_layout(trials)

    def _descriptions(self) -> list[Any]:
        listed = list(self._listed().values())
        if self.contrast is not None:
            return [self, *(replace(one, contrast=one.contrast or self.contrast) for one in listed)]
        if listed and self.n_components in (None, len(listed)):
            return listed
        return [self, *listed]

    def _make_specs(self, trials: Trials) -> list[ComponentSpec]:
        check_count("n_components", self.n_components, also=["auto", None])
        check_count("max_components", self.max_components)
        check_count("spatial_rank", self.spatial_rank, also=[None])
        auto = self.n_components == "auto"
        if self.residual_window is not None and not auto:
            raise ValueError(
                "residual_window bounds the test that method='published' makes with "
                "n_components='auto'. Give both, or leave it out."
            )
        layout, listed = self._layout, self._listed()
        specs = [resolve(one, trials, layout, self.spatial_rank) for one in listed.values()]
        if auto:
            most = min(self.max_components, MOST_COMPONENTS)
        else:
            most = int(self.n_components or len(listed) or 1)
        check_components(max(most, len(listed)))
        n_further = most - len(listed)
        if n_further < 0:
            raise ValueError(
                f"{'max' if auto else 'n'}_components={most}, but {len(listed)} components are "
                "listed, and it counts them too. Raise it, or shorten the list."
            )
        if not n_further:
            for name in "tmin", "tmax", "max_shift", "polarity", "roi":
                if getattr(self, name) is not None:
                    raise ValueError(
                        f"{name} describes the components beyond those listed, but there are "
                        "none. Give it to a Component, or raise n_components."
                    )
            return specs
        window = make_window(layout, self.tmin, self.tmax, self.max_shift)
        check_components(1 if auto else n_further, window)
        if window.max_shift * layout.sfreq < 1 < n_further:
            raise ValueError(
                f"max_shift={window.max_shift:g} s is less than a sample, and only their delays "
                "can tell unlisted components apart. Raise it, or list them."
            )
        for k in range(most):
            if (name := f"cwe{k + 1}") not in listed:
                specs.append(ComponentSpec(name, window, spatial_rank=self.spatial_rank))
        return specs[:most]

    def _decompose(self, task: FitInput, specs: list[ComponentSpec]) -> Decomposition:
        published = self.method == "published"
        fitted: Any
        fits: Sequence[Decomposition]
        if self.n_components == "auto":
            fewest = len(self._listed()) or 1
            if published:
                fitted, fits, self.evidence_ = choose_published(
                    task, specs, fewest, self.residual_window, *self._search_settings(task)
                )
            else:
                fitted, fits, self.evidence_ = choose_extended(task, specs, fewest)
                self.evidence_.insert(4, "stands_out", [not fit.undetected for fit in fits])
            self._moments = residual_moments(task, fits)
            warn_if_exhausted(self.evidence_, len(specs))
        elif published:
            fitted = TakedaFit(task, specs, *self._search_settings(task))
        else:
            fitted = ExtendedFit(task, specs)
        if published:
            self.restart_objectives_ = fitted.objectives[:-1]
            self.objective_ = fitted.objectives.item(-1)
        self.n_components_ = len(fitted.components)
        self.filters_ = spatial_filters(task, fitted)
        warn_if_alike(fitted)
        return fitted

    def _search_settings(self, task: FitInput) -> tuple[Weights, Restarts, int | None]:
        check_count("n_init", self.n_init)
        weights = Weights(
            read_channel_weights(self.channel_weights, task.trials, task.layout),
            read_frequency_weights(self.frequency_weights, task.layout),
        )
        seeds = np.random.default_rng(self.random_state).integers(2**63, size=self.n_init)
        spread = read_spread(self.init_spread, task.layout)
        return weights, Restarts(seeds, spread, self.n_jobs, shows_progress()), self.spatial_rank

    def _finish(self, trials: Trials) -> None:
        if isinstance(trials, PowerTrials):
            self.tfrs_ = {name: trials.grid.average(one) for name, one in self.evokeds_.items()}
