"""How the responses to neighbouring events depart from their mean, and what that does to a trial.

The mean itself is taken off before the fit (see ``deconvolution``). Each trial is then matched in
what its neighbours' expected departures leave, as each term is in what the others leave.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._numerics.arrays import Array
from . import settings
from .batch import Batch
from .delayed import expected_ramps
from .frame import Frame
from .parameters import Term, rows_of
from .posterior import Posterior


def whole_courses(batch: Batch, terms: Sequence[Term], posteriors: Sequence[Posterior]) -> Array:
    """(pattern, trial, sample) expected time courses over a whole period, from ``first_sample``."""
    frame = batch.frame
    early = np.exp(-1j * frame.omega * (frame.segment.start - first_sample(frame)))
    spectra = [
        expected_ramps(batch, term, posterior) * (early * term.spectra)[:, None]
        for term, posterior in zip(terms, posteriors, strict=True)
    ]
    return np.fft.irfft(np.concatenate(spectra), frame.period)


def first_sample(frame: Frame) -> int:
    """Where the period begins that has the segment in its middle."""
    return frame.segment.start - (frame.period - len(frame.cosines)) // 2


def departures_of(courses: Array, usable: Array) -> Array:
    """The same less their mean. A trial with an artifact is taken to have the mean response."""
    return (courses - courses[:, usable].mean(axis=1, keepdims=True)) * usable[:, None]


def without_neighbours(batch: Batch, terms: Sequence[Term], departures: Array) -> Batch:
    """Take a step toward the trials less their neighbours' (pattern, trial, sample) departures."""
    frame, timeline = batch.frame, batch.timeline
    assert timeline is not None and batch.overlapped is not None
    start = first_sample(frame) - frame.segment.start
    courses = timeline.sum_each(departures, start, len(frame.cosines))
    courses = (courses @ (frame.blind @ frame.cosines.T).T).T  # (coefficient, trial, pattern)
    target = (courses @ -np.concatenate([term.patterns for term in terms])).swapaxes(0, 1)
    target += batch.overlapped
    target -= batch.data
    target *= settings.NEIGHBOUR_STEP
    target += batch.data
    return batch.under(batch.noise, target)


def neighbours_share(batch: Batch, terms: Sequence[Term]) -> Array:
    """(pattern, 1, 1) how often each one's term occurs in a trial, beside the trial's own."""
    shares = np.zeros((sum(len(term.patterns) for term in terms), 1, 1))
    if batch.timeline is not None:
        for own, term in zip(rows_of(terms), terms, strict=True):
            shares[own] = _inside(batch, term, batch.timeline.lags).sum() / len(batch.data)
    return shares


def nearest_neighbours(batch: Batch, term: Term, place: float, ramps: Array) -> list[Array]:
    """A term's (..., trial, frequency) ramps in the neighbours that put it nearest to a place."""
    timeline, found = batch.timeline, []
    if timeline is not None:
        for pairs in timeline.nearest(place - centre_of(batch, term), settings.NEAREST):
            lags = timeline.lags[pairs]
            counts = (pairs >= 0) & _inside(batch, term, lags)
            moved = batch.frame.ramps(lags) * counts[:, None]
            found += [ramps[..., timeline.sources[pairs], :] * moved] * bool(counts.any())
    return found


def centre_of(batch: Batch, term: Term) -> float:
    """The sample around which a term's power lies in the typical trial."""
    power, place = ((term.courses @ term.basis.modes.T) ** 2).sum(axis=0), batch.place(term)
    own = np.average(term.basis.samples, weights=power + 1e-300)
    return float(own + place.median)


def settled(batch: Batch) -> Batch:
    """The same trials, whose neighbours stay as they were last found."""
    return replace(batch, overlapped=None)


def _inside(batch: Batch, term: Term, lags: Array) -> Array:
    places, segment = centre_of(batch, term) + lags, batch.frame.segment
    return (places >= segment.start) & (places < segment.stop)
