"""Reading the arrays that users give: bases, a temporal covariance, weights and waveforms."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy.linalg import toeplitz

from .._numerics.arrays import Array
from .._numerics.memory import require_memory
from .._numerics.shifting import shift
from .._numerics.spatial import channel_covariance
from .arguments import check_number
from .layout import Layout
from .reference import find_reference
from .trials import Trials
from .windows import Window

_SINGULAR_RATIO = 1e-10  # to the largest variance: the inverse of less is rounding error


def read_spatial_basis(basis: Any, trials: Trials, layout: Layout) -> Array:
    """Return (picked channel, pattern) from rows for all, the modelled or the picked channels.

    The patterns get the data's projectors and average reference.
    """
    basis = _as_columns("spatial_basis", basis)
    remedy = "Give one column per pattern and one row per channel."
    rows = _picked_rows("spatial_basis", basis, trials, layout, remedy)
    basis = _usable_columns("spatial_basis", rows)
    projected = find_reference(channel_covariance(layout.picked(trials)), layout).operator @ basis
    before, after = np.linalg.norm([basis, projected] / layout.scale[:, None], axis=1)
    if not (kept := after > 1e-5 * before).any():
        raise ValueError(
            "Nothing is left of spatial_basis after the data's projectors and reference. Give "
            "patterns that these data can hold."
        )
    return projected[:, kept] / after[kept]


def read_temporal_basis(basis: Any, window: Window) -> Array:
    """Return (sample of the window, function) from rows for the window's or the epoch's times."""
    basis = _as_columns("temporal_basis", basis)
    if len(basis) == len(window.times):
        basis = basis[window.samples]
    if len(basis) != (n_samples := len(window.inside)):
        raise ValueError(
            f"temporal_basis has shape {basis.shape}, but needs one column per function and one "
            f"row per sample: {n_samples} from tmin to tmax, or the epoch's {len(window.times)}."
        )
    return _usable_columns("temporal_basis", basis)


def read_temporal_cov(cov: Any, layout: Layout) -> Array:
    """Return (time, time) with a mean variance of one, from a matrix or an autocovariance."""
    cov = _as_columns("temporal_cov", cov)
    n_times = len(layout.times)
    if cov.shape not in ((n_times, 1), (n_times, n_times)):
        raise ValueError(
            f"temporal_cov has shape {cov.squeeze().shape}, but the epochs have {n_times} samples. "
            f"Give a {n_times} by {n_times} matrix, or the autocovariance at {n_times} lags from 0."
        )
    _require_finite("temporal_cov", cov)
    require_memory(
        32.0 * n_times**2, f"temporal_cov on {n_times} samples", "Use epochs.resample or crop."
    )
    cov = toeplitz(cov[:, 0]) if cov.shape[1] == 1 else cov
    if abs(cov - cov.T).max() > 1e-6 * abs(cov).max():
        raise ValueError("temporal_cov is not symmetric. Give the covariance between the samples.")
    cov = (cov + cov.T) / 2
    variances = np.linalg.eigvalsh(cov)
    if variances[0] <= _SINGULAR_RATIO * abs(variances[-1]):
        raise ValueError(
            f"temporal_cov is not positive definite: its eigenvalues run from {variances[0]:.2g} "
            f"to {variances[-1]:.2g}. Filtering, a baseline or too few trials cause that. Add "
            "white noise to it, such as 30 % of its variance on the diagonal."
        )
    return cov / variances.mean()


def read_band(band: Any, layout: Layout) -> tuple[float, float]:
    """Return a band's edges in cycles per sample, the upper one cut at the Nyquist frequency."""
    if np.shape(band) != (2,):
        raise TypeError(f"band must be two frequencies in Hz, such as (1, 30), but is {band!r}.")
    for edge in band:
        check_number("Each edge of band", edge, minimum=0)
    low, high = (min(float(edge) / layout.sfreq, 0.5) for edge in band)
    if low >= high:
        raise ValueError(
            f"band={band!r} is empty at a sampling rate of {layout.sfreq:g} Hz. Give (low, high) "
            f"with low below both high and {layout.sfreq / 2:g} Hz."
        )
    return low, high


def read_channel_weights(weights: Any, trials: Trials, layout: Layout) -> Array:
    """Return (picked channel,) from weights by name, or for all channels or the picked ones."""
    if weights is None:
        return np.ones(len(layout.picks))
    if isinstance(weights, Mapping | pd.Series):
        if unknown := [name for name in dict(weights) if name not in trials.info.ch_names]:
            raise ValueError(f"channel_weights names {unknown}, which the data do not have.")
        weights = [weights.get(name, 1.0) for name in layout.picked_names]
    values = _as_real("channel_weights", weights)
    remedy = "Give one weight for each, or a dict by name."
    rows = _picked_rows("channel_weights", values, trials, layout, remedy)
    return _usable_weights("channel_weights", rows)


