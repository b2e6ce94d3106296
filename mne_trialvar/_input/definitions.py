"""Reading how users say which component is meant: its ``polarity``, ``roi`` and ``contrast``."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from numbers import Real
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._numerics.arrays import Array
from .channels import channel_positions, some_channels, spelled_as
from .messages import warn
from .outputs import make_epochs
from .trials import Trials

MIN_SELECTED = 3
_POLARITIES: dict[Any, int | None] = {"pos": 1, "neg": -1, 1: 1, -1: -1, None: None}
_MIN_SPLINE_CHANNELS = 8  # good ones of the type, with fewer of which interpolation is a guess


def read_polarity(value: Any) -> int | None:
    """Return 1, -1 or None."""
    if (
        isinstance(value, bool)
        or not isinstance(value, str | Real | None)
        or value not in _POLARITIES
    ):
        raise ValueError(f"polarity must be 1 or 'pos', -1 or 'neg', or None, but is {value!r}.")
    return _POLARITIES[value]


def list_roi(roi: Any) -> list[str]:
    """List the names in ``roi``, which may also be one name or None."""
    if roi is None:
        return []
    names = list(roi) if isinstance(roi, list | tuple | np.ndarray) else [roi]
    if not names or not all(isinstance(name, str) for name in names):
        raise TypeError(f"roi must name one or more channels, as ['Pz'] does, but is {roi!r}.")
    return list(dict.fromkeys(map(str, names)))


def read_roi(roi: Any, info: mne.Info) -> list[str]:
    """Return the good channels of ``roi``, which must all be of one type."""
    if roi is None:
        return []
    names = spelled_as(list_roi(roi), info.ch_names)
    if unknown := [name for name in names if name not in info.ch_names]:
        spelled = {name.lower(): name for name in info.ch_names}
        close = get_close_matches(unknown[0].lower(), spelled)
        raise ValueError(
            f"roi names {some_channels(unknown)}, which the data lack. "
            + (f"Did you mean {spelled[close[0]]!r}?" if close else "Choose from epochs.ch_names.")
        )
    if len(types := info.get_channel_types(names, unique=True)) > 1:
        raise ValueError(
            f"roi={names} mixes the channel types {sorted(types)}, whose mean has no unit. Name "
            "channels of one type; the others in picks still help."
        )
    if not (good := [name for name in names if name not in info["bads"]]):
        raise ValueError(
            f"All of roi={names} is marked bad. Use epochs.interpolate_bads(), or other channels."
        )
    return good


def warn_of_bad_roi(roi: Any, info: mne.Info) -> None:
    """Warn of the channels that ``read_roi`` leaves out."""
    if bad := _bad_among(list_roi(roi), info):
        warn(
            f"roi is read without {some_channels(bad)}, marked bad. With a montage it would be "
            "interpolated."
        )


def interpolated(trials: Trials, names: Sequence[str]) -> Trials:
    """Interpolate the bad channels among ``names``, if their positions allow it."""
    info = trials.info
    if not (bad := _bad_among(names, info)):
        return trials
    kinds = info.get_channel_types(bad)
    of_kind = np.isin(info.get_channel_types(), kinds)
    has_montage = info["dig"] and np.isfinite(channel_positions(info)[of_kind]).all()
    n_good = (of_kind & ~np.isin(info.ch_names, info["bads"])).sum()
    if not has_montage or n_good < _MIN_SPLINE_CHANNELS or set(kinds) - {"eeg", "mag", "grad"}:
        return trials
    epochs = make_epochs(trials.data.copy(), trials)
    epochs.interpolate_bads(exclude=[n for n in info["bads"] if n not in bad], verbose="error")
    mne.utils.logger.info(f"Marked bad, and so interpolated: {some_channels(bad)}")
    return replace(trials, data=epochs.get_data(copy=False), info=epochs.info)


def list_contrast(contrast: Any) -> tuple[Any, ...] | None:
    """Return the two selections of a contrast, or None."""
    if contrast is None:
        return None
    if not isinstance(contrast, list | tuple) or len(contrast) != 2:
        raise TypeError(
            "contrast must be two selections of trials, such as ('target', 'standard'), but is "
            f"{contrast!r}."
        )
    return tuple(contrast)


def selection_in_words(key: Any) -> str:
    """Return a short name for a selection."""
    keys = np.ravel(key)
    return " + ".join(keys) if keys.dtype.kind == "U" else "the given trials"


def select(trials: Trials, key: Any) -> Array:
    """Mark the (trial,) trials that ``epochs[key]`` has."""
    numbers = np.arange(len(trials))
    with mne.use_log_level("error"):
        blank = mne.EpochsArray(
            np.zeros((len(trials), 1, 1)),
            mne.create_info(1, 1.0, "eeg"),
            np.c_[numbers, trials.events[:, 1:]],
            event_id=trials.event_id,
            on_missing="ignore",
            metadata=None if trials.metadata is None else trials.metadata.reset_index(drop=True),
        )
        return np.isin(numbers, blank[key].events[:, 0])


def read_sides(trials: Trials, contrast: tuple[Any, ...]) -> Array:
    """Return (trial,) 1 in the first selection, -1 in the second, and 0 in neither."""
    first, second = (_select_enough(trials, key) for key in contrast)
    if both := (first & second).sum():
        raise ValueError(
            f"{both} trials are in both selections of contrast={contrast!r}. Make them exclusive, "
            "for instance with queries such as 'load == 1' and 'load > 1'."
        )
    return first.astype(int) - second


def _bad_among(names: Sequence[str], info: mne.Info) -> list[str]:
    return [name for name in spelled_as(names, info.ch_names) if name in info["bads"]]


def _select_enough(trials: Trials, key: Any) -> Array:
    columns = list(pd.DataFrame(trials.metadata))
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
