"""The channels on which a blink is largest."""

import re

import mne
import numpy as np

from .._numerics.arrays import Array

_NAMES = re.compile(r"\b(fp[12z]|[vh]?eog\w*)\b", re.IGNORECASE)
_CENTRE = np.array([0.0, 0.0, 0.04])  # of a head, in MNE's head coordinates
_FORWARD = 0.88  # cosine with the direction of the nose: Fp1 has about 0.95 and Fz 0.7


def at_eyes(info: mne.Info) -> Array:
    """(channel,) whether each is an electrode on the forehead, by its name or its place."""
    found = []
    for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True):
        offset = channel["loc"][:3] - _CENTRE
        forward = bool(offset[1] > _FORWARD * np.linalg.norm(offset))
        found.append(
            kind == "eog" or (kind == "eeg" and (forward or _NAMES.search(channel["ch_name"])))
        )
    return np.array(found, bool)
