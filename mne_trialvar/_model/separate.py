"""Several peaks of one ERP, each timed by a fit of its own.

Such peaks move together. A joint fit takes their delays and gains as independent, and so times each
by itself alone. In a fit of its own, a peak's wave holds all that moves with it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._numerics.arrays import Array
from .._numerics.timeline import Timeline
from .fit import fit
from .fitted import Fit
from .frame import Request
from .own_waves import OwnWave
from .recording import Recording
from .result import Found, Located, Model
from .waveforms import Waveform, shared_out
from .waves import Prior

Places = list[tuple[int, int]]  # for each component: which fit has it, and under which index
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def fit_separately(
    recording: Recording, requests: Sequence[Request], onsets: Array, **limits: Any
) -> "Fit | SeparateFits":
    """Components of unknown delay share a fit only if they compete for a peak.

    Those that are fixed, locked to an event or given are in every fit.
    """
    free = np.array([r.is_unknown_peak for r in requests])
    compete = _competing(requests, [np.mean(r.peak_window) for r in requests])
    while True:
        count, groups = connected_components(compete[free][:, free])
        if count < 2:
            return fit(recording, requests, onsets, **limits)
        owner = np.full(len(requests), count)  # the others come from a fit of all
        owner[free] = groups
        members = [
            np.flatnonzero((owner == k) | ~free | (k == count)).tolist() for k in np.unique(owner)
        ]
        fits = [fit(recording, [requests[k] for k in m], onsets[:, m], **limits) for m in members]
        places = [(n, members[n].index(k)) for k, n in enumerate(owner.tolist())]
        found = SeparateFits(fits, places, members)
        same = _competing(requests, [found.peak(k) for k in range(len(requests))])
        if not (same & np.outer(free, free) & (owner[:, None] != owner)).any():
            return found
        compete |= same


def _competing(requests: Sequence[Request], peaks: Sequence[Any]) -> Array:
    """(component, component) whether each of two could mean the peak that the other has."""
    could_mean = np.array(
        [
            [
                one.holds(peak)
                and (one.polarity or 0) * (other.polarity or 0) >= 0
                and (one.roi is None or other.roi is None or bool(one.roi @ other.roi))
                for other, peak in zip(requests, peaks, strict=True)
            ]
            for one in requests
        ]
    )
    return could_mean & could_mean.T


@dataclass(frozen=True)
class SeparateModels:
    """Answers as a ``Model`` does. What is not of one component comes from the last model."""

    models: list[Model]
    places: Places
    members: list[list[int]]  # the components in each model

    @property
    def located(self) -> list[Located]:
        """Each component in the fitted trials."""
        return [self.models[n].located[k] for n, k in self.places]

    @property
    def priors(self) -> list[Prior]:
        """Of each component."""
        return [self.models[n].priors[k] for n, k in self.places]

    def locate(self, data: Array, onsets: Array, timeline: Timeline | None = None) -> Found:
        """Each component in (trial, channel, time) data."""
        pairs = zip(self.models, self.members, strict=True)
        found = [model.locate(data, onsets[:, own], timeline) for model, own in pairs]
        return found[-1]._replace(
            located=[found[n].located[k] for n, k in self.places],
            clean=np.all([one.clean for one in found], axis=0),
        )


def _of_its_fit(
    method: Callable[Concatenate[Fit, int, Arguments], Result],
) -> Callable[Concatenate["SeparateFits", int, Arguments], Result]:
    """A method of ``Fit``, called on the fit that has the component."""

    def call(self: "SeparateFits", index: int, /, *args: Any, **kwargs: Any) -> Result:
        n, k = self.places[index]
        return method(self.fits[n], k, *args, **kwargs)

    return call


@dataclass(frozen=True)
class SeparateFits:
    """Answers as a ``Fit`` does, whose methods say what each means."""

    fits: list[Fit]
    places: Places
    members: list[list[int]]  # the components in each fit

    peak = _of_its_fit(Fit.peak)
    present = _of_its_fit(Fit.present)
    mean_gain = _of_its_fit(Fit.mean_gain)
    stands_out = _of_its_fit(Fit.stands_out)
    is_ongoing = _of_its_fit(Fit.is_ongoing)
    peaks_beside = _of_its_fit(Fit.peaks_beside)
    share_beyond = _of_its_fit(Fit.share_beyond)
    reversed_share = _of_its_fit(Fit.reversed_share)
    likelihood = _of_its_fit(Fit.likelihood)
    sharpening = _of_its_fit(Fit.sharpening)
    own_waves = _of_its_fit(Fit.own_waves)
    jitter_evidence = _of_its_fit(Fit.jitter_evidence)
    candidates = _of_its_fit(Fit.candidates)

    @cached_property
    def model(self) -> SeparateModels:
        return SeparateModels([one.model for one in self.fits], self.places, self.members)

    @property
    def n_iter(self) -> int:
        return max(one.n_iter for one in self.fits)

    @property
    def converged(self) -> bool:
        return all(one.converged for one in self.fits)

    @property
    def misfit(self) -> float:
        return max(one.misfit for one in self.fits)

    @property
    def clean(self) -> Array:
        return np.logical_and.reduce([one.clean for one in self.fits])

    @property
    def usable(self) -> Array:
        return self.fits[0].usable & self.clean

    def counted(self, index: int) -> Array:
        return self.usable & self.present(index)

    def waveforms(
        self, axes: list[Array], others: Array | None
    ) -> tuple[list[Waveform], Array, Array]:
        pairs = zip(self.fits, self.members, strict=True)
        found = [one.waveforms([axes[k] for k in own], others) for one, own in pairs]
        waveforms = [found[n][0][k] for n, k in self.places]
        requests = [self.fits[n].state.requests[k] for n, k in self.places]
        free = [k for k, request in enumerate(requests) if request.is_unknown_peak]
        distances = np.array([axes[k] - self.peak(k) for k in free])
        fit_of = np.array([self.places[k][0] for k in free])
        shared = shared_out([waveforms[k] for k in free], distances, fit_of[:, None] != fit_of)
        for k, one in zip(free, shared, strict=True):
            waveforms[k] = one
        return waveforms, *found[-1][1:]

    def reordered(self, order: list[int]) -> "SeparateFits":
        return replace(self, places=[self.places[k] for k in order])

    def without_trials(self) -> "SeparateFits":
        return replace(self, fits=[one.without_trials() for one in self.fits])

    def with_trials(self, data: Array) -> "SeparateFits":
        return replace(self, fits=[one.with_trials(data) for one in self.fits])

    def with_own_waves(self, index: int, waves: Sequence[OwnWave]) -> "SeparateFits":
        fits, (n, k) = list(self.fits), self.places[index]
        fits[n] = fits[n].with_own_waves(k, waves)
        return replace(self, fits=fits)

    def on_channels(self, waves: Sequence[OwnWave]) -> Array:
        return self.fits[0].on_channels(waves)
