"""Cutting trials from Raw, and choosing among those that a file of Epochs holds."""

import warnings
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from ..._boundary.layout import data_channels
from ..._boundary.messages import warn
from ..._numerics.arrays import Array
from ..._numerics.memory import require_memory
from .._options import DEFAULT_EPOCH, Options
from .bids import columns_of_events
from .events import as_array, find_events, find_pauses
from .filtering import filter_epochs, filter_raw
from .names import counted, is_pause, listed, matching, matching_any
from .recording import Clock, Marks, Recording

_LATEST = 3  # times the epoch's end, up to which a late response is still worth a word
_CONCATENATION_GAP = 10  # seconds that MNE puts between the events of Epochs that it joins


def cut_raw(
    raw: mne.io.BaseRaw, path: Path, options: Options, steps: list[str], in_study: bool
) -> Recording:
    """Filter, and cut trials around the events asked for."""
    found = find_events(raw, path, options.events, options.responses, steps)
    events, codes = as_array(found)
    tally = Counter(name for _, name in found)
    counts = {name: tally[name] for name in codes}
    names = _choose(counts, _held(options, counts, in_study))
    tmin, tmax = options.epoch or DEFAULT_EPOCH
    if tmax - tmin > raw.times[-1]:
        raise ValueError(
            f"An epoch from {tmin:g} to {tmax:g} s is longer than the recording. Times are in "
            "seconds: if these are milliseconds, divide them by 1000."
        )
    chosen, sfreq = {name: codes[name] for name in names}, raw.info["sfreq"]
    samples = events[np.isin(events[:, 2], list(chosen.values())), 0]
    if len(np.unique(samples)) < len(samples):
        raise ValueError(f"Some events of {listed(names)} share a sample. Keep one of each pair.")
    size = 8.0 * len(samples) * len(raw.ch_names) * (tmax - tmin) * sfreq
    require_memory(size, f"Cutting {len(samples)} trials", "Shorten --epoch, or resample first.")
    pauses = find_pauses(raw)
    filter_raw(raw, options.band, pauses, tmax - tmin, steps)
    baseline = (None, 0) if tmin * sfreq <= -1 and tmax >= 0 else None
    epochs = mne.Epochs(raw, events, chosen, tmin, tmax, baseline, preload=True)
    if len(epochs):
        _drop_interrupted(epochs, pauses + raw.first_samp)
    steps.append(
        f"Cut {len(epochs)} trials from {tmin:g} to {tmax:g} s around {listed(names)} (--epoch)"
        + (", less the mean before time zero." if baseline else ".")
    )
    lost = Counter(why[0] for why in epochs.drop_log if why and why != ("IGNORED",))
    if not len(epochs):
        raise ValueError(f"Every trial around {listed(names)} was dropped: {counted(lost)}.")
    if lost:
        warn(f"{lost.total()} of {len(samples)} trials were dropped: {counted(lost)}.")
    zeros = epochs.events[:, 0]
    bounds = np.searchsorted(events[:, 0], [zeros, zeros + _LATEST * max(tmax, 0) * sfreq + 1]).T
    marks = [
        [((sample - zero) / sfreq, name) for sample, name in found[first:stop]]
        for zero, (first, stop) in zip(zeros, bounds, strict=True)
    ]
    clock = Clock((zeros - raw.first_samp) / sfreq, sfreq, raw.first_time, certain=True)
    kinds = {code: name for name, code in chosen.items()}
    columns = columns_of_events(path, clock.onsets, [kinds[k] for k in epochs.events[:, 2]], sfreq)
    return Recording(epochs, epochs.selection, marks, counts, clock, columns=columns)


