"""Whether a window holds any response, judged without the delays that were fitted to it."""

import numpy as np
from scipy.fft import dct

from ..._numerics.arrays import Array, blocks
from ..._numerics.spatial import channel_covariance, make_whitener
from ..detection import is_detected

_MAX_FUNCTIONS = 64
_THRESHOLD = 3.0  # standard errors


def holds_response(data: Array, onsets: Array, samples: slice, reach: int) -> bool:
    """Whether (trial, channel, time) data agree in a window or, if it moves, are stronger there.

    In each trial the window lies ``onsets`` samples late, around the circle; NaN skips the trial.
    """
    n_times, trials = data.shape[2], np.flatnonzero(np.isfinite(onsets))
    first = np.rint(onsets[trials]).astype(int) + samples.start - reach
    length = min(samples.stop - samples.start + 2 * reach, n_times)
    basis = dct(np.eye(length), norm="ortho")[:, :_MAX_FUNCTIONS]
    features, excess = [], []
    for block in blocks(data[: len(trials)]):
        centred = data[trials[block]]
        centred -= centred.mean(axis=2, keepdims=True)
        index = (first[block, None, None] + np.arange(length)) % n_times
        inside = np.take_along_axis(centred, index, axis=2)
        features.append(inside @ basis)
        excess.append(np.stack([(inside**2).mean(axis=2), (centred**2).mean(axis=2)]))
    stacked = np.concatenate(features)
    if is_detected(make_whitener(channel_covariance(stacked, centre=False)).filters @ stacked):
        return True
    if not reach or length == n_times:
        return False
    # Jitter longer than a cycle erases an oscillation from the average, but not its power.
    power = np.concatenate(excess, axis=1)
    gain = ((power[0] - power[1]) / power[1].mean(axis=0).clip(1e-300)).mean(axis=1)
    return bool(gain.mean() * np.sqrt(len(gain)) > _THRESHOLD * gain.std())