def read_frequency_weights(weights: Any, layout: Layout) -> Array:
    """Return a weight for each frequency of the epoch's Fourier transform but zero."""
    frequencies = np.fft.rfftfreq(len(layout.times), 1 / layout.sfreq)
    if weights is None:
        return np.ones(len(frequencies) - 1)
    if callable(weights):  # never asked about zero, so that 1 / f works
        frequencies = frequencies[1:]
        weights = weights(frequencies)
    values = _as_real("frequency_weights", weights)
    if values.shape != frequencies.shape:
        raise ValueError(
            f"frequency_weights gives shape {values.shape}, but there are {len(frequencies)} "
            f"frequencies from {frequencies[0]:g} to {frequencies[-1]:g} Hz. A function such as "
            "lambda freqs: freqs < 20 fits any epochs."
        )
    return _usable_weights("frequency_weights", values[frequencies > 0])


def read_waveform(evoked: Any, window: Window, layout: Layout, name: str) -> Array:
    """Return (modelled channel, window.times): zero outside the window and where it has no data."""
    what = f"The waveform of {name!r}"
    if not isinstance(evoked, mne.Evoked):
        raise TypeError(f"{what} must be an mne.Evoked, but is a {type(evoked).__name__}.")
    if not np.isclose(sfreq := evoked.info["sfreq"], layout.sfreq, rtol=1e-6):
        raise ValueError(
            f"{what} is sampled at {sfreq:g} Hz, but the data at {layout.sfreq:g} Hz. Use "
            f"evoked.resample({layout.sfreq:g})."
        )
    good = pd.DataFrame(evoked.data, evoked.ch_names).drop(evoked.info["bads"])
    if missing := [channel for channel in layout.picked_names if channel not in good.index]:
        raise ValueError(
            f"{what} lacks {len(missing)} of the picked channels, or marks them as bad (the first "
            f"is {missing[0]!r}). Leave them out with picks=."
        )
    layout.require_types(evoked.info, f"the waveform of {name!r}")
    given = np.array(good.reindex(layout.info.ch_names), float)
    _require_finite(what, given[layout.picks])
    given[~np.isfinite(given).all(axis=1)] = 0
    waveform = np.zeros((len(given), len(window.times)))
    lag = round((evoked.times[0] - window.inside[0]) * layout.sfreq, 4)
    waveform[:, window.samples] = shift(given, lag, len(window.inside))
    if not waveform[layout.picks].any():
        raise ValueError(
            f"{what} is zero on the picked channels between {window.tmin:g} and {window.tmax:g} s; "
            f"it runs from {evoked.tmin:g} to {evoked.tmax:g} s. Check its times and picks."
        )
    return waveform


def _as_real(name: str, values: Any) -> Array:
    try:
        return np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must give an array of real numbers, but gives a {type(values).__name__} of "
            "others."
        ) from error


def _as_columns(name: str, values: Any) -> Array:
    array = _as_real(name, values)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{name} must be a vector or a matrix, but has shape {array.shape}.")
    return array.reshape(len(array), -1)


def _picked_rows(name: str, array: Array, trials: Trials, layout: Layout, remedy: str) -> Array:
    """Select the picked channels' rows from those of all, the modelled or the picked channels."""
    picked = layout.picked_names
    for names in trials.info.ch_names, layout.info.ch_names, picked:
        if array.shape[:1] == (len(names),):
            return array[list(map(names.index, picked))]
    raise ValueError(
        f"{name} has shape {array.shape}, but the data have {trials.info['nchan']} channels, of "
        f"which {len(picked)} are picked, good and not flat. {remedy}"
    )


def _require_finite(name: str, array: Array) -> None:
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or inf. Give finite values wherever the fit uses it.")


def _usable_columns(name: str, basis: Array) -> Array:
    _require_finite(name, basis)
    if not basis.any():
        raise ValueError(f"{name} is zero wherever the fit uses it. Check picks, tmin and tmax.")
    return basis[:, basis.any(axis=0)]


def _usable_weights(name: str, values: Array) -> Array:
    if not (values.ndim == 1 and np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise ValueError(
            f"{name} must be finite, not negative, and not all zero where used, in one dimension."
        )
    return values / values.max()
