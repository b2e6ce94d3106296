"""A component's spatial filter and the power that passes it (Takeda et al. 2014)."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import hilbert

from ..._numerics.arrays import Array
from ..._numerics.spatial import Whitener
from ..linalg import centre


def spatial_filter(waveform: Array, whitener: Whitener, peak: int) -> Array:
    """Find the (channel,) leading direction of a whitened (channel, time) waveform (steps 3 to 7).

    The data that were whitened come out with unit variance, and the waveform positive at ``peak``.
    """
    white = whitener.filters @ centre(waveform)
    direction = np.linalg.svd(white, full_matrices=False)[0][:, 0]
    return np.copysign(1, direction @ white[:, peak]) * direction @ whitener.filters


def hilbert_power(courses: Array, width: int) -> Array:
    """Compute the squared envelope of (trial, time) courses, averaged over ``width`` samples.

    Near an epoch's ends the average is over the samples that exist.
    """
    power = np.abs(hilbert(centre(courses))) ** 2
    share = uniform_filter1d(np.ones_like(power), width, mode="constant")
    return uniform_filter1d(power, width, mode="constant") / share
