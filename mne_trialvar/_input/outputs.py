"""Wrapping arrays as Evoked and Epochs."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd

from .._numerics.arrays import Array
from .._numerics.shifting import shift
from .channels import pick_info
from .layout import Layout
from .messages import warn
from .trials import Trials


def make_evoked(
    waveform: Array, layout: Layout, comment: str, nave: float, tmin: float | None = None
) -> mne.Evoked:
    """Wrap a (modelled channel, time) waveform that starts at ``tmin``, or with the epoch."""
    info = pick_info(layout.info, layout.averaged)
    tmin = layout.times[0] if tmin is None else tmin
    evoked = mne.EvokedArray(waveform[layout.averaged], info, tmin, comment, nave, verbose="error")
    return start_at(evoked, tmin)


def make_epochs(
    data: Array, like: Trials, tmin: float | None = None, metadata: pd.DataFrame | None = None
) -> mne.BaseEpochs:
    """Wrap (trial, channel, time) data with the channels, events and metadata of ``like``."""
    events = like.events.copy()
    if len(set(events[:, 0])) < len(events):  # trials drawn twice, or from several files
        events[:, 0] = range(len(events))
    unique = len(set(like.selection)) == len(events)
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


def align_trials(trials: Trials, delay: Array, column: str | None) -> mne.BaseEpochs:
    """Undo (trial,) delays in seconds, which are NaN where a trial lacks the event ``column``."""
    absent = np.isnan(delay)
    if absent.all():
        raise ValueError(f"Column {column!r} is NaN in every trial: nothing to align.")
    sfreq = trials.info["sfreq"]
    start = trials.times[0]
    if column is not None:  # move the time axis rather than the data off its end
        start = round((start - np.nanmean(delay)) * sfreq) / sfreq
    lags = np.nan_to_num((trials.times[0] - start - delay) * sfreq)
    stim = np.equal(trials.info.get_channel_types(), "stim")
    data = np.empty(trials.data.shape)
    for trial, lag, out in zip(trials.data, lags, data, strict=True):
        out[:] = shift(trial, lag, fill="edge")
        out[stim] = shift(trial[stim], round(lag))  # trigger codes must stay whole
    aligned = make_epochs(data, trials, start)
    if absent.any():
        warn(
            f"{absent.sum()} of {len(absent)} trials have no {column!r} to align to "
            "and are dropped; drop_log names them."
        )
        aligned.drop(absent, f"NO_{column}", verbose="error")
    return aligned


def on_all_channels(data: Array, names: Sequence[str], like: Trials) -> Array:
    """Spread (trial, channel, time) data over the channels of ``like``; the others are zero."""
    if names == like.info.ch_names:
        return data
    index = pd.Index(names).get_indexer(like.info.ch_names)
    spread = data[:, index]
    spread[:, index < 0] = 0
    return spread


def start_at(instance: mne.Evoked | mne.BaseEpochs, tmin: float) -> mne.Evoked | mne.BaseEpochs:
    """Undo MNE's snapping of ``tmin`` to a whole sample, which resampled data rarely start on."""
    if abs(instance.times[0] - tmin) > 1e-12:
        instance.shift_time(tmin, relative=False)
    return instance


def _rate_of_events(trials: Trials) -> float | None:
    """Return the recording's rate, whose samples the events count even after decimation."""
    if trials.clock is None or (last := trials.clock.seconds.max()) <= 0:
        return None
    return float(trials.events[trials.clock.seconds.argmax(), 0] / last)
