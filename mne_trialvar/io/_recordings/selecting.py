"""Choosing among the trials that a file of Epochs holds."""

from collections import Counter

import mne
import numpy as np

from ..._input.events import read_clock, read_rate
from ..._input.trials import event_names
from .._options import Options
from .filtering import apply_filter
from .names import matching_any, require_events
from .recording import LATEST, Marks, Recording, baseline_in_words, marks_after


def select_epochs(
    epochs: mne.BaseEpochs,
    held: list[Marks] | None,
    options: Options,
    in_study: bool,
    steps: list[str],
) -> Recording:
    """Keep the events asked for, filter and crop. ``held`` has an EEGLAB file's events."""
    if not len(epochs):
        raise ValueError("The Epochs hold no trials.")
    stored = epochs.selection
    names = event_names(epochs)
    clock = read_clock(epochs)
    notes = epochs.annotations or mne.Annotations([], [], [])
    annotated = list(zip(notes.onset, map(str, notes.description), strict=True))
    # A response may be known only as another trial's event.
    events = sorted([*zip(clock.seconds, names, strict=True), *annotated])
    marks = [held[k] for k in stored] if held else marks_after(clock.seconds, events)
    kinds = Counter(names)
    others = Counter(name for one in held or [annotated] for _, name in one)
    # MNE may have kept the annotations of only some events.
    is_complete = kinds.keys() <= others.keys() and len(notes) >= len(epochs.drop_log)
    latest = max(epochs.tmax, LATEST if is_complete else 0)
    require_events(options.events, kinds, in_study)
    chosen = matching_any(options.events, kinds) or list(kinds)
    keep = np.flatnonzero(np.isin(names, chosen))
    if options.events:
        epochs = epochs[keep]
        epochs.event_id = {name: code for name, code in epochs.event_id.items() if name in chosen}
    apply_filter(epochs, options.band or [], False, steps)
    if isinstance(options.baseline, list):
        epochs.apply_baseline(tuple(options.baseline))
    if options.epoch:
        epochs.crop(*options.epoch)
    steps.append(
        f"Took {len(epochs)} of {len(stored)} epochs, from {epochs.tmin:.3g} to {epochs.tmax:.3g} "
        f"s, with {baseline_in_words(epochs)}."
    )
    onsets = np.zeros(len(keep)) if held or clock.are_indices else clock.seconds[keep]
    marks = [marks[k] for k in keep]
    return Recording(epochs, stored, marks, kinds | others, latest, onsets, read_rate(epochs))
