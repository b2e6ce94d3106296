"""Reading a file as Epochs, with a record of each step taken on the way."""

from dataclasses import replace
from pathlib import Path

import mne

from ..._boundary.layout import Layout
from .._options import Options
from .bids import apply_channel_table, apply_electrodes
from .channels import set_types
from .cutting import cut_raw, select_epochs
from .files import drop_parts, first_release_files, source_files
from .opening import open_file, with_own_filters
from .recording import Clock, Recording
from .responses import find_responses, has_response
from .sidecars import is_bids_root, recordings_in

__all__ = [
    "Clock",
    "Recording",
    "drop_parts",
    "find_responses",
    "first_release_files",
    "has_response",
    "is_bids_root",
    "read_recording",
    "recordings_in",
    "source_files",
]


def read_recording(
    path: Path, options: Options, steps: list[str], like: Layout | None, in_study: bool
) -> Recording:
    """Read Epochs, or filter and cut Raw, by default ``like`` the trials of a fit.

    ``steps`` gains a sentence for all that is done.
    """
    data, marks = open_file(path)
    apply_channel_table(data, path, steps)
    set_types(data, options.channel_types, steps)
    if isinstance(data, mne.io.BaseRaw):
        apply_electrodes(data, path, steps)
        data = with_own_filters(data, path)
        return cut_raw(data, path, _defaults_from(like, options, data.info), steps, in_study)
    return select_epochs(data, marks, options, steps, in_study)


def _defaults_from(like: Layout | None, options: Options, info: mne.Info) -> Options:
    if like is None:
        return options
    low, high = like.info["highpass"], like.info["lowpass"]
    band = [low if low > info["highpass"] else None, high if high < info["lowpass"] else None]
    epoch = like.times[[0, -1]].tolist()
    return replace(options, epoch=options.epoch or epoch, band=options.band or band)
