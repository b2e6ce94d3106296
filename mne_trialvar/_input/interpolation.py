"""Mending the bad channels at which a component is read."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np

from .channels import spelled_as
from .layout import some_channels
from .outputs import make_epochs
from .trials import Trials

_FEWEST = 8  # good channels of the type, with fewer of which a spline is a guess


def interpolated(trials: Trials, names: Sequence[str]) -> Trials:
    """The trials with those channels interpolated that are bad, if their positions allow it."""
    info = trials.info
    if not (bad := [name for name in spelled_as(names, info.ch_names) if name in info["bads"]]):
        return trials
    kinds = set(info.get_channel_types(bad))
    alike = np.isin(info.get_channel_types(), list(kinds))
    places = np.array([channel["loc"][:3] for channel in info["chs"]])[alike]
    is_placed = info["dig"] and np.isfinite(places).all() and places.any(axis=1).all()
    n_good = (alike & ~np.isin(info.ch_names, info["bads"])).sum()
    if not (is_placed and n_good >= _FEWEST and kinds <= {"eeg", "mag", "grad"}):
        return trials
    others = [name for name in info["bads"] if name not in bad]
    epochs = make_epochs(trials.data.copy(), trials)
    epochs.interpolate_bads(exclude=others, verbose="error")
    mne.utils.logger.info(f"Marked bad, and so interpolated: {some_channels(bad)}")
    return replace(trials, data=epochs.get_data(copy=False), info=epochs.info)
