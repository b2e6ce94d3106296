"""The channels and times that a fit saw, and bringing any trials into that shape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import mne
import numpy as np

from .._numerics.arrays import Array, blocks
from .channels import spelled_as
from .eyes import is_eye_name
from .messages import warn
from .preparation import Preparation, differing_preparation, differing_projectors
from .trials import Trials

# A channel this much weaker than the others of its type holds only rounding error.
_FLAT = 1e-7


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
        """The (trial, picked channel, time) data, checked; on the fitted times if ``crop``."""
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

    def require_types(self, info: mne.Info, whose: str) -> None:
        """Refuse picked channels that measure another quantity, as they do once turned into CSD."""
        types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
        for name, kind in zip(
            self.picked_names, self.info.get_channel_types(self.picks), strict=True
        ):
            if types[name] != kind and "misc" not in (types[name], kind):  # misc may be anything
                raise ValueError(
                    f"Channel {name!r} has type {types[name]!r} in {whose}, but {kind!r} in the "
                    "fitted trials. Prepare both alike, or use set_channel_types."
                )

    def warn_if_unlike(self, trials: Trials) -> None:
        """New trials should have been prepared as the fitted ones were."""
        self.require_projectors(trials.info)
        if differing := differing_preparation(self, trials):
            warn(
                f"These trials differ from the fitted ones in their {' and '.join(differing)}, "
                "which biases the estimates. Prepare both alike."
            )

    def warn_of_zeroed(self, trials: Trials) -> None:
        """A channel that was set to zero in single trials counts as showing no response there."""
        ends = self.take(replace(trials, data=trials.data[..., :2]), self.picked_names, False)
        suspects = np.flatnonzero((ends[..., 0] == ends[..., -1]).any(axis=1))
        some = replace(trials, data=trials.data[suspects])
        flat = np.ptp(self.take(some, self.picked_names, False), axis=2) == 0
        if len(flat := flat[flat.any(axis=1) & ~flat.all(axis=1)]):
            names = np.compress(flat.any(axis=0), self.picked_names).tolist()
            warn(
                f"In {len(flat)} of {len(trials)} trials some channels are flat "
                f"({some_channels(names)}), which lowers the response there. Interpolate them, or "
                "drop those trials or channels."
            )

    def require_projectors(self, info: mne.Info) -> None:
        """Refuse trials whose projectors or compensation give a response another topography."""
        ours, theirs = self.info.compensation_grade, info.compensation_grade
        if ours != theirs and {"mag", "grad"} & set(self.info.get_channel_types(self.picks)):
            raise ValueError(
                f"These trials have compensation grade {theirs}, but the fitted ones had {ours}, "
                "which biases the estimates. Use apply_gradient_compensation to make them alike."
            )
        if differing := differing_projectors(self.info, info, self.picked_names):
            raise ValueError(
                f"The projectors {differing} were applied to either the fitted trials or these, "
                "but not to both, which biases the estimates. Apply the same to both, or fit "
                "these trials by themselves."
            )

    def modelled(self, trials: Trials, crop: bool = True) -> Array:
        """The (trial, modelled channel, time) data; unused channels with NaN or inf become zero."""
        data = self.take(trials, self.info.ch_names, crop)
        broken: Array = np.asarray(~_finite(data).all(axis=0))
        if broken[self.picks].any():
            _require_finite(data[:, self.picks], self.picked_names, trials)
        if broken.any():
            names = [self.info.ch_names[k] for k in np.flatnonzero(broken)]
            warn(
                f"There is NaN or inf in {some_channels(names)}, which the estimate does not use. "
                "The result is zero there; drop or interpolate them."
            )
            data = np.where(broken[:, None], 0.0, data)
        return data

    def at_site(self, trials: Trials, site: Array) -> Array:
        """The (trial, time) sum of the channels with those (modelled channel,) weights."""
        used = np.flatnonzero(site)
        return site[used] @ self.take(trials, [self.info.ch_names[k] for k in used])

    def without_offsets(self, data: Array, times: Array) -> Array:
        """(..., time) data less their mean up to time zero, if offsets dwarf the fitted trials."""
        if self.preparation is None or not self.preparation.has_offsets:
            return data
        return data - data[..., times <= max(0, times[0])].mean(axis=-1, keepdims=True)

    def span(self, trials: Trials) -> slice:
        """Where the fitted times lie among those of ``trials``."""
        sfreq = trials.info["sfreq"]
        if not np.isclose(sfreq, self.sfreq, rtol=1e-6):
            raise ValueError(
                f"The data's sampling rate is {sfreq:g} Hz, but the fit's was {self.sfreq:g} Hz. "
                f"Use epochs.resample({self.sfreq:g}), or fit again."
            )
        offset = (self.times[0] - trials.times[0]) * sfreq
        start = round(offset)
        if abs(offset - start) > 0.01 or start < 0 or start + len(self.times) > len(trials.times):
            raise ValueError(
                f"The data run from {trials.times[0]:g} to {trials.times[-1]:g} s and lack samples "
                f"that the fit had ({self.times[0]:g} to {self.times[-1]:g} s). Cut the epochs "
                "alike, or fit again."
            )
        return slice(start, start + len(self.times))

    def take(self, trials: Trials, names: Sequence[str], crop: bool = True) -> Array:
        """The (trial, channel, time) data of those channels, unchecked."""
        position = {name: k for k, name in enumerate(trials.info.ch_names)}
        if missing := [name for name in names if name not in position]:
            raise ValueError(
                f"The data lack {some_channels(missing)}, which the fit had. Pass data with the "
                "same channels, or fit again on those that both have."
            )
        data = trials.data[..., self.span(trials)] if crop else trials.data
        return take_channels(data, np.array([position[name] for name in names]))


def pick_info(info: mne.Info, index: Sequence[int] | Array) -> mne.Info:
    """A copy of ``info`` with those channels; MNE's checks are slow where all are kept."""
    if np.array_equal(index, np.arange(len(info.ch_names))):
        return info.copy()
    return mne.pick_info(info, index, verbose="error")


