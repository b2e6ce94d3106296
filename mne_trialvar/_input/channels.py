"""Channels: their names, types and positions, and which of them ``picks`` selects."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import mne
import numpy as np

from .._numerics.arrays import Array
from .words import listed

_FRONTAL_POLE = re.compile(r"\bfp[12z]\b", re.IGNORECASE)
_HEAD_CENTRE = 0.0, 0.0, 0.04  # in MNE's head coordinates
_FOREHEAD_COSINE = 0.88  # with the direction of the nose: Fp1 has about 0.95 and Fz 0.7

# EOG, Neuroscan's VEO and HEO, the outer canthi, and the electrodes around the orbit
is_eye_name = re.compile(
    r"(?i)(?:^|[^a-z])([hvlr]?eog|([hv]eo[ulr]?|[lr]oc|[lsi]o[12]|eyes?)(?![a-z0-9]))"
).search


def spelled_as(names: Iterable[str], known: Sequence[str]) -> list[str]:
    """Spell each name as ``known`` does, if exactly one there differs from it in case alone."""
    names = list(names)
    given = set(names)
    counts = Counter(map(str.casefold, known))
    folded = {n.casefold(): n for n in known if counts[n.casefold()] == 1 and n not in given}
    return [folded.get(name.casefold(), name) for name in names]


def renaming(names: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """Return the changes that ``spelled_as`` makes, except where two names would become one."""
    spelled = spelled_as(names, known)
    counts = Counter(spelled)
    return {
        old: new for old, new in zip(names, spelled, strict=True) if old != new and counts[new] == 1
    }


def some_channels(names: Sequence[str]) -> str:
    """Name the first few of these channels for a message."""
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return f"{'channels' if len(names) > 1 else 'channel'} {listed(names[:5])}{more}"


def channel_types(info: mne.Info) -> dict[str, str]:
    """Return each channel's type by its name."""
    return dict(zip(info.ch_names, info.get_channel_types(), strict=True))


def channel_positions(info: mne.Info) -> Array:
    """Return the (channel, 3) positions, which are NaN where the montage has none."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]], float)
    positions[~(np.isfinite(positions).all(axis=1) & positions.any(axis=1))] = np.nan
    return positions


def index_in(info: mne.Info, names: Sequence[str]) -> Array:
    """Return the indices of those channels in ascending order."""
    return np.flatnonzero(np.isin(info.ch_names, names))


def data_channels(info: mne.Info) -> list[str]:
    """Name the channels that ``epochs.average()`` keeps; there may be none."""
    return [name for name, kind in channel_types(info).items() if _is_averaged(kind)]


def at_eyes(info: mne.Info) -> Array:
    """Mark the (channel,) EOG, and EEG on the forehead, where a blink is largest."""
    offsets = channel_positions(info) - _HEAD_CENTRE
    frontal = offsets[:, 1] > _FOREHEAD_COSINE * np.linalg.norm(offsets, axis=1)
    frontal |= [bool(_FRONTAL_POLE.search(name) or is_eye_name(name)) for name in info.ch_names]
    types = np.array(info.get_channel_types())
    return (types == "eog") | ((types == "eeg") & frontal)


def resolve_picks(info: mne.Info, picks: Any) -> list[str]:
    """Name the channels that drive a fit: those of ``picks``, or else the good data channels.

    Some formats call every channel EEG, so one at the eyes counts only if it is picked itself.
    """
    types = channel_types(info)
    if picks is not None:
        names = _pick(info, picks)
    else:
        names = [n for n in data_channels(info) if n not in info["bads"] and types[n] != "ref_meg"]
    if not names:
        raise ValueError(
            "There is no good data channel. Name the channels to use with picks=, set their "
            "types with set_channel_types, or clear info['bads']."
        )
    eyes = [name for name in names if types[name] == "eeg" and is_eye_name(name)]
    by_type = {"eeg", "data", "meg"}.issuperset(map(str, np.ravel(picks)))
    if 0 < len(eyes) < len(names) and (picks is None or by_type):
        mne.utils.logger.info(f"At the eyes, and so not used: {some_channels(eyes)}")
        return [name for name in names if name not in eyes]
    return names


def resolve_shown(info: mne.Info, picks: Any) -> list[str]:
    """Name the channels of ``picks`` that a figure averages into one trace."""
    names = _pick(info, picks)
    if len(types := info.get_channel_types(names, unique=True)) > 1:
        raise ValueError(
            f"picks={picks!r} selects channels of the types {sorted(types)}, which cannot be "
            "averaged into one trace. Pick one type."
        )
    return names


def pick_info(info: mne.Info, index: Sequence[int] | Array) -> mne.Info:
    """Copy ``info`` with those channels, without MNE's slow checks if all are kept."""
    if np.array_equal(index, range(info["nchan"])):
        return info.copy()
    return mne.pick_info(info, index, verbose="error")


def take_channels(data: Array, index: Sequence[int] | Array) -> Array:
    """Select channels of (trial, channel, time) data, without a copy where they are adjacent."""
    if (np.diff(index) == 1).all():
        return data[:, index[0] : index[-1] + 1]
    return np.take(data, index, axis=1)


def _pick(info: mne.Info, picks: Any) -> list[str]:
    """Apply ``picks`` as MNE does, but match names in any letter case."""
    are_words = isinstance(picks, list | tuple) and all(isinstance(one, str) for one in picks)
    if are_words and set(picks).isdisjoint(info.get_channel_types()):
        picks = spelled_as(picks, info.ch_names)
    try:
        return _blank_epochs(info).pick(picks, exclude="bads", verbose="error").ch_names
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"picks={picks!r} does not select from {some_channels(info.ch_names)}: {error}"
        ) from error


@cache
def _is_averaged(kind: str) -> bool:
    try:
        return bool(_blank_epochs(mne.create_info(1, 1.0, kind)).average().ch_names)
    except ValueError:
        return False


def _blank_epochs(info: mne.Info) -> mne.BaseEpochs:
    return mne.EpochsArray(np.zeros((1, info["nchan"], 1)), info, proj=False, verbose="error")
