"""From a user's estimator to the likelihood of each trial's delay and gain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from sklearn.base import clone

from .._boundary.messages import warn
from .._boundary.trials import Trials
from .._estimators.extended import ExtendedFit
from .._estimators.latency import LatencyEstimator
from .._estimators.specs import ComponentSpec
from .._model import (
    State,
    Term,
    curvature,
    energies,
    integrate_others,
    iterate,
    members_of,
    uninformed,
)
from .effects import Surfaces
from .own_waves import tangents


@dataclass(frozen=True)
class Evidence:
    """The extended model of some trials, with the data still in it."""

    fitted: ExtendedFit
    state: State  # its first terms are the components
    members: list[list[int]]  # the terms of each component

    @classmethod
    def of(cls, fitted: ExtendedFit, state: State) -> "Evidence":
        """Keep only the links within a component: a condition need not move other peaks with it."""
        members, terms = members_of(state), list(state.terms)
        for k, term in enumerate(terms):
            if term.prior.link and k not in members[term.prior.link.component]:
                terms[k] = replace(term, prior=replace(term.prior, link=None))
                state = replace(state, terms=terms, n_iter=0, max_iter=3)
        return cls(fitted, iterate(state, 3) if state.terms is terms else state, members)

    def moves(self, index: int) -> bool:
        """Whether a component's delay is estimated."""
        return bool(self.state.requests[index].max_shift)

    def surfaces(self, index: int, waves: Sequence[Term] = ()) -> Surfaces:
        """A component's likelihood, with all that overlaps it integrated out.

        If there are ``waves`` that differ between conditions, then neither they, nor their errors,
        nor any other peak has a prior that could carry a difference into the component.
        """
        state, term = self.state, self.state.terms[index]
        extra = [one for wave in waves for one in tangents(state, wave)]
        terms = [*state.terms, *extra]
        posteriors = [
            *state.posteriors,
            *(uninformed(one.prior, len(state.usable)) for one in extra),
        ]
        named = {k for own in self.members for k in own if k == own[0] or terms[k].prior.link}
        freed = {k: state.left_to(one) for k, one in enumerate(terms) if waves and k not in named}
        found = integrate_others(state.batch, terms, posteriors, state.weights, freed)[index]
        match, energy = np.zeros((2, *found.match.shape)), np.zeros((3, *found.match.shape))
        match[0], energy[0] = found.match, found.energy
        if self.moves(index) and not term.known:
            # The waveform is made sharper or broader by its second difference over the lags.
            step, coupling = (
                np.diff(found.lags[:2]),
                state.batch.noise.couple(term.patterns, term.patterns),
            )
            own = energies(state.batch, term, coupling) + 1e-300
            unit = np.median(own) / (curvature(state.batch, term) * step**2 + 1e-300)
            match[1] = -unit * np.pad(np.diff(found.match, 2), ((0, 0), (1, 1)), "edge")
            changed = []
            for sign in 1, -1:
                factor = 1 + sign * unit * (2 - 2 * np.cos(state.batch.frame.omega * step))
                basis = replace(term.basis, spectra=factor[:, None] * term.basis.spectra)
                terms[index] = replace(term, basis=basis)
                ratio = energies(state.batch, terms[index], coupling) / own
                posteriors[index] = replace(
                    state.posteriors[index], energy=ratio * state.posteriors[index].energy
                )
                changed.append(
                    integrate_others(state.batch, terms, posteriors, state.weights, freed, [index])[
                        index
                    ].energy
                )
            energy[1:] = (changed[0] - changed[1]) / 2, (changed[0] + changed[1]) / 2 - found.energy
        size = self.fitted.mean_gains[index]  # so that the average trial has a gain of one
        support = np.log(found.expected / term.prior.delays) + np.zeros(found.match.shape)
        return Surfaces(found.lags, size * match, size**2 * energy, support)


def read_for(estimator: Any, epochs: Any) -> Trials:
    """Read the trials as the estimator would, which must be one that estimates latencies."""
    if not isinstance(estimator, LatencyEstimator):
        raise TypeError(
            f"estimator is a {type(estimator).__name__}, but one that estimates latencies is "
            "needed, such as TriViAL(), SWALE() or CommonWaveformEstimator()."
        )
    return estimator._read(epochs)


def gather_evidence(estimator: LatencyEstimator, epochs: Any, trials: Trials) -> Evidence:
    """Fit a copy of the estimator, blind to any design."""
    estimator = clone(estimator)
    estimator._keeps_state = True
    fitted = estimator.fit(epochs)._fitted
    if not isinstance(fitted, ExtendedFit):
        warn(
            "The published method has no likelihood over latency, so the statistics come from the "
            "extended method, for the same components. Set method='extended' to silence this."
        )
        specs = [ComponentSpec(one.name, one.window, one.column) for one in fitted.components]
        fitted = ExtendedFit(trials, fitted.layout, specs, rank=estimator.rank)
    assert fitted.state is not None
    if count := int(np.sum(fitted.artifacts)):
        mne.utils.logger.info(f"{count} trials with large artifacts do not count.")
    return Evidence.of(fitted, fitted.state)
