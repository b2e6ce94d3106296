"""The extended method, between MNE's times and channels and the numerics' arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pandas as pd

from .._boundary.layout import Layout, take_channels
from .._boundary.messages import warn
from .._boundary.trials import Trials
from .._boundary.windows import Window, event_times
from .._numerics.arrays import Array
from .._numerics.model.fitting import Fit
from .._numerics.model.frame import Target
from .._numerics.model.judging import SURE, gain_over, is_positive, stands_out
from .._numerics.model.result import Located, ShiftModel
from .._numerics.model.search import fit_given, fit_model, fit_responses
from .._numerics.model.waveforms import final_waveforms
from .decomposition import Decomposition, Estimates, Response, find_peak

_EDGE = 0.03  # share of the lags, at either end, that counts as max_shift
_FEW, _MOST = 5, 0.6  # number and share of new trials, all failing the screen, that draw a warning


@dataclass(frozen=True)
class Sought:
    """One component to fit. ``window.max_shift`` is zero if its delays are known."""

    name: str
    window: Window
    column: str | None = None  # the metadata column that it is locked to
    waveform: Array | None = None  # (modelled channel, window.times), if known up to its size
    temporal_basis: Array | None = None  # (window.samples, function); by default B-splines
    spatial_basis: Array | None = None  # (picked channel, pattern); by default any pattern
    spatial_rank: int | None = None  # by default chosen on left-out trials


def make_targets(layout: Layout, sought: Sequence[Sought]) -> list[Target]:
    """Say in samples and picked channels what is sought."""
    targets = []
    for one in sought:
        samples = one.window.samples
        targets.append(
            Target(
                round((one.window.times[samples.start] - layout.times[0]) * layout.sfreq, 6),
                samples.stop - samples.start,
                one.window.max_shift * layout.sfreq,
                one.column is not None,
                one.temporal_basis,
                one.spatial_basis,
                None if one.waveform is None else one.waveform[layout.picks, samples],
                one.spatial_rank,
            )
        )
    return targets


def make_onsets(trials: Trials, layout: Layout, sought: Sequence[Sought]) -> Array:
    """(trial, component) samples from time zero to the event that each is locked to."""
    zeros = np.zeros(len(trials))
    times = [zeros if one.column is None else event_times(trials, one.column) for one in sought]
    return np.column_stack(times) * layout.sfreq


class ExtendedFit(Decomposition):
    """The shared model of all three latency estimators.

    ``fitted`` is the outcome of ``fit_model`` on these trials, for a caller that already has it.
    The attribute ``noise_cov`` costs a pass over the data, so is there only ``with_noise_cov``.
    """

    def __init__(
        self,
        trials: Trials,
        layout: Layout,
        sought: Sequence[Sought],
        *,
        rank: int | None = None,
        max_iter: int = 200,
        tol: float = 1e-3,
        fitted: tuple[Fit, Fit] | None = None,
        with_noise_cov: bool = False,
    ) -> None:
        self.layout, self.sought = layout, list(sought)
        onsets = make_onsets(trials, layout, sought)
        targets = make_targets(layout, sought)
        _check(sought, targets, onsets, len(layout.times))
        data = layout.picked(trials)
        fit, empty = fitted or fit_model(data, targets, onsets, rank, max_iter, tol)
        responses, order = self._responses(trials, fit)
        fit = fit.reordered(order)
        self.model = ShiftModel(fit, empty, onsets)
        self.converged, self.n_iter = fit.converged, fit.n_iter
        # The gains' prior has mean one; make that exact for these trials.
        self._mean_gains = [
            max(float(np.nanmean(one.amplitude)), 0.5) for one in self.model.located
        ]
        self.responses = [
            replace(response, waveform=size * response.waveform)
            for response, size in zip(responses, self._mean_gains, strict=True)
        ]
        self.artifacts = ~fit.usable
        if with_noise_cov:
            self.noise_cov = self.model.noise_cov(data)
        self.estimates = self._estimates(self.model.located, onsets)
        self.unconvincing = [s.name for k, s in enumerate(sought) if not stands_out(fit, k, SURE)]

    @property
    def held_out(self) -> Array:
        """Each fitted trial's log-likelihood under the others' waveforms, less that as noise."""
        return self.model.held_out

    @property
    def spatial_ranks(self) -> dict[str, int]:
        """How many patterns each response has."""
        return {s.name: len(p.sources) for s, p in zip(self.sought, self.model.parts, strict=True)}

    def locate(self, trials: Trials) -> dict[str, Estimates]:
        """Estimate each response in any trials."""
        return self._apply(trials)[0]

    def score(self, trials: Trials) -> float:
        """Mean log-likelihood of a trial, less that under noise alone."""
        return float(self._apply(trials)[1].mean())

    def _apply(self, trials: Trials) -> tuple[dict[str, Estimates], Array]:
        onsets = make_onsets(trials, self.layout, self.sought)
        located, held_out, strange = self.model.locate(self.layout.picked(trials), onsets)
        if strange.sum() >= _FEW and strange.mean() > _MOST:
            warn(
                f"{strange.sum()} of {len(strange)} trials are far larger than the fitted ones, so "
                "their estimates mean little. Give them the same units, filters and cleaning, or "
                "fit again with them."
            )
        return self._estimates(located, onsets), held_out

    def _responses(self, trials: Trials, fit: Fit) -> tuple[list[Response], Array]:
        """The responses, and which of the fit's parts each is."""
        layout, responses = self.layout, []
        others = np.setdiff1d(np.arange(len(layout.info.ch_names)), layout.picks)
        data = take_channels(layout.modelled(trials), others) if len(others) else None
        order = np.concatenate([layout.picks, others])
        for one, part, found in zip(
            self.sought, fit.parts, final_waveforms(fit, data), strict=True
        ):
            waveform = np.zeros((len(order), len(one.window.times)))
            samples = one.window.samples
            if one.waveform is None:
                waveform[order, samples] = found
            else:
                waveform[:, samples] = part.scale * one.waveform[:, samples]
            peak = find_peak(waveform, one.window, layout)
            responses.append(Response(one.name, one.window, waveform, peak, one.column))
        # Of components that were sought alike, the earlier name goes to the earlier peak.
        which = np.arange(len(responses))
        kinds = [_kind(one) for one in self.sought]
        for kind in set(kinds):
            alike = [k for k, other in enumerate(kinds) if other == kind]
            which[alike] = sorted(alike, key=lambda k: responses[k].peak)
        named = zip(self.sought, which, strict=True)
        return [replace(responses[k], name=one.name) for one, k in named], which

    def _estimates(self, located: list[Located], onsets: Array) -> dict[str, Estimates]:
        estimates, sfreq = {}, self.layout.sfreq
        for k, (one, found) in enumerate(zip(self.sought, located, strict=True)):
            lags = self.model.parts[k].lags
            estimates[one.name] = Estimates(
                (onsets[:, k] + found.delay) / sfreq,
                found.amplitude / self._mean_gains[k],
                latency_sd=found.delay_sd / sfreq,
                amplitude_sd=found.amplitude_sd / self._mean_gains[k],
                at_limit=_at_limit(found.probability, self.model.parts[k].prior.over(lags)),
                posterior=(lags / sfreq, found.probability),
            )
        return estimates