def take_channels(data: Array, index: Array) -> Array:
    """Select channels of (trial, channel, time) data, without a copy where they are adjacent."""
    if (np.diff(index) == 1).all():
        return data[:, index[0] : index[-1] + 1]
    return np.take(data, index, axis=1)


def make_layout(trials: Trials, picks: Any, also: Sequence[str] = ()) -> Layout:
    """Resolve ``picks`` (by default the good data channels), add some, and leave out flat ones."""
    names = trials.info.ch_names
    averaged = data_channels(trials.info)
    picked = [*_without_eyes(_resolve(trials.info, picks, averaged), trials.info, picks), *also]
    modelled = [k for k, name in enumerate(names) if name in averaged or name in picked]
    info = pick_info(trials.info, modelled)
    chosen = np.flatnonzero(np.isin(info.ch_names, picked))
    picked = [info.ch_names[k] for k in chosen]

    data = take_channels(trials.data, np.take(modelled, chosen))
    _require_finite(data, picked, trials)
    spread = np.mean(np.concatenate([np.ptp(data[b], axis=2) for b in blocks(data)]), axis=0)
    if not spread.any():
        raise ValueError(
            f"Every picked channel is flat over time ({some_channels(picked)}). Check picks and "
            "the data."
        )
    types = np.array(info.get_channel_types(chosen))
    scale = np.zeros(len(chosen))
    for kind in set(types[spread > 0]):
        scale[types == kind] = np.median(spread[(types == kind) & (spread > 0)])
    alive = spread > _FLAT * scale
    if not alive.all():
        flat = [name for name, used in zip(picked, alive, strict=True) if not used]
        mne.utils.logger.info(f"Flat, and so not used: {some_channels(flat)}")
    in_evoked = np.flatnonzero(np.isin(info.ch_names, averaged or picked))
    return Layout(
        info, trials.times.copy(), chosen[alive], in_evoked, scale[alive], trials.preparation
    )


