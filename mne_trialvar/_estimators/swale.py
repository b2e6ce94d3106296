"""SWALE: single-trial waveform, amplitude and latency, from as little as one channel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._decomposition.base import Decomposition, FitInput
from .._decomposition.definitions import define
from .._decomposition.extended import choose_extended
from .._decomposition.published.swale import WeedaFit
from .._decomposition.specs import ComponentSpec
from .._decomposition.swale import (
    component_names,
    extended_basis,
    name_peaks,
    published_bases,
    read_peak_rule,
)
from .._input.arguments import check_count, check_flag, check_name
from .._input.limits import MOST_COMPONENTS, check_components
from .._input.trials import Trials
from .._input.user_arrays import read_waveform
from .._input.windows import Window, make_window
from .latency import LatencyEstimator, MethodOption


@dataclass(kw_only=True, eq=False, repr=False)
class SWALE(LatencyEstimator):
    """Waveform, amplitude and latency in every trial, from one channel or several.

    Single-trial Waveform, Amplitude and Latency Estimation: the waveform is a mixture of a few
    smooth functions and needs no template. There can be several that vary on their own (Weeda,
    Grasman, Waldorp, van de Laar, van der Molen and Huizenga, 2012).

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
        Name of the component, and so the first word of its columns. Several waveforms are
        ``<name>1``, ``<name>2`` and so on, in the order of their peaks.
    method : "extended" | "published"
        ``"extended"`` whitens the noise, shifts the waveform by any amount, and keeps a posterior
        over each trial's delay. ``"published"`` is the paper's algorithm: on one channel, each
        trial is a sum of the waveform and its derivative, whose peak is then read. Each refuses
        the other's options.
    correct_overlap : "auto" | bool
        Extended method: model each epoch together with the responses to its neighbours in
        ``epochs.events``, at their own delays and gains. By default that is done if events follow
        each other before a response is over, unless their interval is constant. See
        :doc:`/overlap`.
    picks : str | array-like | slice | None
        The channels that drive the estimate. By default the good data channels. Of several, the
        published method takes the one whose average is clearest; ``peaks_`` names it.
    n_components : int | "auto" | None
        The number of waveforms. By default one, or as many as ``waveforms`` gives. ``"auto"``
        chooses it: on left-out trials for the extended method, and by AIC for the published one,
        which finds too many in coloured noise.
    max_components : int
        The most waveforms that ``"auto"`` tries.
    peak_window : tuple of float | None
        Where the peaks of interest lie, in seconds; by default from ``tmin`` to ``tmax``. A
        waveform's latency is that of its largest deflection here. The published method splits its
        waveform between the peaks here, and reads the single trials only here.
    n_basis : int | "auto" | list of int | None
        The number of basis functions, at least 4. The published method has polynomials: by default
        20, or fewer in a window of under 64 samples; it chooses from a list, or with ``"auto"``
        from up to 40, by AIC. The extended method learns the waveform's smoothness, or with one
        number takes that many cubic B-splines.
    temporal_basis : array-like, shape (n_times, n_functions) | None
        Your own functions instead, such as wavelets, on the samples from ``tmin`` to ``tmax`` or on
        those of the whole epoch.
    waveforms : mne.Evoked | list of mne.Evoked | dict of str to mne.Evoked | None
        Extended method: waveforms that are known up to their size, so that only delays and gains
        are sought. The keys of a dict name them. ``n_components="auto"`` keeps as many as help, in
        the given order.
    detrend : bool
        Published method: whether each trial may have an offset and a linear drift over the epoch,
        which the paper removes beforehand. In a window that fills the epoch, the waveform is then
        held at zero at both ends. The extended method treats trends as noise.
    rank : int | None
        Extended method: the rank of the picked channels. By default it is found from the data.
    max_iter : int
        The most iterations.
    tol : float
        Stop once an iteration changes the fit by less than this, in log-likelihood per trial.
    random_state : int | numpy.random.Generator | None
        Accepted as by the other latency estimators. Both methods are deterministic.
    info : mne.Info | None
        The channels and sampling rate, if ``X`` is an array.
    epoch_tmin : float | None
        The time of the first sample in seconds, if ``X`` is an array.
    verbose : bool | str | int | None
        MNE's log level during the calls.

    Attributes
    ----------
    evoked_ : mne.Evoked
        All waveforms at their mean delay and gain, with the channels and times of the average.
    evokeds_ : dict of str to mne.Evoked
        Each waveform by its name.
    metadata_ : pandas.DataFrame
        One row per trial: for each waveform ``<name>_delay`` and ``<name>_latency`` in seconds and
        the gain ``<name>_amplitude``; from the extended method also ``<name>_latency_sd`` and
        ``<name>_amplitude_sd``, and with a ``roi`` ``<name>_roi`` (see :doc:`/columns`).
    peaks_ : pandas.DataFrame
        For each waveform, the ``channel``, ``latency`` (seconds) and ``amplitude`` (SI units) of
        its peak at zero delay and unit gain. For each trial's size in microvolts give a ``roi``
        and use ``<name>_roi``: the extended method's gains are shrunk toward their mean.
    n_components_ : int
        The number of waveforms.
    evidence_ : pandas.DataFrame
        A row for each model that was fitted, with ``n_components`` and whether it was ``chosen``.
        The published method adds ``n_basis``, ``rss`` and ``aic``. The extended one adds a
        left-out trial's ``log_likelihood`` over that of noise, and its ``gain`` over the best
        smaller model with the standard error ``gain_se``.
    reliability_ : pandas.DataFrame
        For each component, the share of the true variance that the ``latency`` and ``amplitude``
        estimates explain (NaN for the published method), and a ``verdict`` in words.
    artifacts_ : pandas.Series
        Whether the extended method rejected each trial as an artifact. Such a trial is not used in
        the fit, but still gets estimates.
    converged_ : bool
        Whether ``tol`` was reached.
    n_iter_ : int
        The number of iterations.
    warnings_ : list of str
        The warnings that the fit gave.

    Examples
    --------
    >>> p3 = SWALE(picks=["Pz"], tmin=0.2, tmax=0.7, polarity=1, roi=["Pz"])
    >>> p3.fit(epochs).metadata_[["swale_latency", "swale_roi"]]  # doctest: +SKIP
    """

    name: str = "swale"
    n_components: int | str | None = None
    max_components: int = 3
    peak_window: tuple[float, float] | None = None
    n_basis: Any = None
    temporal_basis: Any = None
    waveforms: Any = None
    detrend: bool = True

    _method_options = (
        MethodOption("waveforms", "extended", "The published method estimates the waveform."),
        MethodOption("rank", "extended", "The published method fits one channel."),
        MethodOption("detrend", "published", "The extended method treats trends as noise."),
    )

    def _make_specs(self, trials: Trials) -> list[ComponentSpec]:
        check_name(self.name)
        check_count("n_components", self.n_components, also=["auto", None])
        check_count("max_components", self.max_components)
        check_flag("detrend", self.detrend)
        self._require_one_of("the waveform", "n_basis", "temporal_basis", "waveforms")
        window = make_window(self._layout, self.tmin, self.tmax, self.max_shift)
        if self.n_components == "auto":
            count = min(self.max_components, MOST_COMPONENTS)
        else:
            check_components(count := int(self.n_components or 1), window)
        if self.waveforms is not None:
            return self._given_specs(window)
        rule = read_peak_rule(self.peak_window, self.polarity, window, self._layout)
        basis = None
        if self.method == "extended":
            basis = extended_basis(self.n_basis, self.temporal_basis, window)
        return [
            ComponentSpec(name, window, temporal_basis=basis, peak_samples=rule.samples)
            for name in component_names(self.name, count)
        ]

    def _given_specs(self, window: Window) -> list[ComponentSpec]:
        given = self.waveforms
        if not isinstance(given, Mapping):
            listed = given if isinstance(given, list | tuple) else [given]
            given = dict(zip(component_names(self.name, len(listed)), listed, strict=True))
        if not given:
            raise ValueError("waveforms is empty. Give at least one Evoked, or leave it out.")
        if self.n_components not in (None, "auto", len(given)):
            raise ValueError(
                f"n_components={self.n_components}, but waveforms gives {len(given)}. Leave "
                "n_components out."
            )
        for name in given:
            check_name(name)
        return [
            ComponentSpec(name, window, waveform=read_waveform(evoked, window, self._layout, name))
            for name, evoked in given.items()
        ]

    def _decompose(self, task: FitInput, specs: list[ComponentSpec]) -> Decomposition:
        window = specs[0].window
        rule = read_peak_rule(self.peak_window, self.polarity, window, task.layout)
        fewest = 1 if self.n_components == "auto" else len(specs)
        fitted: Any
        if self.method == "published":
            bases = published_bases(self.n_basis, self.temporal_basis, window)
            sizes = range(fewest, len(specs) + 1)
            fitted = WeedaFit(task, window, self.name, rule, bases, sizes, bool(self.detrend))
            fitted = fitted.updated(
                components=[define(one, self, task) for one in fitted.components]
            )
            peaks, self.evidence_ = fitted.peaks, fitted.evidence
        else:
            fitted, _, self.evidence_ = choose_extended(task, specs, fewest)
            fitted, peaks = name_peaks(fitted, rule, self.name if self.waveforms is None else None)
        self.peaks_ = pd.DataFrame(list(peaks.values()), pd.Index(list(peaks), name="component"))
        self.n_components_ = len(peaks)
        return fitted

    def _finish(self, trials: Trials) -> None:
        if self.method == "extended":  # a waveform has since taken the size that the trials have
            for name, reading in self._fitted.readings.items():
                self.peaks_.loc[name, "amplitude"] = reading.site @ self._component(name).at_peak
