"""The part of a component's wave that is reported as the component: what lies in its window."""

from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.smoothing import taper
from ..em.dictionary import FWHM
from ..em.state import State
from ..frame import Frame
from ..start.initial import AveragePeaks
from ..start.naming import heights
from ..waves import Wave

# Weight of a deflection that is not the named one; a clearly larger one takes over
_RIVAL_WEIGHT = 0.75
_TAIL = 0.01  # share of its height down to which a peak counts as the component's beyond the window


@dataclass(frozen=True)
class Deflection:
    """A component without the peaks beyond its window that move with it."""

    wave: Wave
    heights: Array  # (sample,) on its largest channel, relative to its peak
    named: Array  # (sample,) the same, lowered away from the peak that was named

    @classmethod
    def of(cls, state: State, average_peaks: AveragePeaks, index: int) -> "Deflection":
        """Cut a component's deflection out of its wave."""
        wave, request = state.waves[index], state.requests[index]
        near = (average_peaks.shares[index] @ average_peaks.peaks.at(wave.samples)).clip(max=1)
        if request.max_shift and not (wave.known or request.locked or request.basis is not None):
            before, after = request.overhang(state.batch.frame.n_times)
            first, last = request.start + 1 - before, request.last + after - 1
            inside = taper(wave.samples, first, last, before, after)
            wave = weighted(wave, state.batch.frame, np.maximum(inside, (near / _TAIL).clip(max=1)))
        fields = wave.courses.T @ (wave.patterns @ state.view(request).T)
        sizes = np.abs(fields).max(axis=1)
        first, last = request.peak_window
        allowed = (wave.samples > first - 0.5) & (wave.samples < last + 0.5)
        if request.is_named and near[allowed].any():
            # It may ride on a larger response of the other sign, and so counts from the lowest.
            signed = sizes if request.polarity is None else (request.polarity * fields).max(axis=1)
            named = (signed - min(signed[allowed].min(), 0) + 1e-6 * sizes.max()) * near
        else:
            named = heights(fields, request).max(axis=1) * (
                _RIVAL_WEIGHT + (1 - _RIVAL_WEIGHT) * near
            )
        named = named * allowed / ((named * allowed).max() + 1e-300)
        return cls(wave, sizes / (sizes.max() + 1e-300), named)

    @property
    def peak(self) -> float:
        """The sample at which it is largest."""
        return float(self.wave.samples[self.named.argmax()])

    def height(self, samples: Array, named: bool = False) -> Array:
        """Interpolate ``heights``, or ``named``, at other samples."""
        return np.interp(samples, self.wave.samples, self.named if named else self.heights, 0, 0)

    def lobe(self, sensors: Array) -> tuple[float, float]:
        """Return the centre and the SD of its peak, from where that falls to half its height."""
        course, top = self.leading_part(sensors)[1], self.named.argmax()
        low = np.flatnonzero(course < course[top] / 2)
        first, last = low[low < top].max(initial=0), low[low > top].min(initial=len(course) - 1)
        first += np.interp(course[top] / 2, course[first : first + 2], [0, 1]) if first < top else 0
        last -= np.interp(course[top] / 2, course[[last, last - 1]], [0, 1]) if last > top else 0
        return self.wave.samples[0] + (first + last) / 2, max((last - first) / FWHM, 0.5)

    def leading_part(self, sensors: Array) -> tuple[Array, Array]:
        """Return its (channel,) field at the peak, and that field's course of unit length."""
        fields = self.wave.courses.T @ (self.wave.patterns @ sensors.T)
        course = fields @ fields[self.named.argmax()]
        course /= np.linalg.norm(course) + 1e-300
        return course @ fields, course


def weighted(wave: Wave, frame: Frame, envelope: Array) -> Wave:
    """Multiply a wave by a (sample,) envelope."""
    courses = wave.courses * envelope
    spectra = frame.spectra(courses, wave.samples[0])
    return replace(wave, courses=courses, spectra=spectra)
