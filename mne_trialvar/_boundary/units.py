"""The units in which MNE shows each channel type."""

import mne

# By SI unit: the factor to the unit that is shown, and that unit
SHOWN = {
    "V": (1e6, "µV"),
    "T": (1e15, "fT"),
    "T/m": (1e13, "fT/cm"),
    "V/m²": (1e3, "mV/m²"),
    "M": (1e6, "µM"),
    "s": (1e3, "ms"),
    "share": (1e2, "% of the mean"),
}
_SI = {
    **dict.fromkeys(("eeg", "eog", "ecg", "emg", "ecog", "seeg", "dbs"), "V"),
    **dict.fromkeys(("hbo", "hbr"), "M"),
    "mag": "T",
    "grad": "T/m",
    "csd": "V/m²",
}


def si_unit(info: mne.Info, channel: int) -> str:
    """The unit of a channel's data."""
    return _SI.get(info.get_channel_types([channel])[0], "a.u.")


def shown_unit(unit: str) -> tuple[float, str]:
    """The factor from a unit of our tables to that in which it is shown, and the latter."""
    return SHOWN.get(unit, (1.0, unit))


def display_unit(info: mne.Info, channel: int) -> tuple[float, str]:
    """The same for a channel."""
    return shown_unit(si_unit(info, channel))
