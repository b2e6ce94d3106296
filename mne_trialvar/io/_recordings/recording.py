"""Trials, and what their file says of their place among the other events."""

from collections.abc import Mapping
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from ..._numerics.arrays import Array

Marks = list[tuple[float, str]]  # events in order of time: seconds, and name

LATEST = 10.0  # seconds after a stimulus, beyond which a press is taken for no response to it


@dataclass(frozen=True)
class Recording:
    """The trials to fit."""

    epochs: mne.BaseEpochs
    stored: Array  # their selection before the choice of events narrowed it
    marks: list[Marks]  # of each trial, from its time zero
    counts: Mapping[str, int]  # of every kind of event
    latest: float  # seconds up to which the marks are known to hold every stimulus
    onsets: Array  # (trial,) seconds from the first sample; all zero if the file does not tell
    sfreq: float  # of the continuous recording
    first_time: float | None = None  # of the first sample; None if the file held Epochs
    columns: pd.DataFrame | None = None  # the further ones of events.tsv, a row for each trial


def marks_after(onsets: Array, events: Marks) -> list[Marks]:
    """List for each onset the later events that may be, or take, its response."""
    bounds = np.searchsorted([time for time, _ in events], [onsets, onsets + 2 * LATEST]).T
    return [
        [(time - zero, name) for time, name in events[first:stop]]
        for zero, (first, stop) in zip(onsets, bounds, strict=True)
    ]


def baseline_in_words(epochs: mne.BaseEpochs) -> str:
    """Describe the baseline, as in "a baseline from -0.3 to 0 s"."""
    span = epochs.baseline
    return "a baseline from {:.3g} to {:.3g} s".format(*span) if span else "no baseline"
