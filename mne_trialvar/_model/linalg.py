"""Gaussian linear models, and the small matrix operations that every iteration needs."""

import numpy as np
from scipy.linalg import lapack

from .._numerics.arrays import Array


def solve(information: Array, evidence: Array, prior: Array) -> tuple[Array, Array, Array]:
    """Solve a linear model under independent zero-mean priors of variance ``prior``.

        cov = inv(information + diag(1 / prior)), mean = cov @ evidence

    Returns those two, and how far the data determine each coefficient: diag(cov @ information).
    """
    root = np.sqrt(prior)
    outer = root[:, None] * root
    scaled = information * outer
    inverse = invert(scaled + np.diag(1 + 1e-12 * scaled.diagonal()))[0]
    determined = np.minimum(np.maximum((inverse * scaled).sum(axis=1), 1e-12), 1 - 1e-12)
    cov = inverse * outer
    return cov.dot(evidence), cov, determined


def refit_prior(
    mean: Array, determined: Array, prior: Array, families: Array, floor: float = 0.3
) -> Array:
    """Estimate prior variances by the marginal likelihood, within (family, coefficient) shapes.

    Dividing its prior out of each coefficient's posterior leaves what the data alone say of it, and
    these are taken as independent. Families are averaged by their evidence, not chosen, so that the
    result changes smoothly with the data. The best-determined variance stays above ``floor`` times
    that of its noise.
    """
    precision = determined / ((1 - determined) * prior)
    excess = (mean / determined) ** 2 * precision  # one for mere noise
    ratios = families.T * precision[:, None]  # (coefficient, family)
    top, ones = ratios.max(axis=0), np.ones(len(prior))
    ratios /= top
    size = max(excess.max(), 1.0)
    for _ in range(3):  # MacKay's fixed point
        scaled = size * ratios
        spread = 1 + scaled
        share = scaled / spread
        size = np.maximum(size * excess.dot(share / spread) / ones.dot(share), floor)
    spread = 1 + size * ratios
    deviance = ones.dot(np.log(spread)) + excess.dot(1 / spread)
    weights = np.exp((deviance.min() - deviance) / 2)
    return np.exp(weights.dot(np.log(families * (size / top)[:, None])) / weights.sum())


def invert(cov: Array) -> tuple[Array, Array]:
    """Return the inverse of a positive definite matrix, and the diagonal of its Cholesky factor."""
    factor = cholesky(cov)
    lower = lapack.dpotri(factor, lower=True)[0]
    inverse = lower + lower.T
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse, factor.diagonal()


def inverse_root(precision: Array) -> Array:
    """Return the lower triangular ``root`` for which ``root.T @ root`` is the inverse."""
    return lapack.dtrtri(cholesky(precision), lower=True)[0] if precision.size else precision


def cholesky(cov: Array) -> Array:
    """Return the lower Cholesky factor, without the checks that outlast a small matrix's work."""
    factor, failed = lapack.dpotrf(cov, lower=True)
    if failed:
        raise np.linalg.LinAlgError("A matrix is not positive definite.")
    return factor


def inner(left: Array, right: Array) -> Array:
    """Return the (left, right) inner products of two stacks of (coefficient, direction) signals."""
    return np.tensordot(left, right, ((1, 2), (1, 2)))


def real_times_complex(real: Array, complex_: Array) -> Array:
    """``real @ complex_`` without casting the first to complex."""
    return (real @ np.ascontiguousarray(complex_).view(float)).view(complex)


def real_product(left: Array, right: Array) -> Array:
    """``Re(left @ right.T)`` without computing the imaginary part."""
    return np.ascontiguousarray(left).view(float) @ np.ascontiguousarray(right.conj()).view(float).T
