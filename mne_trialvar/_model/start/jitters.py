"""A first estimate of how much of each peak's width in the average is jitter.

EM would take long to find that, or from an average that is smeared over several widths never.
"""

from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Array
from .. import settings
from ..em.dictionary import gaussian_spectra, widths_of
from ..em.metric import Metric, project
from ..em.posterior import bayes
from ..em.priors import make_lags, normal
from ..em.state import State
from ..waves import Prior, Variations
from .peaks import Peaks

_SHARPNESS = np.array([0.998, 0.97, 0.9, 0.78, 0.62, 0.45, 0.3, 0.2, 0.13])
_REACH = 3.0  # widths of a peak in the average: delays beyond that would have widened it


def variations_of(state: State, peaks: Peaks, shares: Array) -> Variations:
    """Return the variations of each peak, as far as it has no share in a component."""
    frame, others = state.batch.frame, shares < settings.WHOLE
    peaks, shares = peaks[others], shares[others]
    orders = range(len(settings.VARIATIONS))
    spectra = np.concatenate([peaks.heights[:, None] * peaks.spectra(frame, n) for n in orders])
    expected = np.outer(np.square(settings.VARIATIONS), 1 - shares).ravel()
    owners = np.tile(np.arange(len(peaks)), len(orders))
    largest = expected / (shares[owners] ** 2 + 1e-3)
    return Variations(peaks.patterns, owners, spectra, expected, expected, largest)


def jitters_of(state: State, peaks: Peaks) -> Array:
    """Estimate the SD of each peak's delay, in what the state's waves leave of the trials.

        width in the average² = width in a trial² + jitter²

    Each is tried as narrower peaks whose jitter would give it as the average, while the others vary
    as they are expected to. The jitter returned is that which gives its posterior mean height.
    """
    max_shift = max(request.max_shift for request in state.requests)
    if not (max_shift and len(peaks)):
        return np.zeros(len(peaks))
    batch, frame, weights = state.batch, state.batch.frame, state.weights[state.usable, None]
    variations = variations_of(state, peaks, np.zeros(len(peaks)))
    patterns, count = np.vstack([peaks.patterns, state.patterns]), len(peaks)
    metric, projected = Metric.of(batch, patterns, variations), project(batch, patterns, variations)
    courses = peaks.heights[:, None] * peaks.courses(frame)
    means = np.concatenate([np.repeat(courses[:, None], len(state.usable), axis=1), state.means])
    jitters = np.zeros(count)
    for k, (centre, width) in enumerate(zip(peaks.centres, peaks.widths, strict=True)):
        nearest = (np.clip(centre, *request.peak_window) for request in state.requests)
        if min(abs(one - centre) for one in nearest) > 2 * width:  # it reaches into no window
            continue
        own = slice(k, k + 1)
        alone = replace(
            metric, variances=np.where(variations.peaks == k, 0.0, variations.variances)
        )
        rest = alone.discount(*projected)[own] - alone.apply_precision(means, wanted=own)
        rest = (rest + alone.apply_precision(means[own], own, own))[0, state.usable]
        shares = _SHARPNESS[min(widths_of(frame)[0] / width, _SHARPNESS[2]) <= _SHARPNESS]
        sds, evidence = width * np.sqrt(1 - shares**2), []
        for share, sd in zip(shares, sds, strict=True):
            lags = make_lags(min(_REACH * sd, frame.max_shift), 8 if share > 0.7 else 24)
            spectra = gaussian_spectra(frame, centre + lags, share * width)
            delayed = peaks.heights[k] / share * frame.coefficients(spectra)
            energy = (alone.apply_precision(delayed[None], own, own)[0] * delayed).sum(axis=1)
            prior = Prior(lags, normal(lags, 0.0, sd))
            posterior = bayes(weights * (rest @ delayed.T), weights * energy, prior)
            evidence.append(posterior.log_ratio.sum())
        belief = np.exp(evidence - np.max(evidence)) * np.gradient(sds)
        belief /= (1 + (2 * sds / max_shift) ** 2) ** 2
        jitters[k] = width * np.sqrt(1 - np.average(1 / shares, weights=belief) ** -2)
    return jitters


def unsmeared(state: State, peaks: Peaks, jitters: Array | float) -> Peaks:
    """Return the peaks that such jitter would smear into these."""
    floor = np.minimum(widths_of(state.batch.frame)[0], peaks.widths)
    return peaks.sharpened(np.sqrt(np.maximum(peaks.widths**2 - np.square(jitters), floor**2)))
