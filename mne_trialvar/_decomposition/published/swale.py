"""SWALE as printed, between MNE's times and channels and the numerics' arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from ..._input.channels import pick_info
from ..._input.limits import require_swale_memory
from ..._input.trials import Trials
from ..._input.windows import Window
from ..._numerics.arrays import Array
from ..._numerics.shifting import peak_position, shift
from ..._papers import weeda
from ..._papers.detection import is_detected_in_channels
from ..._papers.linalg import detrend, mean_or_one
from ..._papers.placements import identifiable_basis
from ..base import Estimates, FitInput, FittedComponent
from ..swale import Peak, PeakRule, component_names
from .base import PublishedFit, PublishedScore


class _Candidate(NamedTuple):
    n_components: int
    n_basis: int
    rss: float
    aic: float
    basis: Array  # (2, sample, function)
    fit: weeda.Alternation
    edges: Array  # of the pieces, in samples of the window


class WeedaFit(PublishedFit):
    """The model of least AIC among ``bases`` (each with its derivatives) and ``sizes``."""

    def __init__(
        self,
        task: FitInput,
        window: Window,
        name: str,
        rule: PeakRule,
        bases: Sequence[Array],
        sizes: Sequence[int],
        trends: bool,
    ) -> None:
        trials = task.trials
        require_swale_memory(len(trials), window, bases[-1].shape[2], sizes[-1])
        self.layout = layout = task.layout
        self._window = window
        self._trends = trends
        data = layout.picked(trials)
        self._channel = _clearest_channel(data, rule)
        if len(layout.picks) > 1:
            mne.utils.logger.info(f"Fitting channel {layout.picked_names[self._channel]!r}")
        traces = self._traces(data[:, self._channel])
        candidates = [
            one
            for basis in bases
            for one in self._candidates(task, traces, basis, rule, sizes[-1])
            if one.n_components in sizes
        ]
        if not candidates:
            raise ValueError(
                f"n_components={sizes[0]} needs as many peaks to split the waveform between, but "
                "it has fewer. Widen peak_window or the window, or ask for fewer waveforms."
            )
        best = min(candidates, key=lambda one: one.aic)
        self.evidence = pd.DataFrame(
            [(*one[:4], one is best) for one in candidates], columns=[*best._fields[:4], "chosen"]
        )
        self.converged = best.fit.converged
        self.n_iter = len(best.fit.rss)
        self._edges = best.edges
        self._shape = best.basis @ best.fit.coef
        self._describe_pieces(trials, best, component_names(name, best.n_components), rule)
        self.estimates = self.locate(trials)
        # Judged on all picks, since in noise alone the clearest channel looks like a response.
        if not is_detected_in_channels(data @ detrend(self._in_epoch(best.basis[0].T)).T):
            self.undetected = list(self.estimates)
        # The scorer costs many times the fit, so its one channel is kept until it is needed.
        info = pick_info(layout.info, [layout.picks[self._channel]])
        self._seen = replace(trials, data=data[:, [self._channel]], info=info, metadata=None)

    def locate(self, trials: Trials) -> dict[str, Estimates]:
        """Read each modelled trial's peak."""
        weights = self._weights(trials)
        estimates = {}
        for k, (name, peak) in enumerate(self.peaks.items()):
            latency, height, at_limit = self._read_peaks(weights[:, k], *self._searches[k])
            gain = height / peak.amplitude
            estimates[name] = Estimates(latency - peak.latency, gain, at_limit=at_limit)
        return estimates

    def reconstruct(self, trials: Trials, names: Sequence[str]) -> Array:
        """Model each trial by Eq. 2, which shifts only to first order."""
        wanted = np.isin(list(self.peaks), names)
        return np.tensordot(self._weights(trials)[:, wanted], self._pieces[wanted], 2)

    @cached_property
    def _scorer(self) -> PublishedScore:  # type: ignore[override]
        layout, only = self.layout, [self._channel]
        alone = replace(layout, picks=layout.picks[only], scale=layout.scale[only])
        return PublishedScore(self._seen, alone, self.components)

    def _traces(self, data: Array) -> weeda.Traces:
        return weeda.Traces.of(data, self._window.samples, self._trends)

    def _in_epoch(self, inside: Array) -> Array:
        """Pad (..., sample of the window) with zeros to the epoch's times."""
        return shift(inside, self._window.samples.start, len(self.layout.times))

    def _weights(self, trials: Trials) -> Array:
        """Fit the (trial, piece, 2) weights of each piece and its derivative."""
        traces = self._traces(self.layout.picked(trials)[:, self._channel])
        return weeda.trial_weights(traces, self._shape, self._edges)[0].reshape(len(trials), -1, 2)

    def _candidates(
        self, task: FitInput, traces: weeda.Traces, basis: Array, rule: PeakRule, most: int
    ) -> Iterator[_Candidate]:
        """Fit one waveform, and then split it into ever more pieces."""
        _, n_samples, n_basis = basis.shape
        start = self._window.samples.start
        shifts = self._window.max_shift > 0
        basis = np.array([basis[0], shifts * basis[1]])
        if self._trends:
            identifiable = identifiable_basis(basis[0], start, traces.n_times)
            if not identifiable.size:
                raise ValueError(
                    "The basis cannot be told from an offset or a drift of the epoch. Give more "
                    "functions, narrow the window, or set detrend=False."
                )
            basis = basis @ np.linalg.lstsq(basis[0], identifiable, rcond=None)[0]
        fit = weeda.alternate(traces, basis, task.max_iter, task.tol)
        shape = basis @ fit.coef
        peaks = weeda.extrema(weeda.average_model(fit.weights, shape))
        peaks = np.intersect1d(peaks, np.r_[rule.samples] - start)
        edges: Array | None = np.array([0, n_samples])
        while edges is not None:
            count = len(edges) - 1
            rss = traces.unexplained(weeda.trial_weights(traces, shape, edges)[1])
            aic = weeda.aic(rss, traces, n_basis, count, shifts)
            yield _Candidate(count, n_basis, rss, aic, basis, fit, edges)
            edges = weeda.split_again(traces, shape, edges, peaks) if count < most else None

    def _describe_pieces(
        self, trials: Trials, best: _Candidate, names: list[str], rule: PeakRule
    ) -> None:
        """Set the waveforms on all channels by Eq. 4, and where each one's peak is read."""
        layout, window = self.layout, self._window
        start, row = window.samples.start, layout.picks[self._channel]
        sums = self._traces(np.einsum("ja,jct->act", best.fit.weights, layout.modelled(trials)))
        coef = weeda.solve_waveform(sums, best.basis, best.fit.weights, sums.inside)[0]
        shapes = self._in_epoch((best.basis @ coef).swapaxes(1, 2))
        self._pieces = np.zeros((len(names), *shapes.shape))
        self.components = []
        self.peaks = {}
        self._searches = []
        weights = self._weights(trials)
        reach = int(np.ceil(window.max_shift * layout.sfreq - 1e-6))
        for k, (first, stop) in enumerate(pairwise(best.edges + start)):
            self._pieces[k, ..., first:stop] = shapes[..., first:stop]
            waveform = weeda.average_model(weights[:, k], self._pieces[k])
            top = rule.find(waveform[[row]], names[k])[1]
            low = max(first, rule.samples.start, top - reach)
            high = min(stop, rule.samples.stop, top + reach + 1)
            self._searches.append((slice(low - start, high - start), np.sign(waveform[row, top])))
            latency, height, _ = self._read_peaks(weights[:, k], *self._searches[k])
            self.peaks[names[k]] = Peak(
                layout.info.ch_names[row], latency.mean(), mean_or_one(height)
            )
            own = replace(window, tmin=layout.times.item(first), tmax=layout.times.item(stop - 1))
            self.components.append(FittedComponent(names[k], own, waveform, latency.mean()))

    def _read_peaks(self, weights: Array, search: slice, sign: float) -> tuple[Array, Array, Array]:
        """Find the time and value of each modelled trial's extreme, and whether it is at an end."""
        model = sign * weights @ self._shape[:, search]
        position = peak_position(model)
        latency = self._window.inside[search.start] + position / self.layout.sfreq
        return latency, sign * model.max(axis=1), np.isin(position, [0, model.shape[1] - 1])


def _clearest_channel(data: Array, rule: PeakRule) -> int:
    """Find the channel whose average is largest, against its trials, where the peak is sought."""
    variance = np.array([detrend(traces).var() for traces in data.swapaxes(0, 1)])
    heights = rule.height(detrend(data.mean(axis=0))[:, rule.samples])
    return int(((heights**2).mean(axis=1) / variance.clip(1e-300)).argmax())
