"""The waveforms that are reported, on every channel, once the delays are settled."""

from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import Array
from .._numerics.spatial import make_whitener
from .e_step import expected_ramps
from .links import moves_with
from .noise.space import SLOW
from .parameters import rows_of
from .remainder import N_STRONGEST, remainder
from .search.naming import is_within
from .search.residual import trial_residuals
from .state import State

_CREST = 0.7  # share of a term's height above which all else is added to it in full


@dataclass(frozen=True)
class Waveform:
    """A component at zero delay and its mean gain, as (channel, sample) arrays."""

    moving: Array  # its term and those that move with it
    level: Array  # that, and whatever else an average holds just there
    crest: Array  # (sample,) where its own term is near its largest
    rank: int  # the number of its terms' patterns


def final_waveforms(
    state: State, axes: list[Array], gains: list[float], others: Array | None = None
) -> tuple[list[Waveform], Array]:
    """Each component at its ``axes`` of samples and mean ``gains``, and all other terms' average.

    The channels are the fitted ones, and then those of the (trial, channel, time) ``others``, which
    had no say in the delays.
    """
    frame, rows = state.batch.frame, rows_of(state.terms)
    patterns, residuals, fields = _on_channels(state, others)
    segment, epoch = np.arange(frame.segment.start, frame.segment.stop), np.arange(frame.n_times)
    members = _members(state)
    background = np.zeros((len(fields), frame.n_times))
    for k in set(range(len(state.terms))).difference(*members):
        background[:, segment] += patterns[rows[k]].T @ _smeared(state, k)
    envelopes = [_envelope(state, own, axis) for own, axis in zip(members, axes, strict=True)]
    shared = sum(
        np.interp(epoch, a, e, 0, 0)
        for a, e, r in zip(axes, envelopes, state.requests, strict=True)
        if not r.locked
    )
    waveforms = []
    for own, axis, envelope, request, gain in zip(
        members, axes, envelopes, state.requests, gains, strict=True
    ):
        moving = np.zeros((len(fields), len(axis)))
        for k in own:
            if k == own[0] or request.max_shift:
                courses = (gain if k == own[0] else state.terms[k].prior.presence) * state.terms[
                    k
                ].at(axis)
            else:
                courses = np.array(
                    [np.interp(axis, segment, one, 0, 0) for one in _smeared(state, k)]
                )
            moving += patterns[rows[k]].T @ courses
        place = state.batch.place(state.terms[own[0]])
        if request.locked:
            starts = (place.onsets + axis[0] - segment[0])[state.usable & place.present]
            rest = (
                fields
                @ remainder(frame, residuals[place.present[state.usable]], envelope, starts).T
            )
        else:  # its axis is the epoch's; where several components lie, they share what is there
            envelope = envelope / np.maximum(shared, 1)
            rest = background * envelope
            rest[:, segment] += fields @ remainder(frame, residuals, envelope[segment]).T
        rank = min(sum(len(state.terms[k].patterns) for k in own), len(state.sensors.T))
        waveforms.append(
            Waveform(
                moving, moving + rest, _height(state, own[0], axis) >= _CREST, request.rank or rank
            )
        )
    return waveforms, background


def _members(state: State) -> list[list[int]]:
    """The terms that make up each component, its own first.

    One that moves has those in its window that move with it. One that is fixed has all the rest.
    """
    members = [[state.index_of(k)] for k in range(len(state.requests))]
    for k, term in enumerate(state.terms):
        if term.component is None:
            around = [m for m, r in enumerate(state.requests) if is_within(state, k, r)]
            owners = [m for m in around if moves_with(term, state.terms[members[m][0]])]
            owners += [
                m
                for m in around
                if not (state.requests[m].max_shift or state.terms[members[m][0]].known)
            ]
            if owners:
                members[owners[0]].append(k)
    return members


def _smeared(state: State, index: int) -> Array:
    """(pattern, sample of the segment) a term's courses as the plain average holds them."""
    term, frame = state.terms[index], state.batch.frame
    ramp = expected_ramps(state.batch, term, state.posteriors[index])[state.usable].mean(axis=0)
    return np.fft.irfft(term.spectra * ramp, round(2 * np.pi / frame.omega[1]))[
        :, : len(frame.cosines)
    ]


def _height(state: State, index: int, axis: Array) -> Array:
    size = np.linalg.norm(state.terms[index].waveform(axis) @ state.sensors.T, axis=1)
    return size / (size.max() + 1e-300)


def _envelope(state: State, members: list[int], axis: Array) -> Array:
    """(sample,) one where a component's terms peak, falling to zero as they do."""
    return np.max([_height(state, k, axis) / _CREST for k in members], axis=0).clip(0, 1)


def _on_channels(state: State, others: Array | None) -> tuple[Array, Array, Array]:
    """The (pattern, channel) patterns, and the usable trials' residuals with their channels' fields.

    Other channels share noise with those that set the delays, and that noise was lined up too. So
    what those channels predict of them is carried over, and only the rest is estimated.
    """
    batch, usable, fields = state.batch, state.usable, state.space.whitener.patterns
    patterns = np.concatenate([term.patterns for term in state.terms])
    residuals = trial_residuals(state, usable, directions=np.s_[:N_STRONGEST])
    if others is None:
        return patterns @ fields.T, residuals, fields[:, :N_STRONGEST]
    encoded, first = batch.frame.encode(others), max(batch.frame.n_trends, 1)
    scale = np.sqrt(state.weights[:, None] / batch.noise.spectrum)[..., None]

    def varying(values: Array) -> Array:
        return ((values - values[usable].mean(axis=0)) * scale)[:, SLOW:].reshape(
            -1, values.shape[2]
        )

    def regress(predictors: Array, predicted: Array, ridge: float) -> Array:
        gram = predictors.T @ predictors
        gram += ridge * np.diag(np.diag(gram))
        return np.linalg.lstsq(gram, predictors.T @ predicted, rcond=1e-12)[0]

    predictors = varying(batch.data)
    carried = regress(predictors, varying(encoded), np.divide(*predictors.shape) ** -2)
    rest, means = encoded - batch.data @ carried, np.moveaxis(state.means, 0, 2)
    own = regress(*((x * scale)[:, first:].reshape(-1, x.shape[2]) for x in (means, rest)), 1e-6)
    rest = (rest - means @ own)[usable]
    flat = rest[:, SLOW:].reshape(-1, rest.shape[2])
    floor = 1e-8 * np.mean(encoded[:, SLOW:] ** 2, axis=(0, 1)) + 1e-200
    whitener = make_whitener(flat.T @ flat / len(flat) + np.diag(floor), N_STRONGEST)
    fields = np.vstack([fields, carried.T])
    return (
        patterns @ fields.T + np.pad(own, ((0, 0), (len(fields) - len(own.T), 0))),
        np.concatenate([residuals, rest @ whitener.filters.T], axis=2),
        np.c_[
            fields[:, :N_STRONGEST],
            np.pad(whitener.patterns, ((len(fields) - len(own.T), 0), (0, 0))),
        ],
    )
