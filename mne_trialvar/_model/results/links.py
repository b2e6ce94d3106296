"""How closely a component's own peak keeps time with the rest of its wave.

Sharp peaks that move with a broad one set the wave's delay, though they may move less, or share
only a part of its jitter. So the peak's delay is also modelled as

    peak's delay = loading * others' delay + normal(0, spread²)

Loading and spread are averaged over by their evidence, and doubt about them widens the errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from ..._numerics.arrays import Array
from ..._numerics.smoothing import smoothed
from ..batch import Batch
from ..em.delayed import Delayed, curvature
from ..em.dictionary import gaussian_spectra
from ..em.metric import Metric
from ..em.moments import expected_ramps
from ..em.posterior import Posterior, bayes
from ..waves import Prior, Wave, rows_of

_LOADINGS = np.array([0, 0.3, 0.55, 0.75, 0.9, 1, 1.1, 1.25, 1.45, 1.7, 2])
_SPREADS = np.array([0, 0.02, 0.04, 0.07, 0.11, 0.16, 0.23, 0.32, 0.45])  # shares of max_shift
_MARGIN = 1.2  # width of the Gaussian over the peak's; a narrower one leaves the flanks to the rest
_NEGLIGIBLE = 1e-4  # probability of a loading and spread
# Prior probability that it does not exactly, if they alone set the delay
_OWN_DELAY_PROBABILITY = 0.99
_LOADING_SD = 0.25  # of its delay over theirs, around one
_OWN_JITTER_SCALE = 1.0  # of its own delay, over their jitter
_MISMATCH_ODDS = 0.03  # odds that in one trial the others are matched to something else


@dataclass(frozen=True)
class Link:
    """A component's own peak, and the distribution of its loading and spread."""

    spectra: Array  # (pattern, frequency) the peak's part of the wave
    belief: Array  # (loading, spread) probabilities; what they leave to one is that all move as one

    @property
    def probability(self) -> float:
        """The probability that the peak does not keep exact time with the others."""
        return float(self.belief.sum())

    def parts(self, wave: Wave) -> tuple[Wave, Wave]:
        """Split a wave's spectra into those of the peak and of the rest."""
        rest = wave.spectra - self.spectra
        return replace(wave, spectra=self.spectra), replace(wave, spectra=rest)


def first_link(batch: Batch, wave: Wave, centre: float, width: float) -> Link:
    """Split a wave into the Gaussian at its peak and the rest, with the link's prior."""
    gaussian = gaussian_spectra(batch.frame, np.r_[centre], _MARGIN * width)
    spectra = (wave.spectra @ gaussian.conj().T).real / np.vdot(gaussian, gaussian).real * gaussian
    own, others = (curvature(batch, part) for part in Link(spectra, np.zeros(1)).parts(wave))

    spreads = _SPREADS * wave.prior.lags[-1] / (wave.prior.jitter + 1e-300)
    belief = np.outer(
        np.gradient(_LOADINGS) / (1 + ((_LOADINGS - 1) / _LOADING_SD) ** 2),
        np.gradient(spreads) * spreads / (1 + (spreads / _OWN_JITTER_SCALE) ** 2) ** 2,
    )
    return Link(
        spectra, belief / belief.sum() * _OWN_DELAY_PROBABILITY * others / (own + others + 1e-300)
    )


def part_posteriors(
    batch: Batch,
    metric: Metric,
    seen: Array,
    waves: Sequence[Wave],
    posteriors: Sequence[Posterior],
    weights: Array,
    index: int,
    link: Link,
) -> list[Posterior]:
    """Infer the posteriors of the peak and of the rest, each in the trials less all else."""
    own, frame = rows_of(waves)[index], batch.frame
    ramps = [expected_ramps(batch, *pair) for pair in zip(waves, posteriors, strict=True)]
    means = [frame.coefficients(w.spectra[:, None] * r) for w, r in zip(waves, ramps, strict=True)]
    residual, found = seen[own] - metric.apply_precision(np.concatenate(means), wanted=own), []
    for part in link.parts(waves[index]):
        delayed = Delayed(batch, part)
        mean = frame.coefficients(part.spectra[:, None] * ramps[index])
        match = delayed.match(residual + metric.apply_precision(mean, own, own))
        energy = delayed.energies(metric, own)
        found.append(bayes(weights[:, None] * match, weights[:, None] * energy, part.prior))
    return found


def learn_link(link: Link, peak: Posterior, others: Posterior, counted: Array) -> Link:
    """Update each loading and spread by how well the others' delays predict the peak's."""
    likelihood, leading = peak.likelihood[counted], others.probability[counted]
    moved = [leading @ _stretch(len(peak.lags), loading) for loading in _LOADINGS]
    blurred = [_blurred(likelihood, s) / _blurred(np.ones(len(peak.lags)), s) for s in _SPREADS]
    evidence = np.log(np.einsum("ajl,bjl->abj", moved, blurred, optimize=True)).sum(axis=2)
    ratios = np.exp(evidence - evidence.max())
    tight, belief = (1 - link.probability) * ratios[_LOADINGS == 1, 0].item(), link.belief * ratios
    return replace(link, belief=belief / (belief.sum() + tight + 1e-300))


def with_link(
    whole: Posterior, prior: Prior, link: Link, peak: Posterior, others: Posterior
) -> Posterior:
    """Replace the probabilities of a wave's delay by those of its peak's own delay."""
    tight, count = 1 - link.probability, len(whole.lags)
    probability, predicted = tight * whole.probability, tight * others.probability
    for a, b in np.argwhere(link.belief > _NEGLIGIBLE):
        moved = others.probability @ _stretch(count, _LOADINGS[a])
        expected = _blurred(moved / _blurred(np.ones(count), _SPREADS[b]), _SPREADS[b])
        joint = expected * peak.likelihood
        probability += link.belief[a, b] * joint / joint.sum(axis=1, keepdims=True)
        predicted += link.belief[a, b] * expected
    # In a few trials the others are matched to something else, and then say nothing of the peak.
    probability *= np.sum(predicted * peak.likelihood, axis=1, keepdims=True)
    probability += _MISMATCH_ODDS * prior.delays * peak.likelihood
    return replace(whole, probability=probability / probability.sum(axis=1, keepdims=True))


@lru_cache(64)
def _stretch(count: int, loading: float) -> csr_array:
    """Return the (lag, lag) map that moves probabilities to a multiple of their lag."""
    middle = (count - 1) / 2
    places = (middle + loading * (np.arange(count) - middle)).clip(0, count - 1)
    below = np.minimum(places.astype(int), count - 2)
    shares, rows = np.r_[below + 1 - places, places - below], np.tile(np.arange(count), 2)
    return csr_array((shares, (rows, np.r_[below, below + 1])), (count, count))


def _blurred(values: Array, spread: float) -> Array:
    """Smooth (..., lag) values by a Gaussian, whose SD is that share of the largest lag."""
    sd = spread * (values.shape[-1] - 1) / 2
    if not sd:
        return values
    smooth = smoothed(values, sd, mode="constant")
    return np.maximum(smooth, 1e-14 * smooth.max(axis=-1, keepdims=True))
