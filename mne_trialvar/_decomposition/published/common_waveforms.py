"""Common waveform estimation as printed, between MNE's times and channels and the numerics."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import ks_2samp

from ..._input.arguments import check_number
from ..._input.layout import Layout
from ..._input.limits import require_cwe_memory
from ..._input.messages import shows_progress, warn
from ..._input.trials import Trials
from ..._input.windows import event_times, make_window
from ..._numerics.arrays import Array
from ..._numerics.shifting import shift
from ..._papers.takeda.evidence import holds_response
from ..._papers.takeda.fit import Problem, Weights, estimate_delays
from ..._papers.takeda.locate import Landscape
from ..._papers.takeda.waveforms import fit_gains, phase_factors, to_spectra, to_times
from ..base import Decomposition, Estimates, FittedComponent, find_peak
from ..specs import ComponentSpec, make_onsets
from .score import PublishedScore

ALPHA = 0.05  # the paper's level for the residual test


@dataclass(frozen=True)
class Settings:
    """The estimator's arguments, checked."""

    channel_weights: Array  # (picked channel,)
    frequency_weights: Array
    spatial_rank: int | None
    seeds: Array  # one for each restart
    max_iter: int
    n_jobs: int | None
    spread: float | None  # SD of the restarts' first lags, in samples


def read_spread(spread: Any, layout: Layout) -> float | None:
    """Return ``init_spread`` in samples."""
    if spread is None:
        return None
    check_number("init_spread", spread)
    duration = float(np.ptp(layout.times))
    if not 0 < spread <= duration:
        raise ValueError(
            f"init_spread={spread:g} s, but it must be above zero and within the epochs' "
            f"{duration:g} s. If it is in milliseconds, divide it by 1000."
        )
    return float(spread * layout.sfreq)