def select_epochs(
    epochs: mne.BaseEpochs,
    held: list[Marks] | None,
    options: Options,
    steps: list[str],
    in_study: bool,
) -> Recording:
    """Keep the events asked for, filter and crop. ``held`` has an EEGLAB file's events."""
    if not len(epochs):
        raise ValueError("The Epochs hold no trials.")
    steps.append(f"Read {len(epochs)} epochs from {epochs.tmin:.3g} to {epochs.tmax:.3g} s.")
    stored, clock, period = epochs.selection, None, None
    if held is None:
        onsets = _onsets(epochs)
        marks, period = _annotations(epochs, onsets), _period(epochs, onsets)
        names = [] if epochs.annotations is None else map(str, epochs.annotations.description)
        kinds = {code: name for name, code in epochs.event_id.items()}
        annotated = Counter(names)  # a response may be known only as another trial's event
        counts = Counter(kinds.get(code, str(code)) for code in epochs.events[:, 2]) | annotated
    else:
        marks, counts = [held[k] for k in stored], Counter(name for one in held for _, name in one)
    options = _held(options, epochs.event_id, in_study)
    keep = _kept(epochs, None if held is None else marks, options)
    # Epochs that were made from an array have their numbers in place of samples.
    if held is None and np.ptp(epochs.events[:, 0]) > len(epochs.drop_log):
        clock = Clock(onsets[keep], epochs.events[:, 0].max() / onsets.max())
    if options.events:
        epochs = epochs[keep]
        epochs.event_id = {n: c for n, c in epochs.event_id.items() if c in epochs.events[:, 2]}
        steps.append(f"Kept the {len(epochs)} of {listed(options.events)}.")
    filter_epochs(epochs, options.band, steps)
    if options.epoch:
        epochs.crop(*options.epoch)
        steps.append(f"Cropped them to {epochs.tmin:.3g} to {epochs.tmax:.3g} s.")
    return Recording(epochs, stored, [marks[k] for k in keep], counts, clock, period)


def _held(options: Options, names: Collection[str], in_study: bool) -> Options:
    """A study's run may hold only some of the conditions."""
    lacking = [one for one in options.events if not matching(one, names)]
    if not in_study or len(lacking) in (0, len(options.events)):
        return options
    warn(f"This run has no event {listed(lacking)}, but only {listed(names)}.")
    return replace(options, events=[one for one in options.events if one not in lacking])


def _choose(counts: dict[str, int], options: Options) -> list[str]:
    if not counts:
        raise ValueError(
            "The recording has no events. Check whether its file of markers is empty or missing."
        )
    if not options.events:
        responses = matching_any(options.responses, counts, [])
        names = [name for name in counts if name not in responses]
        names = [name for name in names if not is_pause(name)] or names
        if len(names) != 1:
            raise ValueError(
                f"Say with --event where trials begin. The events are {counted(counts)}."
            )
        return names
    if missing := [one for one in options.events if not matching(one, counts)]:
        raise ValueError(f"There is no event {missing[0]!r}. The events are {counted(counts)}.")
    if not (names := matching_any(options.events, counts, options.responses)):
        raise ValueError("--response names every event that --event does. Name them apart.")
    return names


def _drop_interrupted(epochs: mne.Epochs, pauses: Array) -> None:
    first, last = epochs.events[:, 0] + np.rint(epochs.times[[0, -1], None] * epochs.info["sfreq"])
    crossed = np.searchsorted(pauses, last, "right") > np.searchsorted(pauses, first, "right")
    good = [name for name in data_channels(epochs.info) if name not in epochs.info["bads"]]
    gaps = ~np.isfinite(epochs.get_data(copy=False).sum(axis=2))[:, np.isin(epochs.ch_names, good)]
    # A channel that is mostly missing is no gap, and the estimator's error names it.
    gaps = gaps[:, gaps.mean(axis=0) <= 0.5].any(axis=1)
    epochs.drop(crossed, "pause in the recording")
    epochs.drop(gaps[~crossed], "gap in the recording")


