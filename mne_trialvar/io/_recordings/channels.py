"""Giving channels the types that their names show, where a format calls them all EEG."""

import re
from typing import Any

from ..._boundary.channels import spelled_as
from ..._boundary.eyes import is_eye_name

_NOT_BRAIN = re.compile(r"(?:^|[^a-z])[hvlr]?(ecg|ekg|emg)", re.IGNORECASE)
_AUXILIARY = re.compile(
    r"(?:^|[^a-z])(exg|gsr|eda|erg|resp(iration)?|plet(h)?|temp|aux|acc(el)?[xyz]?|gyro[xyz]?"
    r"|[xyz]_dir|photo(diode|sensor)?|diode|pulse|ppg|spo2|sao2|audio|mic|misc|status|trig(ger)?"
    r"|markers?|sti|stim|counter)(?![a-z])",
    re.IGNORECASE,
)


def set_types(data: Any, asked: dict[str, str], steps: list[str]) -> None:
    """Apply those asked for, and keep eyes, muscles and auxiliary inputs from driving the fit."""
    asked = dict(zip(spelled_as(asked, data.ch_names), asked.values(), strict=True))
    if missing := [name for name in asked if name not in data.ch_names]:
        raise ValueError(f"A type is given for {missing[0]!r}, which is none of {data.ch_names}.")
    kinds = zip(data.ch_names, data.get_channel_types(), strict=True)
    eeg = [name for name, kind in kinds if kind == "eeg"]
    types = {n: m[1].lower().replace("ekg", "ecg") for n in eeg if (m := _NOT_BRAIN.search(n))}
    types |= dict.fromkeys(filter(is_eye_name, eeg), "eog")
    auxiliary = [name for name in eeg if name not in types and _AUXILIARY.search(name)]
    if len(types) + len(auxiliary) == len(eeg):  # some amplifiers call every electrode EXG
        auxiliary = [name for name in auxiliary if "exg" not in name.lower()]
    retype(data, dict.fromkeys(auxiliary, "misc") | types | asked, steps)


def retype(data: Any, types: dict[str, str], steps: list[str]) -> None:
    """Set the types that differ. A channel in a projector cannot be retyped, and becomes bad."""
    present = dict(zip(data.ch_names, data.get_channel_types(), strict=True))
    types = {name: kind for name, kind in types.items() if kind != present[name]}
    projected = {name for proj in data.info["projs"] for name in proj["data"]["col_names"]}
    if stuck := [name for name in types if name in projected]:
        data.info["bads"] = list(dict.fromkeys([*data.info["bads"], *stuck]))
        steps.append(f"Marked {', '.join(stuck)} as bad, since a projector fixes the type.")
    if types := {name: kind for name, kind in types.items() if name not in projected}:
        data.set_channel_types(types, on_unit_change="ignore")
        changes = ", ".join(f"{name} from {present[name]} to {types[name]}" for name in types)
        steps.append(f"Retyped {changes}.")