def _at_limit(probability: Array, prior: Array) -> Array:
    """Whether each trial is likeliest at an outermost lag, and its posterior is drawn there too."""
    edge = max(1, round(_EDGE * len(prior)))
    best = (probability / prior).argmax(axis=1)
    outer = np.maximum(
        *(probability[:, end].sum(1) for end in (np.s_[: 4 * edge], np.s_[-4 * edge :]))
    )
    return ((best < edge) | (best >= len(prior) - edge)) & (outer > 0.3)


def _kind(one: Sought) -> tuple[object, ...]:
    window, given = one.window, (one.waveform, one.temporal_basis, one.spatial_basis)
    return window.tmin, window.tmax, window.max_shift, one.column, one.spatial_rank, *map(id, given)


def _check(sought: Sequence[Sought], targets: list[Target], onsets: Array, n_times: int) -> None:
    for one, target, onset in zip(sought, targets, onsets.T, strict=True):
        first = target.start + onset
        count = int(((first + target.length > 1) & (first < n_times - 1)).sum())
        if count < 3:
            raise ValueError(
                f"Component {one.name!r} lies within the epoch in only {count} trials, and at "
                f"least 3 are needed. Check column {one.column!r}, or cut longer epochs."
            )
        if target.waveform is not None and not target.waveform.any():
            raise ValueError(
                f"The waveform given for {one.name!r} is zero on the picked channels between "
                f"{one.window.tmin:g} and {one.window.tmax:g} s. Check its times and picks."
            )


