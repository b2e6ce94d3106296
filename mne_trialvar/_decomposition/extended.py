"""The extended method, between MNE's times and channels and the model's arrays."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._diagnostics.model.other_peaks import peaks_beside, share_beyond
from .._diagnostics.model.reversals import reversed_share
from .._input.channels import take_channels
from .._input.messages import warn
from .._input.trials import Trials
from .._model.em.dictionary import FWHM
from .._model.results.fitted import ComponentFit
from .._model.results.model import Found, Located
from .._model.selection import fit_counts
from .._model.separate import ModelFit, fit_separately
from .._numerics.arrays import Array
from .base import Decomposition, Estimates, FitInput, FittedComponent, OtherPeak, on_picks
from .overlap import Overlap
from .peaks import as_seen, find_moving_peak
from .specs import ComponentSpec, in_samples, make_onsets, make_problem
from .unsmearing import in_average

_EDGE_SHARE = 0.03  # of the lags, at either end, that counts as max_shift
# The number and the share of new trials, all rejected as artifacts, that draw a warning
_MIN_STRANGE = 5
_STRANGE_SHARE = 0.6
_RANGE_IN_SDS = 2.7  # of the estimated delays, that a default max_shift must hold: 99 % of them
_MAX_SHARE_AT_LIMIT = 0.05  # of the trials, that may seem to lie beyond it by noise
_WIDENING = 1.6


class ExtendedFit(Decomposition):
    """The shared model of all three latency estimators. ``model_fit`` spares fitting it."""

    overlap: Overlap | None = None  # also of fits that were stored without it

    def __init__(
        self, task: FitInput, specs: Sequence[ComponentSpec], model_fit: ModelFit | None = None
    ) -> None:
        self.layout = task.layout
        self.overlap = task.overlap
        self.contrast = task.contrast
        self.specs = list(specs)
        recording, requests, onsets = make_problem(task.trials, task.layout, specs)
        model_fit = model_fit or fit_separately(recording, requests, onsets, **task.limits)
        self.model_fit = model_fit = _in_order_of_peaks(model_fit, specs)
        self.model = model_fit.model
        self.artifacts = ~model_fit.clean
        states = [one.state for one in model_fit.fits]
        self.converged = all(state.converged for state in states)
        self.n_iter = max(state.n_iter for state in states)
        self.misfit = 1 / min(state.tempering for state in states)
        named = {spec.name: one for spec, one in zip(specs, model_fit.components, strict=True)}
        self.undetected = [name for name, one in named.items() if not one.is_detected]
        self.not_evoked = [name for name, one in named.items() if one.is_ongoing]
        self.mean_gains = [one.mean_gain for one in named.values()]
        self.estimates = self._estimates(self.model.located, onsets)
        self._describe(task.trials, model_fit)

    def noise_covariance(self, trials: Trials) -> Array:
        """Estimate the picked channels' covariance without the response, in the fitted trials."""
        return self.model.main.noise_cov(self.layout.picked(trials))

    def locate(self, trials: Trials) -> dict[str, Estimates]:
        """Estimate each component in any trials."""
        found, onsets = self._apply(trials)
        return self._estimates(found.located, onsets, seen=found.seen, artifact=~found.clean)

    def score(self, trials: Trials) -> float:
        """Compute the mean log-likelihood of a trial, less that under noise alone."""
        return self._apply(trials)[0].held_out.mean()

    def alone(self, trials: Trials) -> Trials:
        """Remove the responses to neighbouring events from trials, if those are modelled."""
        if self.overlap is None:
            return trials
        sources = self.overlap.sources_of(trials)[1]
        both: Any = self.model.main.departures, self._apply(trials)[0].departures
        departures = np.concatenate(both, axis=1)
        start = self.layout.span(trials).start + self.model.main.first_sample
        courses = sources.sum_each(departures, start, len(trials.times))
        return self.overlap.subtract(trials, sources, self.fields.T @ courses.swapaxes(0, 1))

    def reconstruct(self, trials: Trials, names: Sequence[str]) -> Array:
        """Model each trial by the named components, with its neighbours' if they are modelled."""
        found = self.locate(trials)
        model = self.superpose(found, names)
        if self.overlap is not None:
            sources = self.overlap.sources_of(trials)[1]
            for one in map(self.component, names):
                old, new = self.estimates[one.name], found[one.name]
                model += sources.sum_alike(
                    one.waveform,
                    in_samples(one.window.times, self.layout)[0],
                    model.shape[2],
                    self.layout.sfreq * np.r_[old.delay, new.delay],
                    np.r_[old.amplitude, new.amplitude],
                )
        return model

    def _apply(self, trials: Trials) -> tuple[Found, Array]:
        """Run the model on any trials, and also return their onsets."""
        if self.overlap:
            trials = self.overlap.without_mean(trials)
        if self.contrast:
            trials = self.contrast.less_reference(trials, self.layout)
        onsets = make_onsets(trials, self.layout, self.specs)
        found = self.model.locate(self.layout.picked(trials), onsets, trials.timeline)
        strange = (found.seen < 0) & ~found.clean
        if strange.sum() >= _MIN_STRANGE and strange.mean() > _STRANGE_SHARE:
            warn(
                f"{strange.sum()} of {len(strange)} trials are far larger than the fitted ones, so "
                "their estimates mean little. Give them the same units, filters and cleaning, or "
                "fit again with them."
            )
        return found, onsets

    def _estimates(
        self, located: list[Located], onsets: Array, **marks: Any
    ) -> dict[str, Estimates]:
        sfreq = self.layout.sfreq
        # The model's last prior may be that of the background.
        each = self.specs, located, onsets.T, self.mean_gains, self.model.priors
        return {
            spec.name: Estimates(
                (onset + found.delay) / sfreq,
                found.amplitude / mean_gain,
                latency_sd=found.delay_sd / sfreq,
                amplitude_sd=found.amplitude_sd / mean_gain,
                at_limit=_at_limit(found.probability, prior.delays),
                posterior=(prior.lags / sfreq, found.probability),
                presence=found.presence,
                **marks,
            )
            for spec, found, onset, mean_gain, prior in zip(*each, strict=False)
        }

    def _describe(self, trials: Trials, model_fit: ModelFit) -> None:
        """Set the waveforms on all modelled channels, and check them against the average."""
        layout, usable = self.layout, model_fit.usable
        others = np.setdiff1d(range(layout.info["nchan"]), layout.picks)
        data = take_channels(layout.modelled(trials), others) if len(others) else None
        order = np.argsort(np.r_[layout.picks, others])
        axes = [in_samples(spec.window.times, layout) for spec in self.specs]
        waveforms, average, fields = model_fit.waveforms(axes, data)
        self.fields = fields[:, order]
        self.spatial_ranks = {}
        unchecked = []
        smeared_sum = np.zeros_like(average)
        for spec, found, own in zip(self.specs, waveforms, model_fit.components, strict=True):
            self.spatial_ranks[spec.name] = found.rank
            one = self._component(spec, own, found.level[order], found.moving[order])
            if not (one.is_named or spec.group_prior):  # or it is the same peak in all subjects
                crest = found.crest & _is_timed(own, in_samples(spec.window.times, layout))
                one = replace(one, peak=find_moving_peak(one, crest, layout))
            estimates = self.estimates[spec.name]
            if self.contrast:  # the usable trials do hold it
                estimates = estimates.if_present()
            smeared, sharp = in_average(one, estimates, layout, usable)
            smeared_sum += smeared
            unchecked.append((one, found.crest, sharp))
        self.background = average[order] - smeared_sum
        data = layout.picked(trials)
        residual = -smeared_sum
        residual[layout.picks] += data.mean(axis=0, where=usable[:, None, None])
        masks = [usable]
        if self.contrast:
            masks.append(model_fit.clean & (self.contrast.sides < 0))
        self.components = [
            as_seen(one, layout, crest, (sharp, residual), (data, masks))
            for one, crest, sharp in unchecked
        ]

    def _component(
        self, spec: ComponentSpec, own: ComponentFit, waveform: Array, moving: Array
    ) -> FittedComponent:
        start, sfreq = self.layout.times[0], self.layout.sfreq
        if spec.waveform is not None:  # it is reported as given, at the fitted size
            given = on_picks(spec.waveform, self.layout)
            size = np.vdot(given, on_picks(moving, self.layout)) / np.vdot(given, given)
            waveform = moving = size * spec.waveform
        return FittedComponent(
            spec.name,
            spec.window,
            waveform,
            start + own.peak / sfreq,
            spec.column,
            moving,
            [
                OtherPeak(start + one.sample / sfreq, one.jitter / sfreq, one.is_rival)
                for one in peaks_beside(own)
            ],
            beyond=share_beyond(own),
            reversed_share=reversed_share(own.state, own.index),
            polarity=spec.polarity,
            roi=spec.roi,
        )


