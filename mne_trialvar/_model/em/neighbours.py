"""How the responses to neighbouring events depart from their mean, and what that does to a trial.

The mean itself is taken off before the fit (see ``deconvolution``). Each trial is then matched in
what its neighbours' expected departures leave, as each wave is in what the others leave.
"""

from collections.abc import Sequence

import numpy as np

from ..._numerics.arrays import Array
from ..batch import Batch
from ..frame import Frame
from ..waves import Variations, Wave
from .moments import expected_ramps
from .posterior import Posterior

_NEIGHBOUR_STEP = 0.7  # below one, or two trials would claim and release the same peak by turns
_N_NEIGHBOURS = 2  # neighbours whose uncertainty enters a trial's error bars: one on either side


def whole_courses(
    batch: Batch,
    waves: Sequence[Wave],
    posteriors: Sequence[Posterior],
    variations: Variations,
    sizes: Array,
) -> Array:
    """Return the (pattern, trial, sample) posterior mean courses over a whole period.

    They begin at ``first_sample``, and their patterns are ``varying_patterns``. ``sizes`` are those
    of the variations in each trial.
    """
    frame = batch.frame
    early = np.exp(-1j * frame.omega * (frame.segment.start - first_sample(frame)))
    spectra = [
        expected_ramps(batch, wave, posterior) * wave.spectra[:, None]
        for wave, posterior in zip(waves, posteriors, strict=True)
        if wave.component is not None
    ]
    spectra.append(variations.summed(sizes, variations.spectra))
    return np.fft.irfft(early * np.concatenate(spectra), frame.period)


def varying_patterns(waves: Sequence[Wave], variations: Variations) -> Array:
    """Stack the patterns of the components, and then those of the variations."""
    own = [wave.patterns for wave in waves if wave.component is not None]
    return np.vstack([*own, variations.patterns])


def first_sample(frame: Frame) -> int:
    """Return the start of the period that has the frame's segment in its middle."""
    return frame.segment.start - (frame.period - len(frame.cosines)) // 2


def departures_of(courses: Array, usable: Array) -> Array:
    """Subtract the mean course. A trial with an artifact is taken to have the mean response."""
    return (courses - courses[:, usable].mean(axis=1, keepdims=True)) * usable[:, None]


def without_neighbours(batch: Batch, patterns: Array, departures: Array) -> Batch:
    """Take a step toward the trials less their neighbours' (pattern, trial, sample) departures."""
    frame, timeline = batch.frame, batch.timeline
    assert timeline is not None and batch.overlapped is not None
    start = first_sample(frame) - frame.segment.start
    courses = timeline.sum_each(departures, start, len(frame.cosines))
    courses = (courses @ (frame.cosines @ frame.blind.T)).T  # (coefficient, trial, pattern)
    target = (courses @ -patterns).swapaxes(0, 1)
    target += batch.overlapped
    target -= batch.data
    target *= _NEIGHBOUR_STEP
    target += batch.data
    return batch.under(batch.noise, target)


def neighbours_share(batch: Batch, wave: Wave) -> float:
    """Return how often a wave occurs in a trial, beside the trial's own."""
    if batch.timeline is None:
        return 0.0
    return float(_inside(batch, wave, batch.timeline.lags).sum() / len(batch.data))


def nearest_neighbours(batch: Batch, wave: Wave, place: float, ramps: Array) -> list[Array]:
    """Return a wave's ramps in the neighbouring events that put it nearest to a place."""
    timeline, found = batch.timeline, []
    if timeline is not None:
        for pairs in timeline.nearest(place - centre_of(batch, wave), _N_NEIGHBOURS):
            lags = timeline.lags[pairs]
            counts = (pairs >= 0) & _inside(batch, wave, lags)
            moved = batch.frame.ramps(lags) * counts[:, None]
            found += [ramps[..., timeline.sources[pairs], :] * moved] * bool(counts.any())
    return found


def centre_of(batch: Batch, wave: Wave) -> float:
    """Return the sample around which a wave's power lies in the typical trial."""
    power, place = (wave.courses**2).sum(axis=0), batch.place(wave)
    own = np.average(wave.samples, weights=power + 1e-300)
    return float(own + place.median)


def _inside(batch: Batch, wave: Wave, lags: Array) -> Array:
    places, segment = centre_of(batch, wave) + lags, batch.frame.segment
    return (places >= segment.start) & (places < segment.stop)
