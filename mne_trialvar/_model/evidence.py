"""The one rule by which left-out trials accept or refuse a change to the model."""

import numpy as np

from .._numerics.arrays import Array
from . import settings
from .state import State


def is_supported(gain: Array) -> bool:
    """Whether (trial,) gains in left-out log-likelihood sum to more than chance would give."""
    error = np.sqrt(len(gain)) * gain.std()
    return bool(gain.sum() > max(settings.LEAST_GAIN, settings.STANDARD_ERRORS * error))


def stands_out(state: State, index: int) -> bool:
    """Whether left-out trials bear a term out, as a response to the events."""
    gain = state.posteriors[index].log_ratio[state.counted(index)]
    return is_supported(gain) and not is_ongoing(state, index)


def is_ongoing(state: State, index: int) -> bool:
    """Whether a term takes no notice of the events.

    A heartbeat occurs in some trials only, and anywhere within reach; so does a blink, which is
    largest at the eyes. A rhythm cancels in the
    average, and goes on past both ends of the window.
    """
    term, lags = state.terms[index], state.posteriors[index].lags
    if term.prior.gain_variance > (settings.ERRATIC * term.prior.presence) ** 2:
        field = term.patterns[np.linalg.norm(term.courses, axis=1).argmax()] @ state.sensors.T
        if state.at_eyes[np.abs(field).argmax()] or is_scattered(state, index):
            return True
    if len(lags) == 1 or term.component is None or term.basis.peak is not None:
        return False
    request, samples = state.requests[term.component], term.basis.samples
    power = (term.waveform(samples) ** 2).sum(axis=1)
    before, inside, after = np.split(
        power, np.searchsorted(samples, np.array([0, request.length]) + request.start - 0.5)
    )
    if not len(before) or min(before.mean(), after.mean()) <= settings.UNFADED * inside.mean():
        return False
    spectrum = (np.abs(term.spectra) ** 2).sum(axis=0)
    kept = np.abs(_mass(state, index) @ state.batch.frame.grid_ramps(lags)) ** 2
    return bool(spectrum @ kept < settings.CANCELLED * spectrum.sum())


def is_scattered(state: State, index: int) -> bool:
    """Whether a term's delays fill its reach about evenly."""
    lags, mass = state.posteriors[index].lags, _mass(state, index)
    return bool(mass @ (lags - mass @ lags) ** 2 > (settings.SCATTERED * lags[-1]) ** 2)


def _mass(state: State, index: int) -> Array:
    """(lag,) the share of a term's energy at each lag, over all trials."""
    mass = (state.weights * state.counted(index)) @ state.posteriors[index].second
    return mass / (mass.sum() + 1e-300)
