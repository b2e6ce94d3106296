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
from .channels import respelled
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
        """What their samples show of reference, filters and baseline."""
        return Preparation.of(self.data, self.info)

    def only(self, rows: Array) -> Self:
        """Some of the trials."""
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

    def spelled_as(self, names: Sequence[str]) -> "Trials":
        """With channels whose names differ from those only in letter case named alike."""
        info = respelled(self.info, names)
        return self if info is self.info else replace(self, info=info)


def read_trials(
    X: Any, info: mne.Info | None = None, epoch_tmin: float | None = None, project: bool = True
) -> Trials:
    """Read Epochs, a list of Epochs, or an array described by ``info`` and ``epoch_tmin``.

    Projectors that were added to them are applied, as MNE does on reading a file.
    """
    if isinstance(X, mne.BaseEpochs):
        return _from_epochs(X, project)
    if isinstance(X, mne.io.BaseRaw):
        raise TypeError(
            "X is a Raw recording, but trials are needed. Cut it with mne.Epochs first."
        )
    if isinstance(X, mne.Evoked):
        raise TypeError(
            "X is an Evoked, which holds no single trials. Pass the Epochs it was averaged from."
        )
    if isinstance(X, list | tuple) and X and all(isinstance(x, mne.BaseEpochs) for x in X):
        return _stack([_from_epochs(x, project) for x in X])
    if isinstance(X, np.ndarray):
        trials = _from_array(X, info, epoch_tmin)
        if project and has_unapplied(trials.info):
            projected = mne.EpochsArray(trials.data.copy(), trials.info, verbose="error")
            return replace(trials, data=projected.get_data(copy=False), info=projected.info)
        return trials
    raise TypeError(
        f"X is a {type(X).__name__}. Pass mne.Epochs, a list of them, or a (trial, channel, time) "
        "array together with info= and epoch_tmin=."
    )


def with_event_types(trials: Trials, labels: Any) -> Trials:
    """The trials of an array, with a (trial,) label each as their event type."""
    if np.shape(labels) != (len(trials),):
        raise ValueError(f"y has shape {np.shape(labels)}, but X has {len(trials)} trials.")
    names, codes = np.unique(np.asarray(labels).astype(str), return_inverse=True)
    events = np.c_[trials.events[:, :2], codes + 1]
    return replace(trials, events=events, event_id={str(n): k + 1 for k, n in enumerate(names)})


def has_unapplied(info: mne.Info) -> bool:
    """Whether a projector for any of the channels was added, but not applied."""
    waiting = (one["data"]["col_names"] for one in info["projs"] if not one["active"])
    return any(not set(names).isdisjoint(info.ch_names) for names in waiting)


def _read_only(data: Array) -> Array:
    if np.iscomplexobj(data):
        raise TypeError("X holds complex numbers. Pass their real part or their magnitude.")
    view = np.asarray(data, dtype=float).view()
    view.flags.writeable = False
    return view


def _from_epochs(epochs: mne.BaseEpochs, project: bool) -> Trials:
    if not epochs.preload and len(epochs.events):
        # Loading drops rejected trials in place, and X must not change.
        epochs = epochs.copy().load_data()
    if not len(epochs.events):
        raise ValueError(
            "The Epochs hold no trials. See epochs.drop_log for why they were dropped."
        )
    if project and has_unapplied(epochs.info):
        epochs = epochs.copy().apply_proj(verbose="error")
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


def _stack(parts: Sequence[Trials]) -> Trials:
    """Join runs, or what scikit-learn's splitters made; concatenate_epochs rewrites the events."""
    first, expected = parts[0], _traits(parts[0])
    parts = [_on_channels_of(first, part, position) for position, part in enumerate(parts)]
    for position, part in enumerate(parts):
        differing = [what for what, trait in _traits(part).items() if trait != expected[what]]
        if (
            part.times.shape != first.times.shape
            or abs(part.times - first.times).max() > 1e-3 / first.info["sfreq"]
        ):
            differing.append("times")
        if projectors := differing_projectors(first.info, part.info, first.info.ch_names):
            differing.append(f"applied projectors {projectors}")
        if differing:
            raise ValueError(
                f"Item {position} of X differs from the first in its {differing[0]}. All Epochs in "
                "a list must be cut and prepared alike."
            )
    for position, part in enumerate(parts[1:], start=1):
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
        clock=join_clocks([part.clock for part in parts if part.clock is not None]),
    )


def _on_channels_of(first: Trials, part: Trials, position: int) -> Trials:
    """Channels are known by name, whatever their order and letter case."""
    names = first.info.ch_names
    if (part := part.spelled_as(names)).info.ch_names == names:
        return part
    if odd := sorted(set(names) ^ set(part.info.ch_names)):
        raise ValueError(
            f"Item {position} of X differs from the first in its channels: only one of them has "
            f"{', '.join(odd)}. Keep those that all have, with mne.equalize_channels."
        )
    order = [part.info.ch_names.index(name) for name in names]
    info = mne.pick_info(part.info, order, verbose="error")
    return replace(part, data=part.data[:, order], info=info)


def _traits(trials: Trials) -> dict[str, Any]:
    return {
        "channel types": trials.info.get_channel_types(),
        "bad channels": set(trials.info["bads"]),
        "compensation grade": trials.info.compensation_grade,
        "metadata columns": None if trials.metadata is None else set(trials.metadata),
    }


def _join_events(parts: Sequence[Trials]) -> tuple[Array, dict[str, int]]:
    """Events are known by name: runs that were read one by one may number them differently."""
    event_id: dict[str, int] = {}
    namings = [  # a code that event_id lacks is its own name, as in MNE
        {code: str(code) for code in part.events[:, 2].tolist()}
        | {code: name for name, code in part.event_id.items()}
        for part in parts
    ]
    spare = count(1 + max(map(max, namings)))
    codes = []
    for part, names in zip(parts, namings, strict=True):
        for code, name in names.items():
            if name not in event_id:
                event_id[name] = next(spare) if code in event_id.values() else code
        codes += [event_id[names[code]] for code in part.events[:, 2]]
    events = np.concatenate([part.events for part in parts])
    events[:, 2] = codes
    return events, event_id


def _from_array(data: Array, info: mne.Info | None, epoch_tmin: float | None) -> Trials:
    if info is None or epoch_tmin is None:
        raise ValueError(
            "X is an array, which says nothing of channels and times. Give the estimator "
            "info=epochs.info and epoch_tmin=epochs.tmin, or pass the Epochs themselves."
        )
    if data.ndim != 3 or data.shape[1] != len(info.ch_names) or not data.size:
        raise ValueError(
            f"X has shape {data.shape}, but (n_trials, {len(info.ch_names)}, n_times) is needed "
            "to match the channels in info."
        )
    index = np.arange(len(data))
    events = np.column_stack([index, np.zeros_like(index), np.ones_like(index)])
    times = epoch_tmin + np.arange(data.shape[2]) / info["sfreq"]
    return Trials(_read_only(data), info, times, events, {"1": 1}, index)
