"""Time-frequency power as trials, with one row for each channel and frequency."""

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from mne.time_frequency import AverageTFRArray, EpochsTFR, EpochsTFRArray

from .._numerics.arrays import Array
from .channels import index_in
from .layout import Layout, make_layout
from .trials import Trials, read_trials, stack_trials


@dataclass(frozen=True)
class Grid:
    """The channels and frequencies that the rows stand for."""

    info: mne.Info
    freqs: Array
    method: str

    def rows(self, *channels: str) -> list[str]:
        """Name the rows of those channels."""
        return [f"{channel} {freq:.6g} Hz" for channel in channels for freq in self.freqs]

    def make_layout(self, trials: Trials, picks: Any) -> Layout:
        """Resolve ``picks`` among the channels, and take all their frequencies."""
        if picks is not None:
            sensors = replace(trials, data=trials.data[:, :: len(self.freqs)], info=self.info)
            picks = self.rows(*make_layout(sensors, picks).picked_names)
        layout = make_layout(trials, picks)
        # Rows have their sensor's type only to be picked and scaled by it. Power is not in volts.
        info = mne.create_info(layout.info.ch_names, layout.sfreq, "misc")
        info["bads"] = list(layout.info["bads"])
        return replace(layout, info=info)

    def average(self, evoked: mne.Evoked) -> Any:
        """Fold an Evoked of rows into an AverageTFR."""
        names = set(evoked.ch_names)
        kept = [name for name in self.info.ch_names if names.issuperset(self.rows(name))]
        return AverageTFRArray(
            mne.pick_info(self.info, index_in(self.info, kept)),
            evoked.get_data(self.rows(*kept)).reshape(len(kept), len(self.freqs), -1),
            evoked.times.copy(),
            self.freqs.copy(),
            nave=evoked.nave,
            comment=evoked.comment,
            method=self.method,
        )


@dataclass(frozen=True, kw_only=True)
class PowerTrials(Trials):
    """Trials whose channels are the rows of a grid."""

    grid: Grid


def find_grid(X: Any) -> Grid | None:
    """Return the grid of an EpochsTFR or of a list of them; None for any other input."""
    if isinstance(X, mne.time_frequency.AverageTFR):
        raise TypeError(
            "X is an AverageTFR, which holds no single trials. Use compute_tfr(average=False)."
        )
    parts = X if isinstance(X, list | tuple) else [X]
    if not len(parts) or not all(isinstance(part, EpochsTFR) for part in parts):
        return None
    return Grid(parts[0].info.copy(), np.array(parts[0].freqs, float), str(parts[0].method))


def read_power(X: Any, grid: Grid) -> PowerTrials:
    """Read an EpochsTFR, or the list of them that scikit-learn's splitters make."""
    trials = _as_rows(X) if isinstance(X, EpochsTFR) else stack_trials(list(map(_as_rows, X)))
    return PowerTrials(**vars(trials), grid=grid)


def _as_rows(X: EpochsTFR) -> Trials:
    if np.iscomplexobj(X.data) or X.data.ndim != 4:
        raise TypeError(
            "X holds complex coefficients or single tapers. Use compute_tfr(output='power')."
        )
    grid = Grid(X.info, X.freqs, X.method)
    types = np.repeat(X.get_channel_types(), len(X.freqs)).tolist()
    info = mne.create_info(grid.rows(*X.ch_names), X.sfreq, types)
    info["bads"] = grid.rows(*X.info["bads"])
    return replace(
        read_trials(X.data.reshape(len(X.data), -1, len(X.times)), info, X.times[0]),
        events=X.events,
        event_id=dict(X.event_id),
        selection=np.asarray(X.selection),
        metadata=X.metadata,
        drop_log=X.drop_log,
    )


def like_input(epochs: mne.BaseEpochs, X: Any) -> Any:
    """Fold Epochs of rows into an EpochsTFR if ``X`` was one."""
    if (grid := find_grid(X)) is None:
        return epochs
    return EpochsTFRArray(
        grid.info,
        epochs.get_data(copy=False).reshape(len(epochs), -1, len(grid.freqs), len(epochs.times)),
        epochs.times.copy(),
        grid.freqs,
        method=grid.method,
        events=epochs.events,
        event_id=epochs.event_id,
        selection=epochs.selection,
        drop_log=epochs.drop_log,
        metadata=epochs.metadata,
    )
