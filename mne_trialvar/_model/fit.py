"""The whole course of a fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

from .._numerics.arrays import Array
from . import settings
from .em import converge, iterate, look, refresh
from .evidence import is_response, is_supported
from .frame import Request
from .neighbours import settled
from .preparation import finer_spacing, first_spacing, prepare
from .recording import Recording
from .search.comparing import gain_over
from .search.guided import follow_guides
from .search.moves import (
    add_terms,
    drop_terms,
    fill_ranks,
    split_terms,
    start_missing,
    widen_terms,
    with_known,
)
from .search.naming import name_terms, rename_terms
from .search.verdicts import stands_out
from .state import State
from .tempering import tempered

_FINEST = 512  # lags on either side of zero


def fit_model(
    recording: Recording,
    requests: Sequence[Request],
    onsets: Array,
    rank: int | None = None,
    max_iter: int = 200,
    tol: float = 1e-3,
    count: int | None = None,
) -> tuple[State, State]:
    """Return the fit, and that of noise alone, which has room for all the requested components.

    Only the first ``count`` are fitted. ``onsets`` is (trial, component), NaN where one is absent.
    """
    spacing, screened = first_spacing(recording.data, requests, onsets), True
    while True:
        empty = prepare(recording, requests, onsets, spacing, rank, screened)
        empty = replace(empty, max_iter=max_iter, tol=tol)
        state = fit_terms(replace(empty, requests=requests[:count]))
        if state.usable.mean() < 1 - settings.MINORITY and not any(
            stands_out(state, k) for k in range(len(state.requests))
        ):
            screened = False  # what set those trials apart may be the response itself
        elif (finer := finer_spacing(state, spacing)) < spacing:
            spacing = finer
        else:
            return state, empty


def fit_terms(empty: State) -> State:
    """Search for the terms, and then fit them to the end."""
    start = with_known(replace(empty, max_iter=empty.max_iter - 1))  # one is kept for the end
    state = _completed(_from_peaks(start, locked_first=not _any_moves(start)))
    for rival in map(_completed, _rivals(start, state)):
        state = rival if is_supported(gain_over(state, rival) - gain_over(rival, state)) else state
    state = converge(tempered(state))
    state = refresh(tempered(replace(state, max_iter=empty.max_iter)), finest=_FINEST)
    return iterate(replace(state, batch=settled(state.batch)), 1, reweigh=True)


def _from_peaks(state: State, locked_first: bool) -> State:
    """Model the whole epoch peak by peak, whatever the windows. Then say which peak is which.

    A wave that is locked to an event may come first, lest a peak estimate its known delays.
    """
    state = add_terms(state, peaks=False) if locked_first else state
    state = converge(add_terms(state), settings.LOOSE, whole=True)
    return start_missing(name_terms(follow_guides(drop_terms(split_terms(state)))))


def _rivals(start: State, state: State) -> Iterator[State]:
    """Other beginnings, where the term found first could hold on to what is not its own."""
    # Under much jitter, the peaks of the average may be only what is left of one wave's lobes.
    lost = not all(
        is_response(state, state.index_of(k)) and stands_out(state, k)
        for k in range(len(start.requests))
    )
    if lost or any(one.overlaps(other) for one, other in combinations(start.requests, 2)):
        yield start_missing(start, whole=True)
    if any(one.locked and one.waveform is None for one in start.requests):
        yield _from_peaks(start, locked_first=_any_moves(start))


def _any_moves(state: State) -> bool:
    return any(one.max_shift and not one.locked for one in state.requests)


def _completed(state: State) -> State:
    """Add what shows only once the components' delays are known, and drop what is idle."""
    state = converge(look(state, only=state.named), settings.LOOSE)
    return fill_ranks(drop_terms(rename_terms(add_terms(widen_terms(state)))))


def fit_given(
    recording: Recording, requests: Sequence[Request], onsets: Array, rank: int | None
) -> tuple[State, State]:
    """As ``fit_model``, for waveforms that are all known: only priors and noise are learned."""
    spacing = first_spacing(recording.data, requests, onsets)
    empty = prepare(recording, requests, onsets, spacing, rank, screened=False)
    return iterate(refresh(with_known(empty)), reweigh=True), empty
