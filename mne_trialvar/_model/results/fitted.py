"""A converged fit that still has its trials, as a whole and component by component."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.shifting import nearest_peak
from ..batch import Batch
from ..contrasts import without_labels
from ..em.patterns import as_left_out
from ..em.posterior import Posterior
from ..em.state import State
from ..start.initial import AveragePeaks
from . import detection
from .deflections import Deflection
from .links import Link, first_link, learn_link, part_posteriors
from .model import Model


@dataclass(frozen=True)
class Fit:
    """Components that were fitted together. Times are samples, and channels the picked ones."""

    state: State
    empty: State  # the same trials as noise alone
    average_peaks: AveragePeaks
    onsets: Array  # (trial, component)

    @cached_property
    def model(self) -> Model:
        """The parameters and each trial's estimates, without the trials."""
        state, empty = self.state, self.empty
        if state.sides is not None:
            state, empty = without_labels(state), replace(empty, usable=empty.clean)
            empty = replace(empty, log_likelihood=empty.as_noise())
        return Model.of(state, empty, self.onsets, self.links)

    @cached_property
    def mean_gains(self) -> list[float]:
        """Over all trials, also those that lack the component; or over the first selection."""
        gains = [one.amplitude for one in self.model.located]
        if (state := self.state).sides is not None:
            gains = [state.posteriors[k].amplitude[state.counted(k)] for k in range(len(gains))]
        return [
            max(float(np.nanmean(one)), wave.prior.presence / 2)
            for one, wave in zip(gains, state.waves, strict=False)
        ]

    @cached_property
    def deflections(self) -> list[Deflection]:
        """The part of each component's wave that lies in its window."""
        return [
            Deflection.of(self.state, self.average_peaks, k)
            for k in range(len(self.state.requests))
        ]

    @cached_property
    def links(self) -> list[Link | None]:
        """How the peak of each moving component keeps time with the rest of its wave."""
        state, links = self.state, []
        for index, (wave, shares) in enumerate(
            zip(state.waves, self.average_peaks.shares, strict=False)
        ):
            link = None
            if wave.moves and shares.any() and state.requests[index].basis is None:
                link = first_link(state.batch, wave, *self.deflections[index].lobe(state.sensors))
                peak, others = infer_parts(state, index, link)
                link = learn_link(link, peak, others, state.counted(index))
            links.append(link)
        return links

    @cached_property
    def undetected(self) -> list[int]:
        """The components that noise could explain."""
        return [
            k
            for k, one in enumerate(self.deflections)
            if not detection.is_detected(self.state, self.average_peaks, k, one, self.ongoing[k])
        ]

    @cached_property
    def ongoing(self) -> list[bool]:
        """Whether each component follows activity that no event evokes."""
        return [detection.is_ongoing(self.state, k, one) for k, one in enumerate(self.deflections)]

    def after(self, n_iter: int) -> "Fit":
        """Set the count of iterations, which further attempts have raised to ``n_iter``."""
        return replace(self, state=replace(self.state, n_iter=n_iter))

    def without_trials(self) -> "Fit":
        """Drop the data, which are most of its size; ``with_trials`` puts them back."""
        nothing = np.empty((len(self.onsets), 0, 0))
        return self._with(replace(self.state.batch, data=nothing, times_precision=nothing))

    def with_trials(self, data: Array) -> "Fit":
        """Put the fitted (trial, channel, time) data back. They must not overlap."""
        encoded = self.model.parameters.encode(data)
        encoded -= self.model.parameters.offset
        return self._with(self.state.batch.under(self.state.batch.noise, encoded))

    def _with(self, batch: Batch) -> "Fit":
        state = replace(self.state, batch=batch)
        twin = replace(self, state=state, empty=state)  # which only ``model`` needs
        vars(twin).update(model=self.model, mean_gains=self.mean_gains, links=self.links)
        return twin


@dataclass(frozen=True)
class ComponentFit:
    """One component, and the fit that it is a part of."""

    fit: Fit
    index: int  # among the components of that fit
    usable: Array  # (trial,) as in ``State``, but without the artifacts of any component's fit

    @property
    def state(self) -> State:
        """Of its fit."""
        return self.fit.state

    @property
    def deflection(self) -> Deflection:
        """The part of its wave that lies in its window."""
        return self.fit.deflections[self.index]

    @property
    def mean_gain(self) -> float:
        """The gain that is reported as one."""
        return self.fit.mean_gains[self.index]

    @property
    def present(self) -> Array:
        """(trial,) which have the event that it is locked to."""
        return self.state.batch.placements[self.index].present

    @property
    def counted(self) -> Array:
        """(trial,) which are usable, and have that event."""
        return self.usable & self.present

    @property
    def is_detected(self) -> bool:
        """Whether it is more than the best that noise could offer for it."""
        return self.index not in self.fit.undetected

    @property
    def is_ongoing(self) -> bool:
        """Whether it follows activity that no event evokes."""
        return self.fit.ongoing[self.index]

    @property
    def peak(self) -> float:
        """The sample of its peak; in a group, of the one nearest to where the others' would lie."""
        deflection, request = self.deflection, self.state.requests[self.index]
        if request.group_prior is None or request.is_named:
            return deflection.peak
        samples, course = deflection.wave.samples, deflection.leading_part(self.state.sensors)[1]
        return nearest_peak(samples, course, request.group_prior.place(samples, course))


def infer_parts(state: State, index: int, link: Link) -> list[Posterior]:
    """Infer the posteriors of a component's own peak and of the rest of its wave."""
    trials = state.batch, state.metric, state.metric.discount(*as_left_out(state))
    return part_posteriors(*trials, state.waves, state.posteriors, state.weights, index, link)
