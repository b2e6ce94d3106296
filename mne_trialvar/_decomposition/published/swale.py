"""SWALE as printed, between MNE's times and channels and the numerics' arrays."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import mne
import numpy as np
import pandas as pd

from ..._input.layout import Layout
from ..._input.limits import require_swale_memory
from ..._input.trials import Trials
from ..._input.windows import Window
from ..._numerics.arrays import Array, blocks
from ..._numerics.shifting import peak_position
from ..._numerics.spatial import channel_covariance, make_whitener
from ..._papers import weeda
from ..._papers.detection import is_detected
from ..._papers.ivannikov.weighting import variances
from ..._papers.placements import detrend, identifiable_basis, trend_basis
from ..base import Decomposition, Estimates, FittedComponent
from ..swale_peaks import Peak, PeakRule, component_names
from .score import PublishedScore


@dataclass(frozen=True)
class _Candidate:
    n_basis: int
    basis: Array  # (2, sample, function)
    fit: weeda.Alternation
    edges: Array  # of the pieces, in samples of the window
    weights: Array  # (trial, piece, 2)
    rss: float
    aic: float


class PublishedFit(Decomposition):
    """The model of least AIC among ``bases`` (each with its derivatives) and ``sizes``."""

    def __init__(
        self,
        trials: Trials,
        layout: Layout,
        window: Window,
        name: str,
        rule: PeakRule,
        *,
        bases: Sequence[Array],
        sizes: Sequence[int],
        trends: bool,
        max_iter: int,
        tol: float,
    ) -> None:
        require_swale_memory(len(trials), window, bases[-1].shape[2], max(sizes))
        self.layout, self._window, self._trends = layout, window, trends
        data = layout.picked(trials)
        self._channel = _clearest_channel(data, rule)
        if len(layout.picks) > 1:
            mne.utils.logger.info(f"Fitting channel {layout.picked_names[self._channel]!r}")
        traces = self._traces(data[:, self._channel])
        candidates = [
            candidate
            for basis in bases
            for candidate in self._candidates(traces, basis, rule, max(sizes), max_iter, tol)
            if len(candidate.edges) - 1 in sizes
        ]
        if not candidates:
            raise ValueError(
                f"n_components={min(sizes)} needs as many peaks to split the waveform between, but "
                "it has fewer. Widen peak_window or the window, or ask for fewer waveforms."
            )
        best = min(candidates, key=lambda candidate: candidate.aic)
        self.evidence = pd.DataFrame(
            [(len(c.edges) - 1, c.n_basis, c.rss, c.aic, c is best) for c in candidates],
            columns=["n_components", "n_basis", "rss", "aic", "chosen"],
        )
        self.converged, self.n_iter = best.fit.converged, len(best.fit.rss)
        self._edges, self._shape = best.edges, best.basis @ best.fit.coef
        self._describe(trials, best, component_names(name, len(best.edges) - 1), rule)
        self.estimates = self._estimates(best.weights)
        self.undetected = [] if self._stands_out(data, best.basis[0]) else list(self.estimates)
        # The yardstick costs many times the fit, so its one channel is kept until it is needed.
        info = mne.pick_info(layout.info, [layout.picks[self._channel]], verbose="error")
        self._seen = replace(trials, data=data[:, [self._channel]], info=info, metadata=None)

    def locate(self, trials: Trials) -> dict[str, Estimates]:
        """Read each modelled trial's peak."""
        return self._estimates(self._weights(trials))

    def _estimates(self, weights: Array) -> dict[str, Estimates]:
        estimates = {}
        for k, (name, peak) in enumerate(self.peaks.items()):
            latency, height, at_limit = self._read_peaks(weights[:, k], *self._searches[k])
            estimates[name] = Estimates(
                latency - peak.latency, height / peak.amplitude, latency, at_limit=at_limit
            )
        return estimates

    def reconstruct(self, trials: Trials, names: Sequence[str]) -> Array:
        """Eq. 2: the first-order model of each trial, which is not an exact shift."""
        wanted = np.isin(list(self.peaks), names)
        return np.tensordot(self._weights(trials)[:, wanted], self._pieces[wanted], 2)

    def score(self, trials: Trials) -> float:
        """Mean log-likelihood of a trial in the fitted channel, less that under noise alone."""
        self.layout.picked(trials)  # refuses the same data as the other methods do
        return self._scorer.score(trials)

    @cached_property
    def _scorer(self) -> PublishedScore:
        alone, layout, only = copy.copy(self), self.layout, [self._channel]
        alone.layout = replace(layout, picks=layout.picks[only], scale=layout.scale[only])
        return PublishedScore(self._seen, alone)

    def _traces(self, data: Array) -> weeda.Traces:
        return weeda.Traces.of(data, self._window.samples, self._trends)

    def _weights(self, trials: Trials) -> Array:
        """(trial, piece, 2) of each piece and its derivative."""
        traces = self._traces(self.layout.picked(trials)[:, self._channel])
        return weeda.trial_weights(traces, self._shape, self._edges[None])[0][0]

    def _candidates(
        self, traces: weeda.Traces, given: Array, rule: PeakRule, most: int, *stop: Any
    ) -> Iterator[_Candidate]:
        """One waveform, and then the same split into ever more pieces."""
        start, shifts = self._window.samples.start, self._window.max_shift > 0
        basis = given * np.array([1, shifts])[:, None, None]
        if self._trends:
            told = identifiable_basis(basis[0], start, traces.n_times)
            if not told.size:
                raise ValueError(
                    "The basis cannot be told from an offset or a drift of the epoch. Give more "
                    "functions, narrow the window, or set detrend=False."
                )
            basis = basis @ np.linalg.lstsq(basis[0], told, rcond=None)[0]
        fit = weeda.alternate(traces, basis, *stop)
        shape = basis @ fit.coef
        peaks = weeda.extrema(weeda.average_model(fit.weights, shape))
        peaks = peaks[(peaks + start >= rule.samples.start) & (peaks + start < rule.samples.stop)]
        edges: Array | None = np.array([0, shape.shape[1]])
        while edges is not None:
            (weights,), (explained,) = weeda.trial_weights(traces, shape, edges[None])
            rss = traces.unexplained(explained)
            aic = weeda.aic(rss, traces, given.shape[2], len(edges) - 1, shifts)
            yield _Candidate(given.shape[2], basis, fit, edges, weights, rss, aic)
            edges = weeda.split_again(traces, shape, edges, peaks) if len(edges) <= most else None

    def _describe(self, trials: Trials, best: _Candidate, names: list[str], rule: PeakRule) -> None:
        """Set the responses on all channels, and where each one's peak is read."""
        layout, window, start = self.layout, self._window, self._window.samples.start
        modelled, row = layout.modelled(trials), layout.picks[self._channel]
        coef = np.concatenate(
            [
                weeda.waveform_coefficients(
                    self._traces(modelled[:, block]), best.basis, best.fit.weights
                )
                for block in blocks(modelled.swapaxes(0, 1))
            ]
        )
        shapes = coef @ best.basis.swapaxes(1, 2)
        self._pieces = np.zeros((len(names), 2, len(coef), len(layout.times)))
        self.components, self.peaks, self._searches = [], {}, []
        weights, reach = best.weights, int(np.ceil(window.max_shift * layout.sfreq - 1e-6))
        for k, (first, stop) in enumerate(pairwise(best.edges + start)):
            self._pieces[k, ..., first:stop] = shapes[..., first - start : stop - start]
            waveform = weeda.average_model(weights[:, k], self._pieces[k])
            top = rule.find(waveform[[row]], names[k])[1]
            low = max(first, rule.samples.start, top - reach)
            high = min(stop, rule.samples.stop, top + reach + 1)
            self._searches.append((slice(low - start, high - start), np.sign(waveform[row, top])))
            latency, height, _ = self._read_peaks(weights[:, k], *self._searches[k])
            peak = Peak(layout.info.ch_names[row], latency.mean(), weeda.mean_or_one(height))
            own = replace(
                window, tmin=float(layout.times[first]), tmax=float(layout.times[stop - 1])
            )
            self.peaks[names[k]] = peak
            self.components.append(FittedComponent(names[k], own, waveform, peak.latency))

    def _read_peaks(self, weights: Array, search: slice, sign: float) -> tuple[Array, Array, Array]:
        """Time and value of each modelled trial's extreme, and whether it ends the search."""
        model = sign * weights @ self._shape[:, search]
        position = peak_position(model)
        first = self.layout.times[self._window.samples][search.start]
        at_limit = (position == 0) | (position == model.shape[1] - 1)
        return first + position / self.layout.sfreq, sign * model.max(axis=1), at_limit

    def _stands_out(self, data: Array, functions: Array) -> bool:
        """Judged on all picks, since in noise alone the clearest channel looks like a response."""
        placed = np.zeros((functions.shape[1], data.shape[2]))
        placed[:, self._window.samples] = functions.T
        features = data @ detrend(placed).T
        return is_detected(make_whitener(channel_covariance(features, False)).filters @ features)


def _clearest_channel(data: Array, rule: PeakRule) -> int:
    """The picked channel whose average is largest, against its trials, where the peak is sought."""
    average = data.mean(axis=0)
    drifts = data @ (ramp := trend_basis(data.shape[2])[:, 1])
    spread = variances(data).mean(axis=0) - (drifts**2).mean(axis=0) / len(ramp)
    size = (rule.height(detrend(average)[:, rule.samples]) ** 2).mean(axis=1)
    return int((size / np.maximum(spread, 1e-300)).argmax())
