"""Gaussian smoothing whose cost does not grow with its width, and smooth windows."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

from .arrays import Array

_REACH = 4.0  # SDs at which the kernel is cut, as in SciPy
_DIRECT = 16  # samples of reach up to which a plain sum is the faster
_PADDING = {"nearest": "edge", "reflect": "symmetric", "constant": "constant"}


def smoothed(values: Array, sd: float, axis: int = -1, mode: str = "nearest") -> Array:
    """What ``gaussian_filter1d`` gives, which costs the length times the width."""
    reach = int(_REACH * sd + 0.5)
    if reach <= _DIRECT:
        return gaussian_filter1d(values, sd, axis, mode=mode, truncate=_REACH)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sd) ** 2)
    rows = np.moveaxis(values, axis, -1)
    margins = [(0, 0)] * (rows.ndim - 1) + [(reach, reach)]
    padded = np.pad(rows, margins, _PADDING[mode])  # type: ignore[call-overload]
    kernel = np.expand_dims(kernel / kernel.sum(), tuple(range(rows.ndim - 1)))
    return np.moveaxis(fftconvolve(padded, kernel, "valid", axes=-1), -1, axis)


def taper(samples: Array, first: float, last: float, before: float, after: float) -> Array:
    """Return weights of one from ``first`` to ``last``, which fall as cos² over those margins."""
    outside = np.maximum((first - samples) / (before + 1), (samples - last) / (after + 1))
    return np.cos(np.pi / 2 * outside.clip(0, 1)) ** 2
