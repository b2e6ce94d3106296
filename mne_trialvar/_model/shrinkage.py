"""Gaussian priors on time courses and patterns, whose size and smoothness come from the data."""

import numpy as np
from scipy.linalg import lapack

from .._numerics.arrays import Array


def smoothness_families(frequencies: Array) -> Array:
    """(family, mode) prior variances: low-pass spectra, from the sharp-edged to the very smooth."""
    lowest = max(frequencies[0], 1e-3 * frequencies[-1], 1e-6)
    cutoffs = np.geomspace(lowest, 2 * max(frequencies[-1], lowest), 14)
    squared = (frequencies / cutoffs[:, None]) ** 2
    return np.concatenate([(1 + squared / order) ** -order for order in (1.0, 3.0, 10.0)]) + 1e-9


def solve(information: Array, evidence: Array, prior: Array) -> tuple[Array, Array, Array]:
    """Posterior mean and covariance under independent zero-mean priors of variance ``prior``.

    Also returns how far the data determine each coefficient, between zero and one.
    """
    root = np.sqrt(prior)
    outer = root[:, None] * root
    scaled = information * outer
    inverse = invert(scaled + np.diag(1 + 1e-12 * scaled.diagonal()))[0]
    determined = np.einsum("ij,ij->i", inverse, scaled).clip(1e-12, 1 - 1e-12)
    cov = inverse * outer
    return cov @ evidence, cov, determined


def refit_prior(
    mean: Array, determined: Array, prior: Array, families: Array, least: float = 0.3
) -> Array:
    """Prior variances that make the data likely; ``mean`` is (coefficient,) or (..., coefficient).

    Dividing its prior out of each coefficient's posterior leaves what the data alone say of it, and
    these are taken as independent. Families are averaged by their evidence, not chosen, so that the
    result changes smoothly with the data. The best-determined variance stays above ``least`` times
    that of its noise.
    """
    rows = np.atleast_2d(mean)
    precision = determined / ((1 - determined) * prior)
    excess = np.mean((rows / determined) ** 2, axis=0) * precision  # one if there is only noise
    ratios = families * precision
    top = ratios.max(axis=1, keepdims=True)
    ratios /= top
    size = np.full((len(families), 1), max(excess.max(), 1.0))
    for _ in range(6):  # MacKay's fixed point
        scaled = size * ratios
        rest = 1 / (1 + scaled)
        share = scaled * rest
        size *= ((share * rest) @ excess / (share.sum(axis=1) + 1e-300))[:, None]
        size = np.maximum(size, least)
    spread = 1 + size * ratios
    log_evidence = -len(rows) * (np.log(spread) + excess / spread).sum(axis=1) / 2
    weights = np.exp(log_evidence - log_evidence.max())
    return np.exp(weights @ np.log(families * size / top) / weights.sum())


def invert(cov: Array) -> tuple[Array, float]:
    """The inverse and log-determinant of a positive definite matrix."""
    factor, failed = lapack.dpotrf(cov, lower=True)
    if failed:
        raise np.linalg.LinAlgError("A matrix is not positive definite.")
    lower = lapack.dpotri(factor, lower=True)[0]
    inverse = lower + lower.T  # the upper triangle was zero
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse, 2 * float(np.log(factor.diagonal()).sum())