def data_channels(info: mne.Info) -> list[str]:
    """Those that ``epochs.average()`` has; there may be none."""
    types = info.get_channel_types()
    averaged = set(filter(_is_averaged, set(types)))
    return [name for name, kind in zip(info.ch_names, types, strict=True) if kind in averaged]


@cache
def _is_averaged(kind: str) -> bool:
    try:
        return bool(_probe(mne.create_info(1, 1.0, kind)).average().ch_names)
    except ValueError:
        return False


def resolve_shown(info: mne.Info, picks: Any) -> list[str]:
    """The names of the channels to draw as one trace."""
    names = _resolve(info, picks, [])
    if len(types := set(info.get_channel_types(names))) > 1:
        raise ValueError(
            f"picks={picks!r} selects channels of the types {sorted(types)}, which cannot be "
            "averaged into one trace. Pick one type."
        )
    return names


def choose_shown(layout: Layout, picks: Any) -> Array | None:
    """Their positions among the modelled channels; None leaves the choice to the figure."""
    if picks is None:
        return None
    return np.flatnonzero(np.isin(layout.info.ch_names, resolve_shown(layout.info, picks)))


def _probe(info: mne.Info) -> mne.BaseEpochs:
    return mne.EpochsArray(np.zeros((1, len(info.ch_names), 1)), info, proj=False, verbose="error")


def _without_eyes(names: list[str], info: mne.Info, picks: Any) -> list[str]:
    """Some formats call every channel EEG. One at the eyes counts only if it was picked itself."""
    given = [picks] if isinstance(picks, str | None) else picks
    if not (isinstance(given, list | tuple) and set(given) <= {None, "eeg", "data", "meg"}):
        return names
    types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    eyes = [name for name in names if types[name] == "eeg" and is_eye_name(name)]
    if not 0 < len(eyes) < len(names):
        return names
    mne.utils.logger.info(f"At the eyes, and so not used: {some_channels(eyes)}")
    return [name for name in names if name not in eyes]


def _resolve(info: mne.Info, picks: Any, averaged: list[str]) -> list[str]:
    are_words = isinstance(picks, list | tuple) and all(isinstance(one, str) for one in picks)
    if are_words and not set(picks) & set(info.get_channel_types()):
        picks = spelled_as(picks, info.ch_names)
    if picks is not None:
        try:
            return _probe(info).pick(picks, exclude="bads", verbose="error").ch_names
        except (ValueError, IndexError) as error:
            raise ValueError(
                f"picks={picks!r} does not select from {some_channels(info.ch_names)}: {error}"
            ) from error
    types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    good = [n for n in averaged if n not in info["bads"] and types[n] != "ref_meg"]
    if not good:
        raise ValueError(
            "There is no good data channel. Name the channels to use with picks=, set their "
            "types with set_channel_types, or clear info['bads']."
        )
    return good


def _finite(data: Array) -> Array:
    """Whether each (trial, channel) is finite; a sum finds that without a large mask."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.isfinite(data @ np.ones(data.shape[2]))


def _require_finite(data: Array, names: Sequence[str], trials: Trials) -> None:
    places = np.argwhere(~_finite(data))
    if len(places):
        trial, channel = places[0]
        raise ValueError(
            f"Channel {names[channel]!r} holds NaN or inf in trial {trial} (number "
            f"{trials.selection[trial]} in epochs.selection; {len(set(places[:, 0]))} affected in "
            "all). Drop those trials, or mark the channel as bad."
        )


def some_channels(names: Sequence[str]) -> str:
    """A few of these channels, in words for a message."""
    listed = ", ".join(map(repr, names[:5]))
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return f"channel{'s' * (len(names) > 1)} {listed}{more}"
