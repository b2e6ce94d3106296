"""The peaks of an average, as Gaussians in time that each have a pattern."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import orth

from ..._numerics.arrays import Array
from ..em.dictionary import gaussian_spectra, gaussians, widths_of
from ..frame import Frame
from ..linalg import inner, inverse_root, invert, real_product
from ..noise.covariance import Noise

_WIDTH_STEP = 1.4
_NARROWEST = 0.25  # of what the frame resolves; a stimulus's spike is narrower than that
_STEPS = 4  # of Gauss and Newton, after each further peak
_RIDGE = 0.003  # share of its own power that a peak costs, so that no two large ones cancel
_EVERYWHERE = -np.inf, np.inf
# A peak of the residual average is taken if it has this z-score. Among the several hundred places
# and widths that are scanned, noise seldom gives one that does.
_MIN_PEAK_Z = 3.5
# Further peaks would mostly split these, in ways that one trial can change. A wave's other atoms
# make up for the rest.
_MAX_PEAKS = 7


@dataclass(frozen=True)
class Peaks:
    """Peaks of an average, each a (direction,) field times a Gaussian of height one."""

    centres: Array
    widths: Array  # SDs
    fields: Array  # (peak, direction)

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, which: Array | list[int]) -> "Peaks":
        return Peaks(self.centres[which], self.widths[which], self.fields[which])

    @classmethod
    def none(cls, n_directions: int) -> "Peaks":
        """Return an empty set of peaks."""
        return cls(np.empty(0), np.empty(0), np.empty((0, n_directions)))

    @property
    def heights(self) -> Array:
        """(peak,) length of each field."""
        return np.linalg.norm(self.fields, axis=1) + 1e-100

    @property
    def patterns(self) -> Array:
        """(peak, direction) the fields at unit length."""
        return self.fields / self.heights[:, None]

    def plus(self, other: "Peaks") -> "Peaks":
        """Append other peaks."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Peaks(*map(np.concatenate, pairs))

    def at(self, samples: Array, order: int = 0) -> Array:
        """Return the (peak, sample) Gaussians, or their derivatives of that order."""
        return gaussians(samples, self.centres, self.widths, order)

    def spectra(self, frame: Frame, order: int = 0) -> Array:
        """Return their (peak, frequency) spectra."""
        return gaussian_spectra(frame, self.centres, self.widths, order)

    def courses(self, frame: Frame, order: int = 0) -> Array:
        """Return their (peak, coefficient) time courses in a frame."""
        return frame.coefficients(gaussian_spectra(frame, self.centres, self.widths, order))

    def lobes(self) -> Array:
        """Rate how far each two look like lobes of one wave: adjacent, and of one pattern."""
        distances = (self.centres[:, None] - self.centres) / (self.widths[:, None] + self.widths)
        return (self.patterns @ self.patterns.T) ** 8 * np.exp(-((distances / 2.2) ** 6))

    def sharpened(self, widths: Array) -> "Peaks":
        """Return peaks of the same area and those widths, which jitter would smear into these."""
        return Peaks(self.centres, widths, self.fields * (self.widths / widths)[:, None])


@dataclass(frozen=True)
class PeakScan:
    """Gaussians of all widths that a frame resolves, at all places ``within`` two samples."""

    frame: Frame
    noise: Noise
    within: tuple[float, float] = _EVERYWHERE
    onset: float = 0.0  # of the typical trial, if the samples count from an event

    @cached_property
    def _rows(self) -> list[tuple[float, Array, Array, Array, Array]]:
        """Each width with its centres, spectra and sizes, and a whitener of its patterns."""
        frame, noise, rows = self.frame, self.noise, []
        ends = frame.segment.start - self.onset, frame.segment.stop - 1 - self.onset
        first, last = self.within if self.onset else np.clip(self.within, *ends)
        narrowest, widest = widths_of(frame)
        widest = max(min(widest, (last - first) / 2), 1.25 * narrowest)
        steps = np.arange(0.5, np.log(widest / narrowest) / np.log(_WIDTH_STEP))
        for width in narrowest * _WIDTH_STEP**steps:
            centres = np.linspace(first, last, int(2 * (last - first) / width) + 2)
            seen = (centres + self.onset).clip(frame.segment.start, frame.segment.stop - 1)
            power = frame.coefficients(gaussian_spectra(frame, seen, width)) ** 2
            sizes = power @ (1 / noise.spectrum) + 1e-300
            root = inverse_root(noise.combine((1 / len(sizes) / sizes) @ power))
            rows.append((width, centres, gaussian_spectra(frame, centres, width), sizes, root))
        return rows

    def strongest(self, gradient: Array, total: float) -> tuple[float, Peaks]:
        """Find the peak of any pattern with the highest z-score in a residual.

        ``gradient`` is as ``State.mean_residual`` returns it, from trials of that ``total`` weight.
        """
        gradient, found = np.ascontiguousarray(gradient.T), []
        counts = np.arange(1, len(gradient) + 1)
        for width, centres, spectra, sizes, root in self._rows:
            white = root @ real_product(gradient, spectra) / np.sqrt(total * sizes)
            # The directions run from strong to weak, and a smooth pattern needs only the first few.
            sums = np.cumsum(white**2, axis=0)
            scores = _as_normal(sums.max(axis=1), counts)
            at = sums[scores.argmax()].argmax()
            field = _shrunk(white[:, at]) @ root / np.sqrt(total * sizes[at])
            found.append((float(scores.max()), Peaks(centres[[at]], np.r_[width], field[None])))
        return max(found, key=lambda pair: pair[0])


