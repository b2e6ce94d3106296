"""Stacks of small spatial bases. Rows are patterns, and a row of zeros is an absent one."""

import numpy as np

from .arrays import Array


def row_space(rows: Array, tolerance: float = 1e-6, floor: float = 0.0) -> tuple[Array, Array]:
    """Orthonormal rows that span (..., row, n), strongest first, and their singular values.

    A direction weaker than ``floor``, or than ``tolerance`` times the strongest, becomes zero.
    """
    power, axes = np.linalg.eigh(rows @ rows.swapaxes(-1, -2))
    size, axes = np.sqrt(power[..., ::-1].clip(0)), axes[..., ::-1]
    kept = size > np.maximum(tolerance * size[..., :1], floor)
    weights = kept / np.where(kept, size, 1.0)
    return (axes * weights[..., None, :]).swapaxes(-1, -2) @ rows, size * kept


def whiten_bases(bases: Array, filters: Array) -> Array:
    """Take (basis, pattern, channel) through (direction, channel) filters, and orthonormalise."""
    rows = bases.reshape(-1, bases.shape[-1]) @ filters.T
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    rows /= np.where(norms > 0, norms, 1.0)
    return row_space(rows.reshape(*bases.shape[:-1], -1), 1e-5)[0]
