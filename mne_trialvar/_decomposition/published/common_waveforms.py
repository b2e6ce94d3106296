"""Common waveform estimation as printed, between MNE's times and channels and the numerics."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import ks_2samp

from ..._input.arguments import check_number
from ..._input.layout import Layout
from ..._input.limits import require_cwe_memory
from ..._input.messages import warn
from ..._input.trials import Trials
from ..._input.windows import event_times
from ..._numerics.arrays import Array
from ..._numerics.shifting import shift
from ..._papers.detection import is_detected_in_window
from ..._papers.takeda.fit import Problem, Weights, estimate_delays
from ..._papers.takeda.landscape import Landscape
from ..._papers.takeda.search import Restarts
from ..._papers.takeda.waveforms import (
    apply_filters,
    fit_gains,
    phase_factors,
    shift_filters,
    to_spectra,
    to_times,
)
from ..base import Estimates, FitInput
from ..common_waveforms import residual
from ..specs import ComponentSpec, make_onsets, read_span
from .base import PublishedFit, PublishedScore

ALPHA = 0.05  # the paper's level for the residual test


def read_spread(spread: Any, layout: Layout) -> float | None:
    """Check ``init_spread``, and return it in samples."""
    if spread is None:
        return None
    check_number("init_spread", spread)
    duration = np.ptp(layout.times)
    if not 0 < spread <= duration:
        raise ValueError(
            f"init_spread={spread:g} s, but it must be above zero and within the epochs' "
            f"{duration:g} s. If it is in milliseconds, divide it by 1000."
        )
    return spread * layout.sfreq


class TakedaFit(PublishedFit):
    """Waveforms as long as the epoch, which shift around it in a circle.

    The paper's model has no gains. Those reported are fitted afterwards, by least squares.
    ``objectives`` holds each restart's objective and then the final one, as shares of the data's
    weighted power.
    """

    # (component,) mean lags of the search, which the reported waveforms take from the delays.
    _common: Array | int = 0

    def __init__(
        self,
        task: FitInput,
        specs: Sequence[ComponentSpec],
        weights: Weights,
        restarts: Restarts,
        spatial_rank: int | None,
    ) -> None:
        trials = task.trials
        self.layout = layout = task.layout
        n_times = len(layout.times)
        require_cwe_memory(len(trials), layout, [one.window for one in specs])
        self._specs = specs = [_on_whole_axis(one, trials, layout) for one in specs]
        self._reaches = np.array([int(one.window.max_shift * layout.sfreq + 1e-6) for one in specs])
        self._weights = replace(weights, channels=weights.channels / layout.scale**2)
        data = layout.modelled(trials)
        channel_weights = np.bincount(layout.picks, self._weights.channels, data.shape[1])
        given = np.array([0 * data[0] if one.waveform is None else one.waveform for one in specs])
        problem = Problem(
            to_spectra(data),
            n_times,
            replace(weights, channels=channel_weights),
            self._onsets(trials),
            self._reaches,
            to_spectra(given),
            spatial_rank,
        )
        windows = [one.window.samples for one in specs]
        solution, objectives = estimate_delays(problem, windows, restarts, task.max_iter)
        self._lags, self.n_iter, self.converged = solution
        self.objectives = np.r_[objectives, problem.misfit(self._lags)]
        self.objectives /= problem.weights.power(problem.spectra)
        self._spectra = problem.waveforms(self._lags)
        self._marks = problem.landscape(self._spectra).marks
        self._common = problem.common_lags(self._lags)

        # Sought waveforms have a mean gain of one by Eq. 5, up to what they share with others.
        lags, gains = self._read_out(trials)
        mean = np.nanmean(gains, axis=0)
        self._sizes = np.where(problem.sought | (mean == 0), 1.0, mean)
        self._excess = mean / self._sizes - 1
        self.estimates = self._estimates(trials, lags, gains)
        centred = to_times(self._spectra * phase_factors(self._common, n_times)[..., None], n_times)
        self.components = []
        scored = []  # within the windows, as in the extended method; the rest is mostly noise
        for k, (spec, window) in enumerate(zip(specs, windows, strict=True)):
            reach = round(spec.window.max_shift * layout.sfreq)
            onsets = problem.onsets[:, k]
            detected = is_detected_in_window(layout.picked(trials), onsets, window, reach)
            waveform = centred[k] if problem.sought[k] else self._sizes[k] * given[k]
            self.components.append(one := self._describe(spec, waveform, detected))
            scored.append(replace(one, waveform=waveform * np.isin(range(n_times), np.r_[window])))
        self._scorer = PublishedScore(trials, layout, scored, task.rank)

    def locate(self, trials: Trials) -> dict[str, Estimates]:
        """Find each trial's least-squares delays, and its gains there."""
        return self._estimates(trials, *self._read_out(trials))

    def superpose(self, estimates: dict[str, Estimates], names: Sequence[str]) -> Array:
        """Sum the named waveforms as in Eq. 8: without gains, and a known one as it was given."""
        n_times = len(self.layout.times)
        model: Any = 0
        for one, size in zip(self.components, self._sizes, strict=True):
            if one.name in names:
                lags = one.lag_in_epoch(estimates[one.name].delay, self.layout)
                model += apply_filters(one.waveform / size, shift_filters(lags, n_times), n_times)
        return model

    def _estimates(self, trials: Trials, lags: Array, gains: Array) -> dict[str, Estimates]:
        onsets = make_onsets(trials, self.layout, self._specs)
        delays = (onsets + lags - self._common) / self.layout.sfreq
        gains = gains / self._sizes - self._excess
        at_limit = np.abs(lags) == self._reaches.clip(1)
        return {
            one.name: Estimates(delays[:, k], gains[:, k], at_limit=at_limit[:, k])
            for k, one in enumerate(self._specs)
        }

    def _onsets(self, trials: Trials) -> Array:
        """Return the (trial, component) samples from the epoch's axis to each waveform's."""
        layout = self.layout
        starts = [one.window.times[0] for one in self._specs] - layout.times[0]
        return np.round(make_onsets(trials, layout, self._specs) + starts * layout.sfreq, 9)

    def _read_out(self, trials: Trials) -> tuple[Array, Array]:
        """Return the (trial, component) lags, and the gains of the waveforms as in Eq. 7."""
        layout, onsets = self.layout, self._onsets(trials)
        spectra = to_spectra(layout.picked(trials))
        products = self._weights.products(spectra, self._spectra[..., layout.picks])
        landscape = Landscape(*products, onsets, self._reaches, len(layout.times))
        # The most alike of the fitted trials gives a start, so these get their own delays again.
        lags = landscape.best(self._lags[KDTree(self._marks).query(landscape.marks)[1]])
        gains = fit_gains(*products, phase_factors(onsets + lags, len(layout.times)))
        return lags, np.where(np.isnan(onsets), np.nan, gains)


