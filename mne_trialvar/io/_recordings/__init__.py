"""Reading a file as Epochs, with a record of each step taken on the way."""

from pathlib import Path

import mne

from .._options import Options
from .bids import apply_channel_table, apply_electrodes
from .channels import set_types
from .cutting import cut_raw
from .defaults import Extent
from .opening import EDF, check_edf, open_file
from .recording import Recording
from .selecting import select_epochs

__all__ = ["Recording", "read_recording"]


def read_recording(
    path: Path, options: Options, extent: Extent, in_study: bool, steps: list[str]
) -> Recording:
    """Read Epochs, or filter and cut Raw. ``steps`` gains a sentence for all that is done."""
    data, marks = open_file(path)
    apply_channel_table(data, path, steps)
    set_types(data, options.channel_types, steps)
    if isinstance(data, mne.BaseEpochs):
        return select_epochs(data, marks, options, in_study, steps)
    apply_electrodes(data, path, steps)
    if path.suffix.lower() in EDF:
        check_edf(data, path)
    return cut_raw(data, path, options, extent, in_study, steps)
