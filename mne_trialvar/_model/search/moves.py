"""The changes that the search tries. Each is kept only if ``evidence.is_supported`` says so."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from .. import settings
from ..bases import window_basis
from ..em import converge, iterate, look, refresh, restless
from ..evidence import is_ongoing, is_response, is_supported
from ..links import moves_with
from ..parameters import Term, find_term
from ..state import State
from .bursts import from_power
from .lobes import riders, split, two_lobes
from .naming import as_component, is_within
from .peaks import PeakScan, unsmeared
from .verdicts import stands_out
from .windows import blank_term, from_average, from_variance

logger = logging.getLogger("mne")  # whose level the user sets


def with_known(state: State) -> State:
    """Add the terms whose waveforms the user gave."""
    for component, request in enumerate(state.requests):
        if request.waveform is not None:
            state = state.with_term(len(state.terms), blank_term(state, component))
            state = look(look(state, learn=True), learn=True)
    return state


def add_terms(state: State, peaks: bool = True) -> State:
    """Add what stands out most from the residual, for as long as left-out trials gain by it.

    That is a peak in the average at time zero or at a component's delays, or more of a waveform
    that spans its window.
    """
    refused: set[tuple[str, int | None]] = set()
    active: list[int] = []  # the terms that have not yet come to rest
    scan = PeakScan(state.batch.frame)
    while state.n_iter < state.max_iter:
        room = peaks and len(state.terms) < _most_terms(state)
        offers = {
            key: _offer(state, scan, *key) for key in _openings(state, room) if key not in refused
        }
        least = _promising(state)
        refused |= {key for key, offer in offers.items() if offer[0] < least}
        if refused >= offers.keys():
            break
        key = max(offers, key=lambda key: offers[key][0])
        if (larger := _with_offer(state, *key, offers[key][1])) is None:
            refused.add(key)
            continue
        term = offers[key][1]
        grown = len(state.terms) if term.component is None else larger.index_of(term.component)
        active = sorted({*active, *larger.around(grown)})
        state = iterate(refresh(larger, only=active), 1, only=active)
        active = restless(larger, state, active)
        if key[0] == "peak" and not _adds(state, grown):  # or it would be offered again and again
            refused.add(key)
    return state


def split_terms(state: State) -> State:
    """Try a term that reaches into a window, with those on top of it, as two that move apart."""
    moving = [request for request in state.requests if request.max_shift and not request.locked]
    windows = [sample for r in moving for sample in r.start + np.arange(r.length)]
    waiting = list(range(len(state.terms)))
    while waiting and len(state.terms) < _most_terms(state):
        index = waiting.pop(0)
        if (
            state.terms[index].component is not None
            or state.height(index, windows).max(initial=0) < settings.FLANK
        ):
            continue
        # Feigned jitter does harm only in a term that may become a component.
        is_candidate = any(is_within(state, index, request) for request in moving)
        group = [index, *(riders(state, index) if is_candidate else ())]
        share, lobes = two_lobes(state, group)
        if share < settings.SECOND_LOBE:
            continue
        same, parted = iterate(state, 1, only=group), split(state, group, lobes)
        last = len(parted.terms) - 1
        rival = _pursued(parted, same, settings.TRIAL_RUN, [last - 1, last])
        if accepted := is_supported(rival.log_likelihood - same.log_likelihood):
            same = iterate(same, settings.SETTLING, only=group)  # lest it lose for want of steps
            accepted = is_supported(rival.log_likelihood - same.log_likelihood)
        _log(state, index, "is split", accepted)
        state = converge(rival, settings.LOOSE) if accepted else same
        if accepted:
            waiting = [k - sum(j < k for j in group) for k in waiting if k not in group]
    return state


def _pursued(rival: State, same: State, steps: int, only: Sequence[int]) -> State:
    """Iterate a rival for as long as, at its present pace, it could still win within the steps."""
    rival = iterate(rival, 1, only=only)
    for left in reversed(range(steps - 1)):
        before, rival = rival, iterate(rival, 1, only=only)
        pace = max(rival.score - before.score, 0)
        if not is_supported(rival.log_likelihood + left * pace * same.usable - same.log_likelihood):
            break
    return rival


def start_missing(state: State, whole: bool = False) -> State:
    """Give each component that has no term the best that its window allows, the best timed first.

    With ``whole`` they all start from their whole windows, and none from a single peak.
    """
    for component in np.argsort(
        [bool(r.max_shift) for r in state.requests], kind="stable"
    ).tolist():
        if find_term(state.terms, component) is not None:
            continue
        index, tried = len(state.terms), []
        for start in _starts(state, component, whole):
            tried.append(iterate(start, settings.TRIAL_RUN))
        sound = [
            one for one in tried if stands_out(one, component) and not is_ongoing(one, index)
        ] or tried[:1]
        state = converge(max(sound, key=lambda one: one.score), settings.LOOSE)
        _log(state, index, f"starts component {component}", True)
    return state


def widen_terms(state: State) -> State:
    """Let a component's term fill its window, and take in its other lobes there."""
    for component, request in enumerate(state.requests):
        index = state.index_of(component)
        term = state.terms[index]
        if term.basis.peak is None:
            continue
        taken = [
            k
            for k, t in enumerate(state.terms)
            if moves_with(t, term) and is_within(state, k, request) and _alike(t, term)
        ]
        wide = filling_window(state, index, taken)
        along_own = state.with_term(index, replace(wide, subspace=orth(wide.patterns.T)))
        if not taken and from_average(along_own, index)[0] < _promising(state):
            continue
        kept, near = np.delete(np.arange(len(state.terms)), taken), [*state.around(index), *taken]
        rival = state.with_term(index, wide).only(kept)
        rival = iterate(rival, settings.SETTLING, only=np.flatnonzero(np.isin(kept, near)).tolist())
        same = iterate(state, settings.SETTLING, only=sorted(set(near)))
        # The burden of proof is on whichever has more to learn.
        gain = rival.log_likelihood - same.log_likelihood
        accepted = not is_supported(-gain) if taken else is_supported(gain)
        accepted = accepted and is_response(rival, rival.index_of(component))
        _log(state, index, "fills its window", accepted)
        state = rival if accepted else same
    return state


