"""Which term is the response that the other people have, and a start where none is."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._numerics.arrays import Array
from .. import settings
from ..bases import peak_basis, widths_of
from ..em import converge, iterate, look
from ..evidence import is_response
from ..guides import Guide
from ..parameters import Term, find_term
from ..priors import first_prior
from ..state import State
from .naming import as_component, claims
from .windows import blank_term

_HELD = 0.97  # share of the group's course that a peak's basis must hold to be used for it
_DOUBTFUL = 0.5  # likeness of a term, below which a start from the group's response competes
_IN_THE_WAY = 0.5  # cosine between time courses, from which on one may have taken the other's place


def follow_guides(state: State) -> State:
    """Give each guided component the term most like the group's, or else start from that."""
    guided = [k for k, request in enumerate(state.requests) if request.guide is not None]
    wanting = [k for k in guided if find_term(state.terms, k) is None]
    free = [k for k, term in enumerate(state.terms) if term.component is None]
    if wanting and free:
        scores = np.array([_scores(state, component)[free] for component in wanting])
        for row, column in zip(*linear_sum_assignment(scores, maximize=True), strict=True):
            if scores[row, column]:
                term = as_component(state, state.terms[free[column]], wanting[row])
                state = state.with_term(free[column], term)
    for component in guided:
        if (index := find_term(state.terms, component)) is None:
            state = _started(state, component)
        elif component in wanting and (rival := _better_start(state, component)) is not None:
            state = rival
        else:
            state = state.with_term(index, _guided(state, state.terms[index]))
    return state


def leading_part(state: State, term: Term) -> tuple[Array, Array]:
    """The (channel,) field, with types side by side, and the course that hold most of a term."""
    fields = term.waveform(term.basis.samples) @ state.sensors.T
    left, values, right = np.linalg.svd(fields, full_matrices=False)
    return values[0] * right[0], left[:, 0]


def group_term(state: State, component: int, guide: Guide) -> Term:
    """The group's response as a term, at the group's size and latency."""
    frame, blank = state.batch.frame, blank_term(state, component)
    width = np.sqrt(2 * np.cov(guide.offsets, aweights=guide.course**2, ddof=0))
    basis = peak_basis(guide.peak, float(np.clip(width, *widths_of(frame))), frame)
    energy = np.sum(guide.course**2) * (guide.offsets[1] - guide.offsets[0])
    held = np.sum((guide.at(basis.samples, guide.peak) @ basis.modes) ** 2) / energy
    if held < _HELD or state.requests[component].locked:
        basis = blank.basis
    pattern = state.space.whitener.filters @ guide.patterns[:, 0]
    size = np.linalg.norm(pattern) + 1e-100
    course = size * guide.at(basis.samples, guide.peak) @ basis.modes
    spread = np.hypot(guide.jitters.centre, guide.peak_sd)
    prior = first_prior(state.requests[component].max_shift, spread)
    return Term(basis, pattern[None] / size, course[None], prior, component)


def _scores(state: State, component: int) -> Array:
    """(term,) how well each would do as a component: by its likeness, its time and its size."""
    sizes = [claim.size for claim in claims(state, component)]
    return np.sqrt(sizes) * [_likeness(state, term, component) for term in state.terms]


def _likeness(state: State, term: Term, component: int) -> float:
    """One for the group's response at the group's time, and zero for what is another response."""
    request = state.requests[component]
    guide = request.guide
    assert guide is not None
    theirs = state.sensors @ (state.space.whitener.filters @ guide.patterns[:, 0])
    reach = max(request.length / 4, 2 * guide.peak_sd)
    field, course = leading_part(state, term)
    places, cosines = guide.matches(term.basis.samples, course)
    cosines *= field @ theirs / (np.linalg.norm(field) * np.linalg.norm(theirs) + 1e-300)
    nearness = np.exp(-(((places - guide.peak) / reach) ** 2) / 2)
    best = (cosines * nearness).argmax()
    return float(cosines[best] ** 2 * nearness[best] * (cosines[best] > guide.least))


def _better_start(state: State, component: int) -> State | None:
    """Where a poor likeness was the best on offer, the response may have been too weak to find."""
    index = state.index_of(component)
    term = state.terms[index]
    if (likeness := _likeness(state, term, component)) > _DOUBTFUL:
        return None
    rival = _started(state.with_term(index, replace(term, component=None)), component)
    index = rival.index_of(component)
    is_better = _likeness(rival, rival.terms[index], component) > likeness
    return rival if is_better and is_response(rival, index) else None


def _started(state: State, component: int) -> State:
    """Put the group's response in. The terms in its way may come back once it is in place."""
    guide = state.requests[component].guide
    assert guide is not None

    def in_the_way(term: Term) -> bool:
        places, cosines = guide.matches(term.basis.samples, leading_part(state, term)[1])
        return abs(float(np.interp(guide.peak, places, cosines))) > _IN_THE_WAY

    state = state.only(
        [k for k, t in enumerate(state.terms) if t.component is not None or not in_the_way(t)]
    )
    term = _guided(state, as_component(state, group_term(state, component, guide), component))
    state = look(look(state.with_term(len(state.terms), term)), learn=True)
    return converge(iterate(state, settings.SETTLING), settings.LOOSE)


def _guided(state: State, term: Term) -> Term:
    """A component's term under the group's priors."""
    assert term.component is not None
    guide = state.requests[term.component].guide
    assert guide is not None
    patterns = state.space.whitener.filters @ guide.patterns
    if term.subspace is not None:
        patterns = term.subspace.T @ patterns
    prior = replace(term.prior, jitters=guide.jitters, gain_sds=guide.gain_sds)
    return replace(term, prior=prior, guide=replace(guide, patterns=patterns))
