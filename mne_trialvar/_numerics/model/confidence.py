"""A check of the noise model on what the error bars rest on: the noise near the responses.

Cutting a trial out of a rhythm adds power at its two ends, which a stationary model spreads over
all of it; and real responses vary in more than delay and gain. The first makes the likelihood too
flat, the second too sharp.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from .fitting import Fit
from .noise import along
from .state import real_part_of_product, render, unrender

_PROBES = 17
_PRIOR_TRIALS = 8  # that are taken to agree with the model
_LIMITS = 0.25, 1.6


def with_confidence(fit: Fit) -> Fit:
    """Scale the trials' weights so that they match the noise that is found."""
    if fit.fixed_noise:
        return fit
    moving = [k for k, part in enumerate(fit.parts) if part.target.max_shift]
    plain = replace(fit, weights=fit.weights / fit.confidence)
    found = np.mean([noise_ratio(plain, k) for k in moving or range(len(fit.parts))])
    count = np.count_nonzero(fit.weights)
    confidence = float(np.clip((count + _PRIOR_TRIALS) / (count * found + _PRIOR_TRIALS), *_LIMITS))
    return replace(fit, weights=confidence * plain.weights, confidence=confidence)


def noise_ratio(fit: Fit, index: int) -> float:
    """The expected residual's variance over the model's, seen through the ``probes``."""
    batch, frame, moments = fit.batch, fit.batch.frame, fit.moments()
    patterns, shapes = fit.parts[index].patterns, probes(fit, index, moments.typical[index])
    residual = np.einsum("qpaf,ajf->qpj", shapes, along(batch.weighed, patterns))
    found = np.zeros(shapes.shape[:2])
    for k, part in enumerate(fit.parts):
        coupling = batch.noise.couple(patterns, part.patterns)
        filtered = np.einsum("qpaf,abf->qpbf", shapes, coupling)
        if k == index:
            assumed = np.einsum("qpbf,qpbf->q", filtered, shapes) * np.count_nonzero(fit.weights)
        seen = part.prior.size * (unrender(filtered, frame) * part.spectra).sum(axis=2)
        means = real_part_of_product(seen, moments.ramps[k])
        residual -= means
        mixed, plain = moments.products(k, k)
        found += ((seen.conj() @ mixed + seen @ plain) * seen).real.sum(axis=2) / 2
        found -= means**2 @ fit.weights
    found += residual**2 @ fit.weights
    return float(np.mean(found.sum(axis=1) / assumed)) if assumed.all() else 1.0


def probes(fit: Fit, index: int, onset: Array) -> Array:
    """(2, place, source, coefficient): a waveform and its slope, at places around its own."""
    part, frame = fit.parts[index], fit.batch.frame
    reach = max(1.5 * part.target.max_shift, part.target.length / 4)
    moved = (onset * frame.ramps(np.linspace(-reach, reach, _PROBES)))[:, None] * part.spectra
    return render(np.stack([moved, 1j * frame.omega * moved]), frame)
