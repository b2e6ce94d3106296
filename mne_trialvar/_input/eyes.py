"""The channels that record the eyes, and those on which a blink is largest."""

import re

import mne
import numpy as np

from .._numerics.arrays import Array

_NAMES = re.compile(r"\bfp[12z]\b", re.IGNORECASE)
# EOG, Neuroscan's VEO and HEO, the outer canthi, and the sites around the orbit
_OCULAR = re.compile(
    r"(?:^|[^a-z])([hvlr]?eog|([hv]eo[ulr]?|[lr]oc|[lsi]o[12]|eyes?)(?![a-z0-9]))", re.IGNORECASE
)
_CENTRE = np.array([0.0, 0.0, 0.04])  # of a head, in MNE's head coordinates
_FORWARD = 0.88  # cosine with the direction of the nose: Fp1 has about 0.95 and Fz 0.7


def is_eye_name(name: str) -> bool:
    """Whether a channel of that name records the eyes, though a format may call it EEG."""
    return bool(_OCULAR.search(name))


def at_eyes(info: mne.Info) -> Array:
    """(channel,) whether each is an electrode on the forehead, by its name or its place."""
    found = []
    for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True):
        offset = channel["loc"][:3] - _CENTRE
        forward = bool(offset[1] > _FORWARD * np.linalg.norm(offset))
        by_name = _NAMES.search(channel["ch_name"]) or is_eye_name(channel["ch_name"])
        found.append(kind == "eog" or (kind == "eeg" and (forward or by_name)))
    return np.array(found, bool)