def _on_whole_axis(spec: ComponentSpec, trials: Trials, layout: Layout) -> ComponentSpec:
    """Give a component that is locked to a column a time axis as long as the epoch."""
    if spec.column is None:
        return spec
    events = event_times(trials, spec.column)
    times, sfreq = layout.times, layout.sfreq
    if outside := np.sum((events < times[0]) | (events > times[-1])):
        warn(
            f"In {outside} trials {spec.column!r} lies outside the epoch, and the published method "
            f"wraps {spec.name!r} around to the other end. Set those values to NaN, cut longer "
            "epochs, or use method='extended'."
        )
    first, last = np.rint(spec.window.times[[0, -1]] * sfreq)
    start = np.clip(round((times[0] - np.nanmean(events)) * sfreq), last + 1 - len(times), first)
    window = replace(spec.window, times=(start + np.arange(len(times))) / sfreq)
    waveform = None if spec.waveform is None else shift(spec.waveform, first - start, len(times))
    return replace(spec, window=window, waveform=waveform)


def choose_published(
    task: FitInput,
    specs: Sequence[ComponentSpec],
    fewest: int,
    window: Any,
    weights: Weights,
    *settings: Any,
) -> tuple[TakedaFit, list[TakedaFit], pd.DataFrame]:
    """Add components until the residual is alike before and after time zero, as in the paper.

    ``window`` bounds the comparison, and ``settings`` are the further arguments of ``TakedaFit``.
    Returns the last fit, all fits, and a row for each.
    """
    before, after = _tested_samples(window, task.layout)
    fits, rows = [], []
    for count in range(fewest, len(specs) + 1):
        fits.append(fit := TakedaFit(task, specs[:count], weights, *settings))
        left = (residual(task.trials, fit) / task.layout.scale[:, None])[:, weights.channels > 0]
        test = ks_2samp(left[..., before].ravel(), left[..., after].ravel(), method="asymp")
        chosen = test.pvalue >= ALPHA or count == len(specs)
        rows.append((count, test.statistic, test.pvalue, chosen))
        if chosen:
            break
    return fit, fits, pd.DataFrame(rows, columns=["n_components", "statistic", "p_value", "chosen"])


def _tested_samples(window: Any, layout: Layout) -> tuple[Array, Array]:
    """Return the samples before time zero and those from there on, within ``residual_window``."""
    window = (None, None) if window is None else window
    samples = np.r_[read_span("residual_window", window, layout, layout.times[0])]
    times = layout.times[samples]
    before, after = samples[times < 0], samples[times >= 0]
    if min(len(before), len(after)) < 2:
        raise ValueError(
            "The published n_components='auto' compares the residual before and after time zero, "
            f"but the epoch or residual_window runs from {times[0]:g} to {times[-1]:g} s. Let it "
            "span zero, give n_components, or use method='extended'."
        )
    return before, after
