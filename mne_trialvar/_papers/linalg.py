"""The linear algebra that several of the papers' algorithms share."""

import numpy as np

from .._numerics.arrays import Array

SINGULAR = 1e-10  # an eigenvalue below this share of the largest holds only rounding error


def adjoint(matrices: Array) -> Array:
    """Return the conjugate transpose of each matrix in a stack."""
    return matrices.conj().swapaxes(-1, -2)


def pseudo_inverse(matrices: Array, tolerance: float = SINGULAR) -> Array:
    """Invert a stack of Hermitian matrices within their numerical rank."""
    return np.linalg.pinv(matrices, tolerance, hermitian=True)


def centre(data: Array) -> Array:
    """Remove the mean along the last axis."""
    return data - data.mean(axis=-1, keepdims=True)


def trend_basis(n_times: int) -> Array:
    """Return orthonormal (time, 2) columns: an offset and a linear drift."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, n_times), 2, increasing=True))[0]


def detrend(data: Array) -> Array:
    """Remove offset and linear drift along the last axis."""
    trend = trend_basis(data.shape[-1])
    return data - (data @ trend) @ trend.T


def mean_or_one(gains: Array) -> float:
    """Return the mean gain, or one if the gains cancel and so leave nothing to normalise by."""
    mean = gains.mean()
    return float(mean) if abs(mean) > 1e-9 * np.abs(gains).max() else 1.0
