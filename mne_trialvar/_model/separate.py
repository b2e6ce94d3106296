"""Several peaks of one ERP, each timed by a fit of its own.

Such peaks move together. A joint fit takes their delays and gains as independent, and so times each
by itself alone. In a fit of its own, a peak's wave holds all that moves with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._numerics.arrays import Array
from .._numerics.timeline import Timeline
from .fit import fit
from .problem import Recording, Request
from .results.fitted import ComponentFit, Fit
from .results.model import Found, Located, Model
from .results.waveforms import Waveform, final_waveforms, shared_out
from .waves import Prior

Places = list[tuple[int, int]]  # for each component: which fit has it, and under which index


def fit_separately(
    recording: Recording, requests: Sequence[Request], onsets: Array, **limits: Any
) -> "ModelFit":
    """Fit each component of unknown delay by itself, unless two compete for a peak.

    Components that are fixed, locked to an event or given are in every fit.
    """
    free = np.array([r.is_unknown_peak for r in requests])
    compete = _competing(requests, [np.mean(r.peak_window) for r in requests])
    while True:
        count, groups = connected_components(compete[free][:, free])
        if count < 2:
            return ModelFit.of(fit(recording, requests, onsets, **limits))
        owner = np.full(len(requests), count)  # the others come from a fit of all
        owner[free] = groups
        members = [
            np.flatnonzero((owner == k) | ~free | (k == count)).tolist() for k in np.unique(owner)
        ]
        fits = [fit(recording, [requests[k] for k in m], onsets[:, m], **limits) for m in members]
        places = [(n, members[n].index(k)) for k, n in enumerate(owner.tolist())]
        found = ModelFit(fits, places, members)
        same = _competing(requests, [one.peak for one in found.components])
        if not (same & np.outer(free, free) & (owner[:, None] != owner)).any():
            return found
        compete |= same


def _competing(requests: Sequence[Request], peaks: Sequence[Any]) -> Array:
    """Return whether each of two components could mean the peak that the other has."""
    could_mean = np.array(
        [
            [
                one.contains(peak)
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
    """The models of several fits, used as one ``Model``."""

    models: list[Model]
    places: Places
    members: list[list[int]]  # the components in each model

    @property
    def main(self) -> Model:
        """The model that stands for the whole trial."""
        return self.models[-1]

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


@dataclass(frozen=True)
class ModelFit:
    """All components with the trials still in them, from one fit or from several."""

    fits: list[Fit]
    places: Places
    members: list[list[int]]  # the components in each fit

    @classmethod
    def of(cls, joint: Fit) -> "ModelFit":
        """Of components that were all fitted together."""
        members = list(range(len(joint.state.requests)))
        return cls([joint], [(0, k) for k in members], [members])

    @property
    def components(self) -> list[ComponentFit]:
        """In the order of the requests."""
        return [ComponentFit(self.fits[n], k, self.usable) for n, k in self.places]

    @cached_property
    def model(self) -> Model | SeparateModels:
        """What is kept to measure new trials."""
        if len(self.fits) == 1 and self.places == sorted(self.places):
            return self.fits[0].model
        return SeparateModels([one.model for one in self.fits], self.places, self.members)

    @property
    def clean(self) -> Array:
        """(trial,) which hold no large artifact."""
        return np.logical_and.reduce([one.state.clean for one in self.fits])

    @property
    def usable(self) -> Array:
        """(trial,) which the waves were fitted to: the clean ones of a first selection, or all."""
        return self.fits[0].state.usable & self.clean

    def waveforms(
        self, axes: list[Array], others: Array | None
    ) -> tuple[list[Waveform], Array, Array]:
        """As ``final_waveforms``, with what several fits hold alike given to one component."""
        found = [
            final_waveforms(one, [axes[k] for k in own], others)
            for one, own in zip(self.fits, self.members, strict=True)
        ]
        waveforms, components = [found[n][0][k] for n, k in self.places], self.components
        if len(self.fits) > 1:
            free = [
                k for k, c in enumerate(components) if c.state.requests[c.index].is_unknown_peak
            ]
            distances = np.array([axes[k] - components[k].peak for k in free])
            fit_of = np.array([self.places[k][0] for k in free])
            shared = shared_out([waveforms[k] for k in free], distances, fit_of[:, None] != fit_of)
            for k, one in zip(free, shared, strict=True):
                waveforms[k] = one
        return waveforms, *found[-1][1:]

    def reordered(self, order: list[int]) -> "ModelFit":
        """The same with components of equal requests in another order."""
        return replace(self, places=[self.places[k] for k in order])

    def without_trials(self) -> "ModelFit":
        """See ``Fit``."""
        return replace(self, fits=[one.without_trials() for one in self.fits])

    def with_trials(self, data: Array) -> "ModelFit":
        """See ``Fit``."""
        return replace(self, fits=[one.with_trials(data) for one in self.fits])