def _kept(epochs: mne.BaseEpochs, marks: list[Marks] | None, options: Options) -> Array:
    """The positions of the trials of --event."""
    keep = np.full(len(epochs), not options.events)
    codes, event_id = epochs.events[:, 2], epochs.event_id
    for asked in options.events:
        is_asked = np.isin(codes, [event_id[name] for name in matching(asked, event_id)])
        if not is_asked.any() and marks and "/" in asked:  # MNE names an epoch by all its events
            own = [event_id[name] for tag in asked.split("/") for name in matching(tag, event_id)]
            joined = ("/".join(name for _, name in held) for held in marks)
            is_asked = np.isin(codes, own) & [bool(matching(asked, [name])) for name in joined]
        if not is_asked.any() and not matching(asked, event_id):
            counts = {name: int((codes == code).sum()) for name, code in event_id.items()}
            raise ValueError(
                f"There is no event {asked!r} at time zero. The events are {counted(counts)}."
            )
        keep |= is_asked
    if not keep.any():
        raise ValueError(f"No trial of {listed(options.events)} is left in these Epochs.")
    return np.flatnonzero(keep)


def _onsets(epochs: mne.BaseEpochs) -> Array:
    """Each trial's time zero in seconds.

    After resampling, the events still count samples at a rate that MNE does not disclose. It does
    tell how long before each trial an annotation began.
    """
    own = epochs.annotations
    with warnings.catch_warnings():  # that old files lack the rate; their onsets then match no key
        warnings.simplefilter("ignore")
        epochs.set_annotations(mne.Annotations(-1e6, 1e10, "all"), verbose="error")
    onsets = [-1e6 - held[0][0] for held in epochs.get_annotations_per_epoch()]
    epochs.set_annotations(own, verbose="error")
    return np.array(onsets, float)


def _annotations(epochs: mne.BaseEpochs, onsets: Array) -> list[Marks]:
    """Each trial's annotations, and the other trials' events, which need not be among those."""
    names = {code: name for name, code in epochs.event_id.items()}
    times, kinds = onsets, [names.get(code, str(code)) for code in epochs.events[:, 2]]
    if epochs.annotations is not None:
        times = np.r_[times, epochs.annotations.onset]
        kinds += map(str, epochs.annotations.description)
    order = np.argsort(times, kind="stable")
    bounds = np.searchsorted(times[order], [onsets, onsets + _LATEST * max(epochs.tmax, 0)]).T
    return [
        [(times[k] - zero, kinds[k]) for k in order[first:stop]]
        for zero, (first, stop) in zip(onsets, bounds, strict=True)
    ]


def _period(epochs: mne.BaseEpochs, onsets: Array) -> int | None:
    """The number of events of a recording whose conditions were cut apart and concatenated.

    Each part then brought the whole drop_log, in which no event is kept twice.
    """
    total = len(epochs.drop_log)
    ignored = np.array(["IGNORED" in why for why in epochs.drop_log])
    for n_parts in (n for n in range(2, total // 2 + 1) if not total % n):
        part = epochs.selection // (total // n_parts)
        gaps = np.diff(onsets)[np.diff(part) != 0]
        if (
            len(gaps) == n_parts - 1
            and 2 * n_parts <= len(epochs)
            and ((gaps < 0) | (gaps > _CONCATENATION_GAP)).all()
            and (~ignored).reshape(n_parts, -1).sum(axis=0).max() == 1
            and _are_conditions(epochs, part, total // n_parts)
        ):
            return total // n_parts
    return None


def _are_conditions(epochs: mne.BaseEpochs, part: Array, period: int) -> bool:
    """Whether the parts interleave, and differ in their events or hold all of them between them.

    Runs of equal length, of which only rare targets were kept, may interleave by chance.
    """
    interleave = (np.diff(part[np.argsort(epochs.selection % period)]) != 0).sum() > part.max()
    codes = epochs.events[:, 2].tolist()
    differ = len(set(zip(part.tolist(), codes, strict=True))) == len(set(codes))
    complete = sum("IGNORED" not in why for why in epochs.drop_log) == period
    return bool(interleave and (differ or complete))