def _in_order_of_peaks(model_fit: ModelFit, specs: Sequence[ComponentSpec]) -> ModelFit:
    """Of components that differ only in name, give the earlier name to the earlier peak."""
    order = np.arange(len(specs))
    for spec in specs:
        alike = [k for k, other in enumerate(specs) if other.kind == spec.kind]
        order[alike] = sorted(alike, key=lambda k: model_fit.components[k].peak)
    return model_fit.reordered(order.tolist())


def _at_limit(probability: Array, prior: Array) -> Array:
    """Test whether each trial is likeliest at an outermost lag, and its posterior is near it."""
    edge = max(1, round(_EDGE_SHARE * len(prior)))
    best = (probability / prior).argmax(axis=1)
    outer = np.maximum(probability[:, : 4 * edge].sum(1), probability[:, -4 * edge :].sum(1))
    return ((best < edge) | (best >= len(prior) - edge)) & (outer > 0.3)


def choose_extended(
    task: FitInput, specs: Sequence[ComponentSpec], fewest: int
) -> tuple[ExtendedFit, list[ExtendedFit], pd.DataFrame]:
    """Fit from ``fewest`` components up. Returns the chosen fit, all fits, and a row for each."""
    problem = make_problem(task.trials, task.layout, specs)
    best, found, totals, gains = fit_counts(*problem, fewest, **task.limits)
    fits = [ExtendedFit(task, specs[:k], ModelFit.of(one)) for k, one in enumerate(found, fewest)]
    counts = fewest + np.arange(len(fits))
    table = pd.DataFrame(
        dict(
            n_components=counts,
            log_likelihood=totals,
            gain=np.mean(gains, axis=1),
            gain_se=np.std(gains, axis=1) / np.sqrt(len(task.trials)),
            chosen=counts == counts[best],
        )
    )
    return fits[best], fits, table


