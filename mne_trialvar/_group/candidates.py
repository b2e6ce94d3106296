"""The responses in a subject's window that the group's component may be, with their evidence."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from .._diagnostics.model.other_peaks import as_component, other_peaks
from .._model.em.posterior import Posterior, lag_likelihood
from .._model.em.priors import log_mixture, normal
from .._model.results.fitted import ComponentFit
from .._model.start.jitters import unsmeared
from .._model.waves import Prior
from .._numerics.arrays import Array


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


def candidates(component: ComponentFit, jitters: Array, gain_sds: Array) -> list[Candidate]:
    """List a component, and then the other peaks that could have been taken for it."""
    state, average_peaks, index = component.state, component.fit.average_peaks, component.index
    deflection = component.deflection
    used, wave = state.counted(index), deflection.wave

    def evidence(posterior: Posterior, prior: Prior) -> tuple[float, Array, Array]:
        surface, delays = (posterior.match[used], posterior.energy[used]), prior.delays
        ratios = [logsumexp(lag_likelihood(*surface, sd)[0], 1, delays) for sd in gain_sds]
        return (
            float(posterior.log_ratio[used].sum()),
            np.log(posterior.likelihood[used] @ normal(prior.lags, 0.0, jitters[:, None]).T).sum(0),
            log_mixture(prior.presence, np.array(ratios)).sum(axis=1),
        )

    field, course = deflection.leading_part(state.sensors)
    own = evidence(state.posteriors[index], wave.prior)
    listed = [Candidate(field, wave.samples, course, deflection.peak, 1.0, *own)]
    if state.requests[index].locked or state.requests[index].is_named:
        return listed
    others = other_peaks(component)
    height = wave.prior.presence * np.abs(field).max() * np.abs(course).max()
    largest = max([height, *(size for _, size, _ in others)])
    for k, size, sample in others:
        sharp = unsmeared(state, average_peaks.peaks[[k]], average_peaks.jitters[k])
        course = sharp.at(wave.samples)[0]
        length = np.linalg.norm(course)
        described = length * state.sensors @ sharp.fields[0], wave.samples, course / length, sample
        listed.append(
            Candidate(*described, size / largest, *evidence(*as_component(state, average_peaks, k)))
        )
    return listed
