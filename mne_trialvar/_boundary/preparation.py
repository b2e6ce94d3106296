"""Telling whether two sets of trials were prepared alike."""

from collections.abc import Sequence

import mne
import numpy as np

from .._numerics.arrays import Array

_SAME = 1e-3  # distance between unit vectors that saving in single precision cannot cause


def differing_projectors(
    ours: mne.Info, theirs: mne.Info, names: Sequence[str], references: bool = False
) -> list[str]:
    """The projectors that took something from these channels in only one of the two.

    They are compared by their vectors, since MNE gives those of different runs the same names.
    An average reference counts only with ``references``.
    """
    first, second = (_applied(info, names, references) for info in (ours, theirs))
    differing = set()
    for these, those in (first, second), (second, first):
        span = np.reshape([vector for _, vector in those], (len(those), len(names))).T
        for name, vector in these:
            if np.linalg.norm(vector - span @ np.linalg.lstsq(span, vector, 1e-6)[0]) > _SAME:
                differing.add(name)
    return sorted(differing)


def differing_preparation(ours: mne.Info, theirs: mne.Info) -> list[str]:
    """In words, what speaks against pooling trials of the same channels and projectors."""
    found = []
    if ours["custom_ref_applied"] != theirs["custom_ref_applied"] or differing_projectors(
        ours, theirs, ours.ch_names, references=True
    ):
        found.append("EEG reference")
    if not all(np.isclose(ours[edge], theirs[edge], 1e-3) for edge in ("highpass", "lowpass")):
        found.append("filters")
    return found


def _applied(info: mne.Info, names: Sequence[str], references: bool) -> list[tuple[str, Array]]:
    vectors = []
    for proj in info["projs"]:
        if proj["active"] and (references or np.ptp(proj["data"]["data"])):
            for row in proj["data"]["data"]:
                weights = dict(zip(proj["data"]["col_names"], row, strict=True))
                vector = np.array([weights.get(name, 0.0) for name in names], float)
                if vector.any():
                    vectors.append((proj["desc"], vector / np.linalg.norm(vector)))
    return vectors