def wider_max_shift(fitted: Decomposition, given: Collection[str]) -> float | None:
    """Return the next default ``max_shift`` to try, if the present one cuts latencies off.

    The components that are ``given`` have their own. It ends at the window's length, beyond which
    a trial's peak would be another one.
    """
    for one in fitted.components:
        found, window = fitted.estimates[one.name], one.window
        if found.posterior is None or one.name in (*given, *fitted.undetected, *fitted.not_evoked):
            continue
        used = fitted.used(one.name)
        weights = found.presence[used] + 1e-300
        spread = np.sqrt(np.cov(found.mean_lag[used], aweights=weights, ddof=0))
        beyond = max(np.average(found.at_limit[used], weights=weights), one.beyond)
        is_cut_off = _RANGE_IN_SDS * spread > window.max_shift or beyond > _MAX_SHARE_AT_LIMIT
        widest = min(window.tmax - window.tmin, np.ptp(fitted.layout.times) / 2)
        if is_cut_off and window.max_shift < widest:
            return float(min(_WIDENING * window.max_shift, widest))
    return None


def _is_timed(component: ComponentFit, samples: Array) -> Array:
    """Mark the samples of the peak whose delays are reported, so that its time is reported too."""
    if component.fit.links[component.index] is None:  # the whole wave has those delays
        return np.ones(len(samples), bool)
    centre, width = component.deflection.lobe(component.state.sensors)
    return np.abs(samples - centre) <= FWHM / 2 * width + 0.5  # above half its height
