"""What an average holds beyond the terms.

Terms are fitted where the noise is weakest, and can miss activity that is plain to see on the scalp.
"""

import numpy as np
from scipy.fft import dct, idct

from .._numerics.arrays import Array
from . import settings
from .frame import Frame

N_STRONGEST = 32  # strongest directions; what the others hold hardly shows on any channel


def remainder(
    frame: Frame, residuals: Array, envelope: Array, starts: Array | None = None
) -> Array:
    """(sample, direction) mean of (trial, coefficient, direction) residuals, as far as it is signal.

    It is taken under an ``envelope`` that begins at the segment's start, or in each trial at its
    sample of ``starts``. Each direction and octave is shrunk by its own noise (James and Stein).
    """
    cosines = frame.cosines * (np.arange(frame.cosines.shape[1]) >= frame.n_trends)
    root, inside = np.sqrt(envelope)[:, None], np.flatnonzero(envelope > 1e-4)
    span = slice(inside[0], inside[-1] + 1)
    if starts is None:
        trials = (cosines * root)[span] @ residuals
    else:
        index = np.rint(starts).astype(int)[:, None] + np.arange(len(envelope))[span]
        seen = ((index >= 0) & (index < len(cosines)))[..., None]
        trials = np.take_along_axis(
            cosines @ residuals, index.clip(0, len(cosines) - 1)[..., None], 1
        )
        trials *= root[span] * seen
    count = int(np.ceil(trials.shape[1] / frame.spacing)) + 1
    spectra = dct(trials, axis=1, norm="ortho")[:, :count]
    mean, noise = spectra.mean(axis=0), spectra.var(axis=0, ddof=1) / len(spectra)
    octaves = np.log2(np.arange(len(mean)) // 2 + 1).astype(int)
    same = octaves == octaves[:, None]
    kept = (
        1
        - settings.REMAINDER / (same @ (mean**2 / (noise + 1e-300)) / same.sum(1)[:, None] + 1e-300)
    ).clip(0)
    found = np.zeros((len(envelope), residuals.shape[2]))
    found[span] = idct(kept * mean, n=trials.shape[1], axis=0, norm="ortho")
    return root * found
