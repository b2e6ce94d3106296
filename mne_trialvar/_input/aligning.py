"""Epochs in which each trial's delay is undone."""

import mne
import numpy as np

from .._numerics.arrays import Array
from .._numerics.shifting import shift
from .messages import warn
from .outputs import make_epochs
from .trials import Trials


def align_trials(trials: Trials, delay: Array, column: str | None) -> mne.BaseEpochs:
    """Shift by (trial,) seconds, which are NaN where a trial lacks the event in ``column``."""
    absent = np.isnan(delay)
    if absent.all():
        raise ValueError(f"Column {column!r} is NaN in every trial: nothing to align.")
    sfreq = trials.info["sfreq"]
    start = trials.times[0]
    if column is not None:  # move the time axis rather than the data off its end
        start = round((start - np.nanmean(delay)) * sfreq) / sfreq
    lags = np.where(absent, 0.0, (trials.times[0] - start - delay) * sfreq)
    stim = np.equal(trials.info.get_channel_types(), "stim")
    data = np.empty(trials.data.shape)
    for trial, lag, out in zip(trials.data, lags, data, strict=True):
        out[:] = shift(trial, lag, fill="edge")
        out[stim] = shift(trial[stim], round(lag))  # trigger codes must stay whole
    aligned = make_epochs(data, trials, tmin=start)
    if absent.any():
        warn(
            f"{absent.sum()} of {len(absent)} trials have no {column!r} to align to "
            "and are dropped; drop_log names them."
        )
        aligned.drop(absent, reason=f"NO_{column}", verbose="error")
    return aligned
