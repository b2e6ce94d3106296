"""When each trial's event occurred, and which trials overlap in the recording."""

import copy
from dataclasses import dataclass
from math import ceil

import mne
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._numerics.arrays import Array, blocks, ranges
from .._numerics.timeline import Timeline

_LATE_SAMPLE = 10**8  # a trial there begins after time zero, however long before its event it lies
_MAX_CHANNELS = 8  # enough to tell whether two trials share samples
_DIFFERENCE_LAG = 3  # samples; a difference over these has no baseline, and little aliasing
_MIN_SHARED_SAMPLES = 12  # that can be compared
_MIN_CORRELATION = 0.6  # what is done to each epoch alone, such as resampling, lowers it
_DECISIVE_OVERLAP = 0.2  # share of their samples from which on two trials cannot agree by chance


@dataclass(frozen=True)
class Clock:
    """The times of the trials' events."""

    seconds: Array  # (trial,)
    items: Array  # (trial,) which Epochs of a list it is from; each may be another run
    are_indices: bool  # whether the events merely count the trials


def read_rate(epochs: mne.BaseEpochs) -> float:
    """Return the sampling rate that the events count in, which MNE tells only by annotations."""
    probe = copy.copy(epochs)
    probe.events = np.array([[_LATE_SAMPLE, 0, 1]])
    probe.set_annotations(mne.Annotations(0.0, 1e10, "all"), verbose="error")
    return float(-_LATE_SAMPLE / probe.get_annotations_per_epoch()[0][0][0])


def read_clock(epochs: mne.BaseEpochs) -> Clock:
    """Return the times of the events of one Epochs."""
    samples = epochs.events[:, 0]
    # An EpochsArray numbers its trials, and concatenation or selection keeps them near that.
    gaps = np.diff(np.unique(samples))
    are_indices = len(gaps) and (np.array_equal(samples, epochs.selection) or np.median(gaps) < 5)
    return Clock(samples / read_rate(epochs), np.zeros(len(samples), int), bool(are_indices))


def join_clocks(clocks: list[Clock]) -> Clock:
    """Join the clocks of a list of Epochs."""
    seconds = np.concatenate([one.seconds for one in clocks])
    items = np.concatenate([one.items + position for position, one in enumerate(clocks)])
    return Clock(seconds, items, any(one.are_indices for one in clocks))


def find_timeline(clock: Clock, data: Array, sfreq: float) -> tuple[Timeline, bool]:
    """Find the pairs of (trial, channel, time) data that overlap, and whether the samples agree.

    Runs may count their samples alike, so a pair must share samples, or be joined by a chain of
    pairs that do. If hardly any do, the events of each Epochs are taken at their word.
    """
    n_trials, n_channels, n_times = data.shape
    near = _pairs_within(np.round(clock.seconds * sfreq, 6), n_times - _MIN_SHARED_SAMPLES)
    agrees = _correlations(data[:, :: ceil(n_channels / _MAX_CHANNELS)], near) > _MIN_CORRELATION
    decisive = abs(near.lags) < (1 - _DECISIVE_OVERLAP) * n_times
    links = near.where(agrees & decisive)
    graph = coo_array((np.ones(len(links)), (links.trials, links.sources)), (n_trials, n_trials))
    _, chains = connected_components(graph, directed=False)
    kept = agrees | (chains[near.trials] == chains[near.sources])
    together = clock.items[near.trials] == clock.items[near.sources]
    claimed = np.unique(near.trials[together & decisive])
    confirmed = not len(claimed) or np.isin(claimed, links.trials).mean() > 0.25
    found = near.where(kept if confirmed else together)
    # A trial that is there twice is still one event.
    copies = found.trials[(found.lags == 0) & (found.sources < found.trials)]
    return found.where((found.lags != 0) & ~np.isin(found.sources, copies)), bool(confirmed)


def _pairs_within(samples: Array, reach: float) -> Timeline:
    """List all pairs of different trials whose events are less than ``reach`` apart."""
    order = np.argsort(samples, kind="stable")
    first = np.searchsorted(samples[order], samples - reach, "right")
    counts = (np.searchsorted(samples[order], samples + reach) - first).clip(0)
    trials, places = ranges(first, counts)
    sources = order[places]
    pairs = Timeline(len(samples), trials, sources, samples[sources] - samples[trials])
    return pairs.where(trials != sources)


def _correlations(data: Array, pairs: Timeline) -> Array:
    """Correlate each (pair,) over the samples that it should share; the median over channels."""
    found = np.zeros(len(pairs))
    if not len(pairs):
        return found
    signals = (data[..., _DIFFERENCE_LAG:] - data[..., :-_DIFFERENCE_LAG]).swapaxes(1, 2)
    signals /= np.median(abs(signals), axis=(0, 1)) + 1e-300
    _, n_times, n_channels = signals.shape
    early = np.where(pairs.lags >= 0, pairs.trials, pairs.sources)
    late = np.where(pairs.lags >= 0, pairs.sources, pairs.trials)
    for block in blocks(np.broadcast_to(0.0, (len(pairs), n_times, n_channels))):
        # The early trial is interpolated at the late one's samples.
        places = abs(pairs.lags[block, None]) + np.arange(n_times)
        shared = places[..., None] <= n_times - 1
        before, after = (
            signals[early[block, None], (places.astype(int) + step).clip(0, n_times - 1)]
            for step in (0, 1)
        )
        one = (before + places[..., None] % 1 * (after - before)) * shared
        other = signals[late[block]] * shared
        norms = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1)
        found[block] = np.median((one * other).sum(axis=1) / (norms + 1e-300), axis=1)
    return found
