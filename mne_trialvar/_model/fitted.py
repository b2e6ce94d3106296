"""A finished fit with its trials still in it, and all that can be asked of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._numerics.arrays import Array
from . import candidates, settings, surrogates, verdicts
from .batch import Batch
from .contrasts import without_labels
from .deflections import Deflection
from .likelihood import Sharpening, Surfaces, make_surfaces
from .links import Link, first_link, learn_link, part_posteriors
from .own_waves import OwnWave, find_own_waves, with_own_waves
from .patterns import as_left_out
from .posterior import Posterior
from .result import Model
from .reversals import reversed_share
from .smear import without_smear
from .sources import PatternScores
from .start import Survey
from .state import State
from .waveforms import Waveform, final_waveforms


@dataclass(frozen=True)
class Fit:
    """Components are given by their index, times in samples, and channels are the picked ones."""

    state: State
    empty: State  # the same trials as noise alone
    survey: Survey
    onsets: Array  # (trial, component)

    # What is kept

    @cached_property
    def model(self) -> Model:
        """The parameters and each trial's estimates, without the trials."""
        state, empty = self.state, self.empty
        if state.sides is not None:
            state, empty = without_labels(state), replace(empty, usable=empty.clean)
            empty = replace(empty, log_likelihood=empty.as_noise())
        return Model.of(state, empty, self.onsets, self._links)

    @cached_property
    def _mean_gains(self) -> list[float]:
        gains = [one.amplitude for one in self.model.located]
        if self.state.sides is not None:
            gains = [self.state.posteriors[k].amplitude[self.counted(k)] for k in range(len(gains))]
        return [
            max(float(np.nanmean(one)), wave.prior.presence / 2)
            for one, wave in zip(gains, self.state.waves, strict=False)
        ]

    def mean_gain(self, index: int) -> float:
        """Over all trials, also those that lack the component; or over the first selection."""
        return self._mean_gains[index]

    def waveforms(
        self, axes: list[Array], others: Array | None
    ) -> tuple[list[Waveform], Array, Array]:
        """See ``final_waveforms``."""
        return final_waveforms(self.state, self._deflections, axes, self._mean_gains, others)

    def peak(self, index: int) -> float:
        """Where a component peaks; with a group's guide, at the peak that the others have."""
        deflection, request = self._deflections[index], self.state.requests[index]
        if request.guide is None or request.is_named:
            return deflection.peak
        return candidates.guided_peak(self.state, deflection, request.guide)

    def reordered(self, order: list[int]) -> "Fit":
        """The same with components of equal requests in another order."""
        if order == sorted(order):
            return self
        survey = replace(
            self.survey, shares=self.survey.shares[order], scores=self.survey.scores[order]
        )
        return replace(self, state=self.state.reordered(order), survey=survey)

    def after(self, n_iter: int) -> "Fit":
        """The same once further attempts have taken the count of iterations to ``n_iter``."""
        return replace(self, state=replace(self.state, n_iter=n_iter))

    def without_trials(self) -> "Fit":
        """The same at a small part of its size, from which ``with_trials`` makes it again."""
        nothing = np.empty((len(self.usable), 0, 0))
        return self._with(replace(self.state.batch, data=nothing, weighed=nothing))

    def with_trials(self, data: Array) -> "Fit":
        """With the fitted (trial, channel, time) data back in it. They must not overlap."""
        encoded = self.model.parameters.encode(data)
        encoded -= self.model.parameters.offset
        return self._with(self.state.batch.under(self.state.batch.noise, encoded))

    def _with(self, batch: Batch) -> "Fit":
        state = replace(self.state, batch=batch)
        twin = replace(self, state=state, empty=state)  # which only ``model`` needs
        vars(twin).update(model=self.model, _mean_gains=self._mean_gains, _links=self._links)
        return twin

    # Diagnostics

    @property
    def n_iter(self) -> int:
        """The iterations of all attempts."""
        return self.state.n_iter

    @property
    def converged(self) -> bool:
        """Whether it came to rest within ``max_iter``."""
        return self.state.converged

    @property
    def misfit(self) -> float:
        """The variance that the model leaves near the components, over that elsewhere."""
        return 1 / self.state.tempering

    @property
    def usable(self) -> Array:
        """(trial,) which had a say in the waves: the clean ones of a first selection, or all."""
        return self.state.usable

    @property
    def clean(self) -> Array:
        """(trial,) which hold no large artifact."""
        return self.state.clean

    def present(self, index: int) -> Array:
        """(trial,) which have the event that a component is locked to."""
        return self.state.batch.placements[index].present

    def counted(self, index: int) -> Array:
        """(trial,) which are usable, and have the event that a component is locked to."""
        return self.state.counted(index)

    @cached_property
    def missed(self) -> list[int]:
        """The components that do not stand out from the noise."""
        return [
            k
            for k, one in enumerate(self._deflections)
            if not verdicts.stands_out(self.state, self.survey, k, one, self.ongoing[k])
        ]

    @cached_property
    def ongoing(self) -> list[bool]:
        """Whether each component follows activity that no event evokes."""
        return [verdicts.is_ongoing(self.state, k, one) for k, one in enumerate(self._deflections)]

    def stands_out(self, index: int) -> bool:
        """Whether a component is more than the best that noise could offer for it."""
        return index not in self.missed

    def is_ongoing(self, index: int) -> bool:
        """Whether it follows activity that no event evokes."""
        return self.ongoing[index]

    @property
    def doubtful(self) -> list[int]:
        """The components of unknown shape that may be no more than what jitter has left of one."""
        return [
            k
            for k, request in enumerate(self.state.requests)
            if request.max_shift
            and request.waveform is request.guide is request.polarity is self.state.sides is None
            and (
                k in self.missed
                or not verdicts.is_supported(verdicts.own_gain(self.state, k, self._deflections[k]))
            )
        ]

    def peaks_beside(self, index: int) -> list[verdicts.Beside]:
        """The other peaks in a component's window that rival it or move by themselves."""
        return verdicts.peaks_beside(self.state, self.survey, index, self._deflections[index])

    def share_beyond(self, index: int) -> float:
        """The share of a component's delays that would exceed max_shift, if they could."""
        return verdicts.share_beyond(self.state, self.survey, index)

    def reversed_share(self, index: int) -> float:
        """The share of the trials in which a component has the other sign."""
        return reversed_share(self.state, index)

    # For tests of effects

    def likelihood(self, index: int, waves: Sequence[OwnWave] = ()) -> Surfaces:
        """Each trial's, over delay and gain, beside those waves. The average trial has gain one."""
        return make_surfaces(self._tested(index), index, self._mean_gains[index], waves)

    def sharpening(self, index: int, channels: Array) -> Sharpening:
        """What that likelihood's sharpness does to a component on a (channel,) weighted sum."""
        return Sharpening.of(self._tested(index), index, channels)

    def own_waves(
        self, index: int, design: Array, columns: Array, which: Array, level: float
    ) -> tuple[float, list[OwnWave]]:
        """See ``find_own_waves``."""
        return find_own_waves(self.state, self.survey, index, design, columns, which, level)

    def with_own_waves(self, index: int, waves: Sequence[OwnWave]) -> "Fit":
        """The fit in which those waves are no part of any component."""
        return replace(self, state=with_own_waves(self.state, index, waves))

    def on_channels(self, waves: Sequence[OwnWave]) -> Array:
        """The (channel, time) sum of some own waves."""
        samples = np.arange(self.state.batch.frame.n_times)
        return np.sum([one.waveform(samples) for one in waves], axis=0)

    def jitter_evidence(self, index: int, seed: np.random.SeedSequence | None = None) -> float:
        """The log Bayes factor that a component's delay varies; with a seed, in a surrogate."""
        if seed is None:
            return surrogates.evidence_of_jitter(self.state, index)
        return surrogates.evidence_without_jitter(self.state, index, seed)

    # For groups and scans

    def candidates(self, index: int, jitters: Array, gain_sds: Array) -> list[candidates.Candidate]:
        """A component and its rivals, with the likelihood of those spreads."""
        deflection = self._deflections[index]
        return candidates.candidates(self.state, self.survey, index, deflection, jitters, gain_sds)

    def pattern_scores(self) -> PatternScores:
        """For fitting the only component again, to many sets of patterns."""
        is_found = not (self.missed or self.ongoing[0])
        return PatternScores(self.state, self.survey, self._deflections[0], is_found)

    @cached_property
    def _deflections(self) -> list[Deflection]:
        return [Deflection.of(self.state, self.survey, k) for k in range(len(self.state.requests))]

    @cached_property
    def _links(self) -> list[Link | None]:
        state, links = self.state, []
        for index, (wave, shares) in enumerate(zip(state.waves, self.survey.shares, strict=False)):
            link = None
            if wave.moves and shares.any() and state.requests[index].basis is None:
                peaks = without_smear(state, self.survey.peaks, wave.prior.jitter)
                link = first_link(state.batch, wave, peaks, shares)
                peak, others = self._parts(index, link)
                link = learn_link(link, peak, others, state.counted(index))
            links.append(link)
        return links

    def _tested(self, index: int) -> State:
        """The state in which a component is its own peak alone, if that keeps its own time."""
        state, link = self.state, self._links[index]
        if link is None or link.looseness <= settings.UNTIED:
            return state
        return state.split(index, link.parts(state.waves[index]), self._parts(index, link))

    def _parts(self, index: int, link: Link) -> list[Posterior]:
        state = self.state
        trials = state.batch, state.metric, state.metric.discount(*as_left_out(state))
        return part_posteriors(*trials, state.waves, state.posteriors, state.weights, index, link)
