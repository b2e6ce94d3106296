"""What one person's fit has to tell a group, and how it measures up to the group's response."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from .._numerics.arrays import Array
from .._numerics.shifting import nearest_peak
from .delayed import surfaces
from .guides import Guide
from .parameters import Term
from .posterior import lag_likelihood
from .priors import first_prior, normal, with_absence
from .search.guided import group_term, leading_part
from .search.naming import claims
from .search.residual import mean_residual
from .state import State


@dataclass(frozen=True)
class Sighting:
    """A term that peaks in a component's window, as one field and one time course."""

    field: Array  # (channel,) with channel types side by side, for a course of unit length
    samples: Array
    course: Array
    peak: float
    size: float  # of its claim to the component; one for the term that stands for it
    strength: float  # log-likelihood that left-out trials gain by it
    jitter_evidence: Array  # log-likelihood of each jitter that was asked for
    gain_evidence: Array  # the same of each SD of the gains


def sightings(state: State, component: int, jitters: Array, gain_sds: Array) -> list[Sighting]:
    """A component's term, and then the others that could have been taken for it."""
    index, found, listed = state.index_of(component), claims(state, component), []
    rivals = [k for k, t in enumerate(state.terms) if t.component is None and found[k].size]
    largest = max(found[k].size for k in [index, *rivals])
    for k in [index, *rivals]:
        term, posterior, used = state.terms[k], state.posteriors[k], state.counted(k)
        prior, (field, course) = term.prior, leading_part(state, term)
        delays = normal(prior.lags, 0.0, jitters[:, None])
        surface = posterior.match[used], posterior.energy[used]
        ratios = [logsumexp(lag_likelihood(*surface, sd)[0], 1, prior.delays) for sd in gain_sds]
        listed.append(
            Sighting(
                field,
                term.basis.samples,
                course,
                found[k].sample if found[k].size else state.peak_of(k),
                1.0 if k == index else found[k].size / largest,
                float(posterior.log_ratio[used].sum()),
                np.log(posterior.likelihood[used] @ delays.T).sum(axis=0),
                with_absence(prior.presence, np.array(ratios)).sum(axis=1),
            )
        )
    return listed


def guided_peak(state: State, index: int) -> float:
    """The sample of a guided term's own peak that is nearest to where the group's would lie."""
    term = state.terms[index]
    assert term.guide is not None
    samples, course = term.basis.samples, leading_part(state, term)[1]
    return nearest_peak(samples, course, term.guide.place(samples, course))


def without_prior(state: State, index: int, channels: Array, sample: float) -> tuple[float, float]:
    """What a term gains there, in a (channel,) weighted sum, if its first pattern has no prior.

    A prior flattens a pattern, the more so the noisier the data, and noisy people would seem to
    have lower peaks. Also returns the SD of that sum, apart from that of the term's size.
    """
    term = state.terms[index]
    if term.known:
        return 0.0, 0.0
    basis = np.eye(term.patterns.shape[1]) if term.subspace is None else term.subspace
    power = state.moments(index).power()[0, 0].clip(0)
    information = basis.T @ state.batch.noise.combine(power) @ basis
    slope = (term.spectra[0] @ mean_residual(state, index)).real @ basis
    pattern, height = term.patterns[0] @ basis, term.at(np.array([sample]))[0, 0]
    weights = height * channels @ state.space.whitener.patterns @ basis
    solved = np.linalg.lstsq(information, weights, rcond=1e-12)[0]
    of_size = (weights @ pattern) ** 2 / (pattern @ information @ pattern + 1e-300)
    return float(solved @ slope), float(np.sqrt(max(solved @ weights - of_size, 0.0)))


def group_gains(state: State, component: int, guide: Guide) -> Array:
    """(trial,) gain of the group's response, smeared over the times at which it may lie.

    This is linear in the data, so it also measures a response that is too weak to be fitted.
    """
    term = group_term(state, component, guide)
    smear = term.prior.delays @ state.batch.frame.ramps(term.prior.lags)
    basis = replace(term.basis, spectra=smear[:, None] * term.basis.spectra)
    term = Term(basis, term.patterns, term.courses, first_prior(0.0, 0.0), component)
    others = state.without(state.index_of(component))
    match, energy = surfaces(state.batch, term, others.left_to(term), np.ones(len(state.usable)))
    return match[:, 0] / (energy[:, 0] + 1e-300)
