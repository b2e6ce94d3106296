"""Which trials overlap, going by their events and checked against their samples."""

import copy
from dataclasses import dataclass

import mne
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._numerics.arrays import Array, blocks, ranges
from .._numerics.timeline import Timeline

_FAR = 10**8  # samples; a trial there begins after time zero, however long before its event it lies
_CHANNELS = 8  # enough to tell whether two trials share samples
_LAG = 3  # samples over which signals are differenced: no baseline, and little aliasing, is left
_SHORTEST = 12  # shared samples that can be judged
_AGREEMENT = 0.6  # correlation; what is done to each epoch alone, such as resampling, lowers it
_TELLING = 0.2  # share of their samples from which on two trials cannot agree by chance


@dataclass(frozen=True)
class Clock:
    """When each trial's event occurred."""

    seconds: Array  # (trial,)
    items: Array  # (trial,) which Epochs of a list it is from; each may be another run
    are_indices: bool  # whether the events merely count the trials


def read_rate(epochs: mne.BaseEpochs) -> float:
    """Events count the samples of the recording, whose rate MNE tells only through annotations."""
    probe = copy.copy(epochs)
    probe.events = np.array([[_FAR, 0, 1]])
    probe.set_annotations(mne.Annotations(0.0, 1e10, "all"), verbose="error")
    return float(-_FAR / probe.get_annotations_per_epoch()[0][0][0])


def read_clock(epochs: mne.BaseEpochs) -> Clock:
    """That of one Epochs."""
    samples, rate = epochs.events[:, 0], read_rate(epochs)
    # An EpochsArray numbers its trials, and concatenation or selection keeps them near that.
    gaps = np.diff(np.unique(samples))
    are_indices = len(gaps) > 0 and (
        np.array_equal(samples, epochs.selection) or np.median(gaps) < 5
    )
    return Clock(samples / rate, np.zeros(len(samples), int), bool(are_indices))


def join_clocks(clocks: list[Clock]) -> Clock:
    """That of a list of Epochs."""
    seconds = np.concatenate([one.seconds for one in clocks])
    items = np.repeat(np.arange(len(clocks)), [len(one.seconds) for one in clocks])
    return Clock(seconds, items, any(one.are_indices for one in clocks))


def find_timeline(clock: Clock, data: Array, sfreq: float) -> tuple[Timeline, bool]:
    """The pairs of (trial, channel, time) data that overlap, and whether their samples say so too.

    Runs may count their samples alike, so a pair must share samples, or be joined by a chain of
    pairs that do. If hardly any do, the events of each Epochs are taken at their word.
    """
    n_trials, _, n_times = data.shape
    near = _within(np.round(clock.seconds * sfreq, 6), n_times - _SHORTEST)
    agrees = _agreement(data[:, :: -(-data.shape[1] // _CHANNELS)], near) > _AGREEMENT
    telling = np.abs(near.lags) < (1 - _TELLING) * n_times
    links = near.where(agrees & telling)
    graph = coo_array((np.ones(len(links)), (links.trials, links.sources)), (n_trials, n_trials))
    chains = connected_components(graph, directed=False)[1]
    kept = agrees | (chains[near.trials] == chains[near.sources])
    together = clock.items[near.trials] == clock.items[near.sources]
    claimed = np.unique(near.trials[together & telling])
    confirmed = not len(claimed) or np.isin(claimed, links.trials).mean() > 0.25
    found = near.where(kept if confirmed else together)
    # A trial that is there twice is still one event.
    copies = found.trials[(found.lags == 0) & (found.sources < found.trials)]
    return found.where((found.lags != 0) & ~np.isin(found.sources, copies)), bool(confirmed)


def _within(samples: Array, reach: float) -> Timeline:
    """All pairs of different trials whose events are less than ``reach`` apart."""
    order = np.argsort(samples, kind="stable")
    first = np.searchsorted(samples[order], samples - reach, "right")
    counts = (np.searchsorted(samples[order], samples + reach) - first).clip(0)
    trials, places = ranges(first, counts)
    sources = order[places]
    pairs = Timeline(len(samples), trials, sources, samples[sources] - samples[trials])
    return pairs.where(trials != sources)


def _agreement(data: Array, pairs: Timeline) -> Array:
    """(pair,) correlation over the samples that both trials should share."""
    if not len(pairs):
        return np.zeros(0)
    signals = (data[..., _LAG:] - data[..., :-_LAG]).swapaxes(1, 2)
    signals = signals / (np.median(np.abs(signals), axis=(0, 1)) + 1e-300)
    n_times, found = signals.shape[1], np.empty(len(pairs))
    forward = pairs.lags >= 0
    early = np.where(forward, pairs.trials, pairs.sources)
    late, lags = pairs.trials + pairs.sources - early, np.abs(pairs.lags)
    for block in blocks(np.broadcast_to(signals[0], (len(pairs), *signals.shape[1:]))):
        places = lags[block, None] + np.arange(n_times)
        shared, share = (places <= n_times - 1)[..., None], lags[block, None, None] % 1
        before, after = (
            signals[early[block, None], (places.astype(int) + step).clip(0, n_times - 1)]
            for step in (0, 1)
        )
        one, other = (before + share * (after - before)) * shared, signals[late[block]] * shared
        products = [
            np.einsum("ptc,ptc->pc", *two) for two in ((one, other), (one, one), (other, other))
        ]
        found[block] = np.median(products[0] / (np.sqrt(products[1] * products[2]) + 1e-300), 1)
    return found
