"""The waveforms that are reported, on every channel, once the delays are settled.

The few sources that set the delays are chosen where the noise is weakest, and can miss activity
that is plain to see on the scalp. So each principal direction of the data gets whatever smooth
remainder its evidence supports.
"""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from ..arrays import Array
from ..spatial import make_whitener
from .fitting import Fit
from .noise import SLOW, smooth_spectrum
from .shrinkage import refit_prior, smoothness_families, solve
from .state import consecutive, project, render


def final_waveforms(fit: Fit, others: Array | None = None) -> list[Array]:
    """Each response as (channel, sample of its window): the fitted channels, then ``others``.

    ``others`` is (trial, channel, time) data of channels that had no say in the delays.
    """
    fit = replace(fit, weights=fit.weights / fit.confidence)  # it holds along the patterns only
    model = np.concatenate([p.prior.size * p.courses.T @ p.patterns for p in fit.parts])
    coefficients = _refine(fit, fit.batch.data, model)
    on_channels = coefficients @ fit.space.whitener.patterns.T
    if others is not None:
        on_channels = np.hstack([on_channels, _follow(fit, others, coefficients)])
    spans = consecutive([len(part.shapes.frequencies) for part in fit.parts])
    return [
        (part.shapes.modes[part.shapes.inside] @ on_channels[span]).T
        for part, span in zip(fit.parts, spans, strict=True)
    ]


def _follow(fit: Fit, others: Array, driving: Array) -> Array:
    """(mode, channel) coefficients of other channels, given the (mode, direction) ``driving`` ones.

    They share noise with the channels that set the delays, and that noise was lined up too. So
    what those channels predict of them is carried over, and only the rest is estimated.
    """
    encoded = fit.batch.frame.encode(others)
    scale = np.sqrt(fit.weights[:, None] / fit.batch.noise.spectrum)[:, SLOW:, None]

    def varying(values: Array) -> Array:
        mean = np.tensordot(fit.weights / fit.weights.sum(), values, 1)
        return ((values - mean)[:, SLOW:] * scale).reshape(-1, values.shape[2])

    predictors, predicted = varying(fit.batch.data), varying(encoded)
    gram = predictors.T @ predictors
    gram += np.diag(np.diag(gram)) * (len(gram) / len(predictors)) ** 2
    regression = np.linalg.lstsq(gram, predictors.T @ predicted, rcond=1e-12)[0]
    floor = 1e-8 * np.mean(predicted**2, axis=0)
    predicted -= predictors @ regression
    if not floor.any():
        return driving @ regression
    whitener = make_whitener(predicted.T @ predicted / len(predicted) + np.diag(floor))
    rest = (encoded - fit.batch.data @ regression) @ whitener.filters.T
    own = _refine(fit, rest, np.zeros((len(driving), whitener.rank)))
    return driving @ regression + own @ whitener.patterns.T


def _refine(fit: Fit, data: Array, model: Array) -> Array:
    """Add to the (mode of each response, direction) ``model`` what it leaves in the data."""
    moments, frame = fit.moments(), fit.batch.frame
    spectra = [part.shapes.spectra for part in fit.parts]
    families = [smoothness_families(part.shapes.frequencies) for part in fit.parts]
    spans = consecutive([family.shape[1] for family in families])
    share = fit.weights / fit.weights.sum()
    power = np.array([share @ data[:, f] ** 2 for f in range(data.shape[1])])
    mean = share @ data.swapaxes(0, 1)
    power -= mean**2
    # An offset or drift that all trials share is one observation, however many trials there are.
    shapes = [render(s.T * (share @ r), frame) for s, r in zip(spectra, moments.ramps, strict=True)]
    power[:SLOW] += np.count_nonzero(share) * (mean - np.vstack(shapes).T @ model)[:SLOW] ** 2
    n_trials, refined = np.count_nonzero(share), model.copy()
    groups, precisions = _octaves(data.shape[2]), np.empty(data.shape[1:])
    for group in groups:
        spectrum = power[:, group].mean(axis=1).clip(0) * n_trials / (n_trials - 1) + 1e-12
        count = n_trials * (group.stop - group.start)
        precisions[:, group] = 1 / smooth_spectrum(spectrum, count)[:, None]
    products = np.concatenate(
        [
            project(data, fit.weights[:, None] * ramps, spectrum, frame, precisions)
            for ramps, spectrum in zip(moments.ramps, spectra, strict=True)
        ]
    )
    information = np.empty((len(model),) * 2)
    for group in groups:
        for k, m in combinations_with_replacement(range(len(spans)), 2):
            block = moments.information(k, m, spectra[k], spectra[m], precisions[:, group.start])
            information[spans[k], spans[m]], information[spans[m], spans[k]] = block, block.T
        evidence = products[:, group] - information @ model[:, group]
        diagonal = np.diag(information) + 1e-9 * information.max()
        prior = 1 / diagonal + np.mean(evidence**2, axis=1) / diagonal**2
        for _ in range(4):
            mean, _, determined = solve(information, evidence, prior)
            prior = np.concatenate(
                [
                    refit_prior(mean[span].T, determined[span], prior[span], family, least=0.01)
                    for span, family in zip(spans, families, strict=True)
                ]
            )
        refined[:, group] += solve(information, evidence, prior)[0]
    return refined


def _octaves(count: int) -> list[slice]:
    """The first four directions each alone, and the others in ever larger groups."""
    edges = sorted({min(edge, count) for edge in (0, 1, 2, 3, 4, 6, 9, 16, 32, 96, count)})
    return [slice(*edges[k : k + 2]) for k in range(len(edges) - 1)]
