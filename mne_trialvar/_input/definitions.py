"""Checking how users say which component is meant: its polarity, channels and contrast."""

from difflib import get_close_matches
from numbers import Real
from typing import Any

import mne
import numpy as np

from .._numerics.arrays import Array
from .channels import spelled_as
from .layout import some_channels
from .messages import warn
from .trials import Trials

_POLARITIES = {"pos": 1, "neg": -1}
_EXAMPLE = "('target', 'standard')"
MIN_SELECTED = 3


def read_polarity(value: Any) -> int | None:
    """1, -1 or None."""
    if isinstance(value, str) and value in _POLARITIES:
        return _POLARITIES[value]
    if isinstance(value, Real) and not isinstance(value, bool) and value in (1, -1):
        return 1 if value == 1 else -1
    if value is not None:
        raise ValueError(f"polarity must be 1 or 'pos', -1 or 'neg', or None, but is {value!r}.")
    return None


def list_roi(roi: Any) -> list[str]:
    """The names in ``roi``, which may be one name or None."""
    if roi is None:
        return []
    names = list(roi) if isinstance(roi, list | tuple | np.ndarray) else [roi]
    if not names or not all(isinstance(name, str) for name in names):
        raise TypeError(f"roi must name one or more channels, as ['Pz'] does, but is {roi!r}.")
    return list(dict.fromkeys(map(str, names)))


def read_roi(roi: Any, info: mne.Info) -> list[str]:
    """The good channels of ``roi``, which are all of one type."""
    names = spelled_as(list_roi(roi), info.ch_names)
    if unknown := [name for name in names if name not in info.ch_names]:
        spelled = {name.lower(): name for name in info.ch_names}
        close = [spelled[one] for one in get_close_matches(unknown[0].lower(), spelled)]
        raise ValueError(
            f"roi names {some_channels(unknown)}, which the data lack. "
            + (f"Did you mean {close[0]!r}?" if close else "Choose from epochs.ch_names.")
        )
    if names and len(types := sorted(set(info.get_channel_types(names)))) > 1:
        raise ValueError(
            f"roi={names} mixes the channel types {types}, whose mean has no unit. Name channels "
            "of one type; the others in picks still help."
        )
    good = [name for name in names if name not in info["bads"]]
    if names and not good:
        raise ValueError(
            f"All of roi={names} is marked bad. Use epochs.interpolate_bads(), or other channels."
        )
    return good


def warn_of_bad_roi(roi: Any, info: mne.Info) -> None:
    """Name what ``read_roi`` leaves out."""
    if bad := [name for name in spelled_as(list_roi(roi), info.ch_names) if name in info["bads"]]:
        warn(
            f"roi is read without {some_channels(bad)}, marked bad. With a montage it would be "
            "interpolated."
        )


def list_contrast(contrast: Any) -> tuple[Any, ...] | None:
    """The two selections, or None."""
    if contrast is None:
        return None
    if not isinstance(contrast, list | tuple) or len(contrast) != 2:
        raise TypeError(
            f"contrast must be two selections of trials, such as {_EXAMPLE}, but is {contrast!r}."
        )
    return tuple(contrast)


def selection_in_words(key: Any) -> str:
    """A short name for a selection."""
    keys = np.ravel(key)
    return " + ".join(keys) if keys.dtype.kind == "U" else "the given trials"


def select(trials: Trials, key: Any) -> Array:
    """(trial,) which trials ``epochs[key]`` has."""
    events = np.c_[np.arange(len(trials)), trials.events[:, 1:]]
    probe = mne.EpochsArray(
        np.zeros((len(trials), 1, 1)),
        mne.create_info(1, 1.0, "eeg"),
        events,
        event_id=trials.event_id,
        on_missing="ignore",
        metadata=None if trials.metadata is None else trials.metadata.reset_index(drop=True),
        verbose="error",
    )
    with mne.use_log_level("error"):
        return np.isin(events[:, 0], probe[key].events[:, 0])


def read_sides(trials: Trials, contrast: tuple[Any, ...]) -> Array:
    """(trial,) 1 in the first selection, -1 in the second, and 0 in neither."""
    first, second = (_checked(trials, key) for key in contrast)
    if both := int((first & second).sum()):
        raise ValueError(
            f"{both} trials are in both selections of contrast={contrast!r}. Make them exclusive, "
            "for instance with queries such as 'load == 1' and 'load > 1'."
        )
    return first.astype(int) - second


def _checked(trials: Trials, key: Any) -> Array:
    columns = [] if trials.metadata is None else list(trials.metadata)
    known = f"The event types are {list(trials.event_id)}, and the metadata columns {columns}."
    try:
        chosen = select(trials, key)
    except Exception as error:  # pandas passes on whatever a query raises
        raise ValueError(
            f"In contrast, {key!r} selects no trials as epochs[...] would take it. {known} The "
            "event types of an array are its y."
        ) from error
    if chosen.sum() < MIN_SELECTED:
        raise ValueError(
            f"In contrast, {key!r} selects {chosen.sum()} trials, but at least {MIN_SELECTED} are "
            f"needed. {known}"
        )
    return chosen
