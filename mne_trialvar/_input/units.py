"""The units in which MNE shows each channel type."""

from collections.abc import Sequence

import mne
from mne.io.constants import FIFF

# By SI unit: the factor to the unit that is shown, and that unit
_SHOWN = {
    "V": (1e6, "µV"),
    "T": (1e15, "fT"),
    "T/m": (1e13, "fT/cm"),
    "V/m²": (1e3, "mV/m²"),
    "M": (1e6, "µM"),
    "m": (1e3, "mm"),
    "S": (1e6, "µS"),
    "Am": (1e9, "nAm"),
    "s": (1e3, "ms"),
    "share": (1e2, "% of the mean"),
}
# By channel type. Others have the unit that their channel states, as eye trackers' do.
_SI = {
    **dict.fromkeys(("eeg", "eog", "ecg", "emg", "ecog", "seeg", "dbs", "bio", "resp"), "V"),
    **dict.fromkeys(("hbo", "hbr"), "M"),
    **dict.fromkeys(("mag", "ref_meg"), "T"),
    "grad": "T/m",
    "csd": "V/m²",
    "fnirs_od": "a.u.",
}
_STATED = {
    FIFF.FIFF_UNIT_V: "V",
    FIFF.FIFF_UNIT_M: "m",
    FIFF.FIFF_UNIT_RAD: "rad",
    FIFF.FIFF_UNIT_PX: "px",
    FIFF.FIFF_UNIT_CEL: "°C",
    FIFF.FIFF_UNIT_S: "S",
    FIFF.FIFF_UNIT_AM: "Am",
}


def si_unit(info: mne.Info, channel: int) -> str:
    """Return the unit of a channel's data."""
    stated = _STATED.get(info["chs"][channel]["unit"], "a.u.")
    return _SI.get(info.get_channel_types([channel])[0], stated)


def are_gradiometers(info: mne.Info, names: Sequence[str]) -> bool:
    """Test for several planar gradiometers, whose RMS is used since their mean would cancel."""
    return len(names) > 1 and set(info.get_channel_types(list(names))) == {"grad"}


def shown_unit(unit: str) -> tuple[float, str]:
    """Return the factor from an SI unit to the unit in which it is shown, and the latter."""
    return _SHOWN.get(unit, (1.0, unit))


def display_unit(info: mne.Info, channel: int) -> tuple[float, str]:
    """Return the factor from a channel's data to the unit in which they are shown, and that."""
    return shown_unit(si_unit(info, channel))
