"""The waveforms that are reported, on every channel, once the delays are settled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.arrays import Array
from .. import settings
from ..em.state import State
from ..waves import rows_of
from .deflections import Deflection
from .fitted import Fit
from .remainder import STRONGEST, find_remainder, smeared

_MATERIAL = 0.01  # share of a component's power that a pattern needs to count toward its rank


@dataclass(frozen=True)
class Waveform:
    """A component at zero delay and its mean gain, as (channel, sample) arrays."""

    moving: Array  # all that moves with it
    level: Array  # the part of that in its window, and whatever else an average holds just there
    crest: Array  # (sample,) where its deflection is near its largest
    rank: int  # the number of its patterns


def final_waveforms(
    fit: Fit, axes: list[Array], others: Array | None
) -> tuple[list[Waveform], Array, Array]:
    """Return each component on its ``axes`` of samples at its mean gain, and the model average.

    The last array has the (pattern, channel) fields of ``varying_patterns``. The channels are the
    fitted ones, and then those of the (trial, channel, time) ``others``, which were not used in the
    fit.
    """
    state, deflections, gains = fit.state, fit.deflections, fit.mean_gains
    frame, rows = state.batch.frame, rows_of(state.waves)
    remainder = find_remainder(state, state.space.whitener.patterns, others)
    fields, segment = remainder.patterns, np.arange(frame.segment.start, frame.segment.stop)
    background = np.zeros((len(remainder.offset), frame.n_times))
    background[:, frame.segment] = fields.T @ remainder.averages + remainder.offset[:, None]
    if state.offset is not None:
        offset = state.offset[:, :STRONGEST]
        background[:, frame.segment] += (
            remainder.fields[:, : len(offset.T)] @ (frame.cosines @ offset).T
        )
    average = background.copy()
    for m, wave in enumerate(state.waves[:-1]):
        background[:, frame.segment] -= fields[rows[m]].T @ smeared(state, m, wave)
    envelopes = _envelopes(state, deflections, axes)
    waveforms = []
    for m, (request, deflection, axis) in enumerate(
        zip(state.requests, deflections, axes, strict=True)
    ):
        moving, own = (
            gains[m] * fields[rows[m]].T @ wave.at(axis)
            for wave in (state.waves[m], deflection.wave)
        )
        if request.locked:
            place = state.batch.placements[m]
            starts = np.where(place.present, place.onsets + axis[0] - segment[0], np.nan)
            rest = remainder.under(envelopes[m], starts[state.usable])
            rest += remainder.offset[:, None] * envelopes[m]
        else:
            rest = background * envelopes[m]
            rest[:, frame.segment] += remainder.under(envelopes[m][frame.segment])
        crest = deflection.height(axis, named=True) >= settings.CREST
        rank = request.rank or _rank(state, deflection)
        waveforms.append(Waveform(moving, own + rest, crest, rank))
    varying = np.delete(fields, rows[-1], axis=0)
    if state.sides is not None:  # ``without_labels`` lets the background vary too
        varying = np.vstack([varying, fields[rows[-1]]])
    return waveforms, average, varying


def shared_out(waveforms: list[Waveform], distances: Array, apart: Array) -> list[Waveform]:
    """Give what separate fits hold alike to the component whose peak is nearest.

    ``distances`` is (component, sample) from each one's peak, and ``apart`` marks the
    (component, component) pairs that come from different fits.
    """
    nearness = 1 / (distances**4 + 1e-6)
    nearness /= nearness.sum(axis=0)

    def own(signals: Array) -> Array:
        products = np.einsum("jct,kct->jkt", signals, signals)
        held = (products / (np.einsum("kkt->kt", products) + 1e-300)).clip(0, 1)  # of k, by j
        return signals * (1 - np.einsum("jkt,jt,jk->kt", held, nearness, apart))[:, None]

    moving = own(np.array([one.moving for one in waveforms]))
    level = own(np.array([one.level for one in waveforms]))
    return [replace(one, moving=moving[k], level=level[k]) for k, one in enumerate(waveforms)]


def _envelopes(state: State, deflections: Sequence[Deflection], axes: list[Array]) -> list[Array]:
    """Return each component's (sample,) share of what else the average holds.

    A fixed one has what lies in its window. The others share the rest, each under its deflection.
    """
    requests, envelopes = state.requests, []
    for request, one, axis in zip(requests, deflections, axes, strict=True):
        if request.is_fixed:
            envelopes.append(request.envelope(axis, state.batch.frame.n_times))
        else:
            height = np.maximum(one.height(axis), one.height(axis, named=True))
            envelopes.append((height / settings.CREST).clip(0, 1))
    # The axis of a component that is not locked is the epoch's.
    fixed = [m for m, request in enumerate(requests) if request.is_fixed]
    others = [m for m, request in enumerate(requests) if not (request.is_fixed or request.locked)]
    left: Array | float = 1.0
    for members in fixed, others:
        total = sum(envelopes[m] for m in members)
        for m in members:
            envelopes[m] = envelopes[m] * left / np.maximum(total, 1)
        left = 1 - np.minimum(total, 1)
    return envelopes


def _rank(state: State, deflection: Deflection) -> int:
    wave = deflection.wave
    power = np.linalg.svd(np.linalg.qr(wave.courses.T, "r") @ wave.patterns, compute_uv=False) ** 2
    return max(1, int((power > _MATERIAL * power.sum()).sum()))
