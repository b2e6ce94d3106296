"""Reading what users pass as ``X``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any, Self

import mne
import numpy as np
import pandas as pd

from .._numerics.arrays import Array
from .._numerics.timeline import Timeline
from .channels import renaming
from .events import Clock, join_clocks, read_clock
from .messages import warn
from .preparation import Preparation, differing_preparation, differing_projectors


@dataclass(frozen=True)
class Trials:
    """Everything in ``X``, in one form. ``data`` may be the user's own memory, so is read-only."""

    data: Array  # (trial, channel, time)
    info: mne.Info
    times: Array
    events: Array
    event_id: dict[str, int]
    selection: Array
    metadata: pd.DataFrame | None = None
    drop_log: tuple[tuple[str, ...], ...] | None = None
    clock: Clock | None = None
    timeline: Timeline | None = None  # once the neighbours' mean responses are off the data
    sides: Array | None = None  # of a contrast
    reference: Array | None = None  # its second selection's average, once that is off the data

    def __len__(self) -> int:
        return len(self.data)

    @cached_property
    def preparation(self) -> Preparation:
        """What the samples show of reference, filters and baseline."""
        return Preparation.of(self.data, self.info)

    def only(self, rows: Array) -> Self:
        """Select some of the trials."""
        clock = self.clock and replace(
            self.clock, seconds=self.clock.seconds[rows], items=self.clock.items[rows]
        )
        return replace(
            self,
            data=self.data[rows],
            events=self.events[rows],
            selection=self.selection[rows],
            metadata=None if self.metadata is None else self.metadata.iloc[rows],
            drop_log=None,
            clock=clock,
            sides=None if self.sides is None else self.sides[rows],
        )

    def spelled_as(self, names: Sequence[str]) -> Self:
        """Rename the channels that differ from those ``names`` only in letter case."""
        if not (changes := renaming(self.info.ch_names, names)):
            return self
        info = self.info.copy()
        mne.rename_channels(info, changes, verbose="error")
        for proj in info["projs"]:
            proj["data"]["col_names"] = [changes.get(n, n) for n in proj["data"]["col_names"]]
        return replace(self, info=info)


def read_trials(
    X: Any, info: mne.Info | None = None, epoch_tmin: float | None = None, project: bool = True
) -> Trials:
    """Read Epochs, a list of Epochs, or an array described by ``info`` and ``epoch_tmin``.

    Projectors that were added to them are applied, as MNE does on reading a file.
    """
    if isinstance(X, list | tuple) and X and all(isinstance(x, mne.BaseEpochs) for x in X):
        return stack_trials([read_trials(x, project=project) for x in X])
    if isinstance(X, mne.BaseEpochs):
        trials = _from_epochs(X)
    elif isinstance(X, np.ndarray):
        trials = _from_array(X, info, epoch_tmin)
    elif isinstance(X, mne.io.BaseRaw):
        raise TypeError(
            "X is a Raw recording, but trials are needed. Cut it with mne.Epochs first."
        )
    elif isinstance(X, mne.Evoked):
        raise TypeError(
            "X is an Evoked, which holds no single trials. Pass the Epochs it was averaged from."
        )
    else:
        raise TypeError(
            f"X is a {type(X).__name__}. Pass mne.Epochs, a list of them, or a (trial, channel, "
            "time) array together with info= and epoch_tmin=."
        )
    if project and has_unapplied(trials.info):
        projected = mne.EpochsArray(trials.data.copy(), trials.info, verbose="error")
        return replace(trials, data=projected.get_data(copy=False), info=projected.info)
    return trials


def stack_trials(parts: Sequence[Trials]) -> Trials:
    """Join runs, or what scikit-learn's splitters made; concatenate_epochs rewrites the events."""
    first = parts[0]
    parts = [_conformed(part, first, position) for position, part in enumerate(parts)]
    for position, part in enumerate(parts):
        if differing := differing_preparation(first, part):
            warn(
                f"Item {position} of X differs from the first in its {' and '.join(differing)}, "
                "which biases the estimates. Prepare all Epochs in a list alike."
            )
            break
    return Trials(
        _read_only(np.concatenate([part.data for part in parts])),
        first.info,
        first.times,
        *_join_events(parts),
        np.concatenate([part.selection for part in parts]),
        None if first.metadata is None else pd.concat([part.metadata for part in parts]),
        clock=first.clock and join_clocks([part.clock for part in parts if part.clock]),
    )


def event_names(trials: Trials | mne.BaseEpochs) -> Array:
    """Name each trial's event. A code that ``event_id`` lacks is its own name, as in MNE."""
    names = _names_by_code(trials)
    return np.array([names[code] for code in trials.events[:, 2]], object)