def choose_extended(
    trials: Trials,
    layout: Layout,
    candidates: Iterable[Sequence[Sought]],
    *,
    rank: int | None = None,
    max_iter: int = 200,
    tol: float = 1e-3,
    margin: float | Sequence[float] = 3.0,
    whole: bool = False,
) -> tuple[ExtendedFit, list[ExtendedFit], pd.DataFrame]:
    """Fit ever larger candidates, until left-out trials no longer gain.

    A candidate must gain its ``margin`` of standard errors over the best with fewer components,
    with each component standing out; among equally large ones the greatest gain wins. The search
    ends after a size that brought nothing. Returns the best fit, all fits, and a row for each.
    Candidates that are compared keep all that their windows hold; a lone one only if ``whole``.
    """
    candidates = [list(sought) for sought in candidates]
    everything = [one for sought in candidates for one in sought]
    room = make_targets(layout, everything), make_onsets(trials, layout, everything)
    margins = np.broadcast_to(margin, len(candidates))
    fits: list[ExtendedFit] = []
    rows = []
    best = reference = None
    for size, group in groupby(candidates, len):
        admitted = []
        for sought in group:
            targets, onsets = make_targets(layout, sought), make_onsets(trials, layout, sought)
            _check(sought, targets, onsets, len(layout.times))
            if not fits:
                shared = room if whole or len(candidates) > 1 else None
                data = layout.picked(trials)
                fit, empty = fit_model(data, targets, onsets, rank, max_iter, tol, shared)
                first = fit
            else:
                fit = fit_responses(empty, targets, onsets, len(layout.times), max_iter, tol)
            fits.append(ExtendedFit(trials, layout, sought, fitted=(fit, empty)))
            if reference is None:
                gain = fits[0].held_out + (0 if fit is first else gain_over(first, fit))
                total = gain.mean()
            else:
                gain = gain_over(reference[0], fit)
                total = reference[1] + gain.mean()
            rows.append((size, total, gain.mean(), gain.std() / np.sqrt(len(gain))))
            if reference is None or (
                is_positive(gain, margins[len(fits) - 1]) and not fits[-1].unconvincing
            ):
                admitted.append((total, fit, fits[-1]))
        if not admitted:
            break
        total, fit, best = max(admitted, key=lambda entry: entry[0])
        reference = fit, total
    assert best is not None
    table = pd.DataFrame(rows, columns=["n_components", "log_likelihood", "gain", "gain_se"])
    return best, fits, table.assign(chosen=[fit is best for fit in fits])


class Yardstick:
    """Scores a published method's waveforms on the scale of the extended method's ``score``.

    A method that picks each trial's best delay fits any trial better the further it may search, so
    its own objective cannot compare settings. Here the delays are integrated out.
    """

    def __init__(self, trials: Trials, fitted: Decomposition, rank: int | None = None) -> None:
        self._layout, self._sought = fitted.layout, []
        for response in fitted.responses:
            used = response.window.times[response.waveform[fitted.layout.picks].any(axis=0)]
            if len(used) > 2:
                window = replace(response.window, tmin=used[0], tmax=used[-1])
                self._sought.append(
                    Sought(response.name, window, response.column, response.waveform)
                )
        self._model = None
        if self._sought:
            onsets = make_onsets(trials, self._layout, self._sought)
            targets = make_targets(self._layout, self._sought)
            fits = fit_given(self._layout.picked(trials), targets, onsets, rank)
            self._model = ShiftModel(*fits, onsets)

    def score(self, trials: Trials) -> float:
        """Mean log-likelihood of a trial, less that under noise alone."""
        data = self._layout.picked(trials)
        if self._model is None:
            return 0.0
        onsets = make_onsets(trials, self._layout, self._sought)
        return float(self._model.locate(data, onsets)[1].mean())
