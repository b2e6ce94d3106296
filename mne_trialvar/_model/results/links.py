"""How closely a component's own peak keeps time with the rest of its wave.

Sharp peaks that move with a broad one set the wave's delay, though they may move less, or share
only a part of its jitter. So the peak's delay is also taken as a loading times theirs, plus a
delay of its own. Both are averaged over by their evidence, and doubt about them widens the errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from ..._numerics.arrays import Array
from ..._numerics.smoothing import smoothed
from .. import settings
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
_NEGLIGIBLE = 1e-3  # probability of a loading and spread


@dataclass(frozen=True)
class Link:
    """A component's own peak, and what is believed of its delay given that of the others."""

    spectra: Array  # (pattern, frequency) the peak's part of the wave
    belief: Array  # (loading, spread) probabilities; what they leave to one is that all move as one

    @property
    def looseness(self) -> float:
        """The probability that the peak does not keep exact time with the others."""
        return float(self.belief.sum())

    def parts(self, wave: Wave) -> tuple[Wave, Wave]:
        """The peak and the others, for what needs only their spectra."""
        rest = wave.spectra - self.spectra
        return replace(wave, spectra=self.spectra), replace(wave, spectra=rest)


def first_link(batch: Batch, wave: Wave, centre: float, width: float) -> Link:
    """Split a wave into the Gaussian at its peak and the rest, with the link's prior."""
    gaussian = gaussian_spectra(batch.frame, np.r_[centre], _MARGIN * width)
    spectra = (wave.spectra @ gaussian.conj().T).real / np.vdot(gaussian, gaussian).real * gaussian
    own, others = (curvature(batch, part) for part in Link(spectra, np.zeros(1)).parts(wave))

    spreads = _SPREADS * wave.prior.lags[-1] / (wave.prior.jitter + 1e-300)
    belief = np.outer(
        np.gradient(_LOADINGS) / (1 + ((_LOADINGS - 1) / settings.LOADING_SD) ** 2),
        np.gradient(spreads) * spreads / (1 + (spreads / settings.SPREAD) ** 2) ** 2,
    )
    return Link(spectra, belief / belief.sum() * settings.LOOSE * others / (own + others + 1e-300))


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
    """Of the peak and of the others, each in the weighed trials less all else."""
    own, frame = rows_of(waves)[index], batch.frame
    ramps = [expected_ramps(batch, *pair) for pair in zip(waves, posteriors, strict=True)]
    means = [frame.coefficients(w.spectra[:, None] * r) for w, r in zip(waves, ramps, strict=True)]
    residual, found = seen[own] - metric.weigh(np.concatenate(means), wanted=own), []
    for part in link.parts(waves[index]):
        delayed = Delayed(batch, part)
        mean = frame.coefficients(part.spectra[:, None] * ramps[index])
        match = delayed.match(residual + metric.weigh(mean, own, own))
        energy = delayed.energies(metric, own)
        found.append(bayes(weights[:, None] * match, weights[:, None] * energy, part.prior))
    return found


def learn_link(link: Link, peak: Posterior, others: Posterior, counted: Array) -> Link:
    """Weigh each loading and spread by how well the others' delays predict the peak's."""
    likelihood, leading = peak.likelihood[counted], others.probability[counted]
    moved = [leading @ _stretch(len(peak.lags), loading) for loading in _LOADINGS]
    blurred = [_blurred(likelihood, s) / _blurred(np.ones(len(peak.lags)), s) for s in _SPREADS]
    evidence = np.log(np.einsum("ajl,bjl->abj", moved, blurred, optimize=True)).sum(axis=2)
    ratios = np.exp(evidence - evidence.max())
    tight, belief = (1 - link.looseness) * ratios[_LOADINGS == 1, 0].item(), link.belief * ratios
    return replace(link, belief=belief / (belief.sum() + tight + 1e-300))


def with_link(
    whole: Posterior, prior: Prior, link: Link, peak: Posterior, others: Posterior
) -> Posterior:
    """The wave's posterior, with the probabilities of the peak's own delay."""
    tight, count = 1 - link.looseness, len(whole.lags)
    probability, predicted = tight * whole.probability, tight * others.probability
    for a, b in np.argwhere(link.belief > _NEGLIGIBLE):
        moved = others.probability @ _stretch(count, _LOADINGS[a])
        expected = _blurred(moved / _blurred(np.ones(count), _SPREADS[b]), _SPREADS[b])
        joint = expected * peak.likelihood
        probability += link.belief[a, b] * joint / joint.sum(axis=1, keepdims=True)
        predicted += link.belief[a, b] * expected
    # In a few trials the others are matched to something else, and then say nothing of the peak.
    probability *= np.sum(predicted * peak.likelihood, axis=1, keepdims=True)
    probability += settings.ASTRAY * prior.delays * peak.likelihood
    return replace(whole, probability=probability / probability.sum(axis=1, keepdims=True))


@lru_cache(64)
def _stretch(count: int, loading: float) -> csr_array:
    """(lag, lag) moves probabilities to a multiple of their lag, as far as the grid reaches."""
    middle = (count - 1) / 2
    places = (middle + loading * (np.arange(count) - middle)).clip(0, count - 1)
    below = np.minimum(places.astype(int), count - 2)
    shares, rows = np.r_[below + 1 - places, places - below], np.tile(np.arange(count), 2)
    return csr_array((shares, (rows, np.r_[below, below + 1])), (count, count))


def _blurred(values: Array, spread: float) -> Array:
    """(..., lag) values smoothed by a Gaussian, whose SD is that share of the largest lag."""
    sd = spread * (values.shape[-1] - 1) / 2
    if not sd:
        return values
    smooth = smoothed(values, sd, mode="constant")
    return np.maximum(smooth, 1e-14 * smooth.max(axis=-1, keepdims=True))