def read_peaks(frame: Frame, noise: Noise, gradient: Array, total: float) -> Peaks:
    """Decompose an average into Gaussian peaks, by matching pursuit with joint refinement.

    ``gradient`` is the (coefficient, direction) sum of trials of that ``total`` weight, times the
    precision. A peak at the threshold is too weak to matter, so the threshold hardly does.
    """
    scan, peaks, left = PeakScan(frame, noise), Peaks.none(gradient.shape[1]), gradient
    for _ in range(_MAX_PEAKS):
        score, peak = scan.strongest(frame.render.T @ left, total)
        if score < _MIN_PEAK_Z:
            break
        peaks = peaks.plus(peak)
        basis = orth(peaks.patterns.T, 1e-6).T
        average = _Average(frame, basis @ gradient.T, total * noise.couple(basis, basis))
        peaks = average.refined(peaks)
        peaks = replace(peaks, fields=peaks.fields @ basis)
        left = gradient - total * precision_weighted_sum(frame, noise, peaks)
    return peaks


def precision_weighted_sum(frame: Frame, noise: Noise, peaks: Peaks) -> Array:
    """Return the (coefficient, direction) sum of the peaks, times the precision."""
    courses = peaks.courses(frame) / noise.spectrum
    return np.einsum("kf,kfd->fd", courses, noise.filters(peaks.fields)[:, noise.band])


@dataclass(frozen=True)
class _Average:
    """The average along a few orthonormal patterns, in which the peaks' fields are written."""

    frame: Frame
    seen: Array  # (pattern, coefficient) times its precision
    coupling: Array  # (pattern, pattern, coefficient) that precision

    def solved(self, peaks: Peaks) -> tuple[float, Peaks, Array]:
        """Return the chi-square that those Gaussians explain, their fields and the covariance."""
        courses = peaks.courses(self.frame)
        normal = np.tensordot(courses[:, None] * courses, self.coupling, (2, 2))
        normal[np.diag_indices(len(courses))] *= 1 + _RIDGE
        normal = normal.swapaxes(1, 2).reshape(len(courses) * len(self.seen), -1)
        cov = invert(normal + 1e-12 * normal.max() * np.eye(len(normal)))[0]
        evidence = (courses @ self.seen.T).ravel()
        fields = cov @ evidence
        return fields @ evidence, replace(peaks, fields=fields.reshape(len(courses), -1)), cov

    def refined(self, peaks: Peaks) -> Peaks:
        """Fit all centres and widths together, by Gauss-Newton with variable projection."""
        frame, (narrowest, widest) = self.frame, widths_of(self.frame)
        best, peaks, cov = self.solved(peaks)
        reach = 0.5  # of a step, in widths
        for _ in range(_STEPS):
            courses, *tangents = (peaks.courses(frame, n) for n in range(3))
            slopes = np.concatenate(tangents)[:, None] * np.tile(peaks.fields, (2, 1))[..., None]
            times_precision = np.einsum("abf,kbf->kaf", self.coupling, slopes)
            cross = (times_precision @ courses.T).swapaxes(1, 2).reshape(len(slopes), -1)
            own = inner(slopes, times_precision)
            curvature = own - cross @ cov @ cross.T + np.diag(_RIDGE * own.diagonal() + reach**-2)
            pull = np.tensordot(slopes, self.seen, 2) - cross @ peaks.fields.ravel()
            moves, stretches = np.linalg.solve(curvature, pull).clip(-reach, reach).reshape(2, -1)
            centres = peaks.centres + moves * peaks.widths
            moved = Peaks(
                centres.clip(frame.segment.start, frame.segment.stop),
                (peaks.widths * np.exp(stretches)).clip(_NARROWEST * narrowest, widest),
                peaks.fields,
            )
            if (found := self.solved(moved))[0] > best:
                best, peaks, cov = found
            else:
                reach /= 3
        return peaks


def _shrunk(white: Array) -> Array:
    """Shrink each octave of a whitened pattern's directions, as James and Stein do.

    With few trials, the noise in a pattern would otherwise decide which peak is the largest.
    """
    octaves = np.log2(np.arange(len(white)) // 2 + 1).astype(int)
    power = np.bincount(octaves, white**2) / np.bincount(octaves)
    return white * np.maximum(1 - 1 / (power + 1e-300), 0.01)[octaves]


def _as_normal(chi_square: Array, df: Array) -> Array:
    """Turn a chi-square value into a z-score, by the signed root of its likelihood ratio."""
    ratio = chi_square / df + 1e-300
    return np.sign(ratio - 1) * np.sqrt(df * (ratio - 1 - np.log(ratio)).clip(0))
