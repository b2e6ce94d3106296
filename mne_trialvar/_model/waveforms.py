"""The waveforms that are reported, on every channel, once the delays are settled."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import Array
from . import settings
from .links import moves_with
from .parameters import rows_of
from .remainder import find_remainder, smeared
from .search.naming import is_within
from .state import State


@dataclass(frozen=True)
class Waveform:
    """A component at zero delay and its mean gain, as (channel, sample) arrays."""

    moving: Array  # its term and those that move with it
    level: Array  # that, and whatever else an average holds just there
    crest: Array  # (sample,) where its own term is near its largest
    rank: int  # the number of its terms' patterns


def final_waveforms(
    state: State, axes: list[Array], gains: list[float], others: Array | None = None
) -> tuple[list[Waveform], Array, Array]:
    """Each component at its ``axes`` of samples and mean ``gains``, and all other terms' average.

    The last array has the terms' (pattern, channel) fields. The channels are the fitted ones, and
    then those of the (trial, channel, time) ``others``, which had no say in the delays.
    """
    frame, rows, members = state.batch.frame, rows_of(state.terms), members_of(state)
    remainder = find_remainder(state, state.space.whitener.patterns, others)

    def averaged(terms: Iterable[int]) -> Array:
        total = np.zeros((len(remainder.offset), frame.n_times))
        for k in terms:
            total[:, frame.segment] += remainder.patterns[rows[k]].T @ smeared(state, k)
        return total

    background = averaged(set(range(len(state.terms))).difference(*members))
    background[:, frame.segment] += remainder.offset[:, None]
    envelopes = [_envelope(state, own, axis) for own, axis in zip(members, axes, strict=True)]
    # The axis of a component that is not locked is the epoch's. Where several lie, they share.
    shared = sum(e for e, r in zip(envelopes, state.requests, strict=True) if not r.locked)
    waveforms = []
    for m, request in enumerate(state.requests):
        (index, *companions), axis = members[m], axes[m]
        moving = gains[m] * remainder.patterns[rows[index]].T @ state.terms[index].at(axis)
        for k in companions:
            term = state.terms[k]
            sharp = term.prior.presence * remainder.patterns[rows[k]].T @ term.at(axis)
            moving += sharp if request.max_shift else averaged([k])
        if request.locked:
            place = state.batch.placements[m]
            starts = np.where(place.present, place.onsets + axis[0] - frame.segment.start, np.nan)
            rest = remainder.under(envelopes[m], starts[state.usable])
            rest += remainder.offset[:, None] * envelopes[m]
        else:
            envelope = envelopes[m] / np.maximum(shared, 1)
            rest = background * envelope
            rest[:, frame.segment] += remainder.under(envelope[frame.segment])
        rank = min(sum(len(state.terms[k].patterns) for k in members[m]), len(state.sensors.T))
        crest = state.height(index, axis) >= settings.CREST
        waveforms.append(Waveform(moving, moving + rest, crest, request.rank or rank))
    return waveforms, background, remainder.patterns


def members_of(state: State) -> list[list[int]]:
    """The terms that make up each component, its own first.

    One that moves has those in its window that move with it. One that is fixed has all the rest.
    """
    members = [[state.index_of(m)] for m in range(len(state.requests))]
    own = [state.terms[first] for (first,) in members]
    for k in (k for k, term in enumerate(state.terms) if term.component is None):
        around = [
            m for m, r in enumerate(state.requests) if is_within(state, k, r) and not own[m].known
        ]
        owners = [m for m in around if moves_with(state.terms[k], own[m])]
        owners += [m for m in around if not state.requests[m].max_shift]
        if owners:
            members[owners[0]].append(k)
    return members


def _envelope(state: State, members: list[int], axis: Array) -> Array:
    """(sample,) one where a component's terms peak, falling to zero as they do."""
    return np.max([state.height(k, axis) / settings.CREST for k in members], axis=0).clip(0, 1)
