"""Telling whether two sets of trials were prepared alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import mne
import numpy as np

from .._numerics.arrays import Array

_SAME = 1e-3  # distance between unit vectors that saving in single precision cannot cause
_FEWEST, _MOST = 5, 16  # trials that show how they were prepared, and that are looked at
_EXACT = 1e-7  # share of the power that is left where channels cancel
_BANDS = np.geomspace(2, 45, 10)  # edges in hertz
_FLOOR, _EMPTIED = 1e-6, 1e3  # of a band's power; ratio that only a filter makes between two sets
_AVERAGE, _UNSEEN = "average", "unseen"


@dataclass(frozen=True)
class Preparation:
    """What the samples themselves show, since a header may not. None or NaN where they cannot."""

    reference: str | None  # "average", the electrodes that it has made zero, or "unseen"
    spectrum: Array  # (band,) power, over that of the strongest
    has_offsets: bool | None  # whether the trials' levels dwarf what happens within them

    @classmethod
    def of(cls, data: Array, info: mne.Info) -> "Preparation":
        """Of (trial, channel, time) data."""
        types, names = np.array(info.get_channel_types()), np.array(info.ch_names)
        good = ~np.isin(names, info["bads"]) & (types != "stim")
        if len(data) < _FEWEST or data.shape[2] < _FEWEST or not good.any():
            return cls(None, np.full(len(_BANDS) - 1, np.nan), None)
        kind = "eeg" if (good & (types == "eeg")).any() else types[good][0]
        own = np.flatnonzero(good & (types == kind))
        own = own if kind == "eeg" else own[:: -(-len(own) // _MOST)]
        some = data[:: -(-len(data) // _MOST), own]
        some = np.nan_to_num(some, posinf=0, neginf=0)
        levels = some.mean(axis=2, keepdims=True)
        some -= levels
        offsets = np.median(np.abs(levels)) / (np.median(some.std(axis=2)) + 1e-300)
        return cls(
            _reference(some, names[own]) if kind == "eeg" else None,
            _spectrum(some[:, :: -(-len(own) // _MOST)], info["sfreq"]),
            None if 1.5 < offsets < 5 else bool(offsets >= 5),
        )


class Prepared(Protocol):
    """Trials, or what is kept of them."""

    @property
    def info(self) -> mne.Info: ...

    @property
    def preparation(self) -> Preparation | None: ...


def differing_projectors(ours: mne.Info, theirs: mne.Info, names: Sequence[str]) -> list[str]:
    """The projectors that took something from these channels in only one of the two.

    They are compared by their vectors, since MNE gives those of different runs the same names.
    An average reference does not count.
    """
    first, second = (_applied(info, names) for info in (ours, theirs))
    differing = set()
    for these, those in (first, second), (second, first):
        span = np.reshape([vector for _, vector in those], (len(those), len(names))).T
        for name, vector in these:
            if np.linalg.norm(vector - span @ np.linalg.lstsq(span, vector, 1e-6)[0]) > _SAME:
                differing.add(name)
    return sorted(differing)


def differing_preparation(ours: Prepared, theirs: Prepared) -> list[str]:
    """In words, what speaks against pooling two sets of trials."""
    infos, shown = (ours.info, theirs.info), (ours.preparation, theirs.preparation)
    highest = 0.45 * min(info["sfreq"] for info in infos)
    highs = [info["highpass"] for info in infos]
    lows = [min(info["lowpass"], highest) for info in infos]
    differs = {
        "EEG reference": _differ_in_reference(ours, theirs),
        "high-pass filter": not np.isclose(highs[0], highs[1], 0.05),
        "low-pass filter": not np.isclose(lows[0], lows[1], 0.05),
    }
    if shown[0] and shown[1]:
        ratios = np.abs(np.log(shown[0].spectrum / shown[1].spectrum))
        by_header = differs["high-pass filter"] or differs["low-pass filter"]
        differs["filtering"] = bool((ratios > np.log(_EMPTIED)).any()) and not by_header
        differs["baseline"] = {shown[0].has_offsets, shown[1].has_offsets} == {True, False}
    return [what for what in differs if differs[what]]


def _differ_in_reference(ours: Prepared, theirs: Prepared) -> bool:
    seen = [one.preparation and one.preparation.reference for one in (ours, theirs)]
    claimed = [
        bool(one.info["custom_ref_applied"])
        or any(proj["active"] and "reference" in proj["desc"] for proj in one.info["projs"])
        for one in (ours, theirs)
    ]
    # A flat electrode may be a dead one, so it tells only against another sign.
    if None not in seen and (_UNSEEN not in seen or _AVERAGE in seen):
        return seen[0] != seen[1]
    return claimed[0] != claimed[1] or (all(claimed) and None not in seen and seen[0] != seen[1])


def _reference(data: Array, names: Array) -> str | None:
    """Of centred (trial, electrode, time) data."""
    step = -(-data.shape[2] // 64)
    cov = np.tensordot(data[..., ::step], data[..., ::step], ((0, 2), (0, 2)))
    own, typical = np.diag(cov), np.median(np.diag(cov))
    if len(names) < 3 or not typical:
        return None
    if cov.sum() < _EXACT * own.sum():
        return _AVERAGE
    # A few channels may have been dropped or mended since, or picked from a whole cap.
    if cov.sum() < own.sum() / 2:
        return None
    cancelling = (own[:, None] + own + 2 * cov < _EXACT * typical).any(axis=1)
    if cancelling.any():
        return " + ".join(sorted(map(str.casefold, names[cancelling])))
    return _UNSEEN if len(names) >= 8 else None


def _spectrum(data: Array, sfreq: float) -> Array:
    frequencies = np.fft.rfftfreq(data.shape[2], 1 / sfreq)
    power = np.mean(np.abs(np.fft.rfft(data * np.blackman(data.shape[2]))) ** 2, axis=(0, 1))
    bands = np.where(frequencies < 0.4 * sfreq, np.digitize(frequencies, _BANDS) - 1, -1)
    means = [power[bands == k].mean() if k in bands else np.nan for k in range(len(_BANDS) - 1)]
    return np.divide(means, np.nanmax([*means, 1e-300])) + _FLOOR


def _applied(info: mne.Info, names: Sequence[str]) -> list[tuple[str, Array]]:
    vectors = []
    for proj in info["projs"]:
        if proj["active"] and np.ptp(proj["data"]["data"]):
            for row in proj["data"]["data"]:
                weights = dict(zip(proj["data"]["col_names"], row, strict=True))
                vector = np.array([weights.get(name, 0.0) for name in names], float)
                if vector.any():
                    vectors.append((proj["desc"], vector / np.linalg.norm(vector)))
    return vectors
