"""Giving channels the types that their names show, where a format calls them all EEG."""

import re
from typing import Any

from ..._input.channels import channel_types, is_eye_name, spelled_as

_NOT_BRAIN = re.compile(r"(?:^|[^a-z])[hvlr]?(ecg|ekg|emg)", re.IGNORECASE)
_AUXILIARY = re.compile(
    r"(?:^|[^a-z])(exg|gsr|eda|erg|resp(iration)?|plet(h)?|temp|aux|acc(el)?[xyz]?|gyro[xyz]?"
    r"|[xyz]_dir|photo(diode|sensor)?|diode|pulse|ppg|spo2|sao2|audio|mic|misc|status|trig(ger)?"
    r"|markers?|sti|stim|counter)(?![a-z])",
    re.IGNORECASE,
)


def set_types(data: Any, asked: dict[str, str], steps: list[str]) -> None:
    """Set the types asked for, and keep eyes, muscles and auxiliary inputs out of the fit."""
    asked = dict(zip(spelled_as(asked, data.ch_names), asked.values(), strict=True))
    if missing := [name for name in asked if name not in data.ch_names]:
        raise ValueError(f"A type is given for {missing[0]!r}, which is none of {data.ch_names}.")
    eeg = [name for name, kind in channel_types(data.info).items() if kind == "eeg"]
    types = {n: m[1].lower().replace("ekg", "ecg") for n in eeg if (m := _NOT_BRAIN.search(n))}
    types |= dict.fromkeys(filter(is_eye_name, eeg), "eog")
    auxiliary = [name for name in eeg if name not in types and _AUXILIARY.search(name)]
    if len(types) + len(auxiliary) == len(eeg):  # some amplifiers call every electrode EXG
        auxiliary = [name for name in auxiliary if "exg" not in name.lower()]
    retype(data, dict.fromkeys(auxiliary, "misc") | types | asked, steps)


def retype(data: Any, types: dict[str, str], steps: list[str]) -> None:
    """Set the types that differ. A channel in a projector cannot be retyped, and becomes bad."""
    projected = {name for proj in data.info["projs"] for name in proj["data"]["col_names"]}
    for name, old in channel_types(data.info).items():
        if (kind := types.get(name, old)) == old:
            continue
        if name in projected:
            data.info["bads"] = list(dict.fromkeys([*data.info["bads"], name]))
            steps.append(f"Marked {name} as bad, since a projector fixes its type.")
        else:
            data.set_channel_types({name: kind}, on_unit_change="ignore")
            steps.append(f"Retyped {name} from {old} to {kind}.")
