"""The channels and times of a fit, and bringing any trials into that shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._numerics.arrays import Array
from .channels import (
    channel_types,
    data_channels,
    index_in,
    pick_info,
    resolve_picks,
    resolve_shown,
    some_channels,
    take_channels,
)
from .messages import warn
from .preparation import Preparation, differing_preparation, differing_projectors
from .trials import Trials

# A channel this much weaker than the others of its type holds only rounding error.
_FLAT_RATIO = 1e-7


@dataclass(frozen=True)
class Layout:
    """Channels and times of a fit.

    The *modelled* channels get a waveform: those of ``epochs.average()``, and any others in
    ``picks``. The *picked* ones among them drive the estimate.
    """

    info: mne.Info  # of the modelled channels
    times: Array
    picks: Array  # positions of the picked channels among the modelled ones
    averaged: Array  # positions of the channels that an Evoked holds
    scale: Array  # (picked,) typical size of each channel's type, to put types side by side
    preparation: Preparation | None = None  # older fits lack it

    @property
    def sfreq(self) -> float:
        """The sampling rate in hertz."""
        return float(self.info["sfreq"])

    @property
    def picked_names(self) -> list[str]:
        """Names of the channels that drive the estimate."""
        return [self.info.ch_names[k] for k in self.picks]

    def picked(self, trials: Trials, crop: bool = True) -> Array:
        """Return checked (trial, picked channel, time) data; on the fitted times if ``crop``."""
        names = self.picked_names
        if bad := [n for n in names if n in trials.info["bads"] and n not in self.info["bads"]]:
            raise ValueError(
                f"The fit uses {some_channels(bad)}, marked bad in these data. Interpolate with "
                "epochs.interpolate_bads(), or fit without them."
            )
        data = self.take(trials, names, crop)
        self.require_types(trials.info, "these data")
        _require_finite(data, names, trials)
        return data

    def modelled(self, trials: Trials, crop: bool = True) -> Array:
        """Return (trial, modelled channel, time) data, with zero for unused channels with NaN."""
        data = self.take(trials, self.info.ch_names, crop)
        broken = np.asarray(~_finite(data).all(axis=0))
        if not broken.any():
            return data
        _require_finite(data[:, self.picks], self.picked_names, trials)
        names = np.compress(broken, self.info.ch_names).tolist()
        warn(
            f"There is NaN or inf in {some_channels(names)}, which the estimate does not use. "
            "The result is zero there; drop or interpolate them."
        )
        return np.where(broken[:, None], 0.0, data)

    def take(self, trials: Trials, names: Sequence[str], crop: bool = True) -> Array:
        """Return the (trial, channel, time) data of those channels, unchecked."""
        index = pd.Index(trials.info.ch_names).get_indexer(names)
        if missing := np.compress(index < 0, names).tolist():
            raise ValueError(
                f"The data lack {some_channels(missing)}, which the fit had. Pass data with the "
                "same channels, or fit again on those that both have."
            )
        return take_channels(trials.data[..., self.span(trials)] if crop else trials.data, index)

    def weighted_sum(self, trials: Trials, weights: Array) -> Array:
        """Return the (trial, time) sum of the channels under (modelled channel,) weights."""
        used = np.flatnonzero(weights)
        return weights[used] @ self.take(trials, [self.info.ch_names[k] for k in used])

    def without_offsets(self, data: Array, times: Array) -> Array:
        """Baseline-correct (..., time) data, if offsets dwarfed the signal of the fitted trials."""
        if self.preparation and self.preparation.has_offsets:
            return data - data[..., times <= max(0, times[0])].mean(axis=-1, keepdims=True)
        return data

    def span(self, trials: Trials) -> slice:
        """Find the fitted times among those of ``trials``."""
        sfreq = trials.info["sfreq"]
        if not np.isclose(sfreq, self.sfreq, rtol=1e-6):
            raise ValueError(
                f"The data's sampling rate is {sfreq:g} Hz, but the fit's was {self.sfreq:g} Hz. "
                f"Use epochs.resample({self.sfreq:g}), or fit again."
            )
        offset = (self.times[0] - trials.times[0]) * sfreq
        start = round(offset)
        stop = start + len(self.times)
        if abs(offset - start) > 0.01 or start < 0 or stop > len(trials.times):
            raise ValueError(
                f"The data run from {trials.times[0]:g} to {trials.times[-1]:g} s and lack samples "
                f"that the fit had ({self.times[0]:g} to {self.times[-1]:g} s). Cut the epochs "
                "alike, or fit again."
            )
        return slice(start, stop)

    def require_types(self, info: mne.Info, whose: str) -> None:
        """Refuse picked channels that measure another quantity, as they do once turned into CSD."""
        ours, theirs = map(channel_types, (self.info, info))
        for name in self.picked_names:
            # A channel of type misc may hold anything.
            if theirs[name] != ours[name] and "misc" not in (theirs[name], ours[name]):
                raise ValueError(
                    f"Channel {name!r} has type {theirs[name]!r} in {whose}, but {ours[name]!r} in "
                    "the fitted trials. Prepare both alike, or use set_channel_types."
                )

    def warn_if_unlike(self, trials: Trials) -> None:
        """Warn of new trials that were not preprocessed as the fitted ones were.

        Other projectors or compensation change the topography of a response, and are refused.
        """
        ours = self.info.compensation_grade
        theirs = trials.info.compensation_grade
        if ours != theirs and {"mag", "grad"} & set(self.info.get_channel_types(self.picks)):
            raise ValueError(
                f"These trials have compensation grade {theirs}, but the fitted ones had {ours}, "
                "which biases the estimates. Use apply_gradient_compensation to make them alike."
            )
        if differing := differing_projectors(self.info, trials.info, self.picked_names):
            raise ValueError(
                f"The projectors {differing} were applied to either the fitted trials or these, "
                "but not to both, which biases the estimates. Apply the same to both, or fit "
                "these trials by themselves."
            )
        if differing := differing_preparation(self, trials):
            warn(
                f"These trials differ from the fitted ones in their {' and '.join(differing)}, "
                "which biases the estimates. Prepare both alike."
            )

    def warn_of_zeroed(self, trials: Trials) -> None:
        """Warn of channels that are flat in single trials, where they pass for no response."""
        flat = np.ptp(self.take(trials, self.picked_names, crop=False), axis=2) == 0
        flat = flat[flat.any(axis=1) & ~flat.all(axis=1)]
        if names := np.compress(flat.any(axis=0), self.picked_names).tolist():
            warn(
                f"In {len(flat)} of {len(trials)} trials some channels are flat "
                f"({some_channels(names)}), which lowers the response there. Interpolate them, or "
                "drop those trials or channels."
            )


def make_layout(trials: Trials, picks: Any, also: Sequence[str] = ()) -> Layout:
    """Resolve ``picks``, add the channels in ``also``, and leave out flat ones."""
    averaged = data_channels(trials.info)
    wanted = [*resolve_picks(trials.info, picks), *also]
    info = pick_info(trials.info, index_in(trials.info, averaged + wanted))
    chosen = index_in(info, wanted)
    names = [info.ch_names[k] for k in chosen]

    data = take_channels(trials.data, index_in(trials.info, wanted))
    _require_finite(data, names, trials)
    spread = np.ptp(data, axis=2).mean(axis=0)
    if not spread.any():
        raise ValueError(
            f"Every picked channel is flat over time ({some_channels(names)}). Check picks and "
            "the data."
        )
    types = np.array(info.get_channel_types(chosen))
    scale = np.zeros(len(chosen))
    for kind in set(types[spread > 0]):
        scale[types == kind] = np.median(spread[(types == kind) & (spread > 0)])
    alive = spread > _FLAT_RATIO * scale
    if flat := np.compress(~alive, names).tolist():
        mne.utils.logger.info(f"Flat, and so not used: {some_channels(flat)}")
    in_evoked = index_in(info, averaged or names)
    return Layout(
        info, trials.times.copy(), chosen[alive], in_evoked, scale[alive], trials.preparation
    )


def choose_shown(layout: Layout, picks: Any) -> Array | None:
    """Find the channels of a figure among the modelled ones; None leaves the choice to it."""
    return None if picks is None else index_in(layout.info, resolve_shown(layout.info, picks))


def _finite(data: Array) -> Array:
    """Tell whether each (trial, channel) is finite; a sum finds that without a large mask."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.isfinite(data @ np.ones(data.shape[2]))


def _require_finite(data: Array, names: Sequence[str], trials: Trials) -> None:
    rows, channels = np.nonzero(~_finite(data))
    if len(rows):
        raise ValueError(
            f"Channel {names[channels[0]]!r} holds NaN or inf in trial {rows[0]} (number "
            f"{trials.selection[rows[0]]} in epochs.selection; {len(set(rows))} affected in "
            "all). Drop those trials, or mark the channel as bad."
        )