class PublishedFit(Decomposition):
    """Waveforms as long as the epoch, which shift around it in a circle.

    The paper's model has no gains. Those reported are fitted afterwards, by least squares.
    """

    # (component,) mean lags of the search, which the reported waveforms take from the delays.
    _common: Array | int = 0

    def __init__(
        self, trials: Trials, layout: Layout, specs: Sequence[ComponentSpec], settings: Settings
    ) -> None:
        require_cwe_memory(len(trials), layout, [one.window for one in specs])
        self.layout, self._asked = layout, list(specs)
        self._whole = [_on_whole_axis(one, trials, layout) for one in specs]
        channel_weights = np.zeros(len(layout.info.ch_names))
        channel_weights[layout.picks] = settings.channel_weights / layout.scale**2
        weights = Weights(channel_weights, settings.frequency_weights)
        self._reaches = np.array([int(s.window.max_shift * layout.sfreq + 1e-6) for s in specs])
        known = {
            k: to_spectra(one.waveform[None])[:, 0]
            for k, one in enumerate(self._whole)
            if one.waveform is not None
        }
        problem = Problem(
            to_spectra(layout.modelled(trials)),
            len(layout.times),
            weights,
            self._onsets(trials),
            self._reaches,
            known,
            settings.spatial_rank,
        )
        solution = estimate_delays(
            problem,
            [one.window.samples for one in self._whole],
            settings.seeds,
            settings.max_iter,
            settings.n_jobs,
            shows_progress(),
            settings.spread,
        )
        self.converged, self.n_iter = solution.converged, solution.n_iter
        self._spectra, self._weights = problem.waveforms(solution.lags), weights.of(layout.picks)
        self._lags, self._marks = solution.lags, problem.landscape(self._spectra).marks
        self._common = problem.common_lags(solution.lags)

        lags, gains = self._read_out(trials)
        # Sought waveforms have a mean gain of one by Eq. 5, up to what they share with others.
        mean = np.nanmean(gains, axis=0)
        self._sizes = np.array([m if k in known and m else 1.0 for k, m in enumerate(mean)])
        self._excess = mean / self._sizes - 1
        self.estimates = self._estimates(trials, lags, gains)
        self.components = []
        centred = self._spectra * phase_factors(self._common, len(layout.times))[..., None]
        waveforms = to_times(centred, len(layout.times))
        for one, waveform, size in zip(self._whole, waveforms, self._sizes, strict=True):
            waveform = size * (waveform if one.waveform is None else one.waveform)
            peak = find_peak(waveform, one.window, layout)
            self.components.append(
                FittedComponent(one.name, one.window, waveform, peak, one.column)
            )

    def finish(self, trials: Trials, rank: int | None) -> "PublishedFit":
        """Add what only the chosen fit needs: its score, and whether its responses stand out."""
        layout, data = self.layout, self.layout.picked(trials)
        # Scored within the windows, as the extended method is. The rest is mostly averaged noise.
        scored = copy.copy(self)
        scored.components = [_within_window(component) for component in self.components]
        self._scorer = PublishedScore(trials, scored, rank)
        self.undetected = []
        for one, onset in zip(self._whole, self._onsets(trials).T, strict=True):
            reach, samples = round(one.window.max_shift * layout.sfreq), one.window.samples
            if not holds_response(data, onset, samples, reach):
                self.undetected.append(one.name)
        return self

    def locate(self, trials: Trials) -> dict[str, Estimates]:
        """Each trial's least-squares delays, and its gains there."""
        return self._estimates(trials, *self._read_out(trials))

    def score(self, trials: Trials) -> float:
        """Mean log-likelihood of a trial, less that under noise alone."""
        return self._scorer.score(trials)

    def reconstruct(self, trials: Trials, names: Sequence[str]) -> Array:
        """The (trial, modelled channel, time) sum of the named responses."""
        lags, gains = self._read_out(trials)
        gains = np.nan_to_num(gains - self._excess * self._sizes)
        gains *= [one.name in names for one in self._asked]
        n_times = len(self.layout.times)
        factors = phase_factors(self._onsets(trials) + lags, n_times)
        model = to_times(factors * gains @ self._spectra, n_times)
        offsets = np.array([component.waveform.mean(axis=1) for component in self.components])
        return model + (gains / self._sizes @ offsets)[..., None]  # only given waveforms have any

    def residual(self, trials: Trials) -> Array:
        """Eq. 8 on the picked channels, less each trial's mean, which no waveform can hold."""
        layout, n_times = self.layout, len(self.layout.times)
        factors = phase_factors(self._onsets(trials) + self._read_out(trials)[0], n_times)
        model = factors @ self._spectra[..., layout.picks]
        return to_times(to_spectra(layout.picked(trials)) - model, n_times)

    def _estimates(self, trials: Trials, lags: Array, gains: Array) -> dict[str, Estimates]:
        onsets = make_onsets(trials, self.layout, self._asked)
        delays = (onsets + lags - self._common) / self.layout.sfreq
        gains = gains / self._sizes - self._excess
        at_limit = (np.abs(lags) == self._reaches) & (self._reaches > 0)
        return {
            one.name: Estimates(delays[:, k], gains[:, k], at_limit=at_limit[:, k])
            for k, one in enumerate(self._asked)
        }

    def _onsets(self, trials: Trials) -> Array:
        """(trial, component) samples by which each waveform's axis lies from the epoch's."""
        layout = self.layout
        starts = np.array([one.window.times[0] for one in self._whole]) - layout.times[0]
        return np.round(make_onsets(trials, layout, self._asked) + starts * layout.sfreq, 9)

    def _read_out(self, trials: Trials) -> tuple[Array, Array]:
        """The (trial, component) lags, and the gains of the waveforms as they entered Eq. 7."""
        layout, onsets = self.layout, self._onsets(trials)
        spectra = to_spectra(layout.picked(trials))
        products = self._weights.products(spectra, self._spectra[..., layout.picks])
        landscape = Landscape(*products, onsets, self._reaches, len(layout.times))
        # The most alike of the fitted trials gives a start, so these get their own delays again.
        lags = landscape.best(self._lags[KDTree(self._marks).query(landscape.marks)[1]])
        gains = fit_gains(*products, phase_factors(onsets + lags, len(layout.times)))
        return lags, np.where(np.isnan(onsets), np.nan, gains)


