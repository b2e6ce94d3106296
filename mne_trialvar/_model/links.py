"""Whether a term moves with a component."""

from collections import Counter
from dataclasses import replace

import numpy as np

from .._numerics.arrays import Array
from . import settings
from .evidence import is_supported
from .parameters import Term, find_term
from .priors import learn_link
from .state import State

_MAX_LAGS = 25  # of a component, while links to it are weighed


def relinked(state: State, index: int) -> Term:
    """A term, linked to the component whose delays predict its own best, if any do.

    Only the component's own evidence counts. With the help of its other followers, peaks that move
    together would vouch for one another, and lend it a delay that it need not have.
    """
    term, posterior, used = state.terms[index], state.posteriors[index], state.usable
    if term.component is not None:
        return term
    found, every = [], max(1, (len(posterior.lags) - 1) // 64)
    own = posterior.likelihood[used, ::every], posterior.lags[::every]
    for component, request in enumerate(state.requests):
        at = find_term(state.terms, component)
        if at is None or len(state.posteriors[at].lags) == 1 or request.locked:
            continue
        leader = state.posteriors[at]
        alone = leader.likelihood * state.terms[at].prior.on(leader.lags).delays
        found.append(learn_link(component, *_coarse(alone[used], leader.lags), *own))
    if not found:
        return term
    link, gain = max(found, key=lambda one: one[1].sum())
    return replace(term, prior=replace(term.prior, link=link if is_supported(gain) else None))


def with_peers(terms: list[Term]) -> list[Term]:
    """Tell each link how many its component has."""
    counts = Counter(term.prior.link.component for term in terms if term.prior.link)
    return [
        replace(term, prior=replace(term.prior, link=replace(link, peers=counts[link.component])))
        if (link := term.prior.link)
        else term
        for term in terms
    ]


def moves_with(term: Term, leader: Term) -> bool:
    """Whether two terms move as one, for all that matters to an average."""
    link, jitter = term.prior.link, leader.prior.jitter
    if link is None or link.component != leader.component:
        return False
    return bool(np.hypot((link.slope - 1) * jitter, link.spread) < settings.CLOSE * jitter)


def _coarse(weights: Array, lags: Array) -> tuple[Array, Array]:
    """(trial, lag) weights as probabilities on a short grid, without the lags that no trial has."""
    probability = weights / weights.sum(axis=1, keepdims=True)
    first, last = np.searchsorted(np.cumsum(probability.mean(axis=0)), [1e-3, 1 - 1e-3])
    first, last = max(first - 1, 0), min(last + 2, len(lags))
    edges = np.arange(0, last - first, -(-(last - first) // _MAX_LAGS))
    centres = lags[first] + (lags[1] - lags[0]) * (edges + (edges[1] - 1) / 2)
    return np.add.reduceat(probability[:, first:last], edges, axis=1) + 1e-12, centres