def _alike(one: Term, other: Term) -> bool:
    """Whether two terms could be lobes of one waveform, going by their patterns."""
    return bool(np.linalg.norm(one.patterns @ other.patterns.T) > settings.ALIKE)


def filling_window(state: State, index: int, taken: Sequence[int] = ()) -> Term:
    """A component's term over its whole window, and what fits its pattern of those ``taken``."""
    term = state.terms[index]
    assert term.component is not None
    basis = window_basis(state.requests[term.component], state.batch.frame)
    whole = sum(state.terms[k].waveform(basis.samples) for k in [index, *taken])
    return replace(
        term,
        basis=basis,
        courses=term.patterns @ np.transpose(whole) @ basis.modes,
        course_priors=(),
    )


def fill_ranks(state: State) -> State:
    """Give each component as many patterns as the user asks for."""
    for component, request in enumerate(state.requests):
        index = state.index_of(component)
        while request.rank and len(state.terms[index].patterns) < _max_rank(state, index):
            state = iterate(state.with_term(index, from_average(state, index)[1]))
    return state


def drop_terms(state: State) -> State:
    """Drop the terms that nobody asked for and that left-out trials no longer bear out."""
    kept = []
    for index, term in enumerate(state.terms):
        if term.component is not None or _adds(state, index):
            kept.append(index)
        else:
            _log(state, index, "is dropped", True)
    return state if len(kept) == len(state.terms) else state.only(kept)


def _most_terms(state: State) -> int:
    return settings.MAX_TERMS + len(state.requests)


