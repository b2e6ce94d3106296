"""Reading a file as Epochs, with a record of each step taken on the way."""

from dataclasses import replace
from pathlib import Path

import mne

from ..._boundary.layout import Layout
from ..settings import Settings
from .bids import apply_channel_table
from .channels import set_types
from .cutting import cut_raw, select_epochs
from .files import drop_parts, first_release_files, source_files
from .opening import open_file
from .recording import Clock, Recording
from .responses import find_responses, has_response

__all__ = [
    "Clock",
    "Recording",
    "drop_parts",
    "find_responses",
    "first_release_files",
    "has_response",
    "read_recording",
    "source_files",
]


def read_recording(
    path: Path, settings: Settings, steps: list[str], like: Layout | None = None
) -> Recording:
    """Read Epochs, or filter and cut Raw, by default ``like`` the trials of a fit.

    ``steps`` gains a sentence for all that is done.
    """
    data, marks = open_file(path)
    apply_channel_table(data, path, steps)
    set_types(data, settings.channel_types, steps)
    if isinstance(data, mne.io.BaseRaw):
        return cut_raw(data, path, _defaults_from(like, settings, data.info), steps)
    return select_epochs(data, marks, settings, steps)


def _defaults_from(like: Layout | None, settings: Settings, info: mne.Info) -> Settings:
    if like is None:
        return settings
    low, high = like.info["highpass"], like.info["lowpass"]
    band = [low if low > info["highpass"] else None, high if high < info["lowpass"] else None]
    epoch = like.times[[0, -1]].tolist()
    return replace(settings, epoch=settings.epoch or epoch, band=settings.band or band)
