"""The whole course of a fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

from .._numerics.arrays import Array
from . import settings
from .bandwidth import finer_spacing, first_spacing, is_cut_off
from .em import converge, iterate, lags_needed, look, refresh, relax, restless
from .evidence import is_response, is_supported
from .frame import Request
from .neighbours import settled
from .preparation import prepare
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
    coarse: tuple[State, State, int] | None = None  # the first fit that missed some components
    while True:
        empty = prepare(recording, requests, onsets, spacing, rank, screened)
        empty = replace(empty, max_iter=max_iter, tol=tol)
        state = fit_terms(replace(empty, requests=requests[:count]))
        lost = [one for k, one in enumerate(state.requests) if not stands_out(state, k)]
        finer = finer_spacing(state.batch.frame, spacing)
        if state.usable.mean() < 1 - settings.MINORITY and len(lost) == len(state.requests):
            screened = False  # what set those trials apart may be the response itself
        elif coarse and len(lost) >= coarse[2]:
            return coarse[:2]
        elif finer < spacing and any(is_cut_off(state, k) for k in range(len(state.requests))):
            spacing = finer
        elif finer < spacing and not coarse and any(one.is_unknown for one in lost):
            spacing, coarse = finer, (state, empty, len(lost))  # a fast one cancels in the average
        else:
            return state, empty


def fit_terms(empty: State) -> State:
    """Search for the terms, and then fit them to the end."""
    start = with_known(replace(empty, max_iter=empty.max_iter - 1))  # one is kept for the end
    state = _completed(_from_peaks(start, locked_first=not _any_moves(start)))
    for rival in map(_completed, _rivals(start, state)):
        state = rival if is_supported(gain_over(state, rival) - gain_over(rival, state)) else state
    state = replace(converge(tempered(state)), max_iter=empty.max_iter)
    checked = tempered(state)
    if not _is_final(state, checked.tempering):
        state = iterate(refresh(checked, finest=_FINEST), 1, reweigh=True)
    return replace(state, batch=settled(state.batch))


def _is_final(state: State, tempering: float) -> bool:
    """Whether a fit has converged, on lags that are fine enough and in the noise that it leaves."""
    return (
        state.converged
        and abs(tempering / state.tempering - 1) < settings.RETEMPERING
        and all(lags_needed(state.batch, t, _FINEST) <= len(t.prior.lags) // 2 for t in state.terms)
    )


def _from_peaks(state: State, locked_first: bool) -> State:
    """Model the whole epoch peak by peak, whatever the windows. Then say which peak is which.

    A wave that is locked to an event may come first, lest a peak estimate its known delays.
    """
    found = add_terms(add_terms(state, peaks=False) if locked_first else state)
    state = iterate(refresh(found, whole=True), 1, reweigh=True) if found.terms else found
    state = relax(state, restless(found, state, range(len(state.terms))))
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
    state = refresh(look(state, only=state.named))
    state = relax(state, state.bearing)
    return fill_ranks(drop_terms(rename_terms(add_terms(widen_terms(state)))))


def fit_given(
    recording: Recording, requests: Sequence[Request], onsets: Array, rank: int | None
) -> tuple[State, State]:
    """As ``fit_model``, for waveforms that are all known: only priors and noise are learned."""
    spacing = first_spacing(recording.data, requests, onsets)
    empty = prepare(recording, requests, onsets, spacing, rank, screened=False)
    return iterate(refresh(with_known(empty)), reweigh=True), empty
