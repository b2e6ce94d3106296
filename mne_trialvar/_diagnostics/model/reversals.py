"""Test whether a response has one sign in some trials and the other sign in others.

The fit would take that for a delay of half a cycle, or for absence. So a small model of one time
course is fitted twice along the component's pattern: with gains of one sign, and of both.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from ..._model import settings
from ..._model.em.metric import coupled
from ..._model.em.posterior import lag_likelihood
from ..._model.em.priors import make_lags, normal
from ..._model.em.state import State
from ..._model.noise.space import along
from ..._model.results.detection import is_significant
from ..._model.start.seeds import window_modes
from ..._model.waves import rows_of
from ..._numerics.arrays import Array

_ITERATIONS = 12
_MAX_MODES = 48
_MAX_LAGS = 128  # on either side
_MAX_TRIALS = 300
# Log-likelihood that the trials must gain, if some of them have the other sign
_REVERSAL_GAIN = 10.0


@dataclass(frozen=True)
class _Products:
    """Inner products of smooth courses in the window, at each lag, under the noise's precision."""

    match: Array  # (trial, lag, mode) with the trials, times their weights
    gram: Array  # (lag, mode, mode) with each other
    weights: Array  # (trial,)

    def fit(self, course: Array, delays: Array, both: bool) -> tuple[Array, float]:
        """Run EM from a course; return each trial's log-likelihood, and the share reversed."""
        signs, shares, sd = np.array([1, -1])[:, None, None], np.r_[0.6, 0.3 * both, 0.1], 0.3
        ridge = 1e-3 * np.diag(self.gram.mean(axis=0).diagonal()) + 1e-200 * np.eye(len(course))
        for _ in range(_ITERATIONS):
            energy = self.weights[:, None] * (self.gram @ course @ course)
            logs, gains, variances = lag_likelihood(signs * (self.match @ course), energy, sd)
            logs += np.log(shares[:2, None, None] * delays + 1e-300)
            absent = np.full((len(energy), 1), np.log(shares[2] + 1e-300))
            logs = np.hstack([*logs, absent])
            joint = softmax(logs, axis=1)
            likelihood = logs.max(axis=1) - np.log(joint.max(axis=1))
            held = np.array(np.split(joint[:, :-1], 2, axis=1))
            shares = np.r_[held.sum(axis=(1, 2)), joint[:, -1].sum()] / len(joint)
            if not (total := held.sum()) > 1 or (both and shares[:2].min() * len(joint) < 1):
                break
            second = held * (gains**2 + variances)
            normal = np.tensordot(self.weights @ second.sum(axis=0), self.gram, 1)
            first = np.tensordot((signs * held * gains).sum(axis=0), self.match, 2)
            mean = max((held * gains).sum() / total, 0.1)
            course = mean * np.linalg.solve(normal + ridge, first)
            sd = np.sqrt(max(second.sum() / total / mean**2 - 1, 0.01))
            delays = gaussian_filter1d(held.sum(axis=(0, 1)) / total, len(delays) / 32) + 1e-9
        return likelihood, float(shares[:2].min())


def reversed_share(state: State, index: int) -> float:
    """Estimate the share of trials with the rarer sign; zero unless they bear that out."""
    wave, frame, request = state.waves[index], state.batch.frame, state.requests[index]
    if request.locked:
        return 0.0
    pattern, noise = wave.patterns[:1], state.batch.noise
    trials = np.flatnonzero(state.usable)
    trials = trials[np.argsort(state.batch.power[trials])[:_MAX_TRIALS]]
    precision = noise.couple(pattern, pattern)[0, 0]
    # Less the other components, and what the trials share beyond the window
    rows = rows_of(state.waves)
    others = np.setdiff1d(np.arange(rows[-1].start), np.r_[rows[index]])
    seen = along(state.batch.times_precision, pattern)[0, trials].astype(float)
    seen -= coupled(noise.couple(pattern, state.patterns[others]), state.means[others])[0, trials]
    outside = 1 - request.envelope(np.r_[frame.segment], frame.n_times)
    seen -= precision * (
        outside * (frame.cosines @ (seen.mean(axis=0) / precision)) @ frame.cosines
    )

    samples, modes = window_modes(frame, request)
    modes = modes[:_MAX_MODES]
    # On too coarse a grid, the other sign would only fill in between the lags of a fast wave.
    lags = make_lags(request.max_shift, min(len(wave.prior.lags) // 2, _MAX_LAGS))
    spectra = frame.ramps(lags)[:, None] * frame.spectra(modes, samples[0])
    courses, weights = frame.coefficients(spectra), state.weights[trials]
    match = np.tensordot(weights[:, None] * seen, courses, (1, 2))
    products = _Products(match, courses * precision @ courses.swapaxes(1, 2), weights)

    # Both signs start from the course along which the trials are largest.
    middle = len(lags) // 2
    values, vectors = np.linalg.eigh(products.gram[middle])
    root = vectors / np.sqrt(values + 1e-6 * values[-1] + 1e-300)
    _, sizes, axes = np.linalg.svd(match[:, middle] @ root, full_matrices=False)
    largest = root @ axes[0] * sizes[0] / np.sqrt(len(trials))
    with_both, share = products.fit(largest, normal(lags, 0.0, lags[-1] / 4), both=True)
    if share * len(trials) < max(settings.MIN_PRESENCE * len(trials), 2.5):
        return 0.0
    fitted = modes @ wave.at(samples)[0]
    wide = normal(lags, 0.0, lags[-1])
    starts = fitted, largest, -largest
    with_one = max((products.fit(one, wide, both=False)[0] for one in starts), key=np.sum)
    gain = with_both - with_one
    return share if is_significant(gain) and gain.sum() > _REVERSAL_GAIN else 0.0
