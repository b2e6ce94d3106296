"""Short waveforms whose energy lies in one frequency band."""

import numpy as np
from scipy.linalg import eigh, toeplitz

from .arrays import Array
from .memory import require_memory


def band_limited_basis(n_samples: int, low: float, high: float) -> Array:
    """Orthonormal (sample, function) columns for a band given in cycles per sample.

    They are the leading eigenvectors of the projection on the band: as many as the time-bandwidth
    product, rounded up, and one more for the transition.
    """
    what = f"A band-limited basis of {n_samples} samples"
    require_memory(24.0 * n_samples**2, what, "Resample, or narrow the window.")
    lag = np.arange(n_samples)
    projection = toeplitz(2 * high * np.sinc(2 * high * lag) - 2 * low * np.sinc(2 * low * lag))
    count = min(int(np.ceil(2 * (high - low) * n_samples)) + 1, n_samples)
    return eigh(projection, subset_by_index=(n_samples - count, n_samples - 1))[1][:, ::-1]
