"""Checking the spatial and temporal bases, and the temporal covariance, that users give."""

from typing import Any

import numpy as np
from scipy.linalg import toeplitz

from .._numerics.arrays import Array
from .._numerics.memory import require_memory
from .._numerics.spatial import channel_covariance
from .arguments import check_number
from .layout import Layout
from .reference import find_reference
from .trials import Trials
from .windows import Window

_SINGULAR = 1e-10  # of the largest variance: the inverse of less is rounding error


def read_spatial_basis(basis: Any, trials: Trials, layout: Layout) -> Array:
    """Return (picked channel, pattern) from rows for all, the modelled or the picked channels."""
    basis = _as_columns("spatial_basis", basis)
    picked = layout.picked_names
    for names in trials.info.ch_names, layout.info.ch_names, picked:
        if len(basis) == len(names):
            basis = _usable("spatial_basis", basis[[names.index(name) for name in picked]])
            return _as_recorded(basis, trials, layout)
    raise ValueError(
        f"spatial_basis has shape {basis.shape}, but needs one column per pattern and one row per "
        f"channel: the data have {len(trials.info.ch_names)} channels, of which {len(picked)} are "
        "picked, good and not flat."
    )


def _as_recorded(basis: Array, trials: Trials, layout: Layout) -> Array:
    """Give (picked channel, pattern) the data's projectors and average reference."""
    projected = find_reference(channel_covariance(layout.picked(trials)), layout).project(basis.T).T
    before, after = (np.linalg.norm(x / layout.scale[:, None], axis=0) for x in (basis, projected))
    if not (kept := after > 1e-5 * before).any():
        raise ValueError(
            "Nothing is left of spatial_basis after the data's projectors and reference. Give "
            "patterns that these data can hold."
        )
    return projected[:, kept] / after[kept]


def read_temporal_basis(basis: Any, window: Window) -> Array:
    """Return (sample of the window, function) from rows for the window's or the epoch's times."""
    basis = _as_columns("temporal_basis", basis)
    n_samples = len(window.times[window.samples])
    if len(basis) == len(window.times):
        basis = basis[window.samples]
    if len(basis) != n_samples:
        raise ValueError(
            f"temporal_basis has shape {basis.shape}, but needs one column per function and one "
            f"row per sample: {n_samples} from tmin to tmax, or the epoch's {len(window.times)}."
        )
    return _usable("temporal_basis", basis)


def read_temporal_cov(cov: Any, layout: Layout) -> Array:
    """Return (time, time) with a mean variance of one, from a matrix or an autocovariance."""
    cov, n_times = _as_columns("temporal_cov", cov), len(layout.times)
    if cov.shape not in ((n_times, 1), (n_times, n_times)):
        raise ValueError(
            f"temporal_cov has shape {cov.squeeze().shape}, but the epochs have {n_times} samples. "
            f"Give a {n_times} by {n_times} matrix, or the autocovariance at {n_times} lags from 0."
        )
    if not np.isfinite(cov).all():
        raise ValueError("temporal_cov holds NaN or inf. Give finite values.")
    require_memory(
        32.0 * n_times**2, f"temporal_cov on {n_times} samples", "Use epochs.resample or crop."
    )
    cov = toeplitz(cov[:, 0]) if cov.shape[1] == 1 else cov
    if np.abs(cov - cov.T).max() > 1e-6 * np.abs(cov).max():
        raise ValueError("temporal_cov is not symmetric. Give the covariance between the samples.")
    variances = np.linalg.eigvalsh(cov := (cov + cov.T) / 2)
    if variances[0] <= _SINGULAR * abs(variances[-1]):
        raise ValueError(
            f"temporal_cov is not positive definite: its eigenvalues run from {variances[0]:.2g} "
            f"to {variances[-1]:.2g}. Filtering, a baseline or too few trials cause that. Add "
            "white noise to it, such as 30 % of its variance on the diagonal."
        )
    return np.asarray(cov / variances.mean())


def _as_columns(name: str, basis: Any) -> Array:
    try:
        array = np.asarray(basis).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be an array of real numbers, but is a {type(basis).__name__} of others."
        ) from error
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{name} must be a vector or a matrix, but has shape {array.shape}.")
    return array.reshape(len(array), -1)


def _usable(name: str, basis: Array) -> Array:
    if not np.isfinite(basis).all():
        raise ValueError(f"{name} holds NaN or inf. Give finite values wherever the fit uses it.")
    if not basis.any():
        raise ValueError(f"{name} is zero wherever the fit uses it. Check picks, tmin and tmax.")
    return basis[:, basis.any(axis=0)]


def read_band(band: Any, layout: Layout) -> tuple[float, float]:
    """Return a band's edges in cycles per sample, the upper one cut at the Nyquist frequency."""
    if np.ndim(band) != 1 or len(band) != 2:
        raise TypeError(f"band must be two frequencies in Hz, such as (1, 30), but is {band!r}.")
    for edge in band:
        check_number("Each edge of band", edge, minimum=0)
    low, high = band[0] / layout.sfreq, min(band[1] / layout.sfreq, 0.5)
    if low >= high:
        raise ValueError(
            f"band={band!r} is empty at a sampling rate of {layout.sfreq:g} Hz. Give (low, high) "
            f"with low below both high and {layout.sfreq / 2:g} Hz."
        )
    return float(low), float(high)
