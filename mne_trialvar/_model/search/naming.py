"""Which term each component means: the one with the largest unsmeared peak in its window."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import find_peaks

from ..._numerics.arrays import Array
from .. import settings
from ..em import look
from ..evidence import is_response, is_supported
from ..frame import Request
from ..links import moves_with
from ..parameters import Term, find_term
from ..priors import make_lags
from ..remainder import find_remainder
from ..state import State
from .windows import blank_term


@dataclass(frozen=True)
class Claim:
    """A term's largest peak in a window."""

    size: float  # zero if it has none there
    sample: float = np.nan


def name_terms(state: State) -> State:
    """Give a term to each component that has none yet, as far as terms peak in their windows."""
    wanting = [k for k in range(len(state.requests)) if find_term(state.terms, k) is None]
    free = [k for k, term in enumerate(state.terms) if term.component is None]
    if not (wanting and free):
        return state
    scores = np.empty((len(wanting), len(free)))
    for row, component in zip(scores, wanting, strict=True):
        request, found = state.requests[component], claims(state, component)
        # Where two windows share two peaks, each takes the one nearer its middle.
        off = np.nan_to_num(
            [(found[k].sample - request.start) / request.length - 0.5 for k in free]
        )
        row[:] = [found[k].size for k in free] * (1 - 0.01 * off**2)
    logs = np.log(scores / (scores.max() + 1e-300) + 1e-30)
    for row, column in zip(*linear_sum_assignment(logs, maximize=True), strict=True):
        if scores[row, column]:
            index = free[column]
            term = as_component(state, state.terms[index], wanting[row])
            state = state.with_term(
                index, replace(term, beyond=_beyond(state, index, term.prior.lags[-1]))
            )
    return state


def rename_terms(state: State) -> State:
    """Pass a component on to a clearly larger peak that was found only after it had its term."""
    for component, request in enumerate(state.requests):
        own = state.index_of(component)
        if not request.max_shift or state.terms[own].known or request.locked or request.guide:
            continue
        least = state.size(own) * is_response(state, own)
        free = [
            k
            for k, term in enumerate(state.terms)
            if term.component is None
            and not moves_with(term, state.terms[own])
            and state.size(k) > least
        ]
        if not free:
            continue
        found = claims(state, component)
        best = max(free, key=lambda k: found[k].size)
        if settings.RIVAL * found[best].size > found[own].size:
            terms = [replace(term, prior=replace(term.prior, link=None)) for term in state.terms]
            terms[own] = replace(terms[own], component=None)
            terms[best] = as_component(state, terms[best], component)
            state = look(state.with_terms(terms, state.posteriors))
    return state


def claims(state: State, component: int) -> list[Claim]:
    """Each term's claim to a component.

    The peaks are those of all terms together, as in an average without jitter, and each belongs to
    the term that adds most to it.
    """
    request = state.requests[component]
    samples = np.arange(round(request.start) - 1, round(request.start) + request.length + 1)
    first, last = request.peak_window
    edge = settings.EDGE * (last - first)
    inner = (samples >= first + edge) & (samples <= last - edge)
    fields = np.array([_field(state, term, request, samples) for term in state.terms])
    whole = fields.sum(axis=0)
    if request.patterns is None:
        whole += _remainder(state, request, samples)
    sizes = heights(whole, request)
    found = [Claim(0.0)] * len(fields)
    for k, own in enumerate(heights(fields, request).max(axis=2)):  # if it has no peak, a flank
        term = state.terms[k]
        top = np.abs(_field(state, term, request, term.basis.samples)).max()
        if own[inner].max(initial=0) > settings.FLANK * top:
            at = np.flatnonzero(inner)[own[inner].argmax()]
            found[k] = Claim(own[at] / (3 if own[at] == own.max() else 30), samples[at])
    for at in (at for at in find_peaks(sizes.max(axis=1))[0] if inner[at]):
        channel = sizes[at].argmax()
        k = int(np.argmax(fields[:, at, channel] * whole[at, channel]))
        if found[k].size and sizes[at, channel] > found[k].size:
            found[k] = Claim(float(sizes[at, channel]), samples[at])
    return [
        replace(claim, size=claim.size * _eligibility(state, k, component)) if claim.size else claim
        for k, claim in enumerate(found)
    ]


def as_component(state: State, term: Term, component: int) -> Term:
    """The term, held to what the user says of that component."""
    request = state.requests[component]
    lags = make_lags(request.max_shift, max(16, len(term.prior.lags) // 2))
    term = replace(term, component=component, prior=replace(term.prior.on(lags), link=None))
    if request.basis is None and request.patterns is None:
        return term
    blank = blank_term(state, component)
    term = term if request.basis is None else term.in_basis(blank.basis)
    if blank.subspace is None:
        return term
    inside = term.patterns @ blank.subspace @ blank.subspace.T
    sizes = np.linalg.norm(inside, axis=1, keepdims=True) + 1e-100
    return Term(
        term.basis, inside / sizes, term.courses * sizes, term.prior, component, blank.subspace
    )


def is_within(state: State, index: int, request: Request) -> bool:
    """Whether a term peaks in a window that is locked to time zero."""
    place = state.peak_of(index) - request.start
    return not request.locked and bool(-0.5 <= place <= request.length - 0.5)


def _beyond(state: State, index: int, max_shift: float) -> float:
    """The share of a term's delays that exceed max_shift, if left-out trials bear that out."""
    posterior, used = state.posteriors[index], state.usable
    inside = np.abs(posterior.lags) <= max_shift
    within = posterior.probability[used] @ inside
    gain = np.log(state.terms[index].prior.delays @ inside / (within + 1e-3))
    return float(1 - within.mean()) if max_shift and is_supported(gain) else 0.0


def _field(state: State, term: Term, request: Request, samples: Array) -> Array:
    """(sample, channel) of a term in the average, as far as the component may have its pattern."""
    if term.component is not None and state.requests[term.component].locked:
        return np.zeros((len(samples), len(state.sensors)))
    patterns = term.patterns
    if request.patterns is not None:
        allowed = state.space.whitener.filters @ request.patterns
        patterns = patterns @ allowed @ np.linalg.pinv(allowed, 1e-6)
    return term.prior.presence * term.at(samples).T @ (patterns @ state.sensors.T)


def _remainder(state: State, request: Request, samples: Array) -> Array:
    """(sample, channel) of what the average holds beyond the terms."""
    frame = state.batch.frame
    everywhere = np.arange(frame.segment.start, frame.segment.stop)
    outside = np.maximum(samples[0] - everywhere, everywhere - samples[-1]).clip(0)
    envelope = np.exp(-((4 * outside / request.length) ** 2))
    remainder = find_remainder(state, state.sensors)
    found = remainder.under(envelope).T + remainder.offset
    return found[(samples - frame.segment.start).clip(0, len(found) - 1)]


def heights(fields: Array, request: Request) -> Array:
    """How far fields go in the direction that a component may peak in."""
    return np.abs(fields) if request.polarity is None else (request.polarity * fields).clip(0)


def _eligibility(state: State, index: int, component: int) -> float:
    """Zero for a term that is no response. Small for a still one that a fixed component covers."""
    term, request = state.terms[index], state.requests[component]
    if request.locked or not is_response(state, index):
        return 0.0
    still = term.prior.jitter < settings.STILL * request.max_shift
    covered = any(not r.max_shift and is_within(state, index, r) for r in state.requests)
    return 1e-3 if still and covered else 1.0
