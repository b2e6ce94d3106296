"""What a fit learns of the responses: terms, each with a prior over its delay and gain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from .._numerics.arrays import Array
from . import settings
from .bases import Basis
from .guides import Belief, Guide


@dataclass(frozen=True)
class Link:
    """A term's delay is ``slope`` times that of a component, give or take ``spread`` samples."""

    component: int
    slope: float
    spread: float
    peers: int = 1  # terms that follow the same component, with this one


@dataclass(frozen=True)
class Prior:
    """What is believed of a term in a trial before that is seen."""

    lags: Array  # an even grid around zero
    delays: Array  # (lag,) probabilities; not used if there is a link
    gain_sd: float = 0.25  # around one, in the trials that hold the term
    presence: float = 1.0  # the share of those trials; in the others its gain is zero
    link: Link | None = None
    jitters: Belief | None = None  # what a group leads one to expect of these two spreads
    gain_sds: Belief | None = None

    @property
    def jitter(self) -> float:
        """The SD of the delays."""
        return float(np.sqrt(self.delays @ (self.lags - self.delays @ self.lags) ** 2))

    @property
    def gain_variance(self) -> float:
        """Over all trials, with those that lack the term."""
        return self.presence * (1 + self.gain_sd**2) - self.presence**2

    @property
    def is_erratic(self) -> bool:
        """Whether some trials have little or none of the term."""
        return self.presence < 1 or self.gain_sd > settings.ERRATIC

    def on(self, lags: Array) -> "Prior":
        """The same beliefs on another grid."""
        delays = np.interp(lags, self.lags, self.delays) + 1e-15
        return replace(self, lags=lags, delays=delays / delays.sum())


@dataclass(frozen=True)
class Term:
    """A waveform with one delay and one gain in each trial.

    It is a pattern times a time course, or if it spans a whole window a sum of a few of those.
    """

    basis: Basis
    patterns: Array  # (pattern, direction), of unit length
    courses: Array  # (pattern, mode)
    prior: Prior
    component: int | None = None  # which of the user's it stands for, if any
    subspace: Array | None = None  # (direction, vector), orthonormal, that its patterns lie in
    known: bool = False  # whether the waveform was given, up to its size
    beyond: float = 0.0  # share of the trials that lay outside max_shift before it was held to it
    # What the last M-step learned of each pattern's and course's prior variances and error
    pattern_priors: Sequence[Array] = ()
    course_priors: Sequence[Array] = ()
    course_errors: Sequence[Array] = ()  # (coefficient,) power
    guide: Guide | None = None  # a group's priors for its first pattern and course

    @cached_property
    def spectra(self) -> Array:
        """(pattern, frequency)."""
        return self.courses @ self.basis.spectra.T

    def waveform(self, samples: Array) -> Array:
        """(sample, direction) at those places in the trial, at unit gain and zero delay."""
        return self.at(samples).T @ self.patterns

    def at(self, samples: Array) -> Array:
        """(pattern, sample) time courses at those places."""
        courses = self.courses @ self.basis.modes.T
        return np.array([np.interp(samples, self.basis.samples, one, 0, 0) for one in courses])

    def shared_courses(self, delay: float) -> Array | None:
        """(mode, 3) what a group says of the first course, once that has moved by ``delay``."""
        if self.guide is None:
            return None
        samples, modes = self.basis.samples, self.basis.modes
        return modes.T @ self.guide.shared_courses(samples, modes @ self.courses[0], delay)

    def in_basis(self, basis: Basis) -> "Term":
        """The nearest term in another basis."""
        if basis is self.basis:
            return self
        courses = self.at(basis.samples) @ basis.modes
        return replace(self, basis=basis, courses=courses, course_priors=())


def rows_of(terms: Sequence[Term]) -> list[slice]:
    """Where each term's patterns lie among all."""
    ends = accumulate((len(term.patterns) for term in terms), initial=0)
    return [slice(*pair) for pair in pairwise(ends)]


def find_term(terms: Sequence[Term], component: int) -> int | None:
    """The position of the term that stands for a component."""
    return next((k for k, term in enumerate(terms) if term.component == component), None)