def _promising(state: State) -> float:
    """The z-score from which on an offer is tried: above chance, and not negligible."""
    gains = [posterior.log_ratio[state.usable].sum() for posterior in state.posteriors]
    named = [g for g, term in zip(gains, state.terms, strict=True) if term.component is not None]
    gain = min(named) if named else max(gains, default=0.0)
    return max(settings.PROMISING, float(np.sqrt(2 * settings.NEGLIGIBLE * max(gain, 0))))


def _openings(state: State, peaks: bool) -> list[tuple[str, int | None]]:
    """Where the model may grow, and by which component."""
    found: list[tuple[str, int | None]] = [("peak", None)] * peaks
    for component, request in enumerate(state.requests):
        if (index := find_term(state.terms, component)) is None:
            found += [("pattern", component)] * request.locked
            continue
        term = state.terms[index]
        if (
            term.basis.peak is None
            and not term.known
            and len(term.patterns) < _max_rank(state, index)
        ):
            found.append(("pattern", component))
        if (
            peaks
            and request.max_shift
            and not (request.locked or request.rank)
            and is_response(state, index)
        ):
            found.append(("peak", component))
    return found


def _offer(state: State, scan: PeakScan, kind: str, component: int | None) -> tuple[float, Term]:
    index = None if component is None else find_term(state.terms, component)
    if kind == "peak":
        return scan.strongest(state, index)
    assert component is not None
    if index is None:
        index, state = (
            len(state.terms),
            state.with_term(len(state.terms), blank_term(state, component)),
        )
    return from_average(state, index)


def _with_offer(state: State, kind: str, component: int | None, term: Term) -> State | None:
    """The state with a new peak or a component's further pattern, unless that is refused."""
    index = None if term.component is None else find_term(state.terms, term.component)
    if index is not None:
        larger = state.with_term(index, term)
        larger, same = (iterate(one, only=larger.around(index)) for one in (larger, state))
        accepted = is_supported(larger.log_likelihood - same.log_likelihood)
        accepted = accepted and not is_ongoing(larger, index)
    else:
        index = len(state.terms)
        larger = state.with_term(
            index, *(unsmeared(state, term) if kind == "peak" else (term, None))
        )
        for only in larger.around(index), [index]:  # a second step, if the first is not enough
            larger = iterate(larger, 1, only=only)
            if accepted := _adds(larger, index):
                break
    _log(larger, index, f"gets a {kind}" if kind == "pattern" else "is added", accepted)
    return larger if accepted else None


def _adds(state: State, index: int) -> bool:
    return is_supported(state.posteriors[index].log_ratio[state.usable])


def _starts(state: State, component: int, whole: bool) -> list[State]:
    """The state with each first guess at a component; the plainest comes first."""
    request, index = state.requests[component], len(state.terms)
    blank = state.with_term(index, blank_term(state, component))
    starts = [blank.with_term(index, from_average(blank, index)[1])]
    if not (whole or request.locked) and request.patterns is None:
        peak = unsmeared(
            state, PeakScan(state.batch.frame, request.peak_window).strongest(state)[1]
        )[0]
        starts.insert(0, state.with_term(index, as_component(state, peak, component)))
    if request.max_shift:
        guesses = [*from_variance(blank, index), *from_power(blank, index)]
        starts += [look(blank.with_term(index, term)) for term in guesses]
    return starts


def _max_rank(state: State, index: int) -> int:
    term = state.terms[index]
    assert term.component is not None
    directions = (term.patterns if term.subspace is None else term.subspace).shape[1]
    wanted = state.requests[term.component].rank or settings.MAX_RANK
    return min(wanted, directions, term.courses.shape[1])


def _log(state: State, index: int, change: str, accepted: bool) -> None:
    if not logger.isEnabledFor(logging.DEBUG):
        return
    logger.debug(
        f"Iteration {state.n_iter}: the term at sample {state.peak_of(index):.0f} {change}: "
        f"{'accepted' if accepted else 'refused'} "
        f"(it adds {state.posteriors[index].log_ratio.sum():.1f} to the log-likelihood)"
    )
