"""Comparing whole models, each of which has its own estimate of the noise."""

from dataclasses import replace

from ..._numerics.arrays import Array
from .. import settings
from ..em import converge, iterate
from ..state import State
from .moves import add_terms, filling_window
from .naming import is_within


def gain_over(state: State, rival: State) -> Array:
    """(trial,) left-out log-likelihood that the rival's terms gain, in the noise of ``state``.

    That noise has taken up whatever ``state`` leaves unexplained, so the gain is an understatement.
    """
    state = replace(state, n_iter=0)
    moved = replace(state, requests=rival.requests).with_terms(rival.terms, rival.posteriors)
    return iterate(moved).log_likelihood - iterate(state).log_likelihood


def components_alone(state: State) -> State:
    """The model in which the components must explain all that their windows hold.

    Only so can their number be judged: any other term there would do the work of one more.
    """
    state, count = replace(state, n_iter=0), len(state.requests)
    inside = [
        k
        for k, term in enumerate(state.terms)
        if term.component is None and any(is_within(state, k, r) for r in state.requests)
    ]
    state = state.without(inside)
    for index in map(state.index_of, range(count)):
        if state.terms[index].basis.peak is not None:
            state = state.with_term(index, filling_window(state, index))
    state = add_terms(iterate(state, settings.SETTLING), peaks=False)
    return converge(state, settings.LOOSE)
