"""The basis functions that SWALE's arguments ask for, on the samples of the window."""

from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from .._input.arguments import check_count
from .._input.user_arrays import read_temporal_basis
from .._input.windows import Window
from .._numerics.arrays import Array
from .._papers.weeda import polynomials

_FEWEST, _DEFAULT, _MOST = 4, 20, 40
# Times the root of the number of samples. Polynomials of higher degree swing between the samples
# near the ends, where their derivatives then fit noise.
_STEADY = 2.5


def published_bases(n_basis: Any, temporal_basis: Any, window: Window) -> list[Array]:
    """The candidates, each (2, sample, function): functions and their derivatives."""
    if temporal_basis is not None:
        basis = read_temporal_basis(temporal_basis, window)
        basis = basis / np.linalg.norm(basis, axis=0)
        return [np.stack([basis, np.gradient(basis, axis=0)])]
    n_samples = len(window.times[window.samples])
    steady = min(int(_STEADY * np.sqrt(n_samples)), n_samples)
    if n_basis is None:
        counts = [min(_DEFAULT, steady)]
    elif isinstance(n_basis, str) and n_basis == "auto":
        counts = list(range(min(_FEWEST, steady), min(_MOST, steady) + 1))
    else:
        counts = _read_counts(n_basis, n_samples)
    basis = polynomials(n_samples, counts[-1])
    return [basis[..., :count] for count in counts]


def extended_basis(n_basis: Any, temporal_basis: Any, window: Window) -> Array | None:
    """(sample, function), or None to leave the smoothness to the fit."""
    if temporal_basis is not None:
        return read_temporal_basis(temporal_basis, window)
    if n_basis is None or (isinstance(n_basis, str) and n_basis == "auto"):
        return None
    n_samples = len(window.times[window.samples])
    count, *others = _read_counts(n_basis, n_samples)
    if others:
        raise ValueError(
            "The extended method learns the waveform's smoothness, so takes no list for n_basis. "
            "Give one number, or leave it out."
        )
    knots = np.pad(np.linspace(0, 1, count - 2), 3, mode="edge")
    return BSpline.design_matrix(np.linspace(0, 1, n_samples), knots, 3).toarray()


def _read_counts(n_basis: Any, n_samples: int) -> list[int]:
    counts = list(n_basis) if np.ndim(n_basis) == 1 and len(n_basis) else [n_basis]
    for count in counts:
        check_count("n_basis", count, minimum=_FEWEST)
    if max(counts) > n_samples:
        raise ValueError(
            f"n_basis={max(counts)}, but the window holds only {n_samples} samples. Ask for fewer "
            "functions, or widen the window."
        )
    return sorted({int(count) for count in counts})
