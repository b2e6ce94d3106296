"""Telling whether two sets of trials were preprocessed alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any, Self

import mne
import numpy as np

from .._numerics.arrays import Array

_PROJECTOR_DISTANCE = 1e-3  # between unit vectors; single precision cannot cause as much
_MIN_SIZE = 5  # trials, and samples, that can show their preprocessing
_MAX_EXAMINED = 16  # trials, and channels
_CANCELLED_POWER = 1e-7  # share that is left where channels cancel
_BAND_EDGES = np.geomspace(2, 45, 10)  # hertz
_POWER_FLOOR = 1e-6
_FILTERED_RATIO = 1e3  # between two sets' power in a band, which only a filter makes


@dataclass(frozen=True)
class Preparation:
    """What the samples themselves show, since a header may not. None or NaN where they cannot."""

    reference: str | None  # "average", the electrodes that it has made zero, or "unseen"
    spectrum: Array  # (band,) power, over that of the strongest
    has_offsets: bool | None  # whether the trials' levels dwarf what happens within them

    @classmethod
    def of(cls, data: Array, info: mne.Info) -> Self:
        """Examine the EEG in (trial, channel, time) data, or else the first type of channel."""
        types = np.array(info.get_channel_types())
        good = ~np.isin(info.ch_names, info["bads"]) & (types != "stim")
        if len(data) < _MIN_SIZE or data.shape[2] < _MIN_SIZE or not good.any():
            return cls(None, np.full(len(_BAND_EDGES) - 1, np.nan), None)
        is_eeg = "eeg" in types[good]
        channels = np.flatnonzero(good & (types == ("eeg" if is_eeg else types[good][0])))
        some = _thinned(data)[:, channels if is_eeg else _thinned(channels)]
        some = np.nan_to_num(some, posinf=0, neginf=0)
        levels = some.mean(axis=2, keepdims=True)
        some -= levels
        offsets = np.median(abs(levels)) / (np.median(some.std(axis=2)) + 1e-300)
        return cls(
            _reference(some, np.take(info.ch_names, channels)) if is_eeg else None,
            _spectrum(_thinned(some.swapaxes(0, 1)), info["sfreq"]),
            None if 1.5 < offsets < 5 else bool(offsets >= 5),
        )


def projector_vectors(info: mne.Info, names: Sequence[str]) -> list[tuple[Any, Array]]:
    """List each vector of the applied projectors on those channels, beside its projector."""
    vectors = []
    for proj in info["projs"]:
        for row in proj["data"]["data"] if proj["active"] else ():
            weights = dict(zip(proj["data"]["col_names"], row, strict=True))
            vectors.append((proj, np.array([weights.get(name, 0) for name in names], float)))
    return vectors


def differing_projectors(ours: mne.Info, theirs: mne.Info, names: Sequence[str]) -> list[str]:
    """Name the projectors that took something from these channels in only one of the two.

    They are compared by their vectors, since MNE gives those of different runs the same names.
    An average reference does not count.
    """
    first, second = (
        [
            (proj["desc"], vector / np.linalg.norm(vector))
            for proj, vector in projector_vectors(info, names)
            if np.ptp(proj["data"]["data"]) and vector.any()
        ]
        for info in (ours, theirs)
    )
    differing = set()
    for these, those in (first, second), (second, first):
        span = np.reshape([vector for _, vector in those], (len(those), len(names))).T
        for name, vector in these:
            rest = vector - span @ np.linalg.lstsq(span, vector, 1e-6)[0]
            if np.linalg.norm(rest) > _PROJECTOR_DISTANCE:
                differing.add(name)
    return sorted(differing)


def differing_preparation(ours: Any, theirs: Any) -> list[str]:
    """Name the steps of preprocessing that differ, which speaks against pooling two sets.

    Each has an ``info`` and a ``preparation``, which is None in a fit that was stored without.
    """
    first = ours.info
    second = theirs.info
    highest = 0.45 * min(first["sfreq"], second["sfreq"])
    steps = []
    if not np.isclose(first["highpass"], second["highpass"], 0.05):
        steps.append("high-pass filter")
    if not np.isclose(min(first["lowpass"], highest), min(second["lowpass"], highest), 0.05):
        steps.append("low-pass filter")
    if (one := ours.preparation) and (other := theirs.preparation):
        ratios = abs(np.log(one.spectrum / other.spectrum))
        if not steps and any(ratios > np.log(_FILTERED_RATIO)):
            steps.append("filtering")
        if {one.has_offsets, other.has_offsets} == {True, False}:
            steps.append("baseline")
    return ["EEG reference", *steps] if _differ_in_reference(ours, theirs) else steps


def _differ_in_reference(*both: Any) -> bool:
    seen = {one.preparation and one.preparation.reference for one in both}
    claimed = {
        bool(one.info["custom_ref_applied"])
        or any(proj["active"] and "reference" in proj["desc"] for proj in one.info["projs"])
        for one in both
    }
    # A flat electrode may be a dead one, so it tells only against another sign.
    if None not in seen and ("unseen" not in seen or "average" in seen or all(claimed)):
        return len(seen) > 1
    return len(claimed) > 1


def _thinned(array: Array) -> Array:
    return array[:: ceil(len(array) / _MAX_EXAMINED)]


def _reference(data: Array, names: Array) -> str | None:
    """Find the reference of centred (trial, electrode, time) data from what cancels in them."""
    data = data[..., :: ceil(data.shape[2] / 64)]
    cov = np.einsum("nat,nbt->ab", data, data, optimize=True)
    power = np.diag(cov)
    typical = np.median(power)
    if len(names) < 3 or not typical:
        return None
    if cov.sum() < _CANCELLED_POWER * power.sum():
        return "average"
    # A few channels may have been dropped or interpolated since, or picked from a whole cap.
    if cov.sum() < power.sum() / 2:
        return None
    cancelling = (power[:, None] + power + 2 * cov < _CANCELLED_POWER * typical).any(axis=1)
    if cancelling.any():
        return " + ".join(sorted(map(str.casefold, names[cancelling])))
    return "unseen" if len(names) >= 8 else None


def _spectrum(data: Array, sfreq: float) -> Array:
    """Return the (band,) relative power of (channel, trial, time) data."""
    frequencies = np.fft.rfftfreq(data.shape[2], 1 / sfreq)
    power = np.mean(abs(np.fft.rfft(data * np.blackman(data.shape[2]))) ** 2, axis=(0, 1))
    bands = np.where(frequencies < 0.4 * sfreq, np.digitize(frequencies, _BAND_EDGES), 0)
    means = [power[bands == k].mean() if k in bands else np.nan for k in range(1, len(_BAND_EDGES))]
    return np.divide(means, np.nanmax([*means, 1e-300])) + _POWER_FLOOR
