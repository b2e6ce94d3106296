"""The one rule by which left-out trials accept or refuse a change to the model."""

import numpy as np

from .._numerics.arrays import Array
from . import settings
from .delayed import surfaces
from .posterior import bayes
from .state import State


def is_supported(gain: Array, errors: float = settings.STANDARD_ERRORS) -> bool:
    """Whether (trial,) gains in left-out log-likelihood sum to more than chance would give."""
    return bool(gain.sum() > max(settings.LEAST_GAIN, errors * np.sqrt(len(gain)) * gain.std()))


def is_response(state: State, index: int) -> bool:
    """Whether left-out trials bear a term out, as something that the events evoke."""
    gain = state.posteriors[index].log_ratio[state.counted(index)]
    return is_supported(gain) and not is_ongoing(state, index)


def is_ongoing(state: State, index: int) -> bool:
    """Whether a term takes no notice of the events.

    A heartbeat or a rhythm is found as well when it is sought elsewhere in the trials. A blink may
    keep time, but occurs in some trials only and is largest at the eyes.
    """
    term, batch, frame = state.terms[index], state.batch, state.batch.frame
    prior, samples, counted = term.prior, term.basis.samples, state.counted(index)
    waveform = term.waveform(samples)
    if prior.is_erratic and state.at_eyes[np.abs(waveform @ state.sensors.T).max(axis=0).argmax()]:
        return True
    if len(prior.lags) == 1:
        return False
    power = (waveform**2).sum(axis=1) + 1e-300
    centre = power.dot(samples) / power.sum()
    width = np.sqrt(power.dot((samples - centre) ** 2) / power.sum())
    distance, centre = (
        settings.ELSEWHERE * width + 2 * prior.jitter,
        centre + batch.place(term).median,
    )
    rest, found = state.left_to(term), []
    for lag in (-distance, distance):
        if frame.segment.start <= centre + lag < frame.segment.stop:
            moved = surfaces(batch, term, rest, state.weights, np.exp(-1j * lag * frame.omega))
            gain = bayes(*moved, prior, prior.delays).log_ratio[counted]
            found.append(gain.sum() - max(gain.max(), 0))  # one artifact is no rhythm
    return bool(found) and max(found) > max(
        settings.LEAST_GAIN, settings.AS_WELL * state.posteriors[index].log_ratio[counted].sum()
    )
