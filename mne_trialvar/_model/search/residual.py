"""What the present terms leave unexplained."""

from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Array, product
from ..batch import Batch
from ..parameters import rows_of
from ..state import State


def mean_residual(state: State, index: int | None = None) -> Array:
    """(frequency, direction) weighed residual, summed at a term's delays or else at time zero.

    ``Re(spectrum @ result)`` is the slope of the expected log-likelihood in a further waveform that
    has those delays and gains.
    """
    batch, render = state.batch, state.batch.frame.render
    noise, means = batch.noise, state.means
    filters = noise.filters(state.patterns)[:, noise.band] / noise.spectrum[:, None]
    if index is None:
        total = product(state.weights, batch.weighed.swapaxes(0, 1))
        return render.T @ (total - np.einsum("af,afc->fc", state.weights @ means, filters))
    moments, term = state.moments(index), state.terms[index]
    ramps = np.ascontiguousarray(moments.ramps * state.weights[:, None])
    overlap = means.swapaxes(1, 2) @ ramps
    overlap[rows_of(state.terms)[index]] = moments.against(render * term.spectra[:, None])
    total = -np.tensordot(filters, overlap * render, ((0, 1), (0, 1)))
    for f, rendering in enumerate(render):
        total += product(batch.weighed[:, f].T, ramps.view(float)).view(complex) * rendering
    return total.T


def isolated(state: State, index: int) -> State:
    """One term alone, in trials from which the others' means were taken, and in the same noise."""
    batch, alone = state.batch, state.only([index])
    if len(state.terms) > 1:
        rest = trial_residuals(state.without(index), np.s_[:])
        batch = Batch.of(batch.frame, batch.noise, rest, batch.placements)
    return replace(alone, batch=batch, fixed_noise=True)


def trial_residuals(state: State, trials: slice | Array, band: slice = np.s_[:]) -> Array:
    """(trial, coefficient, direction) data less the terms' posterior means."""
    return state.batch.data[trials, band] - np.tensordot(
        state.means[:, trials, band], state.patterns, (0, 0)
    )