def _within_window(component: FittedComponent) -> FittedComponent:
    waveform, samples = np.zeros_like(component.waveform), component.window.samples
    waveform[:, samples] = component.waveform[:, samples]
    return replace(component, waveform=waveform)


def _on_whole_axis(one: ComponentSpec, trials: Trials, layout: Layout) -> ComponentSpec:
    """Give a component that is locked to a column a time axis as long as the epoch."""
    if one.column is None:
        return one
    events, sfreq, n_times = event_times(trials, one.column), layout.sfreq, len(layout.times)
    if outside := int(((events < layout.times[0]) | (events > layout.times[-1])).sum()):
        warn(
            f"In {outside} trials {one.column!r} lies outside the epoch, and the published method "
            f"wraps {one.name!r} around to the other end. Set those values to NaN, cut longer "
            "epochs, or use method='extended'."
        )
    first, last = np.rint(one.window.times[[0, -1]] * sfreq).astype(int)
    start = min(
        max(round((layout.times[0] - np.nanmean(events)) * sfreq), last + 1 - n_times), first
    )
    window = replace(one.window, times=np.arange(start, start + n_times) / sfreq)
    waveform = None if one.waveform is None else shift(one.waveform, int(first - start), n_times)
    return replace(one, window=window, waveform=waveform)


def choose_published(
    trials: Trials,
    layout: Layout,
    candidates: Iterable[Sequence[ComponentSpec]],
    settings: Settings,
    window: Any,
) -> tuple[PublishedFit, list[PublishedFit], pd.DataFrame]:
    """The paper's evaluation: add components until the residual is alike before and after zero.

    ``window`` bounds the comparison. Returns the last fit, all fits, and a row for each.
    """
    before, after = _tested_samples(window, layout)
    fits, rows = [], []
    for specs in candidates:
        fits.append(PublishedFit(trials, layout, specs, settings))
        used = settings.channel_weights > 0
        residual = fits[-1].residual(trials)[:, used] / layout.scale[used, None]
        test = ks_2samp(residual[..., before].ravel(), residual[..., after].ravel(), method="asymp")
        rows.append((len(specs), test.statistic, test.pvalue))
        if test.pvalue >= ALPHA:
            break
    table = pd.DataFrame(rows, columns=["n_components", "statistic", "p_value"])
    return fits[-1], fits, table.assign(chosen=[fit is fits[-1] for fit in fits])


def _tested_samples(window: Any, layout: Layout) -> tuple[Array, Array]:
    """The samples before time zero and those from there on, within ``residual_window``."""
    samples = np.arange(len(layout.times))
    if window is not None:
        if np.ndim(window) != 1 or len(window) != 2:
            raise TypeError(f"residual_window must be two times in seconds, but is {window!r}.")
        try:
            tmin = layout.times[0] if window[0] is None else window[0]
            samples = samples[make_window(layout, tmin, window[1], 0.0).samples]
        except (TypeError, ValueError) as error:
            raise type(error)(f"In residual_window: {error}") from error
    times = layout.times[samples]
    before, after = samples[times < 0], samples[times >= 0]
    if min(len(before), len(after)) < 2:
        what, remedy = (
            ("the epochs run", "Cut epochs that span")
            if window is None
            else ("residual_window runs", "Let it span")
        )
        raise ValueError(
            "The published n_components='auto' compares the residual before and after time zero, "
            f"but {what} from {times[0]:g} to {times[-1]:g} s. {remedy} zero, give n_components, "
            "or use method='extended'."
        )
    return before, after
