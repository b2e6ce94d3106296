"""The state of a fit in progress."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from .._numerics.arrays import Array
from . import settings
from .batch import Batch
from .delayed import all_means
from .frame import Request
from .moments import Moments
from .noise.artifacts import Screen
from .noise.levels import Levels
from .noise.space import Space, along
from .parameters import Term, find_term, rows_of
from .posterior import Posterior, uninformed


@dataclass(frozen=True)
class State:
    """The trials, the terms, and what is believed of each term in each trial."""

    batch: Batch
    requests: Sequence[Request]
    space: Space
    sensors: Array  # (channel, direction) field of each direction, with channel types side by side
    at_eyes: Array  # (channel,)
    screen: Screen
    usable: Array  # (trial,) whether it passed the screen; the others have no say in the fit
    levels: Levels
    precisions: Array  # (trial,) of each trial's noise overall
    weights: Array  # (trial,) the same, lowered where the noise resembles a component; or zero
    log_likelihood: Array  # (trial,), each under the waveforms of the other trials
    means: Array  # (pattern of any term, trial, coefficient) expected time courses
    terms: list[Term] = field(default_factory=list)
    posteriors: list[Posterior] = field(default_factory=list)
    tempering: float = 1.0  # a factor that is in all ``weights``
    fixed_noise: bool = False  # so that different models compare in the same noise
    max_iter: int = 200
    tol: float = 1e-3
    n_iter: int = 0
    converged: bool = False

    @property
    def score(self) -> float:
        """The mean log-likelihood of a usable trial."""
        return float(self.log_likelihood[self.usable].mean())

    @property
    def patterns(self) -> Array:
        """(pattern of any term, direction)."""
        none = np.empty((0, self.sensors.shape[1]))
        return np.concatenate([none, *(term.patterns for term in self.terms)])

    @property
    def named(self) -> list[int]:
        """The positions of the terms that stand for components."""
        return [k for k, term in enumerate(self.terms) if term.component is not None]

    @property
    def bearing(self) -> list[int]:
        """Those, and the positions of the terms that overlap or follow them."""
        linked = [k for k, term in enumerate(self.terms) if term.prior.link]
        return sorted({*linked, *self.around(*self.named)})

    def index_of(self, component: int) -> int:
        """The position of the term that stands for a component, which must have one."""
        index = find_term(self.terms, component)
        assert index is not None
        return index

    def moments(self, index: int) -> Moments:
        """Sum a term's posteriors over the trials."""
        return Moments(self.batch, self.terms[index], self.posteriors[index], self.weights)

    def counted(self, index: int) -> Array:
        """(trial,) which say something about a term."""
        return self.usable & self.batch.place(self.terms[index]).present

    def with_terms(self, terms: Sequence[Term], posteriors: Sequence[Posterior]) -> "State":
        """The same with other terms."""
        means = all_means(self.batch, terms, posteriors)
        return replace(self, terms=list(terms), posteriors=list(posteriors), means=means)

    def with_term(self, index: int, term: Term, posterior: Posterior | None = None) -> "State":
        """The same with one term replaced, or with one more, of which no trial has been seen."""
        if posterior is None:
            new = index == len(self.terms)
            posterior = uninformed(term.prior, len(self.usable)) if new else self.posteriors[index]
        start = sum(len(one.patterns) for one in self.terms[:index])
        stop = sum(len(one.patterns) for one in self.terms[: index + 1])
        means = self.means[:start], all_means(self.batch, [term], [posterior]), self.means[stop:]
        return replace(
            self,
            terms=[*self.terms[:index], term, *self.terms[index + 1 :]],
            posteriors=[*self.posteriors[:index], posterior, *self.posteriors[index + 1 :]],
            means=np.concatenate(means),
        )

    def only(self, kept: Sequence[int] | Array) -> "State":
        """The same without the other terms."""
        rows = rows_of(self.terms)
        return replace(
            self,
            terms=[self.terms[k] for k in kept],
            posteriors=[self.posteriors[k] for k in kept],
            means=np.concatenate([self.means[:0], *(self.means[rows[k]] for k in kept)]),
        )

    def without(self, dropped: ArrayLike) -> "State":
        """The same without the terms at those positions."""
        return self.only(np.delete(np.arange(len(self.terms)), np.asarray(dropped, int)))

    def renumbered(self, order: Array) -> "State":
        """The terms at those positions first, as components 0, 1 and so on."""
        numbers = {self.terms[index].component: k for k, index in enumerate(order)}
        terms = []
        for term in self.terms:
            link = term.prior.link and replace(
                term.prior.link, component=numbers[term.prior.link.component]
            )
            terms.append(
                replace(
                    term,
                    component=numbers.get(term.component),
                    prior=replace(term.prior, link=link),
                )
            )
        rest = np.setdiff1d(np.arange(len(terms)), order)
        return replace(self, terms=terms).only([*order, *rest])

    def left_to(self, term: Term) -> Array:
        """(pattern, trial, coefficient) weighed trials along a term's patterns, less all terms."""
        coupling = self.batch.noise.couple(term.patterns, self.patterns)
        overlap = np.einsum("abf,bjf->ajf", coupling, self.means)
        return along(self.batch.weighed, term.patterns) - overlap

    def size(self, index: int) -> float:
        """A term's peak on the channel where it is largest."""
        term = self.terms[index]
        return float(np.abs(term.waveform(term.basis.samples) @ self.sensors.T).max())

    def height(self, index: int, samples: ArrayLike | None = None) -> Array:
        """A term's size over the channels relative to its peak, by default on its own samples."""
        own = self.terms[index].basis.samples
        size = np.linalg.norm(self.terms[index].waveform(own) @ self.sensors.T, axis=1)
        size /= size.max() + 1e-300
        return size if samples is None else np.interp(np.asarray(samples), own, size, 0, 0)

    def around(self, *indices: int) -> list[int]:
        """Those terms, and the ones that a change to them would disturb."""
        samples = np.arange(self.batch.frame.segment.start, self.batch.frame.segment.stop)
        sizes = np.sqrt([(term.at(samples) ** 2).sum(axis=0) for term in self.terms])
        sizes /= np.linalg.norm(sizes, axis=1, keepdims=True) + 1e-300
        locked = np.array([self.batch.place(term).ramps is not None for term in self.terms])
        in_time = np.where(locked | locked[:, None], 1.0, sizes @ sizes.T)
        in_space, starts = (
            np.abs(self.patterns @ self.patterns.T),
            [r.start for r in rows_of(self.terms)],
        )
        in_space = np.maximum.reduceat(np.maximum.reduceat(in_space, starts), starts, axis=1)
        near = (in_time * in_space > settings.COUPLED) | np.eye(len(starts), dtype=bool)
        return np.flatnonzero(near[list(indices)].any(axis=0)).tolist()

    def peak_of(self, index: int) -> float:
        """The sample at which a term is largest."""
        return float(self.terms[index].basis.samples[self.height(index).argmax()])

    def as_noise(self) -> Array:
        """(trial,) log-likelihood without any term, in the present noise."""
        batch = self.batch
        return self.usable * self.levels.log_likelihood(batch.power, batch.noise, self.precisions)


def noise_alone(
    batch: Batch,
    requests: Sequence[Request],
    space: Space,
    sensors: Array,
    at_eyes: Array,
    screen: Screen,
    usable: Array,
) -> State:
    """The state without any term."""
    levels = Levels.of(batch.power[usable])
    precisions, none = levels.precisions(batch.power), np.empty((0, *batch.data.shape[:2]))
    ingredients = batch, requests, space, sensors, at_eyes, screen, usable, levels
    state = State(*ingredients, precisions, usable * precisions, precisions, none)
    return replace(state, log_likelihood=state.as_noise())
