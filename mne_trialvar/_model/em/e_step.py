"""The E-step: each trial's delays and gains, given the waves and the noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..._numerics.arrays import Array
from ..batch import Batch
from ..waves import Wave, rows_of
from .delayed import Delayed
from .metric import Metric
from .moments import expected_ramps
from .posterior import Posterior, bayes, learn_prior

Learn = Literal["gains", "both"] | None  # which priors an E-step learns: of gains and of delays
_MIN_LOCAL = 16  # coefficients over which a trial's noise along a component is judged
_MIN_WEIGHT = 1e-9  # so that the misfit of a trial without weight can still be read off


@dataclass(frozen=True)
class PlacedWave:
    """A wave as each trial is matched to it: fitted to the other trials, to first order."""

    wave: Wave
    ramps: Array  # (trial, frequency) where it is expected so far
    change: Array | float = 0.0  # (pattern, trial, frequency) of its spectra without the trial
    growth: Array | float = 0.0  # (trial, 1) relative change of its energy


@dataclass(frozen=True)
class Expectation:
    """The outcome of an E-step."""

    waves: list[Wave]  # with their sizes and priors as learned
    posteriors: list[Posterior]
    sizes: Array  # (trial, variation)
    penalty: Array  # (trial,) log-likelihood that the freedom of delays, gains and sizes costs
    misfit: Array  # (trial,) expected squared whitened residual
    local_misfit: Array  # (trial,) the same along the components, per degree of freedom


def place_waves(
    batch: Batch, waves: Sequence[Wave], posteriors: Sequence[Posterior]
) -> list[PlacedWave]:
    """Place each wave where its posterior expects it, the same for every trial."""
    return [
        PlacedWave(wave, expected_ramps(batch, wave, one))
        for wave, one in zip(waves, posteriors, strict=True)
    ]


def expect(
    batch: Batch,
    metric: Metric,
    projected: tuple[Array, Array],
    placed: Sequence[PlacedWave],
    weights: Array,
    learn: Learn = None,
) -> Expectation:
    """Update the components in turn, each against the means of the other waves (mean field).

    With r the trial less those means, w the wave at a lag and P the noise's precision,

        match = weight * w' P r, energy = weight * w' P w

    ``projected`` holds the trials along the waves' patterns, as ``project`` returns them.
    """
    frame, waves, posteriors = batch.frame, [one.wave for one in placed], []
    seen, shown, rows = metric.discount(*projected), projected[1], rows_of(waves)
    spectra = [one.wave.spectra[:, None] + one.change for one in placed]
    means = np.concatenate(
        [frame.coefficients(own * one.ramps) for own, one in zip(spectra, placed, strict=True)]
    )
    penalty = np.full(len(weights), metric.log_determinant / 2)
    spread, local = np.zeros((2, len(weights)))
    for k, (one, own) in enumerate(zip(placed, rows, strict=True)):
        if one.wave.component is None:
            posteriors.append(Posterior.certain(len(weights)))
            continue
        means[own] = 0
        rest = seen[own] - metric.apply_precision(means, wanted=own)
        waves[k], posterior, size = _infer(batch, metric, own, one, rest, weights, learn)
        means[own] = size * frame.coefficients(
            spectra[k] * expected_ramps(batch, one.wave, posterior)
        )
        times_precision = metric.apply_precision(means[own], own, own)
        energy = (posterior.second * posterior.energy).sum(axis=1)
        fitted = (posterior.first * posterior.match).sum(axis=1) - energy / 2
        penalty += fitted - posterior.log_ratio
        spread += energy / np.maximum(weights, _MIN_WEIGHT)
        spread -= np.einsum("ajf,ajf->j", means[own], times_precision)
        local = np.maximum(
            local, _local_misfit(batch, waves[k], rest - times_precision, metric.coupling[own, own])
        )
        posteriors.append(posterior)
    explained = np.einsum("ajf,ajf->j", means, 2 * seen - metric.apply_precision(means))
    misfit = batch.power - ((shown @ metric.root.T) ** 2).sum(axis=1) - explained + spread
    return Expectation(waves, posteriors, metric.sizes(shown, means), penalty, misfit, local)


def _infer(
    batch: Batch,
    metric: Metric,
    own: slice,
    placed: PlacedWave,
    rest: Array,
    weights: Array,
    learn: Learn,
) -> tuple[Wave, Posterior, float]:
    """Infer one component's posterior. With ``learn``, its prior and scale are updated first."""
    wave, delayed = placed.wave, Delayed(batch, placed.wave)
    scale = np.maximum(weights, _MIN_WEIGHT)[:, None]
    pulls, energies = delayed.pulls(rest, placed.change), delayed.energies(metric, own)
    match = scale * delayed.over_lags(pulls)
    energy = scale * np.clip(1 + placed.growth, 0.1, 10.0) * energies
    if not learn:
        return wave, bayes(match, energy, wave.prior), 1.0
    counted = batch.place(wave).present & (weights > 0)
    prior, size = learn_prior(wave, match, energy, counted, learn == "gains")
    posterior = bayes(size * match, size**2 * energy, prior)
    return replace(wave.scaled(size), prior=prior), posterior, size


def _local_misfit(batch: Batch, wave: Wave, residual: Array, coupling: Array) -> Array:
    """Return each trial's mean squared whitened residual along a wave, in its band."""
    precision = np.einsum("aaf->af", coupling)
    # The band comes from the waveform alone, so that a trial's result is free of the others.
    spectrum = np.abs(wave.spectra) ** 2 @ np.abs(batch.frame.render.T) ** 2 * precision
    below = np.cumsum(spectrum, axis=1) / (spectrum.sum(axis=1, keepdims=True) + 1e-300)
    band = (below < 0.99) | (np.arange(below.shape[1]) < _MIN_LOCAL)
    share = band / band.sum(axis=1, keepdims=True) * spectrum.sum(axis=1, keepdims=True)
    return np.einsum("ajf,af->j", residual**2, share / precision) / (share.sum() + 1e-300)
