"""Trials, and what their file says of their place among the other events."""

from dataclasses import dataclass

import mne
import pandas as pd

from ..._numerics.arrays import Array

Marks = list[tuple[float, str]]  # the events of one trial: seconds from its time zero, and name


@dataclass(frozen=True)
class Clock:
    """When the trials began."""

    onsets: Array  # (trial,) seconds from the first sample
    sfreq: float  # of the continuous recording
    first_time: float = 0.0  # of the first sample, on the clock of the acquisition
    certain: bool = False  # saved Epochs may have been concatenated, which shifts their events


@dataclass(frozen=True)
class Recording:
    """The trials to fit."""

    epochs: mne.BaseEpochs
    stored: Array  # their selection before --event narrowed it
    marks: list[Marks]  # of each trial, in order of time
    counts: dict[str, int]  # of every kind of event
    clock: Clock | None
    period: int | None = None  # the number of events, if parts of one recording were concatenated
    columns: pd.DataFrame | None = None  # the further ones of events.tsv, a row for each trial
