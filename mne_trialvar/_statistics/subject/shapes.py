"""What differences in a waveform's sharpness mean for its onset, width and height.

The likelihood is linear in the sharpness, around a waveform that is the mean of narrow and broad
ones. That understates a large change. So the trials are taken to differ by Gaussian blurs, of the
size that would give the linear estimates, and the blurred waveforms are measured.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks
from scipy.special import softmax

from ..._numerics.arrays import Array
from ..likelihood.surfaces import Sharpening

_LEAST_SPREAD = 0.05  # of the sharpness, over which slopes are taken
_TRIALS = 20  # quantiles that stand in for all
_FACTORS = np.linspace(1, 2.5, 16)  # by which the linear estimates may understate the blurs


@dataclass(frozen=True)
class Shape:
    """A deflection's measures at half its height, in samples from its peak, and their slopes."""

    values: dict[str, float]  # onset, width, and the height at a fitted gain of one
    slopes: dict[str, float]  # in the sharpness

    @classmethod
    def of(cls, wave: Sharpening, peak: float, sharpness: Array) -> "Shape":
        """Of a wave that peaks upward near that sample, in trials of that (trial,) sharpness."""
        spread = np.quantile(sharpness - sharpness.mean(), (np.arange(_TRIALS) + 0.5) / _TRIALS)
        spread = np.linspace(-1, 1, _TRIALS) if spread.std() < 1e-9 else spread / spread.std()
        spread *= max(sharpness.std(), _LEAST_SPREAD)
        basis = np.array([np.ones(len(wave.filter)), wave.filter])
        project = np.linalg.pinv(basis * np.sqrt(wave.power)) * np.sqrt(wave.power)[:, None]
        blurs = _TRIALS * softmax(_FACTORS[:, None, None] * np.outer(spread, wave.filter), axis=1)
        gains, changes = np.moveaxis(blurs @ project, 2, 0)
        # Each trial's sharpness is its change over its gain, and counts by that gain's square.
        found = (gains * changes) @ spread / (gains**2 @ spread**2 + 1e-300)
        best = int(np.abs(found - 1).argmin())
        filters = (
            blurs[best] / gains[best, :, None].clip(0.1) * (1 + sharpness.mean() * wave.filter)
        )
        measures = np.array([_measured(course, peak) for course in wave.courses(filters)])
        slopes, values = np.polyfit(spread, measures, 1)
        names = "onset", "width", "height"
        return cls(dict(zip(names, values, strict=True)), dict(zip(names, slopes, strict=True)))


def _measured(course: Array, peak: float) -> Array:
    """Onset, width and height. A side that turns before it is half way down ends at that turn."""
    tops = find_peaks(course)[0]
    top = tops[np.abs(tops - peak).argmin()] if len(tops) else round(peak)
    half, reaches = course[top] / 2, []
    for side in course[top::-1], course[top:]:
        rising = np.flatnonzero(np.diff(side) > 0)
        falling = side[: rising[0] + 1] if len(rising) else side
        reaches.append(np.interp(-half, -falling, np.arange(len(falling))))
    return np.array([top - reaches[0] - peak, sum(reaches), course[top]])