def with_event_types(trials: Trials, labels: Any) -> Trials:
    """Give the trials of an array their (trial,) labels as event types."""
    if np.shape(labels) != (len(trials),):
        raise ValueError(f"y has shape {np.shape(labels)}, but X has {len(trials)} trials.")
    names, codes = np.unique(np.asarray(labels).astype(str), return_inverse=True)
    events = np.c_[trials.events[:, :2], codes + 1]
    return replace(trials, events=events, event_id={str(n): k for k, n in enumerate(names, 1)})


def has_unapplied(info: mne.Info) -> bool:
    """Tell whether a projector for any of the channels was added, but not applied."""
    waiting = (one["data"]["col_names"] for one in info["projs"] if not one["active"])
    return any(set(names).intersection(info.ch_names) for names in waiting)


def _read_only(data: Array) -> Array:
    if np.iscomplexobj(data):
        raise TypeError("X holds complex numbers. Pass their real part or their magnitude.")
    view = np.asarray(data, float).view()
    view.flags.writeable = False
    return view


def _from_epochs(epochs: mne.BaseEpochs) -> Trials:
    if not epochs.preload and len(epochs.events):
        # Loading drops rejected trials in place, and X must not change.
        epochs = epochs.copy().load_data()
    if not len(epochs.events):
        raise ValueError(
            "The Epochs hold no trials. See epochs.drop_log for why they were dropped."
        )
    return Trials(
        _read_only(epochs.get_data(copy=False)),
        epochs.info,
        epochs.times,
        epochs.events,
        dict(epochs.event_id),
        np.asarray(epochs.selection),
        epochs.metadata,
        epochs.drop_log,
        read_clock(epochs),
    )


def _from_array(data: Array, info: mne.Info | None, epoch_tmin: float | None) -> Trials:
    if info is None or epoch_tmin is None:
        raise ValueError(
            "X is an array, which says nothing of channels and times. Give the estimator "
            "info=epochs.info and epoch_tmin=epochs.tmin, or pass the Epochs themselves."
        )
    if data.ndim != 3 or data.shape[1] != info["nchan"] or not data.size:
        raise ValueError(
            f"X has shape {data.shape}, but (n_trials, {info['nchan']}, n_times) is needed "
            "to match the channels in info."
        )
    index = np.arange(len(data))
    events = np.c_[index, np.zeros_like(index), np.ones_like(index)]
    times = epoch_tmin + np.arange(data.shape[2]) / info["sfreq"]
    return Trials(_read_only(data), info, times, events, {"1": 1}, index)


def _conformed(part: Trials, first: Trials, position: int) -> Trials:
    """Give an item of a list the first one's order of channels, and refuse any other difference."""
    names = first.info.ch_names
    part = part.spelled_as(names)
    if odd := sorted(set(names) ^ set(part.info.ch_names)):
        raise ValueError(
            f"Item {position} of X differs from the first in its channels: only one of them has "
            f"{', '.join(odd)}. Keep those that all have, with mne.equalize_channels."
        )
    if part.info.ch_names != names:
        order = list(map(part.info.ch_names.index, names))
        info = mne.pick_info(part.info, order, verbose="error")
        part = replace(part, data=part.data[:, order], info=info)
    expected = _traits(first)
    differing = [what for what, trait in _traits(part).items() if trait != expected[what]]
    if (
        part.times.shape != first.times.shape
        or abs(part.times - first.times).max() > 1e-3 / first.info["sfreq"]
    ):
        differing.append("times")
    if projectors := differing_projectors(first.info, part.info, names):
        differing.append(f"applied projectors {projectors}")
    if differing:
        raise ValueError(
            f"Item {position} of X differs from the first in its {differing[0]}. All Epochs in "
            "a list must be cut and prepared alike."
        )
    return part


def _traits(trials: Trials) -> dict[str, Any]:
    return {
        "channel types": trials.info.get_channel_types(),
        "bad channels": set(trials.info["bads"]),
        "compensation grade": trials.info.compensation_grade,
        "metadata columns": None if trials.metadata is None else set(trials.metadata),
    }


def _names_by_code(trials: Trials | mne.BaseEpochs) -> dict[int, str]:
    names = {code: str(code) for code in trials.events[:, 2].tolist()}
    return names | {code: name for name, code in trials.event_id.items()}


def _join_events(parts: Sequence[Trials]) -> tuple[Array, dict[str, int]]:
    """Join events by name, since runs that were read one by one may number them differently."""
    named = [pair for part in parts for pair in _names_by_code(part).items()]
    spare = count(max(named)[0] + 1)
    event_id: dict[str, int] = {}
    for code, name in named:
        if name not in event_id:
            event_id[name] = next(spare) if code in event_id.values() else code
    events = np.concatenate([part.events for part in parts])
    events[:, 2] = [event_id[name] for part in parts for name in event_names(part)]
    return events, event_id
