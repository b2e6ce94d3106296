"""Waveforms for channels that had no say in the delays."""

import numpy as np

from ..arrays import Array
from .fitting import Fit
from .maximisation import consecutive
from .noise import SLOW, smooth_spectrum
from .shrinkage import refit_prior, smoothness_families, solve
from .state import real_part_of_product, unrender

_OWN_PRIORS = 6  # the strongest directions; the others share one


def follow(fit: Fit, data: Array) -> list[Array]:
    """Each response's (channel, sample of its window) waveform in (trial, channel, time) data.

    These channels share noise with those that set the delays, and that noise was lined up too. So
    what those channels predict of them is carried over, and only the rest is estimated here.
    """
    frame, driving = fit.batch.frame, fit.batch.data
    encoded = frame.encode(data)
    scale = np.sqrt(fit.weights[:, None] / fit.batch.noise.spectrum)[:, SLOW:, None]

    def varying(values: Array) -> Array:
        return ((values - values.mean(axis=0))[:, SLOW:] * scale).reshape(-1, values.shape[2])

    predictors = varying(driving)
    gram = predictors.T @ predictors
    gram += np.diag(np.diag(gram)) * (len(gram) / len(predictors)) ** 2
    regression = np.linalg.lstsq(gram, predictors.T @ varying(encoded), rcond=1e-12)[0]
    encoded -= driving @ regression
    size = np.sqrt(np.mean(varying(encoded) ** 2, axis=0))
    coefficients = _regress(fit, encoded / np.where(size > 0, size, 1)) * size

    waveforms = []
    spans = consecutive([len(part.shapes.frequencies) for part in fit.parts])
    for part, span in zip(fit.parts, spans, strict=True):
        carried = part.prior.size * regression.T @ part.patterns.T @ part.courses
        waveforms.append((carried + coefficients[span].T) @ part.shapes.modes[part.shapes.inside].T)
    return waveforms


def _regress(fit: Fit, data: Array) -> Array:
    """(mode of each response, channel) coefficients under smoothness priors."""
    moments, spectra = fit.moments(), [part.shapes.spectra for part in fit.parts]
    noise = data - data.mean(axis=0)
    noise[:, :SLOW] = data[:, :SLOW]  # an offset common to all trials is no response either
    power = fit.weights @ np.mean(noise**2, axis=2) / len(data)
    precision = 1 / smooth_spectrum(power + 1e-12, len(data) * data.shape[2])
    information = np.block(
        [
            [moments.information(k, m, left, right, precision) for m, right in enumerate(spectra)]
            for k, left in enumerate(spectra)
        ]
    )
    evidence = np.empty((len(information), data.shape[2]))
    for channel in range(data.shape[2]):
        seen = unrender(fit.weights[:, None] * data[:, :, channel] * precision, fit.batch.frame)
        evidence[:, channel] = np.concatenate(
            [
                real_part_of_product((seen * ramps).sum(axis=0, keepdims=True), spectrum.T)[0]
                for ramps, spectrum in zip(moments.ramps, spectra, strict=True)
            ]
        )
    diagonal = np.diag(information) + 1e-9 * information.max()
    rotation = np.linalg.svd(evidence / np.sqrt(diagonal)[:, None], full_matrices=False)[2]
    evidence = evidence @ rotation.T
    families = [smoothness_families(part.shapes.frequencies) for part in fit.parts]
    spans = consecutive([family.shape[1] for family in families])
    means = []
    for group in np.split(evidence, range(1, min(_OWN_PRIORS + 1, len(rotation))), axis=1):
        prior = 1 / diagonal + np.mean(group**2, axis=1) / diagonal**2
        for _ in range(5):
            mean, _, determined = solve(information, group, prior)
            prior = np.concatenate(
                [
                    refit_prior(mean[span].T, determined[span], prior[span], family)
                    for span, family in zip(spans, families, strict=True)
                ]
            )
        means.append(solve(information, group, prior)[0])
    return np.hstack(means) @ rotation
