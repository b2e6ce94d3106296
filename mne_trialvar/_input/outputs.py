"""Wrapping arrays as Evoked and Epochs."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd

from .._numerics.arrays import Array
from .layout import Layout, pick_info
from .trials import Trials


def make_evoked(
    waveform: Array, layout: Layout, comment: str, nave: float, tmin: float | None = None
) -> mne.Evoked:
    """Wrap a (modelled channel, time) waveform that starts at ``tmin``, or with the epoch."""
    info = pick_info(layout.info, layout.averaged)
    tmin = layout.times[0] if tmin is None else tmin
    evoked = mne.EvokedArray(
        waveform[layout.averaged], info, tmin=tmin, comment=comment, nave=nave, verbose="error"
    )
    return start_at(evoked, tmin)


def make_epochs(
    data: Array, like: Trials, tmin: float | None = None, metadata: pd.DataFrame | None = None
) -> mne.BaseEpochs:
    """Wrap (trial, channel, time) data with the channels, events and metadata of ``like``."""
    events = like.events.copy()
    if len(np.unique(events[:, 0])) < len(events):  # trials drawn twice, or from several files
        events[:, 0] = np.arange(len(events))
    unique = len(np.unique(like.selection)) == len(events)
    metadata = like.metadata if metadata is None else metadata
    tmin = like.times[0] if tmin is None else tmin
    epochs = mne.EpochsArray(
        data,
        like.info.copy(),
        events,
        tmin,
        like.event_id,
        proj=False,
        on_missing="ignore",
        metadata=None if metadata is None else metadata.reset_index(drop=True),
        selection=like.selection.copy() if unique else None,
        drop_log=like.drop_log if unique else None,
        raw_sfreq=_rate_of_events(like),
        verbose="error",
    )
    return start_at(epochs, tmin)


def _rate_of_events(trials: Trials) -> float | None:
    """Events go on counting the recording's samples once the trials are decimated."""
    if trials.clock is None or (last := trials.clock.seconds.max()) <= 0:
        return None
    return float(trials.events[trials.clock.seconds.argmax(), 0] / last)


def on_all_channels(data: Array, names: Sequence[str], like: Trials) -> Array:
    """Spread (trial, channel, time) data over the channels of ``like``; the others are zero."""
    if list(names) == like.info.ch_names:
        return data
    position = {name: k for k, name in enumerate(names)}
    out = np.zeros((len(data), len(like.info.ch_names), data.shape[2]))
    for k, name in enumerate(like.info.ch_names):
        if name in position:
            out[:, k] = data[:, position[name]]
    return out


def start_at(instance: mne.Evoked | mne.BaseEpochs, tmin: float) -> mne.Evoked | mne.BaseEpochs:
    """Undo MNE's snapping of ``tmin`` to a whole sample, which resampled data rarely start on."""
    if abs(instance.times[0] - tmin) > 1e-12:
        instance.shift_time(tmin, relative=False)
    return instance
