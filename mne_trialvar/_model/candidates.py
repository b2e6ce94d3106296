"""What one person's fit has to tell a group, and how it measures up to the group's response."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from .._numerics.arrays import Array
from .._numerics.shifting import nearest_peak
from .deflections import Deflection
from .delayed import match_and_energy
from .guides import Guide
from .posterior import Posterior, lag_likelihood
from .priors import first_prior, normal, with_absence
from .smear import without_smear
from .start import Survey
from .state import State
from .verdicts import as_component, other_peaks
from .waves import Prior, Wave, rows_of


@dataclass(frozen=True)
class Candidate:
    """A response that peaks in a component's window, as one field and one time course."""

    field: Array  # (channel,) with channel types side by side, for a course of unit length
    samples: Array
    course: Array
    peak: float
    size: float  # over that of the largest; one for that which the fit took for the component
    strength: float  # log-likelihood that the trials gain by it
    jitter_evidence: Array  # log-likelihood of each jitter that was asked for
    gain_evidence: Array  # the same of each SD of the gains


def candidates(
    state: State,
    survey: Survey,
    index: int,
    deflection: Deflection,
    jitters: Array,
    gain_sds: Array,
) -> list[Candidate]:
    """A component, and then the other peaks that could have been taken for it."""
    used, wave = state.counted(index), deflection.wave

    def evidence(posterior: Posterior, prior: Prior) -> tuple[float, Array, Array]:
        surface, delays = (posterior.match[used], posterior.energy[used]), prior.delays
        ratios = [logsumexp(lag_likelihood(*surface, sd)[0], 1, delays) for sd in gain_sds]
        return (
            float(posterior.log_ratio[used].sum()),
            np.log(posterior.likelihood[used] @ normal(prior.lags, 0.0, jitters[:, None]).T).sum(0),
            with_absence(prior.presence, np.array(ratios)).sum(axis=1),
        )

    field, course = deflection.leading_part(state.sensors)
    own = evidence(state.posteriors[index], wave.prior)
    listed = [Candidate(field, wave.samples, course, deflection.peak, 1.0, *own)]
    if state.requests[index].locked or state.requests[index].is_named:
        return listed
    others = other_peaks(state, survey, index, deflection)
    height = wave.prior.presence * np.abs(field).max() * np.abs(course).max()
    largest = max([height, *(size for _, size, _ in others)])
    for k, size, sample in others:
        sharp = without_smear(state, survey.peaks[[k]], survey.jitters[k])
        course = sharp.at(wave.samples)[0]
        length = np.linalg.norm(course)
        described = length * state.sensors @ sharp.fields[0], wave.samples, course / length, sample
        listed.append(
            Candidate(*described, size / largest, *evidence(*as_component(state, survey, k)))
        )
    return listed


def guided_peak(state: State, deflection: Deflection, guide: Guide) -> float:
    """The sample of a component's own peak that is nearest to where the group's would lie."""
    samples, course = deflection.wave.samples, deflection.leading_part(state.sensors)[1]
    return nearest_peak(samples, course, guide.place(samples, course))


def without_prior(state: State, index: int, channels: Array, sample: float) -> tuple[float, float]:
    """What a wave gains there, in a (channel,) weighted sum, if its first pattern has no prior.

    A prior flattens a pattern, the more so the noisier the data, and noisy people would seem to
    have lower peaks. Also returns the SD of that sum, apart from that of the wave's size.
    """
    wave, dictionary = state.waves[index], state.dictionaries[index]
    if dictionary is None:
        return 0.0, 0.0
    row = rows_of(state.waves)[index].start
    basis = np.eye(wave.patterns.shape[1]) if dictionary.subspace is None else dictionary.subspace
    power = state.weights @ state.means[row] ** 2 + (state.doubts[row] ** 2).sum(axis=0)
    information = basis.T @ state.batch.noise.combine(power) @ basis
    slope = (wave.spectra[0] @ state.mean_residual(index)).real @ basis
    pattern, height = wave.patterns[0] @ basis, wave.at(np.array([sample]))[0, 0]
    weights = height * channels @ state.space.whitener.patterns @ basis
    solved = np.linalg.lstsq(information, weights, rcond=1e-12)[0]
    of_size = (weights @ pattern) ** 2 / (pattern @ information @ pattern + 1e-300)
    return float(solved @ slope), float(np.sqrt(max(solved @ weights - of_size, 0.0)))


def group_gains(state: State, index: int, guide: Guide) -> Array:
    """(trial,) gain of the group's response, smeared over the times at which it may lie.

    This is linear in the data, so it also measures a response that is too weak to be fitted.
    """
    frame, samples = state.batch.frame, state.waves[index].samples
    spread = np.hypot(guide.jitters.centre, guide.peak_sd)
    prior, course = (
        first_prior(state.requests[index].max_shift, spread),
        guide.at(samples, guide.peak),
    )
    spectrum = frame.spectra(course[:, None], samples[0]).T * (
        prior.delays @ frame.ramps(prior.lags)
    )
    field = state.space.whitener.filters @ guide.patterns[:, 0]
    wave = Wave(field[None], samples, course[None], spectrum, first_prior(0.0, 0.0), index)
    others, count = state.without(index), rows_of(state.waves)[-1].stop
    rest = others.patterns[:count], others.means[:count]
    match, energy = match_and_energy(state.batch, wave, state.variations, rest)
    return match[:, 0] / (energy[:, 0] + 1e-300)
