"""Error bars of responses that can stand in for one another."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .frame import Frame
from .noise import Noise
from .posterior import Posterior
from .state import Part, Placement, render


def widening(
    frame: Frame,
    noise: Noise,
    parts: Sequence[Part],
    places: Sequence[Placement],
    posteriors: Sequence[Posterior],
    weights: Array,
) -> Array:
    """(response, gain and delay, trial) factors by which the mean field understates the SDs.

    It takes the other responses as known. Around the posterior means the joint posterior is about
    normal, and the factor compares that one's marginal SDs with those given the other responses.
    """
    count = len(parts)
    if count == 1:
        return np.ones((1, 2, len(weights)))
    slopes, priors = [], []
    for part, place, posterior in zip(parts, places, posteriors, strict=True):
        by_gain = part.prior.size * part.spectra[:, None] * place.move(frame.ramps(posterior.delay))
        by_delay = -1j * frame.omega * by_gain * posterior.amplitude[:, None]
        slopes.append(render(np.stack([by_gain, by_delay]), frame))  # (2, source, trial, coef.)
        jitter = part.prior.over(part.lags) @ (part.lags - part.prior.centre) ** 2
        priors += [part.prior.gain_sd**-2, 1 / max(float(jitter), 1e-12)]
    information = np.empty((len(weights), count, 2, count, 2))
    for k, m in np.ndindex(count, count):
        coupling = noise.couple(parts[k].patterns, parts[m].patterns)
        other = np.einsum("abf,qbjf->qajf", coupling, slopes[m])
        information[:, k, :, m] = np.einsum("pajf,qajf,j->jpq", slopes[k], other, weights)
    joint = information.reshape(len(weights), 2 * count, -1) + np.diag(priors)
    alone = joint * np.kron(np.eye(count), np.ones((2, 2)))
    ratio = np.einsum("jpp->pj", np.linalg.inv(joint)) / np.einsum("jpp->pj", np.linalg.inv(alone))
    return np.sqrt(ratio.clip(1)).reshape(count, 2, -1)
