"""What differences in a waveform's sharpness mean for its onset, width and height.

The likelihood is linear in the sharpness, around a waveform that is the mean of narrow and broad
ones. That understates a large change. So the trials are taken to differ by Gaussian blurs, of the
size that would give the linear estimates, and the blurred waveforms are measured.
"""

import numpy as np
from scipy.signal import find_peaks
from scipy.special import softmax

from ..._numerics.arrays import Array
from ..likelihood.surfaces import Sharpening

_MIN_SHARPNESS_SD = 0.05  # over which slopes are taken
_N_QUANTILES = 20  # that stand in for all trials
_BLUR_FACTORS = np.linspace(1, 2.5, 16)  # by which the linear estimates may understate the blurs


def regress_shape(wave: Sharpening, peak: float, sharpness: Array) -> Array:
    """Regress onset, width and height on the (trial,) sharpness, for an upward peak near a sample.

    Returns their slopes, and their values at the mean sharpness, in samples from the peak.
    """
    spread = np.quantile(
        sharpness - sharpness.mean(), (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES
    )
    spread = np.linspace(-1, 1, _N_QUANTILES) if spread.std() < 1e-9 else spread / spread.std()
    spread *= max(sharpness.std(), _MIN_SHARPNESS_SD)
    root = np.sqrt(wave.power)
    project = np.linalg.pinv([root, root * wave.filter]) * root[:, None]
    exponents = np.multiply.outer(_BLUR_FACTORS, np.outer(spread, wave.filter))
    blurs = _N_QUANTILES * softmax(exponents, axis=1)
    gains, changes = np.moveaxis(blurs @ project, 2, 0)
    # Each trial's sharpness is its change over its gain, and counts by that gain's square.
    slopes = (gains * changes) @ spread / (gains**2 @ spread**2 + 1e-300)
    best = np.abs(slopes - 1).argmin()
    filters = blurs[best] / gains[best, :, None].clip(0.1) * (1 + sharpness.mean() * wave.filter)
    return np.polyfit(spread, [_measure(course, peak) for course in wave.courses(filters)], 1)


def _measure(course: Array, peak: float) -> tuple[float, float, float]:
    """Measure onset and width at half height, and the height.

    A side that turns before it is half way down ends at that turn.
    """
    top = min(find_peaks(course)[0], key=lambda at: abs(at - peak), default=round(peak))
    reaches = []
    for side in course[top::-1], course[top:]:
        turn = np.argmax(np.diff(side, append=np.inf) > 0)
        reaches.append(np.interp(-course[top] / 2, -side[: turn + 1], range(turn + 1)))
    return top - reaches[0] - peak, sum(reaches), course[top]
