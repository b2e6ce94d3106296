"""TriViAL: one response whose latency and amplitude vary from trial to trial."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
from sklearn.utils.validation import check_is_fitted

from .._decomposition.base import Decomposition, FitInput
from .._decomposition.extended import ExtendedFit
from .._decomposition.published.trivial import LimpitiFit, Published
from .._decomposition.scan.extended import Extended
from .._decomposition.scan.localise import Localised, localise, make_candidates
from .._decomposition.specs import ComponentSpec
from .._input.arguments import check_count, check_flag, check_name
from .._input.trials import Trials
from .._input.user_arrays import (
    read_band,
    read_spatial_basis,
    read_temporal_basis,
    read_temporal_cov,
)
from .._input.windows import make_window
from .._numerics.slepian import band_limited_basis
from .latency import LatencyEstimator, MethodOption

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(kw_only=True, eq=False, repr=False)
class TriViAL(LatencyEstimator):
    """Latency and amplitude of one multichannel response in every trial.

    Trial Variability in Amplitude and Latency: each trial holds the response, shifted and scaled,
    in spatially correlated noise (Limpiti, Van Veen and Wakai, 2010). Given a forward solution,
    the response is also localised.

    Parameters
    ----------
    tmin, tmax : float | None
        Bounds of the response at its average latency, in seconds. By default time zero and the
        epoch's end.
    max_shift : float | None
        How far a trial may lie from the average latency, in seconds. By default a quarter of the
        window, which the extended method widens until it cuts no latencies off. With 0, only the
        amplitude varies.
    polarity : 1 | "pos" | -1 | "neg" | None
        The sign of the peak. By default the largest peak of either sign is taken.
    roi : str | list of str | None
        The channels, of one type, at whose mean the peak is found, measured and plotted. This adds
        the column ``<name>_roi``. All of ``picks`` still contribute to the fit.
    contrast : tuple | None
        Extended method: two selections, as ``epochs[...]`` takes them. The component is a peak of
        the first minus the second. See :doc:`/choosing`.
    name : str
        Name of the component, and so the first word of its columns.
    method : "extended" | "published"
        ``"extended"`` whitens the noise in time as well as in space, models the epoch's other
        peaks too, and keeps a posterior over each trial's delay. ``"published"`` is the paper's
        algorithm, with whole-sample delays. Each refuses the other's options.
    correct_overlap : "auto" | bool
        Extended method: model each epoch together with the responses to its neighbours in
        ``epochs.events``, at their own delays and gains. By default that is done if events follow
        each other before a response is over, unless their interval is constant. See
        :doc:`/overlap`.
    picks : str | array-like | slice | None
        The channels that drive the estimate. By default the good data channels.
    spatial_basis : array-like, shape (n_channels, n_patterns) | None
        Patterns, in the channels' own units, of which the topography is a mixture. The rows are
        all channels of the data, or the picked ones. They get the data's projectors and average
        reference. By default the patterns come from the data.
    spatial_rank : int | None
        The number of patterns that the response has. By default the extended method chooses it,
        and the published one takes two principal components of the average. The published method
        always uses the whole of a ``spatial_basis`` or a lead field.
    temporal_basis : array-like, shape (n_times, n_functions) | None
        Functions of which the waveform is a mixture, on the samples from ``tmin`` to ``tmax`` or
        on those of the whole epoch.
    band : tuple of float | None
        Instead of ``temporal_basis``: the lowest and highest frequency of the waveform, in hertz.
        By default the extended method learns the smoothness, and the published one takes 0 to
        30 Hz, or more where the window is too short to hold five functions of that band.
    forward : mne.Forward | None
        Scan the sources of this forward solution, and fit the response at the most likely one.
        It must be computed for the data's sensors.
    labels : mne.Label | str | array-like | list of those | None
        Search only these sources: cortical labels, names of volumes in the source space, boolean
        masks over ``forward["source_rr"]``, or indices of its rows.
    patches : bool
        Treat each of ``labels`` as one extended source, with the leading patterns of its lead
        fields (95 % of their energy) as the basis.
    exhaustive : bool
        Fit every source in full. By default all sources are screened with the delays and gains
        of a few fits, and only the best are fitted in full.
    rank : int | None
        The rank of the picked channels. By default it is found from the data; a source scan also
        leaves out directions that cleaning has nearly emptied.
    max_iter : int
        The most iterations.
    tol : float
        The tolerance for convergence. The extended method stops once an iteration changes the
        posteriors by less than this, in log-likelihood per trial. The published one stops once
        ``log_likelihood_`` rises by less than this share.
    n_jobs : int | None
        Threads for the source scan; -1 for all cores. The result does not depend on it.
    random_state : int | numpy.random.Generator | None
        Accepted as by the other latency estimators. Both methods are deterministic.
    info : mne.Info | None
        The channels and sampling rate, if ``X`` is an array.
    epoch_tmin : float | None
        The time of the first sample in seconds, if ``X`` is an array.
    verbose : bool | str | int | None
        MNE's log level during the calls. At ``"info"`` a long scan shows a progress bar.
    temporal_cov : array-like, shape (n_times, n_times) | (n_times,) | None
        Published method: the noise's known covariance between the epoch's samples, or its
        autocovariance from lag zero on, at any scale. By default the noise is white over time.

    Attributes
    ----------
    evoked_ : mne.Evoked
        The response at its mean delay and gain, with the channels and times of the average.
    evokeds_ : dict of str to mne.Evoked
        The same response under ``name``.
    metadata_ : pandas.DataFrame
        One row per trial: ``<name>_delay`` and ``<name>_latency`` in seconds and the gain
        ``<name>_amplitude`` with its posterior SD ``<name>_amplitude_sd``; from the extended method
        also ``<name>_latency_sd``, and with a ``roi`` ``<name>_roi`` (see :doc:`/columns`). The
        published SD (Eq. 12) takes the delay as known and the noise as ``temporal_cov`` has it, so
        on EEG it can be too small.
    reliability_ : pandas.DataFrame
        For each component, the share of the true variance that the ``latency`` and ``amplitude``
        estimates explain (NaN for the published method), and a ``verdict`` in words.
    artifacts_ : pandas.Series
        Whether the extended method rejected each trial as an artifact. Such a trial is not used in
        the fit, but still gets estimates.
    noise_cov_ : mne.Covariance
        The covariance of the picked channels without the response.
    spatial_rank_ : int
        The number of patterns that the fitted response has.
    log_likelihood_ : ndarray, shape (n_iter_ + 1,)
        Published method: the log-likelihood of all trials, less that without a response, at the
        start and after each iteration.
    amplitude_mean_, amplitude_variance_ : float
        Published method: the fitted normal distribution of the true amplitudes, on the scale of
        ``<name>_amplitude``. That column is shrunk toward the mean, and so varies less. The
        variance is wrong if the response is so weak that the delays follow noise.
    converged_ : bool
        Whether ``tol`` was reached.
    n_iter_ : int
        The number of iterations.
    stc_ : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        With ``forward``: each source's log-likelihood, less that without a response, in one time
        sample. Sources outside ``labels`` are zero.
    refined_ : ndarray of bool, shape (n_sources,)
        With ``forward``: which values of ``stc_`` come from a full fit rather than the screen.
    dipole_ : mne.Dipole
        With ``forward``: the best source in head coordinates, with the orientation and moment
        that it has at the response's peak. Of a patch, the source that best explains that peak.
    warnings_ : list of str
        The warnings that the fit gave.

    Examples
    --------
    >>> p3 = TriViAL(tmin=0.2, tmax=0.7, max_shift=0.15, name="p3").fit(epochs)  # doctest: +SKIP
    >>> late = p3.add_metadata(epochs)["p3_latency > 0.45"]  # doctest: +SKIP
    """

    name: str = "trivial"
    spatial_basis: Any = None
    spatial_rank: int | None = None
    temporal_basis: Any = None
    band: tuple[float, float] | None = None
    forward: mne.Forward | None = None
    labels: Any = None
    patches: bool = False
    exhaustive: bool = False
    n_jobs: int | None = None
    temporal_cov: Any = None

    _method_options = (
        MethodOption(
            "temporal_cov",
            "published",
            "The extended method learns the noise's spectrum from the data.",
        ),
    )

    @property
    def amplitude_mean_(self) -> float:
        """The mean of the amplitudes' distribution (published method)."""
        return self._amplitude_prior()[0]

    @property
    def amplitude_variance_(self) -> float:
        """The variance of the amplitudes' distribution (published method)."""
        return self._amplitude_prior()[1]

    def _amplitude_prior(self) -> tuple[float, float]:
        check_is_fitted(self)
        if not isinstance(self._fitted, LimpitiFit):
            raise AttributeError(
                "The amplitudes' mean and variance are those of the paper's model. Fit with "
                "method='published'."
            )
        return self._fitted.amplitude_prior

    def plot_map(self, *, show: bool = True) -> "Figure":
        """Draw the source scan's map and best dipole in three views, without an MRI.

        Parameters
        ----------
        show : bool
            Whether to show the figure on the screen.

        Returns
        -------
        figure : matplotlib.figure.Figure
            Each view has the largest log-likelihood along its lines of sight.
        """
        from .._plots.common import finish
        from .._plots.source_map import plot_source_map

        check_is_fitted(self)
        if (found := self._localised) is None:
            raise ValueError(
                "There is no map, since the fit had no forward solution: give forward=."
            )
        return finish(plot_source_map(found.positions, found.values, found.dipole), show)

    def _make_specs(self, trials: Trials) -> list[ComponentSpec]:
        check_name(self.name)
        check_count("spatial_rank", self.spatial_rank, also=[None])
        check_flag("patches", self.patches)
        check_flag("exhaustive", self.exhaustive)
        if self.forward is None and (self.labels is not None or self.patches):
            raise ValueError("labels and patches describe a source scan, which needs forward=.")
        if self.patches and self.labels is None:
            raise ValueError("patches=True makes one source of each label, so it needs labels=.")
        self._require_one_of("the temporal basis", "temporal_basis", "band")
        has_basis = self._require_one_of("the spatial basis", "forward", "spatial_basis")
        if has_basis and self.spatial_rank and self.method == "published":
            raise ValueError(
                "The published method uses the whole of a spatial_basis or a lead field, so it "
                "cannot also obey spatial_rank. Leave that out, or use method='extended'."
            )
        layout = self._layout
        window = make_window(layout, self.tmin, self.tmax, self.max_shift)
        spatial = temporal = None
        if self.spatial_basis is not None:
            spatial = read_spatial_basis(self.spatial_basis, trials, layout)
        if self.temporal_basis is not None:
            temporal = read_temporal_basis(self.temporal_basis, window)
        elif self.band is not None:
            temporal = band_limited_basis(len(window.inside), *read_band(self.band, layout))
        spec = ComponentSpec(
            self.name,
            window,
            temporal_basis=temporal,
            spatial_basis=spatial,
            spatial_rank=self.spatial_rank,
        )
        return [spec]

    def _decompose(self, task: FitInput, specs: list[ComponentSpec]) -> Decomposition:
        trials, layout = task.trials, task.layout
        (spec,) = specs
        published = self.method == "published"
        cov = None if self.temporal_cov is None else read_temporal_cov(self.temporal_cov, layout)
        fitted: Any
        self._localised: Localised | None = None
        if self.forward is not None:
            candidates, task = make_candidates(task, self.forward, self.labels, self.patches)
            method = Published(task, spec, cov) if published else Extended(task, spec)
            fitted, found = localise(trials, candidates, method, self.exhaustive, self.n_jobs)
            self._localised = found
            self.stc_ = found.stc
            self.dipole_ = found.dipole
            self.refined_ = found.refined
        elif published:
            fitted = Published(task, spec, cov).decompose(spec.spatial_basis)
        else:
            fitted = ExtendedFit(task, specs)
        if published:
            self.log_likelihood_ = fitted.log_likelihood
        self.spatial_rank_ = int(fitted.spatial_ranks[self.name])
        self.noise_cov_ = mne.Covariance(
            fitted.noise_covariance(trials),
            layout.picked_names,
            bads=[],
            projs=[copy.deepcopy(proj) for proj in layout.info["projs"] if proj["active"]],
            nfree=len(trials) * (len(layout.times) - 1),
        )
        return fitted
