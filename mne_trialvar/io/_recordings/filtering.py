"""Filtering what suits it, and never across a pause, a gap or a step."""

from typing import Any

import mne
import numpy as np

from ..._boundary.layout import some_channels
from ..._boundary.messages import warn
from ..._numerics.arrays import Array
from .._options import DEFAULT_BAND
from .jumps import blank_dropouts, bridge_gaps, remove_steps

Band = list[float | None]

# A header with a narrower band than this shows that someone has chosen a filter already.
_AMPLIFIER_BAND = (0.09, 48.0)
_BRAIN = "eeg", "csd", "seeg", "ecog", "dbs", "mag", "grad", "ref_meg"
# The default band would erase haemodynamics, the pupil, skin conductance and muscle activity.
_SUITED = (*_BRAIN, "eog", "ecg")
_SLOWEST, _FASTEST = 5.0, 0.1  # seconds of an epoch beyond which the default band is in doubt


def filter_epochs(epochs: mne.BaseEpochs, band: Band | None, steps: list[str]) -> None:
    """Filter only if asked to."""
    if band and any(band):
        epochs.filter(*band, picks=_all_but_triggers(epochs))
        steps.append(f"Filtered with zero phase: {_in_words(band)} (--filter).")


def filter_raw(
    raw: mne.io.BaseRaw, asked: Band | None, pauses: Array, span: float, steps: list[str]
) -> None:
    """Apply the band that was asked for to all channels, or the default to those that it suits."""
    types, picks = raw.get_channel_types(), _all_but_triggers(raw)
    band = asked or _default_band(raw.info)
    if not asked and any(band):
        if spared := sorted({types[k] for k in picks} - set(_SUITED)):
            steps.append(f"Left the {', '.join(spared)} channels unfiltered (--filter).")
        picks = [k for k in picks if types[k] in _SUITED]
        if picks and ((band[0] and span > _SLOWEST) or (band[1] and span < _FASTEST)):
            warn(
                f"The default filter ({_in_words(band)}) may distort a response that needs epochs "
                f"of {span:g} s. Choose one with --filter."
            )
    if not any(band) or not picks:
        return
    gaps = _mend(raw, picks, pauses, high_pass=bool(band[0]))
    # MNE filters each side of an annotation that begins with "edge" by itself.
    seam = "EDGE of a pause"
    raw.annotations.append(raw.first_time + pauses / raw.info["sfreq"], 0, [seam] * len(pauses))
    raw.filter(*band, picks=picks)
    raw.annotations.delete(np.flatnonzero(raw.annotations.description == seam))
    for channel, restore in gaps.items():
        raw[channel, :] = raw.get_data([channel]) + restore
    apart = f", separately on each side of {len(pauses)} pauses" * bool(len(pauses))
    steps.append(f"Filtered with zero phase: {_in_words(band)}{apart} (--filter).")


def _mend(
    raw: mne.io.BaseRaw, picks: list[int], pauses: Array, high_pass: bool
) -> dict[int, Array]:
    """Bridge gaps and remove steps; return what must be added to channels after filtering."""
    sfreq, types, notes = raw.info["sfreq"], raw.get_channel_types(), raw.annotations
    skipped = [name.lower().startswith(("edge", "bad_acq_skip")) for name in notes.description]
    onsets = notes.onset[skipped] - raw.first_time
    known = np.r_[pauses, np.rint(np.r_[onsets, onsets + notes.duration[skipped]] * sfreq)]
    gaps, jumps = {}, {}
    for channel in picks:
        signal = raw.get_data([channel])[0]
        if types[channel] in _BRAIN and raw.ch_names[channel] not in raw.info["bads"]:
            blank_dropouts(signal, sfreq)
        if (missing := ~np.isfinite(signal)).any():
            offset = bridge_gaps(signal, sfreq)
            gaps[channel] = np.where(missing, np.nan, 0.0 if high_pass else offset)
        # A high-pass takes the level away in any case, so nothing is lost with the step.
        if high_pass and types[channel] in _BRAIN and (found := remove_steps(signal, sfreq, known)):
            jumps[raw.ch_names[channel]] = found
        raw[channel, :] = signal
    if names := [name for name in jumps if name not in raw.info["bads"]]:
        times = sorted({round(k / sfreq, 1) for name in names for k in jumps[name]})
        warn(
            f"The level of {some_channels(names)} jumps, first at {times[0]:g} s. The steps "
            f"({len(times)}) were taken out, so that the high-pass does not spread them. "
            "To drop the trials there, annotate them as BAD."
        )
    return gaps


def _all_but_triggers(data: Any) -> list[int]:
    return [k for k, kind in enumerate(data.get_channel_types()) if kind != "stim"]


def _default_band(info: mne.Info) -> Band:
    return [
        DEFAULT_BAND[0] if info["highpass"] < _AMPLIFIER_BAND[0] else None,
        DEFAULT_BAND[1] if info["lowpass"] > _AMPLIFIER_BAND[1] else None,
    ]


def _in_words(band: Band) -> str:
    edges = zip(("high-pass", "low-pass"), band, strict=True)
    return ", ".join(f"{kind} {edge:g} Hz" for kind, edge in edges if edge)
