"""The extended method, between MNE's times and channels and the model's arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._input.channels import take_channels
from .._input.layout import Layout
from .._input.messages import warn
from .._input.trials import Trials
from .._model.results.model import Found, Located
from .._model.results.other_peaks import peaks_beside, share_beyond
from .._model.results.reversals import reversed_share
from .._model.separate import ModelFit, fit_separately
from .._numerics.arrays import Array
from .base import Decomposition, Estimates, FittedComponent, OtherPeak, find_peak
from .overlap import Overlap
from .plain_check import against_average, components_in_average
from .specs import ComponentSpec, in_samples, make_onsets, make_problem

_EDGE = 0.03  # share of the lags, at either end, that counts as max_shift
_FEW, _MOST = 5, 0.6  # number and share of new trials, all failing the screen, that draw a warning


class ExtendedFit(Decomposition):
    """The shared model of all three latency estimators.

    ``fitted`` is the outcome of ``fit`` on these trials, for a caller that already has it;
    otherwise that gets the ``limits``.
    """

    model_fit: ModelFit | None = (
        None  # the fit with the data still in it, until the estimator lets it go
    )
    overlap: Overlap | None = None  # set once the fit is made, if that was corrected for it

    def __init__(
        self,
        trials: Trials,
        layout: Layout,
        specs: Sequence[ComponentSpec],
        fitted: ModelFit | None = None,
        **limits: Any,
    ) -> None:
        self.layout, self.specs = layout, list(specs)
        recording, requests, onsets = make_problem(trials, layout, specs)
        self.model_fit = model_fit = self._in_order(
            fitted or fit_separately(recording, requests, onsets, **limits)
        )
        self.model, self.mean_gains = (
            model_fit.model,
            [one.mean_gain for one in model_fit.components],
        )
        states, self.artifacts = [one.state for one in model_fit.fits], ~model_fit.clean
        self.converged = all(state.converged for state in states)
        self.n_iter = max(state.n_iter for state in states)
        named = list(zip((spec.name for spec in specs), model_fit.components, strict=True))
        self.undetected = [name for name, one in named if not one.is_detected]
        self.not_evoked = [name for name, one in named if one.is_ongoing]
        self.misfit = 1 / min(state.tempering for state in states)
        self.spatial_ranks: dict[str, int] = {}
        self.estimates = self._estimates(self.model.located, onsets)
        self._set_components(trials, model_fit)

    def with_noise_cov(self, trials: Trials) -> Self:
        """Set ``noise_cov`` from the fitted trials, which costs a pass over them."""
        self.noise_cov = self.model.main.noise_cov(self.layout.picked(trials))
        return self

    def locate(self, trials: Trials) -> dict[str, Estimates]:
        """Estimate each component in any trials."""
        return self._apply(trials)[0]

    def score(self, trials: Trials) -> float:
        """Mean log-likelihood of a trial, less that under noise alone."""
        return float(self._apply(trials)[1].held_out.mean())

    def alone(self, trials: Trials) -> Trials:
        """The trials without the responses to neighbouring events, if those are modelled."""
        if self.overlap is None:
            return trials
        sources = self.overlap.sources_of(trials)[1]
        both = np.concatenate(
            [self.model.main.departures, self._apply(trials)[1].departures], axis=1
        )
        start = self.layout.span(trials).start + self.model.main.first_sample
        courses = sources.sum_each(both, start, len(trials.times))
        signal = self.overlap.mean_in(trials, sources)
        signal += self.fields.T @ courses.swapaxes(0, 1)
        return self.overlap.less(trials, signal)

    def reconstruct(self, trials: Trials, names: Sequence[str]) -> Array:
        """The named components of each trial, and those of its neighbours if they are modelled."""
        model, layout = super().reconstruct(trials, names), self.layout
        if self.overlap is not None:
            sources, found = self.overlap.sources_of(trials)[1], self.locate(trials)
            for one in (one for one in self.components if one.name in names):
                both = self.estimates[one.name], found[one.name]
                model += sources.sum_alike(
                    one.waveform,
                    float(in_samples(one.window.times[0], layout)),
                    len(layout.times),
                    layout.sfreq * np.concatenate([part.delay for part in both]),
                    np.concatenate([part.amplitude for part in both]),
                )
        return model

    def _apply(self, trials: Trials) -> tuple[dict[str, Estimates], Found]:
        if self.overlap is not None:
            trials = self.overlap.without_mean(trials)
        if self.contrast is not None:
            trials = self.contrast.less_reference(trials, self.layout)
        onsets = make_onsets(trials, self.layout, self.specs)
        located = self.model.locate(self.layout.picked(trials), onsets, trials.timeline)
        strange = (located.seen < 0) & ~located.clean
        if strange.sum() >= _FEW and strange.mean() > _MOST:
            warn(
                f"{strange.sum()} of {len(strange)} trials are far larger than the fitted ones, so "
                "their estimates mean little. Give them the same units, filters and cleaning, or "
                "fit again with them."
            )
        estimates = {
            name: replace(one, seen=located.seen, artifact=~located.clean)
            for name, one in self._estimates(located.located, onsets).items()
        }
        return estimates, located

    def _in_order(self, model_fit: ModelFit) -> ModelFit:
        """Of components that are alike, the earlier name has the earlier peak."""
        order, kinds = np.arange(len(self.specs)), [spec.kind for spec in self.specs]
        for kind in set(kinds):
            alike = [k for k, other in enumerate(kinds) if other == kind]
            order[alike] = sorted(alike, key=lambda k: model_fit.components[k].peak)
        return model_fit.reordered(order.tolist())

    def _set_components(self, trials: Trials, model_fit: ModelFit) -> None:
        layout, self.components = self.layout, []
        others = np.setdiff1d(np.arange(len(layout.info.ch_names)), layout.picks)
        data = take_channels(layout.modelled(trials), others) if len(others) else None
        order = np.argsort(np.concatenate([layout.picks, others]))
        axes = [in_samples(spec.window.times, layout) for spec in self.specs]
        waveforms, average, fields = model_fit.waveforms(axes, data)
        self.fields = fields[:, order]
        for spec, found, own in zip(self.specs, waveforms, model_fit.components, strict=True):
            waveform, moving = found.level[order], found.moving[order]
            if spec.waveform is not None:  # it is reported as given, at the fitted size
                waveform, samples = np.zeros_like(moving), spec.window.samples
                waveform[:, samples] = spec.waveform[:, samples]
                given, fitted = (
                    w[layout.picks] / layout.scale[:, None] for w in (waveform, moving)
                )
                waveform = moving = waveform * np.vdot(given, fitted) / np.vdot(given, given)
            meant = own.peak / layout.sfreq + layout.times[0]
            component = FittedComponent(
                spec.name,
                spec.window,
                waveform,
                meant,
                spec.column,
                moving,
                beyond=share_beyond(own),
                reversed_share=reversed_share(own.state, own.index),
                polarity=spec.polarity,
                roi=spec.roi,
            )
            beside = [
                OtherPeak(
                    layout.times[0] + one.sample / layout.sfreq,
                    one.jitter / layout.sfreq,
                    one.is_rival,
                )
                for one in peaks_beside(own)
            ]
            self.spatial_ranks[spec.name] = found.rank
            if not (component.is_named or spec.group_prior):  # or it is the same peak in everyone
                peak = find_peak(waveform, spec.window, layout, (found.crest, moving))
                component = replace(component, peak=peak)
            self.components.append(replace(component, other_peaks=beside))
        parts = components_in_average(self, trials, model_fit.usable)
        self.background = average[order] - parts[:, 0].sum(axis=0)
        crests = [one.crest for one in waveforms]
        self.components = against_average(self, trials, model_fit.usable, parts, crests)

    def _estimates(self, located: list[Located], onsets: Array) -> dict[str, Estimates]:
        estimates, sfreq = {}, self.layout.sfreq
        for k, (spec, found) in enumerate(zip(self.specs, located, strict=True)):
            prior = self.model.priors[k]
            estimates[spec.name] = Estimates(
                (onsets[:, k] + found.delay) / sfreq,
                found.amplitude / self.mean_gains[k],
                latency_sd=found.delay_sd / sfreq,
                amplitude_sd=found.amplitude_sd / self.mean_gains[k],
                at_limit=_at_limit(found.probability, prior.delays),
                posterior=(prior.lags / sfreq, found.probability),
                holds=found.holds,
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
