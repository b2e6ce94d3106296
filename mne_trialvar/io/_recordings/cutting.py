"""Cutting trials from Raw."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import count
from pathlib import Path

import mne
import numpy as np

from ..._input.messages import warn
from ..._input.windows import IN_SECONDS
from ..._input.words import counted, listed
from .._options import Options
from .bids import columns_of_trials, read_event_table
from .defaults import Extent
from .events import find_events
from .filtering import annotate_gaps, apply_filter
from .names import is_pause, matching_any, require_events
from .recording import LATEST, Recording, baseline_in_words, marks_after


def cut_raw(
    raw: mne.io.BaseRaw,
    path: Path,
    options: Options,
    extent: Extent,
    in_study: bool,
    steps: list[str],
) -> Recording:
    """Filter, and cut trials around the events asked for."""
    sfreq = raw.info["sfreq"]
    table = read_event_table(path, raw, options)
    found = find_events(raw, table, options, steps)
    counts = Counter(sorted(name for _, name in found))
    require_events(options.events, counts, in_study)
    names = _choose(counts, options)
    tmin, tmax = extent.span(options)
    if tmax - tmin > raw.times[-1]:
        raise ValueError(
            f"An epoch from {tmin:g} to {tmax:g} s is longer than the recording. {IN_SECONDS}"
        )
    samples = [sample for sample, name in found if name in names]
    if len(set(samples)) < len(samples):
        raise ValueError(f"Some events of {listed(names)} share a sample. Keep one of each pair.")
    annotate_gaps(raw)
    apply_filter(raw, options.band or extent.band(raw.info, tmax - tmin), not options.band, steps)
    baseline = extent.baseline(options)
    if options.baseline == "auto" and not tmin + 1 / sfreq <= extent.first <= tmax:
        baseline = None
    codes = _event_id(counts)
    events = np.array([(sample, 0, codes[name]) for sample, name in found])
    chosen = {name: codes[name] for name in names}
    epochs = mne.Epochs(raw, events, chosen, tmin, tmax, baseline and tuple(baseline), preload=True)
    if lost := Counter(why[0] for why in epochs.drop_log if why and why != ("IGNORED",)):
        warn(f"{lost.total()} of {len(samples)} trials were dropped: {counted(lost)}.")
    if not len(epochs):
        raise ValueError(f"No trial around {listed(names)} is left.")
    steps.append(
        f"Cut {len(epochs)} trials from {tmin:g} to {tmax:g} s around {listed(names)}, with "
        f"{baseline_in_words(epochs)}."
    )
    onsets = epochs.events[:, 0] / sfreq
    return Recording(
        epochs,
        epochs.selection,
        marks_after(onsets, [(sample / sfreq, name) for sample, name in found]),
        counts,
        max(tmax, LATEST),
        onsets - raw.first_time,
        sfreq,
        raw.first_time,
        columns_of_trials(table, epochs),
    )


def _choose(counts: Counter[str], options: Options) -> list[str]:
    """Choose the events asked for, or else the only kind that is no response or pause."""
    if options.events:
        names = matching_any(options.events, counts, options.responses)
    else:
        responses = matching_any(options.responses, counts)
        names = [name for name in counts if name not in responses and not is_pause(name)]
    if not names or (len(names) > 1 and not options.events):
        raise ValueError(
            "Say with event= (--event) where trials begin, by other names than the responses'. "
            f"The events are {counted(counts)}."
        )
    return names


def _event_id(names: Collection[str]) -> dict[str, int]:
    """Number the events; a name that is a number keeps it as its code."""
    codes = {name: int(name) for name in names if re.fullmatch("[1-9][0-9]{0,8}", name)}
    others = [name for name in names if name not in codes]
    return codes | dict(zip(others, count(max(codes.values(), default=0) + 1)))
