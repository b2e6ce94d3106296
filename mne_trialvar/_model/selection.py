"""Choose the number of components by the likelihood of left-out trials."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._numerics.arrays import Array
from . import settings
from .em.loop import converge, iterate
from .em.state import State
from .fit import fit, fit_components
from .problem import Recording, Request
from .results.deflections import weighted
from .results.detection import is_significant
from .results.fitted import Fit

_REVIVED_VARIANCE = 0.01  # prior variance of an atom that returns, over the largest
_COUNTING_ITER = 30  # of the model by which the number of components is judged
_MIN_SHARE = 0.02  # of what the others explain, below which a further component only mends them


def fit_counts(
    recording: Recording,
    requests: Sequence[Request],
    onsets: Array,
    fewest: int,
    rank: int | None = None,
    max_iter: int = 200,
    tol: float = 1e-3,
) -> tuple[int, list[Fit], list[float], list[Array]]:
    """Fit the ``fewest`` first components, and one more for as long as left-out trials gain.

    Returns which fit is chosen, all fits, the mean log-likelihood of each, and its (trial,) gain
    over the last one chosen. In a larger fit every component must be detected. One that does
    clearly worse has split the response badly, so the next is tried too.
    """
    fits, chosen = [fit(recording, requests, onsets, rank, max_iter, tol, fewest)], 0
    empty = replace(fits[0].empty, n_iter=0)
    smaller = fits[0].state if fewest == len(requests) else _without_background(fits[0], tol)
    gains = [smaller.log_likelihood - empty.log_likelihood]
    totals = [float(gains[0].mean())]
    for count in range(fewest + 1, len(requests) + 1):
        fits.append(fit_components(empty, onsets, count, max_iter, tol))
        larger = _without_background(fits[-1], tol)
        gains.append(_gain_over(smaller, larger))
        totals.append(totals[chosen] + float(gains[-1].mean()))
        if fits[-1].undetected or any(fits[-1].ongoing):
            break
        if is_significant(gains[-1]) and gains[-1].mean() > _MIN_SHARE * totals[chosen]:
            chosen, smaller = len(fits) - 1, larger
        elif chosen != len(fits) - 2 or not is_significant(-gains[-1]):
            break
    return chosen, fits, totals, gains


def _gain_over(state: State, rival: State) -> Array:
    """Return the (trial,) log-likelihood that a rival gains, with each trial left out of both."""
    return rival.log_likelihood - state.log_likelihood


def _without_background(fitted: Fit, tol: float) -> State:
    """Refit so that the components must explain all that their windows hold.

    Only so can their number be judged: the background there would do the work of one more.
    """
    state, average_peaks, variations = fitted.state, fitted.average_peaks, fitted.state.variations
    centres = average_peaks.peaks.centres[average_peaks.owned < settings.WHOLE][variations.peaks]
    windows = [request for request in state.requests if not request.locked]
    inside = np.any([request.contains(centres) for request in windows], axis=0)
    largest = np.where(inside, 1e-12 * variations.expected, variations.largest)
    variations = replace(
        variations, variances=np.minimum(variations.variances, largest), largest=largest
    )
    background = state.waves[-1]
    outside = np.ones(len(background.samples))
    for request in windows:
        outside *= 1 - request.envelope(background.samples, state.batch.frame.n_times)
    background = replace(weighted(background, state.batch.frame, outside), known=True)
    state = state.with_variations(variations).with_wave(-1, background)
    # Atoms that had dropped out may now be needed.
    dictionaries = [
        one and replace(one, variances=one.variances.clip(_REVIVED_VARIANCE * one.variances.max()))
        for one in [*state.dictionaries[:-1], None]
    ]
    state = state.restarted(dictionaries=dictionaries, n_iter=0)
    return converge(iterate(state, 1), _COUNTING_ITER, 10 * tol)
